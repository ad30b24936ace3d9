"""Interference mitigation.

Transient interference is removed during conditioning, whatever the modulation. `bursts` does that
with `burst_detection`, `blanking` and `stft_excision`.

Steady interference can be told from the signal only once its carrier is known, so the demodulators
call for its removal: `spurs` subtracts single tones, and `notches` filters out anything else.
"""
