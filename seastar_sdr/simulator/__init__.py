"""Scene to frames to impaired IQ."""
