"""Decoded data to files and pictures."""
