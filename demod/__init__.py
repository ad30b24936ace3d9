"""IQ samples to soft bits: conditioning, Doppler, carrier and Bi-Phase-L bit sync."""
