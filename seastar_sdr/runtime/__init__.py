"""The process's memory allocator, and numba's cache of compiled kernels."""
