"""Pictures of the swath: single bands and composites."""
