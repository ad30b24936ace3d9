"""Numbers as people type and read them."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

# Case is ignored, so "m" is mega in a frequency. Nobody means millihertz here.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_FREQUENCY = re.compile(
    r"(?P<number>[-+]?[\d_.]+(?:e[-+]?\d+)?)\s*(?P<prefix>[kmg]?)(?:hz|sps|s/s)?"
)
# Rounding to a microhertz removes the error of multiplying by the prefix.
_HERTZ_DECIMALS = 6

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600}
_DURATION = re.compile(r"(?P<number>(?:\d{1,9}:){0,2}[^:]+?)\s*(?P<unit>[smh]?)")
# Only a bound against nonsense, such as "inf".
_MAX_DURATION = 1e9

# From the first satellite. A year outside these is a slip of the finger.
_YEARS = range(1957, 2200)


def parse_hertz(text: str) -> float:
    """A frequency or a sample rate: 2400000, 2.4e6, 2.4M, 2.4 MS/s or 1702.5MHz."""
    if match := _FREQUENCY.fullmatch(text.strip().lower()):
        with suppress(ValueError):
            hertz = float(match["number"]) * _PREFIXES[match["prefix"]]
            if math.isfinite(hertz):
                return round(hertz, _HERTZ_DECIMALS)
    raise ValueError(f"cannot read {text!r}; write it like 2400000, 2.4e6, 2.4M or 1702.5MHz")


def parse_seconds(text: str) -> float:
    """A length of time: 90, 90s, 1.5m, 2h or 1:30."""
    if match := _DURATION.fullmatch(text.strip().lower()):
        with suppress(ValueError):
            parts = [float(part) for part in match["number"].split(":")]
            number = sum(part * 60**place for place, part in enumerate(reversed(parts)))
            if parts[-1] >= 0 and number < _MAX_DURATION:
                return number * _SECONDS_IN[match["unit"]]
    raise ValueError(f"cannot read {text!r}; write seconds, like 90, 1.5m or 1:30")


def parse_time(text: str) -> datetime:
    """ISO 8601, taken as UTC unless it has an offset."""
    with suppress(ValueError):
        time = datetime.fromisoformat(text.strip())
        if time.year in _YEARS:
            return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    raise ValueError(f"cannot read {text!r}; write it like 2024-03-09 or 2024-03-09T14:05:06Z")


def parse_day(text: str) -> datetime:
    """A day by itself stands for its noon, which is within half a day of any pass in it."""
    time = parse_time(text)
    has_time_of_day = len(text.strip()) > len("2024-03-09")
    return time if has_time_of_day else time + timedelta(hours=12)


def rate_text(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:.6g} MS/s" if rate_hz >= 1e6 else f"{rate_hz / 1e3:.6g} kS/s"


def clock_text(seconds: float) -> str:
    """Minutes and seconds, such as 12:05."""
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


def count_text(count: int, noun: str) -> str:
    """Such as "1 frame" or "2 frames"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
