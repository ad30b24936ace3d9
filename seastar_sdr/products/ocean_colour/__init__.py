"""SeaWiFS's atmospheric correction and chlorophyll."""
