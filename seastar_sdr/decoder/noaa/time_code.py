"""NOAA's time code: nine bits of day of the year, a marker, and 27 bits of milliseconds."""

import calendar
import time
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.timing.time_code import Codes, TimeCode
from seastar_sdr.decoder.timing.timeline import DAY_MS
from seastar_sdr.tracking.satellites import find_satellite

_DAY_SHIFT = 31
_MS_MASK = (1 << 27) - 1
_MARKER = 0b0101 << 27

NO_YEAR = "The frames carry no year, and the input gave none that fits. --year adds it."


def day_of_year(code: int) -> int:
    return code >> _DAY_SHIFT


def _new_year_ms(year: int) -> int:
    return round(datetime(year, 1, 1, tzinfo=UTC).timestamp() * 1000)


def _latest_s(context: Context) -> float:
    """A pass cannot be later than the moment at which it was piped in, or its file last changed."""
    recorded = context.recorded
    if recorded is None or recorded.kind in ("utc", "local"):
        return np.inf
    if recorded.kind == "piped":
        return time.time()
    return np.inf if context.is_date_given else recorded.start.timestamp()


def find_year(context: Context, day: int, spacecraft: str | None) -> int | None:
    """The nearest to the input's own date, unless the satellite was not sending then."""
    if context.year or context.near_time is None:
        return context.year
    near = context.near_time
    noons_s = {
        year: _new_year_ms(year) / 1000 + (day - 0.5) * 86_400
        for year in range(near.year - 1, near.year + 2)
    }
    year = min(noons_s, key=lambda each: abs(noons_s[each] - near.timestamp()))
    if noons_s[year] > _latest_s(context) + 86_400:
        year = max(year - 1, near.year - 1)
    return (
        year
        if spacecraft is None or find_satellite(spacecraft).was_sending(noons_s[year])
        else None
    )


def time_code(year: int | None, first_day: int, period_ms: float) -> TimeCode:
    """With no year, one of the right length stands in."""
    year = year or (1972 if first_day == 366 else 1970)
    new_year_ms, year_days = _new_year_ms(year), 365 + calendar.isleap(year)

    def encode(unix_ms: NDArray[np.int64]) -> Codes:
        days, ms = np.divmod(unix_ms - new_year_ms, DAY_MS)
        return (days % year_days + 1) << _DAY_SHIFT | _MARKER | ms

    def decode(codes: Codes) -> NDArray[np.int64]:
        days = codes >> _DAY_SHIFT
        days = days + year_days * (days < first_day - 300)
        return new_year_ms + (days - 1) * DAY_MS + (codes & _MS_MASK)

    return TimeCode(period_ms, 2, encode, decode, slow_bits=0x1FFF << 27)
