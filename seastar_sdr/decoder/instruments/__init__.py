"""Radiometry that more than one spacecraft family shares."""
