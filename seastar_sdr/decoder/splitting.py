"""Find where one pass ends and another begins. The rule for that is here and nowhere else.

Two moments belong to different passes if they are more than `BETWEEN_PASSES_S` apart. The rule is
applied first to when the frames arrived, and then to the times that the frames themselves state.
A change of spacecraft ends a pass too.

Bit errors can fake either sign, so stated times and addresses count only in runs of several lines.
A shorter scrap of another pass stays with its neighbours, and `lines_by_pass` tells it apart for
the code that needs an orbit for each line.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, vote_bits

Indices = NDArray[np.int64]
Seconds = NDArray[np.float64]

BETWEEN_PASSES_S = 1000
"""About as long as the longest pass, so no fade within a pass can last this long."""
# A clock that goes back further than this is not stepping: the lines are of another day's pass.
_BACK_TO_ANOTHER_PASS_S = 120
# A wait this long between two lines means that the signal was lost. Lines come six times a second.
_SIGNAL_LOST_S = 2
# The shortest run of lines that bit errors do not explain, and how many lines on each side vote on
# the spacecraft's address. All four were tuned on simulation.
_LEAST_RUN_LINES, _LEAST_NOISY_RUN_LINES = 3, 12
_VOTE_REACH_LINES, _NOISY_VOTE_REACH_LINES = 2, 8
_ADDRESS_MASK = 0xF
# One wait between frames stands out if it is this many times the shortest.
_LONGER_WAIT_RATIO = 1.01


@dataclass(frozen=True)
class LineStamps:
    """What lines say of who sent them and when. Lines that say neither are left out."""

    frames: Indices
    """The frame in which each line begins."""
    addresses: Indices
    """Of the spacecraft, as received."""
    time_s: Seconds


def pass_starts(time_s: Seconds) -> Indices:
    """The index of each time that is in another pass than the time before it."""
    return np.flatnonzero(np.abs(np.diff(time_s)) > BETWEEN_PASSES_S) + 1


def are_different_passes(one_s: float, other_s: float) -> bool:
    return pass_starts(np.array([one_s, other_s])).size > 0


def lines_by_pass(time_s: Seconds) -> list[Indices]:
    """The lines in groups, one for each pass that their times fall in. Usually there is one."""
    order = np.argsort(time_s, kind="stable")
    return [np.sort(lines) for lines in np.split(order, pass_starts(time_s[order]))]


def breaks_by_content(store: FrameStore, stamps: LineStamps) -> list[int]:
    """The frames at which the spacecraft changes; or if it never does, at which the time leaps."""
    if float(store.error_rates().mean()) > NOISY_ERROR_RATE:
        least_run, vote_reach = _LEAST_NOISY_RUN_LINES, _NOISY_VOTE_REACH_LINES
    else:
        least_run, vote_reach = _LEAST_RUN_LINES, _VOTE_REACH_LINES
    arrivals_s = store.arrivals_s
    first_lines = _changes_of_spacecraft(stamps.addresses, vote_reach, least_run)
    if not first_lines:
        first_lines = _leaps_of_time(stamps.time_s, arrivals_s[stamps.frames], least_run)
    breaks = {
        _break_between(stamps.frames[line - 1], stamps.frames[line], arrivals_s)
        for line in first_lines
    }
    return sorted(breaks - {0})


def _long_runs(starts: Indices, lines: int, least_run: int) -> list[range]:
    """Cut the lines at `starts`, and keep the runs that are too long to be bit errors."""
    runs = (range(first, stop) for first, stop in pairwise([0, *starts.tolist(), lines]))
    return [run for run in runs if len(run) >= least_run]


def _changes_of_spacecraft(addresses: Indices, vote_reach: int, least_run: int) -> list[int]:
    voted = vote_bits(addresses, vote_reach, _ADDRESS_MASK)
    runs = _long_runs(np.flatnonzero(np.diff(voted)) + 1, voted.size, least_run)
    return [
        later.start
        for earlier, later in pairwise(runs)
        if voted[earlier.start] != voted[later.start]
    ]


def _leaps_of_time(time_s: Seconds, arrivals_s: Seconds, least_run: int) -> list[int]:
    # A file of frames has NaN for arrivals, and then the signal may have been lost anywhere.
    is_unbroken = np.diff(arrivals_s) < _SIGNAL_LOST_S
    goes_back = np.diff(time_s) < -_BACK_TO_ANOTHER_PASS_S
    leaps = np.union1d(pass_starts(time_s), np.flatnonzero(goes_back & ~is_unbroken) + 1)
    first_lines = []
    for earlier, later in pairwise(_long_runs(leaps, time_s.size, least_run)):
        # Where a few wild times lie between two runs, the runs may still be of one pass.
        are_adjacent = earlier.stop == later.start
        if are_adjacent or are_different_passes(time_s[earlier[-1]], time_s[later.start]):
            first_lines.append(later.start)
    return first_lines


def _break_between(earlier_frame: int, later_frame: int, arrivals_s: Seconds) -> int:
    """Between the frames of two lines, the passes part where a frame was longest in coming."""
    waits_s = np.nan_to_num(np.diff(arrivals_s[earlier_frame : later_frame + 1]))
    if waits_s.size and waits_s.max() > _LONGER_WAIT_RATIO * waits_s.min():
        return int(earlier_frame + 1 + np.argmax(waits_s))
    return int(later_frame)
