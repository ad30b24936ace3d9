"""The demodulator for Manchester (Bi-Phase-L) data on a residual carrier: PCM/PM/Bi-phase."""
