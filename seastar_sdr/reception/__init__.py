"""Receive: from an open input to stored frames, and figures of the signal."""
