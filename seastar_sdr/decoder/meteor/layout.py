"""Where things are in Meteor-M's frames and in an MSU-MR line, as byte offsets from 0.

A frame of 1,024 bytes has four quarters, and each gives fixed bytes to each instrument. The imager's
bytes, taken from frame after frame, make one stream, in which lines follow with no gap.
"""

import math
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
FRAMES_PER_LINE = math.ceil(LINE_BYTES / PIECE_BYTES)
LINE_SYNC = bytes.fromhex("0218A7A392DD9ABF")
TIME = slice(8, 12)
SPACECRAFT_BYTE = 12
"""Its high four bits are the spacecraft's address."""
PAGE_BYTE = 13
"""It says which page of housekeeping this line has."""
HOUSEKEEPING = slice(13, 35)
REFERENCES = slice(35, 50)
EARTH = slice(50, 11_840)

BANDS = 6
PIXELS = 1572
GROUP_PIXELS = 4
SPACECRAFT = {0: "Meteor-M N2", 2: "Meteor-M N2-2", 3: "Meteor-M N2-3", 4: "Meteor-M N2-4"}

MOSCOW_MS = 3 * 3_600_000
# Real line headers fit a steady rate with 4 ms a count, and not with 1/255 s.
_TICK_MS = 4
HOUR_AND_MINUTE_BITS = 0xFFFF << 16
"""The slow half of a time code."""


def addresses(headers: NDArray[np.uint8]) -> NDArray[np.int64]:
    """The spacecraft's address in each line's header."""
    return headers[:, SPACECRAFT_BYTE].astype(np.int64) >> 4


def imager_bytes(frames: NDArray[Any]) -> NDArray[np.uint8]:
    """Each frame's piece of the imager's stream, from anything that is (frame, byte, ...)."""
    return np.concatenate([frames[:, part] for part in _IMAGER_PARTS], axis=1)


def by_band(words: NDArray[Any]) -> NDArray[Any]:
    """(line, word, ...) to (band, line, pixel, ...). Four pixels of each band are sent in turn."""
    lines, _, *rest = words.shape
    # Moving each group of pixels as one item is several times as fast.
    group_bytes = GROUP_PIXELS * math.prod(rest) * words.itemsize
    groups = np.ascontiguousarray(words).reshape(lines, -1).view(f"V{group_bytes}")
    grouped = np.ascontiguousarray(groups.reshape(lines, -1, BANDS).transpose(2, 0, 1))
    return grouped.view(words.dtype).reshape(BANDS, lines, PIXELS, *rest)


def encode_time(unix_ms: NDArray[np.int64]) -> Codes:
    """A byte each for the hour, the minute, the second and its fraction, in Moscow time."""
    # numpy divides by a constant many times as fast as it takes a remainder.
    ms = unix_ms + MOSCOW_MS
    seconds = ms // 1000
    minutes = seconds // 60
    hours = minutes // 60
    hour, minute, second = hours - hours // 24 * 24, minutes - 60 * hours, seconds - 60 * minutes
    return (hour << 24) | (minute << 16) | (second << 8) | ((ms - 1000 * seconds) // _TICK_MS)


def utc_of_day_ms(codes: Codes) -> NDArray[np.int64]:
    hour = codes >> 24
    minute = (codes >> 16) & 0xFF
    second = (codes >> 8) & 0xFF
    ticks = codes & 0xFF
    moscow_ms = (hour * 3600 + minute * 60 + second) * 1000 + ticks * _TICK_MS
    return (moscow_ms - MOSCOW_MS) % DAY_MS


def time_code(first_ms: int) -> TimeCode:
    """Lines carry no date, so each is put within half a day of the first."""

    def decode(codes: Codes) -> NDArray[np.int64]:
        half_day_ms = DAY_MS // 2
        since_first_ms = (utc_of_day_ms(codes) - first_ms + half_day_ms) % DAY_MS - half_day_ms
        return first_ms + since_first_ms

    return TimeCode(
        period_ms=1000 * LINE_PERIOD_S,
        tolerance_ms=_TICK_MS,
        encode=encode_time,
        decode=decode,
        slow_bits=HOUR_AND_MINUTE_BITS,
        tick_ms=_TICK_MS,
    )
