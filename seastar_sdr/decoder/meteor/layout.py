"""Where things are in Meteor-M's frames and in an MSU-MR line, as byte offsets from 0."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.time_code import Codes, TimeCode
from seastar_sdr.decoder.timing.timeline import DAY_MS

_IMAGER_PARTS = np.s_[22:260, 278:516, 534:772, 790:1024]
IMAGER_BYTES = np.r_[_IMAGER_PARTS]
BIS_M_BYTES = (np.array([6, 262, 518, 774])[:, None] + np.arange(4)).ravel()
MTVZA_BYTES = (np.array([14, 270, 526, 782])[:, None] + np.arange(8)).ravel()
PIECE_BYTES = IMAGER_BYTES.size
"""One frame's share of the imager's stream."""
FRAME_PERIOD_S = 8192 / 665_400

LINE_BYTES = 11_850
LINE_PERIOD_S = FRAME_PERIOD_S * LINE_BYTES / PIECE_BYTES
LINE_SYNC = bytes.fromhex("0218A7A392DD9ABF")
TIME = slice(8, 12)
SPACECRAFT_BYTE = 12
PAGE_BYTE = 13
HOUSEKEEPING = slice(13, 35)
REFERENCES = slice(35, 50)
EARTH = slice(50, 11_840)

BANDS = 6
PIXELS = 1572
GROUP_PIXELS = 4
SPACECRAFT = {0: "Meteor-M N2", 2: "Meteor-M N2-2", 3: "Meteor-M N2-3", 4: "Meteor-M N2-4"}

_MOSCOW_MS = 3 * 3_600_000
# Real line headers fit a steady rate with 4 ms a count, and not with 1/255 s.
_TICK_MS = 4


def imager_bytes(frames: NDArray[Any]) -> NDArray[np.uint8]:
    return np.concatenate([frames[:, part] for part in _IMAGER_PARTS], axis=1)


def by_band(words: NDArray[Any]) -> NDArray[Any]:
    """(line, word, ...) to (band, line, pixel, ...). Four pixels of each band are sent in turn."""
    lines, _, *rest = words.shape
    grouped = words.reshape(lines, PIXELS // GROUP_PIXELS, BANDS, GROUP_PIXELS, *rest)
    return np.moveaxis(grouped, 2, 0).reshape(BANDS, lines, PIXELS, *rest)


def encode_time(unix_ms: NDArray[np.int64]) -> Codes:
    """Hour, minute, second and fraction, in Moscow time."""
    seconds, ms = np.divmod((unix_ms + _MOSCOW_MS) % DAY_MS, 1000)
    return seconds // 3600 << 24 | seconds // 60 % 60 << 16 | seconds % 60 << 8 | ms // _TICK_MS


def utc_of_day_ms(codes: Codes) -> NDArray[np.int64]:
    seconds = (codes >> 24) * 3600 + (codes >> 16 & 0xFF) * 60 + (codes >> 8 & 0xFF)
    return (seconds * 1000 + (codes & 0xFF) * _TICK_MS - _MOSCOW_MS) % DAY_MS


def time_code(first_ms: int) -> TimeCode:
    """Lines carry no date, so each is put within half a day of the first."""

    def decode(codes: Codes) -> NDArray[np.int64]:
        return first_ms + (utc_of_day_ms(codes) - first_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2

    return TimeCode(1000 * LINE_PERIOD_S, _TICK_MS, encode_time, decode, slow_bits=0xFFFF << 16)
