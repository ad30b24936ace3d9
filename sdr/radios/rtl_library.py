"""Find a librtlsdr, and say in the terms of the user's own system why a dongle will not open."""

import ctypes
import os
import sys
from contextlib import suppress
from ctypes.util import find_library
from functools import cache
from importlib import import_module
from pathlib import Path

from sdr.source import SourceError

# The callback of rtlsdr_read_async: the buffer, its length in bytes, and a context.
OnBuffer = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p)

_HOMEBREW_PATHS = ("/opt/homebrew/lib/librtlsdr.dylib", "/usr/local/lib/librtlsdr.dylib")
_INSTALL_ADVICE = {
    "linux": "Install the system's (sudo apt install rtl-sdr), or pip install 'pyrtlsdr[lib]'.",
    "darwin": "Run brew install librtlsdr. That brings the libusb that pyrtlsdr's own needs too.",
    "win32": "Run pip install pyrtlsdr[lib], or put rtlsdr.dll on the PATH.",
}
# By USB product name. An older library takes the V4's clock for 16 MHz, and the V4 Lite's R828S
# tuner for an R820T.
_LIBRARY_NEEDED = {
    "Blog V4": "The RTL-SDR Blog V4 needs librtlsdr 2.0 or later.",
    "Blog V4L": (
        "The RTL-SDR Blog V4 Lite needs its maker's library (rtl-sdr-blog) of March 2026 or later."
    ),
}
_ZADIG = "Install the WinUSB driver for its 'Bulk-In, Interface 0' with Zadig."
_BUSY = "The RTL-SDR is busy. Close the program that is using it, such as rtl_tcp, SDR++ or GQRX."
_DENIED = (
    "No permission to open the RTL-SDR. Install its udev rules (sudo apt install rtl-sdr), "
    "join their group (sudo usermod -aG plugdev $USER), log in again and replug it."
)
_KERNEL_DRIVER = (
    "The kernel's DVB television driver holds the RTL-SDR. Run sudo rmmod dvb_usb_rtl28xxu, and "
    "to make that last, put 'blacklist dvb_usb_rtl28xxu' in /etc/modprobe.d/rtl-sdr.conf."
)
# libusb's error codes, which librtlsdr passes on.
_USB_ACCESS = -3
_USB_NOT_FOUND = -5
_USB_BUSY = -6
_USB_NOT_SUPPORTED = -12
# The size of buffer that librtlsdr expects for a USB string.
_USB_STRING_BYTES = 256


def why_absent(system: str = sys.platform) -> str:
    advice = "No RTL-SDR dongle was found. Plug it in, directly rather than through a hub."
    return f"{advice} {_ZADIG}" if system == "win32" else advice


def why_not_open(status: int, printed: str, system: str = sys.platform) -> str:
    """From the status of rtlsdr_open, and what the library printed meanwhile."""
    if system == "win32" and status in (_USB_NOT_SUPPORTED, _USB_NOT_FOUND):
        return f"Windows has no suitable driver for the RTL-SDR. {_ZADIG}"
    if status == _USB_ACCESS:
        # Elsewhere it is how a device that another program holds is reported.
        return _DENIED if system == "linux" else _BUSY
    if status in (_USB_BUSY, 0):
        return _KERNEL_DRIVER if "kernel driver" in printed.lower() else _BUSY
    return f"The RTL-SDR would not open (USB error {status}). Replug it, or try another port."


def usb_strings(library: ctypes.CDLL, index: int) -> tuple[str, str]:
    """The product and the serial number."""
    product = ctypes.create_string_buffer(_USB_STRING_BYTES)
    serial = ctypes.create_string_buffer(_USB_STRING_BYTES)
    library.rtlsdr_get_device_usb_strings(index, None, product, serial)
    return product.value.decode(errors="replace"), serial.value.decode(errors="replace")


def path_of(library: ctypes.CDLL) -> Path:
    path = Path(library._name)
    if path.is_absolute():
        return path
    # Linux finds a library by its bare name, and only the process's memory map says where.
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text().splitlines():
            mapped_file = line.split(maxsplit=5)[-1]
            if "/librtlsdr.so" in mapped_file:
                return Path(mapped_file)
    return path


def unsupported(library: ctypes.CDLL, index: int) -> str | None:
    """What to tell the user, if this library opens that dongle but does not know how to tune it.

    A library has no version call. One that knows such a dongle holds its product name.
    """
    product, _ = usb_strings(library, index)
    if product not in _LIBRARY_NEEDED:
        return None
    path = path_of(library)
    with suppress(OSError):
        if product.encode() not in path.read_bytes():
            return (
                f"{_LIBRARY_NEEDED[product]} The one in use, {path}, does not know it, so it may "
                "receive nothing. Install that, and name its file in SEASTAR_SDR_LIBRTLSDR."
            )
    return None


def _count_unsupported(library: ctypes.CDLL) -> int:
    dongles = range(library.rtlsdr_get_device_count())
    return sum(unsupported(library, index) is not None for index in dongles)


def _system_library() -> ctypes.CDLL | None:
    """None if there is none, or if it is too old to switch a bias tee."""
    for name in filter(None, (find_library("rtlsdr"), *_HOMEBREW_PATHS)):
        with suppress(OSError):
            library = ctypes.CDLL(name)
            return library if hasattr(library, "rtlsdr_set_bias_tee") else None
    return None


def _bundled_library() -> ctypes.CDLL:
    # A handle of our own, free of the argument types that pyrtlsdr declares.
    return ctypes.CDLL(import_module("rtlsdr.librtlsdr").librtlsdr._name)


def _best_library() -> ctypes.CDLL:
    """The system's comes first, since the user's other programs show that it works."""
    system = _system_library()
    if system is None:
        return _bundled_library()
    if unknown_dongles := _count_unsupported(system):
        with suppress(ImportError, AttributeError, OSError):
            bundled = _bundled_library()
            if _count_unsupported(bundled) < unknown_dongles:
                return bundled
    return system


@cache
def load() -> ctypes.CDLL:
    wanted = os.environ.get("SEASTAR_SDR_LIBRTLSDR", "")
    try:
        if wanted == "bundled":
            library = _bundled_library()
        elif wanted:
            library = ctypes.CDLL(wanted)
        else:
            library = _best_library()
        library.rtlsdr_get_device_name.restype = ctypes.c_char_p
    except (ImportError, AttributeError, OSError) as error:
        cure = _INSTALL_ADVICE.get(sys.platform, _INSTALL_ADVICE["linux"])
        raise SourceError(f"The RTL-SDR library cannot be loaded ({error}). {cure}") from error
    return library
