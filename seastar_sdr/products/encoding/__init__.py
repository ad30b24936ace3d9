"""File formats, written so that their compression can be shared among the cores."""

# On the scale of Intel's ISA-L, which runs from 0 to 3.
DEFLATE_LEVEL = 2
