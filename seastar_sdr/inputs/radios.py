"""Find the radio that the user named."""

from collections.abc import Callable

from sdr.radios.catalogue import find_radio, parse_device, survey
from sdr.radios.driver import Driver, RadioSettings
from sdr.source import check_rate
from seastar_sdr.errors import OptionError
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options

__all__ = ["check_device", "radio_opener", "survey"]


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
    return lambda: opener(settings)
