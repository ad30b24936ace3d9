"""The demodulator for QPSK with root-raised-cosine pulses."""
