"""Quality control of scan lines, shared by every imager."""
