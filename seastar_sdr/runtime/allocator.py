"""Keep memory while blocks of one size come and go, and give it back between stages. For glibc."""

import ctypes
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)


def keep_freed_blocks() -> None:
    """Handed back to the system, each block's memory would be zeroed again for the next."""
    _call("mallopt", _TRIM_THRESHOLD, 64 << 20)
    _call("mallopt", _MMAP_THRESHOLD, 24 << 20)


def release_freed_blocks() -> None:
    """What one thread has freed is of no use to another."""
    _call("malloc_trim", 0)
