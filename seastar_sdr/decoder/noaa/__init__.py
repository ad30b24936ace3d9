"""NOAA's HRPT and its DSB beacon."""
