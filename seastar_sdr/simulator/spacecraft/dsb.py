"""NOAA-18 TIP frames: true counters, time and parity around random sounder data."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.noaa import dsb
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.timing.time_code import TimeCode
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft.hrpt_frames import scan_batches


def clock_for(flight: Flight) -> TimeCode:
    start = to_datetime(flight.start_s)
    return noaa_time.time_code(start.year, start.timetuple().tm_yday, dsb.PERIOD_MS)


def tip_frames(
    flight: Flight, numbers: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.uint8]:
    batch = rng.integers(0, 256, (numbers.size, 104), np.uint8)
    major, minor = np.divmod(numbers, dsb.MINOR_FRAMES)
    batch[:, :3] = 0xED, 0xE2, 13
    batch[:, 3], batch[:, 4], batch[:, 5], batch[:, 103] = (
        major % 8 << 2,
        minor >> 8,
        minor & 0xFF,
        0,
    )
    codes = clock_for(flight).encode(
        round(1000 * flight.start_s) + dsb.PERIOD_MS * numbers[minor == 0]
    )
    batch[minor == 0, dsb.TIME_BYTES] = codes[:, None] >> np.arange(32, -1, -8) & 0xFF
    for group in range(6):
        ones = np.bitwise_count(batch[:, 2 + 17 * group : 19 + 17 * group]).sum(
            axis=1, dtype=np.uint8
        )
        batch[:, 103] |= (ones & 1) << (5 - group)
    return batch


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    for numbers in scan_batches(flight.duration_s, dsb.PERIOD_MS / 1000):
        yield from tip_frames(flight, numbers, rng)
