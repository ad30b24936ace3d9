"""NOAA's DSB beacon: who sent it, its counters, its clock and its parity."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from framing.tip import parity_passes
from seastar_sdr.decoder import noaa_time
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.model import Marks, Summary
from seastar_sdr.decoder.timeline import Timeline, count_lines, join_words
from seastar_sdr.decoder.voting import vote_bits

PERIOD_MS = 100
MINOR_FRAMES = 320
TIME_BYTES = slice(8, 13)
_CYCLE_FRAMES = 8 * MINOR_FRAMES
_STRAY_COST, _MOST_STRAYS, _LIKELY_GAP_FRAMES = 6.0, 5, 150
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
            missing = (count - counts[m] - (frames[n] - frames[m])) % _CYCLE_FRAMES
            cost = math.log1p(missing) + missing / _LIKELY_GAP_FRAMES + (n - m - 1) * _STRAY_COST
            options.append((costs[m] + cost, m))
        cost, m = min(options)
        costs.append(cost)
        before.append(m)
    path = [min(range(len(costs)), key=lambda n: costs[n] - n * _STRAY_COST)]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return path[::-1]


def _frame_numbers(
    frames: NDArray[np.uint8], passed: NDArray[np.bool_], arrivals_s: NDArray[np.float64]
) -> NDArray[np.int64]:
    major, minor = _counters(frames)
    sound = np.flatnonzero(passed & (minor < MINOR_FRAMES))
    if np.isfinite(arrivals_s).all() or sound.size == 0:
        return count_lines(1000 * arrivals_s, PERIOD_MS)
    counts = major * MINOR_FRAMES + minor
    sound = sound[_sound_counts(counts[sound].tolist(), sound.tolist())]
    steps = np.ones(len(frames), np.int64)
    steps[sound[1:]] += (np.diff(counts[sound]) - np.diff(sound)) % _CYCLE_FRAMES
    return np.cumsum(steps) - 1


def _starts_ms(
    stamped: NDArray[np.int64], starts_ms: NDArray[np.int64], numbers: NDArray[np.int64]
) -> NDArray[np.int64]:
    """When number 0 was, for each frame. It changes after a gap that the counters cannot span."""
    agree = np.abs(np.diff(starts_ms)) < PERIOD_MS / 2
    firm = np.flatnonzero(np.r_[agree, False] | np.r_[False, agree])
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
    frames = store.columns(slice(TIME_BYTES.stop)).astype(np.uint8)
    passed = np.concatenate([parity_passes(batch.astype(np.uint8)) for _, batch in store.batches()])
    tip = describe_tip(frames, passed)
    numbers = _frame_numbers(frames, passed, store.arrivals_s)
    tip["missing"] = int(numbers[-1]) + 1 - len(frames)
    summary = Summary(_SPACECRAFT.get(tip.get("spacecraft_id", 0)), None, {"tip": tip})
    time_s = numbers.astype(np.float64) * (PERIOD_MS / 1000)
    if (stamped := np.flatnonzero(passed & (_counters(frames)[1] == 0))).size:
        codes = join_words(frames[stamped, TIME_BYTES], 8)
        day = noaa_time.day_of_year(int(vote_bits(codes[:5], 2, 0x1FF << 31)[0]))
        year = noaa_time.find_year(context, day, summary.spacecraft)
        stated_ms = noaa_time.time_code(year, day, PERIOD_MS).decode(codes)
        time_ms = (
            _starts_ms(stamped, stated_ms - PERIOD_MS * numbers[stamped], numbers)
            + PERIOD_MS * numbers
        )
        summary.frame_time_s = time_s = time_ms / 1000 + context.time_offset_s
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
        summary.marks = Marks(sound, frames[sound, 2].astype(np.int64) & 0xF, time_s[sound])
    return summary
