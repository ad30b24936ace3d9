"""Find the radio that the user named."""

from collections.abc import Callable
from dataclasses import replace

from sdr.radios.catalogue import find_radio, parse_device, survey
from sdr.radios.driver import Driver, RadioSettings
from sdr.source import check_rate
from seastar_sdr.errors import OptionError
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.tracking.satellites import find_satellite

__all__ = ["check_device", "radio_opener", "survey"]

# MetOp is wider than a dongle's band. This is the most at which one loses no samples.
_METOP_RATE_HZ = 2.56e6
_TUNED_WITHIN_HZ = 200e3


def check_device(device: str) -> str:
    """Only its spelling: the radio need not be there yet."""
    with source_errors(OptionError):
        parse_device(device)
    return device


def radio_opener(device: str, options: Options) -> Callable[[], Driver]:
    """Fails now if the radio is plainly absent, before any time goes on kernels."""
    with source_errors(OptionError):
        rate_hz = options.rate_hz and check_rate(options.rate_hz, "--rate")
    with source_errors():
        opener = find_radio(check_device(device))
    assert options.centre_hz is not None
    settings = RadioSettings(
        options.centre_hz, rate_hz, options.gain_db, options.ppm, options.bias_tee, options.antenna
    )
    apart_hz = abs(options.centre_hz - find_satellite("MetOp-B").frequency_hz)
    if options.downlink == "metop" or (options.downlink is None and apart_hz < _TUNED_WITHIN_HZ):
        settings = replace(settings, usual_rate_hz=_METOP_RATE_HZ)
    return lambda: opener(settings)
