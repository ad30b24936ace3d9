"""Navigation from the picture: match its coasts against the land mask."""
