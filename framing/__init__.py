"""Soft bits to frames, and the files that frames are kept in."""
