"""Tune numba and the allocator for speed. Only for a process of our own."""

import gc
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from seastar_sdr.runtime.allocator import keep_freed_blocks

_BLAS = "scipy.linalg.cython_blas"


def _load_without_compiler() -> None:
    """numba readies its whole compiler just to load a cached kernel.

    Such a kernel needs only the runtime. One that is not in the cache readies the rest itself.
    """
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    load, initialise = Cache._load_overload, rtsys.initialize

    def load_overload(cache: Any, signature: Any, context: Any) -> Any:
        initialise(context)
        with suppress(OSError):
            return load(cache, signature, context)
        return None

    Cache.load_overload = load_overload


def tune_process() -> None:
    if "numba" in sys.modules:
        return
    keep_freed_blocks()
    gc.disable()
    # numba imports all of scipy.linalg just to learn whether np.correlate may use BLAS.
    # No kernel of ours calls it.
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        # These are numba's internals. If they move, it merely starts at its own pace.
        with suppress(ImportError, AttributeError):
            import_module("numba.np.arraymath")
            _load_without_compiler()
    finally:
        del sys.modules[_BLAS]
        gc.freeze()
        gc.enable()
