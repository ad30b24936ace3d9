"""NOAA-18's HRPT minor frames: an AVHRR scan in each, and TIP frames in every third."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft import avhrr
from seastar_sdr.simulator.spacecraft.dsb import clock_for, tip_frames
from seastar_sdr.simulator.spacecraft.hrpt_frames import (
    MINOR_FRAMES,
    Frames,
    blank_frames,
    scan_batches,
)

# Timed by the AVHRR, NOAA-18's address, normal input, channel 3B.
_ID_WORD = 1 << 9 | 13 << 3 | 0b010
_TIP_PER_FRAME = 5
_NAME = "NOAA-18"
# The ramp calibration is a counter that fills a ten-bit word.
_RAMP_STEPS = 1024


def _tip_words(flight: Flight, scans: NDArray[np.int64], rng: np.random.Generator) -> Frames:
    """As (scan, word). A word is a TIP byte, its even parity, and the inverse of its first bit."""
    major_frames = scans // MINOR_FRAMES
    numbers = major_frames[:, None] * _TIP_PER_FRAME + np.arange(_TIP_PER_FRAME)
    tip = tip_frames(flight, numbers.ravel(), rng)
    parity = np.bitwise_count(tip) & 1
    inverse_of_first_bit = ~tip >> 7
    words = (tip.astype(np.uint16) << 2) | (parity << 1) | inverse_of_first_bit
    return words.astype(np.uint16).reshape(scans.size, noaa.TIP.stop - noaa.TIP.start)


def frames(flight: Flight) -> Iterator[Frames]:
    rng = np.random.default_rng(flight.seed)
    for scans in scan_batches(flight.duration_s, noaa.LINE_PERIOD_S):
        time_ms = np.rint(1000 * (flight.start_s + scans * noaa.LINE_PERIOD_S)).astype(np.int64)
        batch = blank_frames(scans, _ID_WORD, time_ms, clock_for(flight))
        batch[:, noaa.RAMP] = scans[:, None] % _RAMP_STEPS
        batch[avhrr.has_thermometer(scans), noaa.THERMOMETER] = avhrr.THERMOMETER_COUNT
        batch[:, noaa.BLACKBODY] = avhrr.BLACKBODY_COUNT
        batch[:, noaa.SPACE] = avhrr.SPACE_VIEWS_PER_LINE * avhrr.SPACE_COUNTS
        has_tip = scans % MINOR_FRAMES == 0
        batch[has_tip, noaa.TIP] = _tip_words(flight, scans[has_tip], rng)
        time_s = time_ms / 1000
        viewing = noaa.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
        counts = avhrr.avhrr_counts(_NAME, flight.with_true_attitude(viewing), flight.seed, rng)
        batch[:, noaa.EARTH] = counts.reshape(scans.size, -1)
        yield from batch
