"""Take a third off the time that numba needs to start. Only for a process of our own."""

import gc
import sys
from contextlib import suppress
from importlib import import_module

_BLAS = "scipy.linalg.cython_blas"


def import_numba_quickly() -> None:
    if "numba" in sys.modules:
        return
    gc.disable()
    # numba imports all of scipy.linalg just to learn whether np.correlate may use BLAS.
    # No kernel of ours calls it.
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]
        gc.freeze()
        gc.enable()
