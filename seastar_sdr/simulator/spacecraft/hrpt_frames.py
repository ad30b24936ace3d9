"""What simulated SeaStar and NOAA frames have in common."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from seastar_sdr.decoder.hrpt import ID_WORD, TIME_WORDS
from seastar_sdr.decoder.model import MAX_COUNT
from seastar_sdr.decoder.timing.time_code import TimeCode

Frames = NDArray[np.uint16]

_BATCH_LINES = 48


def scan_batches(duration_s: float, period_s: float) -> Iterator[NDArray[np.int64]]:
    count = max(round(duration_s / period_s), 1)
    return (
        np.arange(first, min(first + _BATCH_LINES, count))
        for first in range(0, count, _BATCH_LINES)
    )


def blank_frames(
    scans: NDArray[np.int64], id_word: int, time_ms: NDArray[np.int64], code: TimeCode
) -> Frames:
    """Syncs, ID and time. `id_word` leaves the minor frame number as zero."""
    frames = np.zeros((scans.size, hrpt.FRAME_WORDS), np.uint16)
    hrpt.put_syncs(frames)
    frames[:, ID_WORD] = id_word | (scans % 3 + 1) << 7
    frames[:, TIME_WORDS] = code.encode(time_ms)[:, None] >> np.array([30, 20, 10, 0]) & 0x3FF
    return frames


def digitise(levels: NDArray[np.floating], rng: np.random.Generator) -> Frames:
    """With the fraction of a count of noise that real instruments have."""
    return np.clip(
        np.rint(levels + 0.6 * rng.standard_normal(levels.shape, np.float32)), 0, MAX_COUNT
    ).astype(np.uint16)
