"""Test a pass's time and place: a module for each witness, and `verdict` to weigh what they say."""
