"""Where things are in a SeaStar minor frame (ICD Table A-1), as word offsets from 0."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.time_code import Codes, TimeCode
from seastar_sdr.decoder.timing.timeline import DAY_MS

DATA_TYPE = 7
HEALTH = slice(12, 632)
TELEMETRY = slice(632, 676)
GAIN_TDI = slice(676, 684)
START_PIXEL = slice(684, 692)
DARK_PIXEL = slice(692, 700)
EARTH = slice(700, 10_980)
STOP_PIXEL = slice(10_980, 10_988)

BANDS = 8
PIXELS = 1285
ADDRESS = 0b0010
"""The spacecraft's, in the ID word."""
LINE_PERIOD_S = 1 / 6

# The time code is 13 bits of days, then 27 bits of milliseconds of the day. Day 0 is 1993-01-13,
# so the count wraps in 2015, after the mission's end.
_EPOCH_UNIX_DAYS = 8413
_DAY_MASK = (1 << 13) - 1
_MS_BITS = 27
_MS_MASK = (1 << _MS_BITS) - 1


def _encode_time(unix_ms: NDArray[np.int64]) -> Codes:
    unix_days, ms = np.divmod(unix_ms, DAY_MS)
    days = (unix_days - _EPOCH_UNIX_DAYS) & _DAY_MASK
    return (days << _MS_BITS) | ms


def _decode_time(codes: Codes) -> NDArray[np.int64]:
    unix_days = (codes >> _MS_BITS) + _EPOCH_UNIX_DAYS
    return unix_days * DAY_MS + (codes & _MS_MASK)


TIME_CODE = TimeCode(
    period_ms=1000 * LINE_PERIOD_S,
    tolerance_ms=2,
    encode=_encode_time,
    decode=_decode_time,
    slow_bits=_DAY_MASK << _MS_BITS,
)
