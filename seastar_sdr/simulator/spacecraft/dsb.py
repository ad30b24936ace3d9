"""NOAA-18 TIP frames: true counters, time and parity around random sounder data."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.noaa import dsb, tip_counters
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.timing.time_code import TimeCode
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft.hrpt_frames import scan_batches, split_into_words

_FRAME_BYTES = 104
# The sync, and NOAA-18's address.
_HEADER = (0xED, 0xE2, 13)
_MAJOR_COUNT_BYTE = 3
_MAJOR_COUNT_SHIFT = 2
_MAJOR_FRAMES = 8
_MINOR_COUNT_BYTES = slice(4, 6)
# The last byte has an even-parity bit for each of six groups of bytes, the first group's highest.
_PARITY_BYTE = 103
_PARITY_GROUPS = 6
_PARITY_GROUP_BYTES = 17
_FIRST_CHECKED_BYTE = 2


def clock_for(flight: Flight) -> TimeCode:
    start = to_datetime(flight.start_s)
    return noaa_time.time_code(start.year, start.timetuple().tm_yday, tip_counters.PERIOD_MS)


def _put_parity(batch: NDArray[np.uint8]) -> None:
    batch[:, _PARITY_BYTE] = 0
    # In order, because the last group takes in the parity bits of the others.
    for group in range(_PARITY_GROUPS):
        first = _FIRST_CHECKED_BYTE + _PARITY_GROUP_BYTES * group
        ones = np.bitwise_count(batch[:, first : first + _PARITY_GROUP_BYTES])
        parity = ones.sum(axis=1, dtype=np.uint8) & 1
        batch[:, _PARITY_BYTE] |= parity << (_PARITY_GROUPS - 1 - group)


def tip_frames(
    flight: Flight, numbers: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.uint8]:
    """As (frame, byte). `numbers` count TIP frames from the start of the flight."""
    batch = rng.integers(0, 256, (numbers.size, _FRAME_BYTES), np.uint8)
    major, minor = np.divmod(numbers, tip_counters.MINOR_FRAMES)
    batch[:, : len(_HEADER)] = _HEADER
    batch[:, _MAJOR_COUNT_BYTE] = (major % _MAJOR_FRAMES) << _MAJOR_COUNT_SHIFT
    batch[:, _MINOR_COUNT_BYTES] = split_into_words(minor, words=2, word_bits=8)
    has_time = minor == 0
    time_ms = round(1000 * flight.start_s) + tip_counters.PERIOD_MS * numbers[has_time]
    codes = clock_for(flight).encode(time_ms)
    batch[has_time, dsb.TIME_BYTES] = split_into_words(codes, words=5, word_bits=8)
    _put_parity(batch)
    return batch


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    for numbers in scan_batches(flight.duration_s, tip_counters.PERIOD_MS / 1000):
        yield from tip_frames(flight, numbers, rng)
