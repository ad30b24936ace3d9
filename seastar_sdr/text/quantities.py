"""Numbers as people type and read them."""

import math
import re
from datetime import UTC, datetime, timedelta

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600}


def parse_hertz(text: str) -> float:
    """2400000, 2.4e6, 2.4M, 2.4 MS/s, 1702.5MHz."""
    pattern = r"([-+]?[\d_.]+(?:e[-+]?\d+)?)\s*([kmg]?)(?:hz|sps|s/s)?"
    try:
        found = re.fullmatch(pattern, text.strip().lower())
        value = float(found[1]) * _PREFIXES[found[2]] if found else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"cannot read {text!r}; write it like 2400000, 2.4e6, 2.4M or 1702.5MHz")
    return round(value, 6)


def parse_seconds(text: str) -> float:
    """90, 90s, 1.5m, 2h or 1:30."""
    found = re.fullmatch(r"((?:\d{1,9}:){0,2}[^:]+?)\s*([smh]?)", text.strip().lower())
    try:
        parts = [float(part) for part in found[1].split(":")] if found else [math.nan]
    except ValueError:
        parts = [math.nan]
    value = sum(part * 60**place for place, part in enumerate(reversed(parts)))
    if not (found and parts[-1] >= 0 and value < 1e9):
        raise ValueError(f"cannot read {text!r}; write seconds, like 90, 1.5m or 1:30")
    return value * _SECONDS_IN[found[2]]


def parse_time(text: str) -> datetime:
    """ISO 8601, taken as UTC unless it has an offset."""
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        time = datetime.min
    if not 1957 <= time.year < 2200:
        raise ValueError(f"cannot read {text!r}; write it like 2024-03-09 or 2024-03-09T14:05:06Z")
    return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)


def parse_day(text: str) -> datetime:
    """A day by itself stands for its noon, which is within half a day of any pass in it."""
    return parse_time(text) + timedelta(hours=12 if len(text.strip()) <= len("2024-03-09") else 0)


def rate_text(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:.6g} MS/s" if rate_hz >= 1e6 else f"{rate_hz / 1e3:.6g} kS/s"


def clock_text(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"
