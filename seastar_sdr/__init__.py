"""A software-defined HRPT receiver. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seastar_sdr.errors import ReceiveError
from seastar_sdr.version import __version__

if TYPE_CHECKING:
    from seastar_sdr.api import Receiver, Reception, receive

__all__ = ["ReceiveError", "Receiver", "Reception", "__version__", "receive"]


def __getattr__(name: str) -> Any:
    # Importing numba takes half a second, which `seastar-sdr --help` should not pay.
    if name in __all__:
        import_module("seastar_sdr.runtime.kernel_cache").ensure_kernel_cache()
        return getattr(import_module("seastar_sdr.api"), name)
    raise AttributeError(f"module 'seastar_sdr' has no attribute {name!r}")
