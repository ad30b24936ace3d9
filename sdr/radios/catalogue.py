"""From what the user typed after --device to a driver."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sdr.addresses import parse_address
from sdr.radios import rtl_tcp, rtl_usb, soapy
from sdr.radios.driver import Driver, FoundRadio, RadioSettings
from sdr.radios.soapy_bindings import load_soapy
from sdr.radios.soapy_profiles import SHORT_NAMES
from sdr.source import SourceError

DriverOpener = Callable[[RadioSettings], Driver]


def parse_device(device: str) -> tuple[str, Any]:
    """The kind of radio, and which one of that kind."""
    kind, _, rest = device.partition(":")
    kind = kind.lower().replace("-", "_")
    if kind in ("rtlsdr", "rtl_sdr"):
        return "rtlsdr", rest
    if kind == "rtl_tcp":
        try:
            return kind, parse_address(rest, rtl_tcp.DEFAULT_PORT)
        except ValueError as error:
            raise SourceError(f"After rtl_tcp://, {error}.") from error
    if kind == "soapy":
        return "soapy", soapy.parse_arguments(rest)
    if kind in SHORT_NAMES:
        return "soapy", soapy.parse_arguments(f"{kind},{rest}")
    raise SourceError(
        f"There is no kind of radio {device!r}. Use rtlsdr, rtlsdr:INDEX, rtlsdr:SERIAL, "
        f"rtl_tcp://HOST:PORT, soapy:driver=NAME, or one of: {', '.join(SHORT_NAMES)}."
    )


def find_radio(device: str) -> DriverOpener:
    """Makes the quick checks now, and leaves the radio itself alone until the opener is called."""
    kind, which = parse_device(device)
    if kind == "rtlsdr":
        return partial(rtl_usb.RtlUsb, rtl_usb.find_index(which))
    if kind == "rtl_tcp":
        return partial(rtl_tcp.RtlTcp, which)
    load_soapy()
    return partial(soapy.Soapy, which)


def survey() -> list[FoundRadio]:
    """The lines of `seastar-sdr devices`."""
    return rtl_usb.survey() + soapy.survey()
