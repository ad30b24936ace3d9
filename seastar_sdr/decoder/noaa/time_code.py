"""NOAA's time code: nine bits of day of the year, a marker, and 27 bits of milliseconds."""

import calendar
import time
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.timing.time_code import Codes, TimeCode
from seastar_sdr.decoder.timing.timeline import DAY_MS
from seastar_sdr.decoder.voting import vote_bits
from seastar_sdr.tracking.satellites import find_satellite

_DAY_SHIFT = 31
_DAY_MASK = 0x1FF << _DAY_SHIFT
_MARKER, _MARKER_MASK = 0b0101 << 27, 0b1111 << 27
_MS_MASK = (1 << 27) - 1
_DAY_S = 86_400
# A day of the year that is this far before the pass's first is in the next year.
_NEW_YEAR_DROP_DAYS = 300
_STAND_IN_YEAR, _STAND_IN_LEAP_YEAR = 1970, 1972

NO_YEAR = "The frames carry no year, and the input gave none that fits. --year adds it."


def has_marker(codes: Codes) -> NDArray[np.bool_]:
    return np.asarray((codes & _MARKER_MASK) == _MARKER)


def first_day_of_year(codes: Codes, vote_reach: int) -> int:
    """The day on which a pass begins, by a vote of its first 2 × `vote_reach` + 1 codes."""
    voted = vote_bits(codes[: 2 * vote_reach + 1], vote_reach, _DAY_MASK)
    return int(voted[0]) >> _DAY_SHIFT


def _new_year_ms(year: int) -> int:
    return round(datetime(year, 1, 1, tzinfo=UTC).timestamp() * 1000)


def _latest_s(context: DecoderContext) -> float:
    """A pass cannot be later than the moment at which it was piped in, or its file last changed."""
    recorded = context.recorded
    if recorded is None or recorded.kind in ("utc", "local"):
        return np.inf
    if recorded.kind == "piped":
        return time.time()
    return np.inf if context.is_date_given else recorded.start.timestamp()


def find_year(context: DecoderContext, day: int, spacecraft: str | None) -> int | None:
    """The year that puts this day nearest to the input's date. None if the satellite was silent."""
    if context.year or context.near_time is None:
        return context.year
    near = context.near_time

    def noon_s(year: int) -> float:
        return _new_year_ms(year) / 1000 + (day - 0.5) * _DAY_S

    years = (near.year - 1, near.year, near.year + 1)
    year = min(years, key=lambda each: abs(noon_s(each) - near.timestamp()))
    if noon_s(year) > _latest_s(context) + _DAY_S:
        year = max(year - 1, years[0])
    if spacecraft is not None and not find_satellite(spacecraft).was_sending(noon_s(year)):
        return None
    return year


def time_code(year: int | None, first_day: int, period_ms: float) -> TimeCode:
    """For a pass that begins on this day. With no year, one of the right length stands in."""
    if not year:
        year = _STAND_IN_LEAP_YEAR if first_day == 366 else _STAND_IN_YEAR
    new_year_ms = _new_year_ms(year)
    days_in_year = 366 if calendar.isleap(year) else 365

    def encode(unix_ms: NDArray[np.int64]) -> Codes:
        whole_days, ms = np.divmod(unix_ms - new_year_ms, DAY_MS)
        day = whole_days % days_in_year + 1
        return (day << _DAY_SHIFT) | _MARKER | ms

    def decode(codes: Codes) -> NDArray[np.int64]:
        day = codes >> _DAY_SHIFT
        is_next_year = day < first_day - _NEW_YEAR_DROP_DAYS
        day = np.where(is_next_year, day + days_in_year, day)
        return new_year_ms + (day - 1) * DAY_MS + (codes & _MS_MASK)

    return TimeCode(
        period_ms, tolerance_ms=2, encode=encode, decode=decode, slow_bits=_DAY_MASK | _MARKER_MASK
    )
