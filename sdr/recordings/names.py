"""What SDR programs write into the names of their recordings."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sdr.recordings.recording import Recording
from sdr.samples import FORMATS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)[_T](?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
_DASHED_CLOCK = r"(?P<H>\d\d)-(?P<M>\d\d)-(?P<S>\d\d)"
# Each pattern, and whether its time is local. The first match counts.
_TIMES = (
    # hackrf_transfer and airspy_rx write local time, in spite of the Z.
    (rf"(?:hackrf|airspy)_{_COMPACT}", True),
    # SDR#, GQRX, HDSDR and SDRuno.
    (_COMPACT, False),
    # SDR++.
    (rf"{_DASHED_CLOCK}_(?P<d>\d\d)-(?P<m>\d\d)-(?P<Y>\d{{4}})", True),
    # SatDump.
    (rf"(?P<Y>\d{{4}})-(?P<m>\d\d)-(?P<d>\d\d)_{_DASHED_CLOCK}(?:-(?P<ms>\d{{3}})(?!\d))?", False),
    # The three names of frame files that satpy knows.
    (r"^(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)_", False),
    (r"^(?P<Y>\d{4})(?P<j>\d{3})(?P<H>\d\d)(?P<M>\d\d)_", False),
    (r"(?P<d>\d\d)-(?P<m>[a-z]{3})-(?P<Y>\d{4})_(?P<H>\d\d).(?P<M>\d\d).(?P<S>\d\d)", False),
    # SDR Console.
    (
        r"(?P<d>\d\d)-(?P<m>[a-z]{3})-(?P<Y>\d{4}) (?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)(?:\.(?P<ms>\d{3}))?",
        True,
    ),
)
_GQRX = r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc"
_SDRANGEL = r"\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d_\d{3}"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def start_time_in(name: str) -> tuple[datetime | None, bool]:
    """And whether it was a local time."""
    for pattern, is_local in _TIMES:
        if found := re.search(pattern, name, re.IGNORECASE):
            with suppress(ValueError, OverflowError, OSError):
                parts = {"m": "1", "d": "1", "j": "1", "S": "0", "ms": "0"} | {
                    key: text.lower() for key, text in found.groupdict().items() if text
                }
                month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"]) + 1
                year, day, hour, minute, second = (int(parts[key]) for key in "YdHMS")
                time = datetime(year, month, day, hour, minute, second)
                time += timedelta(int(parts["j"]) - 1, milliseconds=int(parts["ms"]))
                if 1970 < year < 2200:
                    return time.astimezone(UTC) if is_local else time.replace(tzinfo=UTC), is_local
    return None, False


def _quantity(name: str, unit: str) -> float | None:
    found = re.search(
        rf"(?<![\d.])(\d{{1,12}}(?:\.\d+)?)([kmg]?){unit}(?![a-z])", name, re.IGNORECASE
    )
    return round(float(found[1]) * _PREFIXES[found[2].lower()], 3) or None if found else None


def fill_from_name(recording: Recording) -> Recording:
    """The header comes first; the name only adds what that leaves open."""
    name, start = recording.name, recording.start_time
    centre_hz, rate_hz, sample_format = _quantity(name, "hz"), _quantity(name, "sps"), None
    if gqrx := re.search(_GQRX, name, re.IGNORECASE):
        centre_hz, rate_hz, sample_format = float(gqrx[1]), float(gqrx[2]), FORMATS["cf32"]
    named_start, is_local = start_time_in(name)
    clock = recording.clock
    if start is None:
        start, clock = named_start, "local" if is_local else "utc"
    elif name.lower().endswith(".wav") and re.search(_SDRANGEL, name):
        # Unlike other programs, SDRangel puts local time in a WAV's auxi chunk.
        start, clock = start.replace(tzinfo=None).astimezone(UTC), "local"
    return replace(
        recording,
        sample_format=recording.sample_format or sample_format,
        rate_hz=recording.rate_hz or rate_hz,
        centre_hz=recording.centre_hz or centre_hz,
        start_time=start,
        clock=clock,
    )
