"""Test a pass's time and place against independent evidence.

A witness is one such test: coast, daylight, horizon, Doppler or the recorder's clock. Each has a
module. Start at `verdict.py`, which weighs what they say.
"""
