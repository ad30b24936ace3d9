"""IQ recordings: their containers, their names and their sample types."""
