"""Facts about RTL2832 dongles, on USB or behind rtl_tcp."""

from sdr.radios.driver import RadioSettings
from sdr.source import SourceError

# With an LNA ahead, this lifts its noise over the tuner's without clipping.
DEFAULT_GAIN_DB = 40.0

_TUNERS = {
    1: ("E4000", 52e6, 2200e6),
    2: ("FC0012", 22e6, 948e6),
    3: ("FC0013", 22e6, 1100e6),
    4: ("FC2580", 146e6, 924e6),
    5: ("R820T", 24e6, 1766e6),
    6: ("R828D", 24e6, 1766e6),
}


def tuner_name(tuner: int) -> str:
    return _TUNERS[tuner][0] if tuner in _TUNERS else "unknown"


def check_reach(tuner: int, frequency_hz: float) -> None:
    name, low_hz, high_hz = _TUNERS.get(tuner, ("", 0, 4e9))
    if not low_hz <= frequency_hz <= high_hz:
        cure = (
            "Use a dongle with an R820T, R828D or E4000 tuner."
            if high_hz < frequency_hz < 1766e6
            else "Check --freq, which is in hertz: write 1702.5e6 or 1702.5MHz."
        )
        raise SourceError(
            f"This dongle's {name} tuner covers {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz "
            f"and cannot reach {frequency_hz / 1e6:g} MHz. {cure}"
        )


def choose_rate_hz(settings: RadioSettings) -> int:
    if settings.antenna:
        raise SourceError("An RTL-SDR has one antenna port. Leave out --antenna.")
    rate_hz = round(settings.rate_hz or settings.usual_rate_hz)
    if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):
        raise SourceError(
            f"An RTL-SDR cannot sample at {rate_hz / 1e6:g} MS/s. It takes 0.23 to 0.3 and "
            "0.91 to 3.2 MS/s, and loses samples above about 2.56. Use --rate 2.4e6."
        )
    return rate_hz


def gain_tenths_db(settings: RadioSettings) -> int | None:
    """None for automatic gain."""
    if settings.gain_db == "auto":
        return None
    return round(10 * (DEFAULT_GAIN_DB if settings.gain_db is None else settings.gain_db))
