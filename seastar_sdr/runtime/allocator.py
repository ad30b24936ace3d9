"""Tune glibc's malloc: keep memory while blocks of samples come and go, and return it between stages.

With any other C library, these functions do nothing.
"""

import ctypes
import sys
from contextlib import suppress

# mallopt's parameter numbers, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
# Free memory that the heap may hold before any goes back to the system.
_KEPT_FREE_BYTES = 64 << 20
# Allocations below this size, which takes in a block's arrays, come from the heap and are reused.
_HEAP_ALLOCATION_BYTES = 24 << 20


def _call_libc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)


def keep_freed_blocks() -> None:
    """Memory that went back to the system would be zeroed again for the next block of samples."""
    _call_libc("mallopt", _M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
    _call_libc("mallopt", _M_MMAP_THRESHOLD, _HEAP_ALLOCATION_BYTES)


def release_freed_blocks() -> None:
    """Each thread allocates from its own arena, so what one has freed is of no use to another."""
    _call_libc("malloc_trim", 0)
