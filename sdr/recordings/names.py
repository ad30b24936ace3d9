"""What SDR programs write into the names of their recordings."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sdr.recordings.recording import EPOCH_YEAR, FAR_FUTURE_YEAR, Recording
from sdr.samples import FORMATS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

# The groups are named as in strftime, with j for the day of the year and ms for milliseconds.
_COMPACT_DATE = r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)"
_ISO_DATE = r"(?P<Y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)"
_MONTH_NAME_DATE = r"(?P<d>\d\d)-(?P<m>[a-z]{3})-(?P<Y>\d{4})"
_COMPACT_CLOCK = r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
_DASHED_CLOCK = r"(?P<H>\d\d)-(?P<M>\d\d)-(?P<S>\d\d)"
_DEFAULT_FIELDS = {"m": "1", "d": "1", "j": "1", "S": "0", "ms": "0"}


class _TimePattern(NamedTuple):
    regex: str
    is_local: bool = False


# The first that matches counts.
_TIME_PATTERNS = (
    # hackrf_transfer and airspy_rx write local time, in spite of the Z.
    _TimePattern(rf"(?:hackrf|airspy)_{_COMPACT_DATE}[_T]{_COMPACT_CLOCK}", is_local=True),
    # SDR#, GQRX, HDSDR and SDRuno.
    _TimePattern(rf"{_COMPACT_DATE}[_T]{_COMPACT_CLOCK}"),
    # SDR++.
    _TimePattern(rf"{_DASHED_CLOCK}_(?P<d>\d\d)-(?P<m>\d\d)-(?P<Y>\d{{4}})", is_local=True),
    # SatDump.
    _TimePattern(rf"{_ISO_DATE}_{_DASHED_CLOCK}(?:-(?P<ms>\d{{3}})(?!\d))?"),
    # The three names of frame files that satpy knows.
    _TimePattern(rf"^{_COMPACT_DATE}{_COMPACT_CLOCK}_"),
    _TimePattern(r"^(?P<Y>\d{4})(?P<j>\d{3})(?P<H>\d\d)(?P<M>\d\d)_"),
    _TimePattern(rf"{_MONTH_NAME_DATE}_(?P<H>\d\d).(?P<M>\d\d).(?P<S>\d\d)"),
    # SDR Console.
    _TimePattern(rf"{_MONTH_NAME_DATE} {_COMPACT_CLOCK}(?:\.(?P<ms>\d{{3}}))?", is_local=True),
)
_GQRX = r"gqrx_\d{8}_\d{6}_(?P<centre_hz>\d+)_(?P<rate_hz>\d+)_fc"
_SDRANGEL = r"\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d_\d{3}"
_SI_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def _naive_time(found: re.Match[str]) -> datetime | None:
    """None for a year that no recording has. Raises ValueError if it is no time at all."""
    fields = _DEFAULT_FIELDS | {
        key: text.lower() for key, text in found.groupdict().items() if text
    }
    year = int(fields["Y"])
    if not EPOCH_YEAR < year < FAR_FUTURE_YEAR:
        return None
    month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS.index(fields["m"]) + 1
    day, hour, minute, second = (int(fields[key]) for key in "dHMS")
    time = datetime(year, month, day, hour, minute, second)
    return time + timedelta(days=int(fields["j"]) - 1, milliseconds=int(fields["ms"]))


def start_time_in(name: str) -> tuple[datetime | None, bool]:
    """The time in a file's name, in UTC, and whether it was written as a local time."""
    for pattern in _TIME_PATTERNS:
        found = re.search(pattern.regex, name, re.IGNORECASE)
        if found is None:
            continue
        with suppress(ValueError, OverflowError, OSError):
            time = _naive_time(found)
            if time is None:
                continue
            if pattern.is_local:
                return time.astimezone(UTC), True
            return time.replace(tzinfo=UTC), False
    return None, False


def _quantity(name: str, unit: str) -> float | None:
    """A number with this unit and any prefix, as in 1702.5MHz. Zero counts as unknown."""
    pattern = rf"(?<![\d.])(?P<number>\d{{1,12}}(?:\.\d+)?)(?P<prefix>[kmg]?){unit}(?![a-z])"
    found = re.search(pattern, name, re.IGNORECASE)
    if found is None:
        return None
    value = float(found["number"]) * _SI_PREFIXES[found["prefix"].lower()]
    # Rounding removes the binary fraction's error.
    return round(value, 3) or None


def _with_start_time(recording: Recording) -> Recording:
    name = recording.name
    if recording.start_time is None:
        start, is_local = start_time_in(name)
        return replace(recording, start_time=start, clock="local" if is_local else "utc")
    if name.lower().endswith(".wav") and re.search(_SDRANGEL, name):
        # Unlike other programs, SDRangel puts local time in a WAV's auxi chunk.
        start = recording.start_time.replace(tzinfo=None).astimezone(UTC)
        return replace(recording, start_time=start, clock="local")
    return recording


def fill_from_name(recording: Recording) -> Recording:
    """The header comes first; the name only adds what that leaves open."""
    centre_hz = _quantity(recording.name, "hz")
    rate_hz = _quantity(recording.name, "sps")
    sample_format = None
    if gqrx := re.search(_GQRX, recording.name, re.IGNORECASE):
        centre_hz = float(gqrx["centre_hz"])
        rate_hz = float(gqrx["rate_hz"])
        sample_format = FORMATS["cf32"]
    return replace(
        _with_start_time(recording),
        sample_format=recording.sample_format or sample_format,
        rate_hz=recording.rate_hz or rate_hz,
        centre_hz=recording.centre_hz or centre_hz,
    )
