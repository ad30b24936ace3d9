"""Find the radio that the user named."""

from collections.abc import Callable
from dataclasses import replace

from sdr.radios.catalogue import find_radio, parse_device, survey
from sdr.radios.driver import Driver, RadioSettings
from sdr.source import check_rate
from seastar_sdr.errors import OptionError
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options

__all__ = ["check_device", "radio_opener", "survey"]


def check_device(device: str) -> str:
    """Check how --device is spelt. The radio need not be plugged in yet."""
    with source_errors(OptionError):
        parse_device(device)
    return device


def radio_opener(device: str, options: Options) -> Callable[[], Driver]:
    """A function that opens the radio with the user's settings.

    A radio that is plainly absent is an error now, before any time goes on compiling kernels.
    """
    rate_hz = options.rate_hz
    if rate_hz:
        with source_errors(OptionError):
            rate_hz = check_rate(rate_hz, "--rate")
    with source_errors():
        opener = find_radio(check_device(device))
    assert options.centre_hz is not None
    settings = RadioSettings(
        options.centre_hz, rate_hz, options.gain_db, options.ppm, options.bias_tee, options.antenna
    )
    if options.usual_rate_hz:
        settings = replace(settings, usual_rate_hz=options.usual_rate_hz)
    return lambda: opener(settings)
