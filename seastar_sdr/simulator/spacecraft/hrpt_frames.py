"""What the simulated spacecraft share: batches of scans, the HRPT header, and the digitiser."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from seastar_sdr.decoder.hrpt import ID_WORD, TIME_WORDS
from seastar_sdr.decoder.model import MAX_COUNT
from seastar_sdr.decoder.timing.time_code import TimeCode

Frames = NDArray[np.uint16]

MINOR_FRAMES = 3
"""HRPT minor frames to a major frame."""
_MINOR_FRAME_SHIFT = 7
# Bounds the memory used. It holds whole HRPT major frames, and whole pairs of Meteor-M lines.
_BATCH_LINES = 48
# The fraction of a count of noise that real instruments have.
_NOISE_COUNTS = 0.6


def scan_batches(duration_s: float, period_s: float) -> Iterator[NDArray[np.int64]]:
    """The numbers of the scans in this time, a batch at a time. There is always at least one."""
    count = max(round(duration_s / period_s), 1)
    for first in range(0, count, _BATCH_LINES):
        yield np.arange(first, min(first + _BATCH_LINES, count))


def split_into_words(values: NDArray[np.int64], words: int, word_bits: int) -> NDArray[np.int64]:
    """As (value, word), with the most significant word first."""
    shifts = word_bits * np.arange(words)[::-1]
    return (values[:, None] >> shifts) & ((1 << word_bits) - 1)


def blank_frames(
    scans: NDArray[np.int64], id_word: int, time_ms: NDArray[np.int64], code: TimeCode
) -> Frames:
    """Frames with only their syncs, ID and time. The minor frame number is added to `id_word`."""
    frames = np.zeros((scans.size, hrpt.FRAME_WORDS), np.uint16)
    hrpt.put_syncs(frames)
    minor_frame = scans % MINOR_FRAMES + 1
    frames[:, ID_WORD] = id_word | (minor_frame << _MINOR_FRAME_SHIFT)
    frames[:, TIME_WORDS] = split_into_words(code.encode(time_ms), words=4, word_bits=10)
    return frames


def digitise(levels: NDArray[np.floating], rng: np.random.Generator) -> Frames:
    """Add the instrument's noise, and round to ten-bit counts."""
    noisy = levels + _NOISE_COUNTS * rng.standard_normal(levels.shape, np.float32)
    return np.clip(np.rint(noisy), 0, MAX_COUNT).astype(np.uint16)
