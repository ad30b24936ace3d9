"""Find where one pass ends and another begins in a run of frames."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore
from seastar_sdr.decoder.model import Marks
from seastar_sdr.decoder.timing.timeline import BETWEEN_PASSES_S
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, vote_bits

Indices = NDArray[np.int64]

# Going back further than this, a clock is not stepping: this is another day's pass.
_BACK_TO_ANOTHER_PASS_S = 120
_SIGNAL_LOST_S = 2


def _firm(starts: Indices, count: int, least: int) -> list[int]:
    """The starts of runs that are too long to be bit errors, other than the first such."""
    return [a for a, b in pairwise([0, *starts.tolist(), count]) if b - a >= least]


def breaks_by_arrival(utc_s: NDArray[np.float64]) -> list[int]:
    return (np.flatnonzero(np.abs(np.diff(utc_s)) > BETWEEN_PASSES_S) + 1).tolist()


def breaks_by_content(store: FrameStore, marks: Marks) -> list[int]:
    """Frames at which the spacecraft changes; or if it never does, at which the time leaps."""
    count, arrivals_s = marks.frames.size, store.arrivals_s
    is_noisy = float(store.error_rates().mean()) > NOISY_ERROR_RATE
    least = 12 if is_noisy else 3
    senders = vote_bits(marks.senders, 8 if is_noisy else 2, 0xF)
    runs = _firm(np.flatnonzero(np.diff(senders)) + 1, count, least)
    lines = [later for earlier, later in pairwise(runs) if senders[earlier] != senders[later]]
    if not lines:
        steps_s, waits_s = np.diff(marks.time_s), np.diff(arrivals_s[marks.frames])
        is_unheard = ~(waits_s < _SIGNAL_LOST_S) & (steps_s < -_BACK_TO_ANOTHER_PASS_S)
        leaps = np.flatnonzero((np.abs(steps_s) > BETWEEN_PASSES_S) | is_unheard) + 1
        ends = dict(pairwise([0, *leaps.tolist(), count]))
        runs = _firm(leaps, count, least)
        lines = [
            later
            for earlier, later in pairwise(runs)
            if ends[earlier] == later
            or abs(marks.time_s[later] - marks.time_s[ends[earlier] - 1]) > BETWEEN_PASSES_S
        ]
    breaks = []
    for line in lines:
        # Between two lines, the frames part where they were longest in coming.
        low, high = marks.frames[line - 1], marks.frames[line]
        waits_s = np.nan_to_num(np.diff(arrivals_s[low : high + 1]))
        is_clear = waits_s.size and waits_s.max() > 1.01 * waits_s.min()
        breaks.append(int(low + 1 + np.argmax(waits_s) if is_clear else high))
    return sorted(set(breaks) - {0})
