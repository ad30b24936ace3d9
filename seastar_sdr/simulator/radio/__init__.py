"""Bits to IQ: modulation, the radio channel and a site's disturbances."""
