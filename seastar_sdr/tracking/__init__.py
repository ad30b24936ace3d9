"""Orbits, passes, rotators and the link budget."""
