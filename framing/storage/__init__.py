"""The frames of a pass and their soft bits, kept on disk."""
