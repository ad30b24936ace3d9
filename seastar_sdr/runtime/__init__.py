"""Settings of the process: its memory allocator, its threads, and numba's cache of compiled kernels."""
