"""Time codes to the true time of each scan line."""
