"""File formats, written so that their compression can be shared among the cores."""
