"""Facts about RTL2832 dongles, on USB or behind rtl_tcp."""

from typing import NamedTuple

from sdr.radios.driver import RadioSettings
from sdr.source import SourceError

# With an LNA ahead, this lifts its noise over the tuner's without clipping.
DEFAULT_GAIN_DB = 40.0


class _Tuner(NamedTuple):
    name: str
    low_hz: float
    high_hz: float


_R820T = _Tuner("R820T", 24e6, 1766e6)
# By librtlsdr's number for each.
_TUNERS = {
    1: _Tuner("E4000", 52e6, 2200e6),
    2: _Tuner("FC0012", 22e6, 948e6),
    3: _Tuner("FC0013", 22e6, 1100e6),
    4: _Tuner("FC2580", 146e6, 924e6),
    5: _R820T,
    6: _Tuner("R828D", 24e6, 1766e6),
}
# A tuner that we do not know is given the benefit of the doubt.
_UNKNOWN_TUNER = _Tuner("", 0, 4e9)
# The RTL2832 takes rates above the first of each pair, up to and including the second.
_RATE_RANGES_HZ = ((225_000, 300_000), (900_000, 3_200_000))


def tuner_name(tuner_type: int) -> str:
    return _TUNERS[tuner_type].name if tuner_type in _TUNERS else "unknown"


def check_tuning_range(tuner_type: int, frequency_hz: float) -> None:
    tuner = _TUNERS.get(tuner_type, _UNKNOWN_TUNER)
    if tuner.low_hz <= frequency_hz <= tuner.high_hz:
        return
    if tuner.high_hz < frequency_hz < _R820T.high_hz:
        cure = "Use a dongle with an R820T, R828D or E4000 tuner."
    else:
        cure = "Check --freq, which is in hertz: write 1702.5e6 or 1702.5MHz."
    raise SourceError(
        f"This dongle's {tuner.name} tuner covers {tuner.low_hz / 1e6:g} to "
        f"{tuner.high_hz / 1e6:g} MHz and cannot reach {frequency_hz / 1e6:g} MHz. {cure}"
    )


def choose_rate_hz(settings: RadioSettings) -> int:
    if settings.antenna:
        raise SourceError("An RTL-SDR has one antenna port. Leave out --antenna.")
    rate_hz = round(settings.rate_hz or settings.usual_rate_hz)
    if not any(low_hz < rate_hz <= high_hz for low_hz, high_hz in _RATE_RANGES_HZ):
        raise SourceError(
            f"An RTL-SDR cannot sample at {rate_hz / 1e6:g} MS/s. It takes 0.23 to 0.3 and "
            "0.91 to 3.2 MS/s, and loses samples above about 2.56. Use --rate 2.4e6."
        )
    return rate_hz


def gain_tenths_db(settings: RadioSettings) -> int | None:
    """None for automatic gain."""
    if settings.gain_db == "auto":
        return None
    gain_db = DEFAULT_GAIN_DB if settings.gain_db is None else settings.gain_db
    return round(10 * gain_db)
