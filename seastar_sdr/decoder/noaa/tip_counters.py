"""Number the TIP frames of a DSB pass by their counters, some of which are damaged.

A frame carries a minor frame count, 0 to 319, and a major frame count, 0 to 7. Its only protection
is six parity bits, which two errors can pass. So the counts of the frames that pass parity go
through a shortest-path search (dynamic programming), which keeps the likeliest rising run and skips
the strays. Every other frame is numbered by counting on from those.

In: frames as (frame, byte), whether each passed parity, and their arrivals by the sample clock.
Out: the frames that are not junk, and their numbers among the frames that were sent.
"""

import math

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.timeline import count_lines, join_words

Frames = NDArray[np.uint8]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

PERIOD_MS = 100
MINOR_FRAMES = 320
_CYCLE_FRAMES = 8 * MINOR_FRAMES

_ID_BYTE, _ID_MASK = 2, 0xF
_MAJOR_BYTE, _MAJOR_SHIFT, _MAJOR_MASK = 3, 2, 0b111
_MINOR_BYTES, _MINOR_MASK = slice(4, 6), 0x1FF

# Skipping a frame as a stray costs this much, and at most so many are skipped in a row. A gap of m
# frames costs ln(1 + m) + m / _LIKELY_GAP_FRAMES. All three were tuned on simulation.
_STRAY_NATS, _MOST_STRAYS, _LIKELY_GAP_FRAMES = 6.0, 5, 150
# Of the 16 bits of id and counters. Junk comes this close once in 500 times.
_MOST_COUNTER_ERRORS = 2
# An id that fewer frames have is taken as a bit error.
_LEAST_FRAMES_OF_A_SENDER = 3
_NO_FRAME = -1


def spacecraft_ids(frames: Frames) -> Indices:
    return (frames[:, _ID_BYTE] & _ID_MASK).astype(np.int64)


def major_counts(frames: Frames) -> Indices:
    return ((frames[:, _MAJOR_BYTE] >> _MAJOR_SHIFT) & _MAJOR_MASK).astype(np.int64)


def minor_counts(frames: Frames) -> Indices:
    return join_words(frames[:, _MINOR_BYTES], 8) & _MINOR_MASK


def number_frames(
    frames: Frames, passed: Mask, arrivals_s: NDArray[np.float64]
) -> tuple[Indices, Indices]:
    """The frames that are not junk, and their numbers from 0 among those sent."""
    counts = major_counts(frames) * MINOR_FRAMES + minor_counts(frames)
    # Frame periods since the first, as far as they are known without the counters.
    periods = count_lines(1000 * arrivals_s, PERIOD_MS)
    anchors = np.flatnonzero(_is_plausible(frames, passed))
    if anchors.size == 0:
        return np.arange(len(frames)), periods
    anchors = anchors[_likeliest_rising_run(counts[anchors].tolist(), periods[anchors].tolist())]

    # The counters come round every 256 s. Only a sample clock can say how often they did.
    ahead = (np.diff(counts[anchors]) - 1) % _CYCLE_FRAMES + 1
    cycles = np.maximum(np.rint((np.diff(periods[anchors]) - ahead) / _CYCLE_FRAMES), 0).astype(int)
    anchor_numbers = counts[anchors[0]] + np.r_[0, np.cumsum(ahead + cycles * _CYCLE_FRAMES)]

    numbers, is_kept = _count_on(frames, periods, anchors, anchor_numbers)
    kept = np.flatnonzero(is_kept)
    highest_before = np.r_[-np.inf, np.maximum.accumulate(numbers[kept])[:-1]]
    kept = kept[numbers[kept] > highest_before]
    return kept, numbers[kept] - numbers[kept[0]]


def _is_plausible(frames: Frames, passed: Mask) -> Mask:
    """Junk passes parity once in 64 times, but seldom also has the usual id and a true count."""
    is_blank = ~frames[:, _ID_BYTE:].any(axis=1)
    is_candidate = passed & (minor_counts(frames) < MINOR_FRAMES) & ~is_blank
    ids = spacecraft_ids(frames)
    frames_by_id = np.bincount(ids[is_candidate], minlength=_ID_MASK + 1)
    is_usual_id = frames_by_id >= _LEAST_FRAMES_OF_A_SENDER
    if not is_usual_id.any():
        return np.asarray(is_candidate)
    return np.asarray(is_candidate & is_usual_id[ids])


def _likeliest_rising_run(counts: list[int], periods: list[int]) -> list[int]:
    """The indices of the counts that the cheapest path keeps."""
    # For each frame, the cost of the best path that ends in it, and the frame before on that path.
    path_nats: list[float] = []
    came_from: list[int] = []
    for frame, count in enumerate(counts):
        # The path may begin here, with every earlier frame a stray.
        choices = [(frame * _STRAY_NATS, _NO_FRAME)]
        for earlier in range(max(frame - _MOST_STRAYS - 1, 0), frame):
            ahead = (count - counts[earlier] - 1) % _CYCLE_FRAMES + 1
            missing = abs(ahead - (periods[frame] - periods[earlier]) % _CYCLE_FRAMES)
            strays = frame - earlier - 1
            nats = math.log1p(missing) + missing / _LIKELY_GAP_FRAMES + strays * _STRAY_NATS
            choices.append((path_nats[earlier] + nats, earlier))
        nats, earlier = min(choices)
        path_nats.append(nats)
        came_from.append(earlier)
    # Every frame after the path's end is a stray too, so a later end has that much less to pay.
    last = min(range(len(counts)), key=lambda frame: path_nats[frame] - frame * _STRAY_NATS)
    path = [last]
    while came_from[path[-1]] != _NO_FRAME:
        path.append(came_from[path[-1]])
    return path[::-1]


def _count_on(
    frames: Frames, periods: Indices, anchors: Indices, anchor_numbers: Indices
) -> tuple[Indices, Mask]:
    """Number each frame from the anchor before or after it, and say whether that can be believed."""
    every = np.arange(len(frames))
    before = np.maximum(np.searchsorted(anchors, every, "right") - 1, 0)
    after = np.minimum(np.searchsorted(anchors, every), anchors.size - 1)
    from_before = anchor_numbers[before] + periods - periods[anchors[before]]
    from_after = anchor_numbers[after] + periods - periods[anchors[after]]
    proposals = np.array([from_before, from_after])

    due_major, due_minor = np.divmod(proposals % _CYCLE_FRAMES, MINOR_FRAMES)
    ids = spacecraft_ids(frames)
    errors = np.bitwise_count(due_major ^ major_counts(frames))
    errors += np.bitwise_count(due_minor ^ minor_counts(frames))
    errors += np.bitwise_count(ids ^ ids[anchors[before]])
    numbers = proposals[errors.argmin(axis=0), every]

    # Between two anchors that agree, a frame's own counter does not matter.
    is_bracketed = (from_before == from_after) & (every >= anchors[0]) & (every <= anchors[-1])
    is_kept = is_bracketed | (errors.min(axis=0) <= _MOST_COUNTER_ERRORS)
    is_kept &= (numbers > anchor_numbers[before]) | (every <= anchors[before])
    is_kept &= (numbers < anchor_numbers[after]) | (every >= anchors[after])
    return numbers, is_kept
