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
LINE_PERIOD_S = 1 / 6

# Day 0 is 1993-01-13. The 13-bit count wraps in 2015, after the mission's end.
_EPOCH_DAYS = 8413
_MS_BITS = 27


def _encode_time(unix_ms: NDArray[np.int64]) -> Codes:
    days, ms = np.divmod(unix_ms, DAY_MS)
    return ((days - _EPOCH_DAYS) & 0x1FFF) << _MS_BITS | ms


def _decode_time(codes: Codes) -> NDArray[np.int64]:
    return ((codes >> _MS_BITS) + _EPOCH_DAYS) * DAY_MS + (codes & (1 << _MS_BITS) - 1)


TIME_CODE = TimeCode(1000 * LINE_PERIOD_S, 2, _encode_time, _decode_time, 0x1FFF << _MS_BITS)
