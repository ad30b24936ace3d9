"""NOAA-18 minor frames."""

from collections.abc import Iterator

import numpy as np

from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft.avhrr import (
    BLACKBODY_COUNT,
    SPACE_COUNTS,
    THERMOMETER_COUNT,
    avhrr_counts,
)
from seastar_sdr.simulator.spacecraft.dsb import clock_for, tip_frames
from seastar_sdr.simulator.spacecraft.hrpt_frames import Frames, blank_frames, scan_batches

# Timed by the AVHRR, NOAA-18's address, normal input, channel 3B.
_ID_WORD = 1 << 9 | 13 << 3 | 0b010
_TIP_PER_FRAME = 5
_NAME = "NOAA-18"


def frames(flight: Flight) -> Iterator[Frames]:
    rng = np.random.default_rng(flight.seed)
    for scans in scan_batches(flight.duration_s, noaa.LINE_PERIOD_S):
        time_ms = np.rint(1000 * (flight.start_s + scans * noaa.LINE_PERIOD_S)).astype(np.int64)
        batch = blank_frames(scans, _ID_WORD, time_ms, clock_for(flight))
        batch[:, noaa.RAMP] = scans[:, None] % 1024
        batch[scans % 5 > 0, noaa.THERMOMETER] = THERMOMETER_COUNT
        batch[:, noaa.BLACKBODY], batch[:, noaa.SPACE] = (
            30 * [BLACKBODY_COUNT],
            10 * SPACE_COUNTS,
        )
        first = scans[scans % 3 == 0] // 3
        tip = tip_frames(
            flight, (first[:, None] * _TIP_PER_FRAME + np.arange(_TIP_PER_FRAME)).ravel(), rng
        )
        words = tip.astype(np.uint16) << 2 | (np.bitwise_count(tip) & 1) << 1 | (tip < 128)
        batch[scans % 3 == 0, noaa.TIP] = words.reshape(first.size, noaa.TIP.stop - noaa.TIP.start)
        time_s = time_ms / 1000
        viewing = noaa.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
        batch[:, noaa.EARTH] = avhrr_counts(
            _NAME, flight.with_true_attitude(viewing), flight.seed, rng
        ).reshape(scans.size, -1)
        yield from batch
