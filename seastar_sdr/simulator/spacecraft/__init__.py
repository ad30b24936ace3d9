"""The frames that each spacecraft would send."""
