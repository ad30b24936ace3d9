"""Scan lines to places on the Earth, and the fit of those to the coastline."""
