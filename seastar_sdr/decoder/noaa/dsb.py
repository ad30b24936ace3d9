"""NOAA's DSB beacon: who sent it, its counters, its clock and its parity."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore
from framing.tip import parity_passes
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.model import Marks, Summary
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines, join_words
from seastar_sdr.decoder.voting import vote_bits

PERIOD_MS = 100
MINOR_FRAMES = 320
TIME_BYTES = slice(8, 13)
_CYCLE_FRAMES = 8 * MINOR_FRAMES
_STRAY_COST, _MOST_STRAYS, _LIKELY_GAP_FRAMES = 6.0, 5, 150
# Of the 16 bits of id and counters. Junk comes this close once in 500 times.
_MOST_COUNTER_ERRORS = 2
_LEAST_FRAMES_OF_A_SENDER = 3
_SPACECRAFT = {8: "NOAA-15", 13: "NOAA-18", 15: "NOAA-19"}


def _counters(frames: NDArray[np.uint8]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    return (frames[:, 3] >> 2 & 7).astype(np.int64), join_words(frames[:, 4:6], 8) & 0x1FF


def describe_tip(frames: NDArray[np.uint8], passed: NDArray[np.bool_]) -> dict[str, Any]:
    details: dict[str, Any] = {"frames": len(frames), "parity_passed": int(passed.sum())}
    if passed.any():
        major, minor = _counters(frames[passed])
        details["spacecraft_id"] = int(np.bincount(frames[passed, 2] & 0xF).argmax())
        for name, index in (("first", 0), ("last", -1)):
            details[name] = {"major_frame": int(major[index]), "minor_frame": int(minor[index])}
    return details


def claims(store: FrameStore) -> bool:
    return True


def _sound_counts(counts: list[int], frames: list[int]) -> list[int]:
    """Those that make the likeliest rising run. Two errors can pass parity, and make a false gap."""
    costs: list[float] = []
    before: list[int] = []
    for n, count in enumerate(counts):
        options = [(n * _STRAY_COST, -1)]
        for m in range(max(n - _MOST_STRAYS - 1, 0), n):
            ahead = (count - counts[m] - 1) % _CYCLE_FRAMES + 1
            missing = abs(ahead - (frames[n] - frames[m]) % _CYCLE_FRAMES)
            cost = math.log1p(missing) + missing / _LIKELY_GAP_FRAMES + (n - m - 1) * _STRAY_COST
            options.append((costs[m] + cost, m))
        cost, m = min(options)
        costs.append(cost)
        before.append(m)
    path = [min(range(len(costs)), key=lambda n: costs[n] - n * _STRAY_COST)]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return path[::-1]


def _is_plausible(frames: NDArray[np.uint8], passed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Junk passes parity once in 64 times, but seldom also has the usual id and a true count."""
    is_candidate = passed & (_counters(frames)[1] < MINOR_FRAMES) & frames[:, 2:].any(axis=1)
    ids = frames[:, 2] & 0xF
    usual = np.bincount(ids[is_candidate], minlength=16) >= _LEAST_FRAMES_OF_A_SENDER
    return np.asarray(is_candidate & usual[ids] if usual.any() else is_candidate)


def _number_frames(
    frames: NDArray[np.uint8], passed: NDArray[np.bool_], arrivals_s: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The frames that are no junk, and their numbers from 0 among those sent.

    The counters of sound frames set the numbers. Any other frame counts on from the sound frame
    before it, or back from the one after, and is kept if its own counter is near enough to that.
    """
    major, minor = _counters(frames)
    counts, steps = major * MINOR_FRAMES + minor, count_lines(1000 * arrivals_s, PERIOD_MS)
    sound = np.flatnonzero(_is_plausible(frames, passed))
    if sound.size == 0:
        return np.arange(len(frames)), steps
    sound = sound[_sound_counts(counts[sound].tolist(), steps[sound].tolist())]
    # The counters come round every 256 s. Only a sample clock can say how often they did.
    ahead = (np.diff(counts[sound]) - 1) % _CYCLE_FRAMES + 1
    cycles = np.maximum(np.rint((np.diff(steps[sound]) - ahead) / _CYCLE_FRAMES), 0).astype(int)
    sound_numbers = counts[sound[0]] + np.r_[0, np.cumsum(ahead + cycles * _CYCLE_FRAMES)]

    every = np.arange(len(frames))
    before = np.maximum(np.searchsorted(sound, every, "right") - 1, 0)
    after = np.minimum(np.searchsorted(sound, every), sound.size - 1)
    proposals = np.array([sound_numbers[n] + steps - steps[sound[n]] for n in (before, after)])
    due_major, due_minor = np.divmod(proposals % _CYCLE_FRAMES, MINOR_FRAMES)
    errors = np.bitwise_count(due_major ^ major) + np.bitwise_count(due_minor ^ minor)
    errors += np.bitwise_count((frames[:, 2] ^ frames[sound[before], 2]) & 0xF)
    numbers = proposals[errors.argmin(axis=0), every]
    is_bracketed = (proposals[0] == proposals[1]) & (every >= sound[0]) & (every <= sound[-1])
    is_kept = is_bracketed | (errors.min(axis=0) <= _MOST_COUNTER_ERRORS)
    is_kept &= (numbers > sound_numbers[before]) | (every <= sound[before])
    is_kept &= (numbers < sound_numbers[after]) | (every >= sound[after])
    kept = np.flatnonzero(is_kept)
    is_rising = numbers[kept] > np.r_[-np.inf, np.maximum.accumulate(numbers[kept])[:-1]]
    kept = kept[is_rising]
    return kept, numbers[kept] - numbers[kept[0]]


def _without_repeats(store: FrameStore) -> FrameSelection:
    rows = np.ascontiguousarray(store.read()).view(f"V{store.layout.frame_bytes}")[:, 0]
    return FrameSelection(store, np.sort(np.unique(rows, return_index=True)[1]))


def _stamped(frames: NDArray[np.uint8], passed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The sound frames that carry a time code: minor frame 0, with 0101 after the day."""
    has_marker = frames[:, TIME_BYTES.start + 1] >> 3 & 0xF == 0b0101
    return np.flatnonzero(passed & (_counters(frames)[1] == 0) & has_marker)


def _starts_ms(
    stamped: NDArray[np.int64],
    starts_ms: NDArray[np.int64],
    numbers: NDArray[np.int64],
    is_clean: NDArray[np.bool_],
) -> NDArray[np.int64]:
    """When number 0 was, for each frame. It changes after a gap that the counters cannot span."""
    agree = np.abs(np.diff(starts_ms)) < PERIOD_MS / 2
    # Two errors can pass parity, so on a noisy link a stamp needs another to bear it out.
    firm = np.flatnonzero(np.r_[agree, False] | np.r_[False, agree] | is_clean)
    own_ms = np.full(
        numbers.size,
        starts_ms[firm[0]] if firm.size else np.quantile(starts_ms, 0.5, method="lower"),
    )
    for earlier, later in pairwise(firm):
        if abs(starts_ms[later] - starts_ms[earlier]) >= PERIOD_MS / 2:
            steps = np.diff(numbers[stamped[earlier] : stamped[later] + 1])
            own_ms[stamped[earlier] + 1 + np.argmax(steps) :] = starts_ms[later]
    return own_ms


def summarise(store: FrameStore, context: Context) -> Summary:
    distinct = _without_repeats(store)
    frames = distinct.read().astype(np.uint8)
    passed = parity_passes(frames)
    kept, numbers = _number_frames(frames, passed, distinct.arrivals_s)
    frames, passed, line_frames = frames[kept], passed[kept], distinct.frames[kept]
    tip = describe_tip(frames, passed)
    tip["frames"] = len(store)
    tip["missing"] = int(numbers[-1]) + 1 - len(frames)
    summary = Summary(_SPACECRAFT.get(tip.get("spacecraft_id", 0)), None, {"tip": tip})
    summary.line_frames = line_frames
    summary.details["dropped_frames"] = len(store) - len(frames)
    time_s = numbers.astype(np.float64) * (PERIOD_MS / 1000)
    stamped = _stamped(frames, passed)
    if stamped.size:
        codes = join_words(frames[stamped, TIME_BYTES], 8)
        day = noaa_time.day_of_year(int(vote_bits(codes[:5], 2, 0x1FF << 31)[0]))
        year = noaa_time.find_year(context, day, summary.spacecraft)
        stated_ms = noaa_time.time_code(year, day, PERIOD_MS).decode(codes)
        around = np.clip(stamped[:, None] + np.arange(-2, 3), 0, len(frames) - 1)
        is_clean = np.asarray(passed[around].all(axis=1))
        time_ms = (
            _starts_ms(stamped, stated_ms - PERIOD_MS * numbers[stamped], numbers, is_clean)
            + PERIOD_MS * numbers
        )
        time_s = time_ms / 1000 + context.time_offset_s
        summary.frame_time_s = np.full(len(store), np.nan)
        summary.frame_time_s[line_frames] = time_s
        lines, none = (
            count_lines(time_ms.astype(np.float64), PERIOD_MS),
            np.zeros(len(frames), np.bool_),
        )
        summary.timeline = Timeline(time_s, lines, none, dated=year is not None)
        summary.details["day_of_year"] = day
        summary.warnings += [noaa_time.NO_YEAR] * (year is None)
    else:
        summary.warnings.append(
            "The time is sent only every 32 s, and no sound frame with it was received."
        )
    if (sound := np.flatnonzero(passed)).size:
        summary.marks = Marks(
            line_frames[sound], frames[sound, 2].astype(np.int64) & 0xF, time_s[sound]
        )
    return summary
