"""Open: from what the user named to a source of samples, or frame files."""
