"""The decoder for NOAA's Direct Sounder Broadcast (DSB), the VHF beacon.

It carries the frames of the TIROS Information Processor (TIP), ten a second. We read who sent them,
their counters and their clock, and check their parity. There is no imagery.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore
from framing.tip import parity_passes
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.noaa import time_code as noaa_time
from seastar_sdr.decoder.noaa.tip_counters import (
    PERIOD_MS,
    Frames,
    Indices,
    Mask,
    major_counts,
    minor_counts,
    number_frames,
    spacecraft_ids,
)
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines, join_words

TIME_BYTES = slice(8, 13)
"""The time code, which only minor frame 0 carries."""
_SPACECRAFT = {8: "NOAA-15", 13: "NOAA-18", 15: "NOAA-19"}
# The day is voted over the first five time codes.
_DAY_VOTE_REACH = 2
# The link is clean around a frame if so many on each side pass parity too.
_CLEAN_REACH_FRAMES = 2


def claims(store: FrameStore) -> bool:
    return True


def new_line_reader() -> None:
    return None


def describe_tip(frames: Frames, passed: Mask) -> dict[str, Any]:
    """The entry `tip` of report.json. `passed` says which frames passed parity."""
    details: dict[str, Any] = {"frames": len(frames), "parity_passed": int(passed.sum())}
    if passed.any():
        sound = frames[passed]
        major, minor = major_counts(sound), minor_counts(sound)
        details["spacecraft_id"] = int(np.bincount(spacecraft_ids(sound)).argmax())
        details["first"] = {"major_frame": int(major[0]), "minor_frame": int(minor[0])}
        details["last"] = {"major_frame": int(major[-1]), "minor_frame": int(minor[-1])}
    return details


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    distinct = _without_repeats(store)
    frames = distinct.read().astype(np.uint8)
    passed = parity_passes(frames)
    kept, numbers = number_frames(frames, passed, distinct.arrivals_s)
    frames, passed = frames[kept], passed[kept]
    line_frames = distinct.frames[kept]

    tip = describe_tip(frames, passed)
    tip["frames"] = len(store)
    tip["missing"] = int(numbers[-1]) + 1 - len(frames)
    summary = Summary(
        spacecraft=_SPACECRAFT.get(tip.get("spacecraft_id", 0)),
        timeline=None,
        details={"tip": tip, "dropped_frames": len(store) - len(frames)},
        line_frames=line_frames,
    )

    summary.timeline = _read_clock(frames, passed, numbers, summary, context)
    if summary.timeline:
        time_s = summary.timeline.time_s
        summary.frame_time_s = np.full(len(store), np.nan)
        summary.frame_time_s[line_frames] = time_s
    else:
        time_s = numbers.astype(np.float64) * (PERIOD_MS / 1000)
    if passed.any():
        summary.stamps = LineStamps(
            line_frames[passed], spacecraft_ids(frames[passed]), time_s[passed]
        )
    return summary


def _without_repeats(store: FrameStore) -> FrameSelection:
    """The first copy of each frame."""
    as_single_values = np.ascontiguousarray(store.read()).view(f"V{store.layout.frame_bytes}")[:, 0]
    _, first_copies = np.unique(as_single_values, return_index=True)
    return FrameSelection(store, np.sort(first_copies))


def _read_clock(
    frames: Frames, passed: Mask, numbers: Indices, summary: Summary, context: DecoderContext
) -> Timeline | None:
    """Time every frame from the few with a time code. The day and warnings go in the summary."""
    codes = join_words(frames[:, TIME_BYTES], 8)
    stamped = np.flatnonzero(passed & (minor_counts(frames) == 0) & noaa_time.has_marker(codes))
    if stamped.size == 0:
        summary.warnings.append(
            "The time is sent only every 32 s, and no sound frame with it was received."
        )
        return None
    codes = codes[stamped]
    day = noaa_time.first_day_of_year(codes, _DAY_VOTE_REACH)
    year = noaa_time.find_year(context, day, summary.spacecraft)
    summary.details["day_of_year"] = day
    summary.unsent_date_part = "year"
    if year is None:
        summary.warnings.append(noaa_time.NO_YEAR)

    stated_ms = noaa_time.time_code(year, day, PERIOD_MS).decode(codes)
    around = stamped[:, None] + np.arange(-_CLEAN_REACH_FRAMES, _CLEAN_REACH_FRAMES + 1)
    is_clean = np.asarray(passed.take(around, mode="clip").all(axis=1))
    stated_origins_ms = stated_ms - PERIOD_MS * numbers[stamped]
    time_ms = _origins_ms(stamped, stated_origins_ms, numbers, is_clean) + PERIOD_MS * numbers
    return Timeline(
        time_s=time_ms / 1000 + context.time_offset_s,
        scan_index=count_lines(time_ms.astype(np.float64), PERIOD_MS),
        corrected=np.zeros(len(frames), np.bool_),
        dated=year is not None,
    )


def _origins_ms(
    stamped: Indices, stated_ms: NDArray[np.int64], numbers: Indices, is_clean: Mask
) -> NDArray[np.int64]:
    """For each frame, the time of frame number 0, given what each stamped frame states of that.

    It changes only after a gap that is too long for the counters to span.
    """
    agrees_with_next = np.abs(np.diff(stated_ms)) < PERIOD_MS / 2
    # Two errors can pass parity, so on a noisy link a stamp needs another to bear it out.
    is_borne_out = np.r_[agrees_with_next, False] | np.r_[False, agrees_with_next]
    believed = np.flatnonzero(is_borne_out | is_clean)
    if believed.size == 0:
        return np.full(numbers.size, np.quantile(stated_ms, 0.5, method="lower"))
    origins_ms = np.full(numbers.size, stated_ms[believed[0]])
    for earlier, later in pairwise(believed):
        if abs(stated_ms[later] - stated_ms[earlier]) >= PERIOD_MS / 2:
            # The time that the counters missed is put in the largest gap between the two stamps.
            gaps = np.diff(numbers[stamped[earlier] : stamped[later] + 1])
            after_gap = stamped[earlier] + 1 + np.argmax(gaps)
            origins_ms[after_gap:] = stated_ms[later]
    return origins_ms
