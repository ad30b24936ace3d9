"""The swath on a map projection, as figures and GeoTIFFs."""
