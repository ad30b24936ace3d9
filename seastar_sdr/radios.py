"""Find the radio that the user named."""

from collections.abc import Callable

from sdr.radios.catalogue import UnknownDeviceError, find_radio, survey
from sdr.radios.driver import Driver, RadioSettings
from sdr.source import check_rate
from seastar_sdr.downlinks import candidates
from seastar_sdr.errors import OptionError
from seastar_sdr.options import Options
from seastar_sdr.source_errors import source_errors

__all__ = ["radio_opener", "survey"]


def radio_opener(device: str, options: Options) -> Callable[[], Driver]:
    """Fails now if the radio is plainly absent, before any time goes on kernels."""
    with source_errors(OptionError):
        rate_hz = options.rate_hz and check_rate(options.rate_hz, "--rate")
    with source_errors():
        try:
            opener = find_radio(device)
        except UnknownDeviceError as error:
            raise OptionError(str(error)) from error
    frequency_hz = options.centre_hz or candidates(options.downlink)[0].frequency_hz
    settings = RadioSettings(frequency_hz, rate_hz, options.gain_db, options.ppm, options.bias_tee)
    return lambda: opener(settings)
