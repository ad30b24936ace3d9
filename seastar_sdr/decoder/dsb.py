"""NOAA's DSB beacon: who sent it, its counters, its clock and its parity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from framing.tip import parity_passes
from seastar_sdr.decoder import noaa_time
from seastar_sdr.decoder.model import Context, Summary
from seastar_sdr.decoder.timeline import Timeline, count_lines, join_words

PERIOD_MS = 100
MINOR_FRAMES = 320
TIME_BYTES = slice(8, 13)
_CYCLE_FRAMES = 8 * MINOR_FRAMES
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


def _frame_numbers(
    frames: NDArray[np.uint8], passed: NDArray[np.bool_], arrivals_s: NDArray[np.float64]
) -> NDArray[np.int64]:
    if np.isfinite(arrivals_s).all() or not passed.any():
        return count_lines(1000 * arrivals_s, PERIOD_MS)
    major, minor = _counters(frames[passed])
    steps = np.ones(len(frames), np.int64)
    sound = np.flatnonzero(passed)
    missing = (np.diff(major * MINOR_FRAMES + minor) - np.diff(sound)) % _CYCLE_FRAMES
    # Two errors can pass parity. The false gap that they make is undone by the next count.
    undone = (missing[:-1] + missing[1:]) == _CYCLE_FRAMES
    missing[:-1][undone] = missing[1:][undone] = 0
    steps[sound[1:]] += missing
    return np.cumsum(steps) - 1


def summarise(store: FrameStore, context: Context) -> Summary:
    frames = store.columns(slice(TIME_BYTES.stop)).astype(np.uint8)
    passed = np.concatenate([parity_passes(batch.astype(np.uint8)) for _, batch in store.batches()])
    tip = describe_tip(frames, passed)
    numbers = _frame_numbers(frames, passed, store.arrivals_s)
    tip["missing"] = int(numbers[-1]) + 1 - len(frames)
    summary = Summary(_SPACECRAFT.get(tip.get("spacecraft_id", 0)), None, {"tip": tip})
    stamped = np.flatnonzero(passed & (_counters(frames)[1] == 0))
    if stamped.size == 0:
        summary.warnings.append(
            "The time is sent only every 32 s, and no sound frame with it was received."
        )
        return summary
    codes = join_words(frames[stamped, TIME_BYTES], 8)
    day = noaa_time.day_of_year(int(codes[0]))
    year = noaa_time.find_year(context, day)
    starts_ms = (
        noaa_time.time_code(year, day, PERIOD_MS).decode(codes) - PERIOD_MS * numbers[stamped]
    )
    time_s = (
        np.quantile(starts_ms, 0.5, method="lower") + PERIOD_MS * numbers
    ) / 1000 + context.time_offset_s
    summary.timeline = Timeline(
        time_s, numbers, np.zeros(len(frames), np.bool_), dated=year is not None
    )
    summary.details["day_of_year"] = day
    summary.warnings += [noaa_time.NO_YEAR] * (year is None)
    return summary
