"""Shorten start-up, and tune the allocator. This changes the whole process, so the API never does it."""

import gc
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from seastar_sdr.runtime.allocator import keep_freed_blocks

_BLAS = "scipy.linalg.cython_blas"
# After each kernel, the demodulator waits this long for any thread that is running Python.
_SWITCH_INTERVAL_S = 5e-4


def _load_without_compiler() -> None:
    """Make numba load a cached kernel without setting up its whole compiler first.

    Such a kernel needs only numba's runtime. One that is not in the cache sets up the rest itself.
    """
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    # Looked up now, so that if numba has moved them, the patch is not applied at all.
    load = Cache._load_overload
    initialise = rtsys.initialize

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
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # Importing numba makes a great many objects that live for ever. Collecting among them is waste.
    gc.disable()
    # numba imports all of scipy.linalg just to learn whether np.correlate may use BLAS.
    # No kernel of ours calls that, so the import is made to fail.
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
