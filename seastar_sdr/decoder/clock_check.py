"""Hold the spacecraft's clock against the recorder's, since a wrong time makes a wrong map."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.timeline import Timeline, count_lines
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.orbit import nearest
from seastar_sdr.tracking.satellites import find_satellite

Seconds = NDArray[np.float64]

# A file may be named for any moment of its pass.
_APART_S = 1200
_ZONE_STEP_S, _FURTHEST_ZONE_S = 1800, 26 * 3600
# Less than this forwards is more likely frames that were left out.
_STEP_FORWARD_S, _STEP_BACK_S = 10.0, 0.5


def _could_be_heard(spacecraft: str | None, time_s: Seconds, context: Context) -> bool | None:
    """None where that cannot be told."""
    if spacecraft is None:
        return None
    satellite, middle_s = find_satellite(spacecraft), float(np.median(time_s))
    if not satellite.was_sending(middle_s):
        return False
    if context.site and (elements := nearest(context.elements, satellite.number, middle_s)):
        with suppress(ReceiveError):
            return bool(context.site.look(elements, middle_s).elevation_deg[0] > -3)
    return None


def _retimed(timeline: Timeline, time_s: Seconds) -> Timeline:
    moved = np.abs(time_s - timeline.time_s) > 0.01
    return replace(timeline, time_s=time_s, corrected=timeline.corrected | moved)


def _mend_steps(summary: Summary, timeline: Timeline, heard_s: Seconds, is_utc: bool) -> Timeline:
    """`heard_s` is when each line came, NaN with no sample clock."""
    steps_s, waits_s = np.diff(timeline.time_s), np.diff(heard_s)
    period_s = float(np.median(steps_s / np.diff(timeline.scan_index)))
    # Lost samples also hurry the clock, but they break the rhythm of the lines.
    in_rhythm = np.abs(waits_s / period_s - np.rint(waits_s / period_s)) < 0.1
    leaps_s = np.where(np.isnan(waits_s), np.minimum(steps_s, 0), steps_s - waits_s)
    lines = (
        np.flatnonzero((leaps_s < -_STEP_BACK_S) | (in_rhythm & (leaps_s > _STEP_FORWARD_S))) + 1
    )
    lengths = np.diff([0, *lines, heard_s.size])
    if np.count_nonzero(lengths >= 3) < 2:
        return timeline
    before = lines[np.argmax((lengths >= 3)[1:])] - 1
    text = f"The spacecraft's clock steps by {leaps_s[before]:+.1f} s at {timeline.text(before)}. "
    if np.isnan(waits_s).any():
        summary.warnings.append(
            f"{text}The map is wrong on one side of that: decode each with --start, --duration and "
            "--time-offset."
        )
        return timeline
    stretches = np.split(timeline.time_s - heard_s, lines)
    offsets_s = np.array([np.median(each) for each in stretches])
    best = int(np.argmin(np.abs(offsets_s) + 1e9 * (lengths < 3)) if is_utc else np.argmax(lengths))
    summary.warnings.append(
        f"{text}Lines are timed by the {'part that is nearer the recording' if is_utc else 'longer part'}. "
        "If the map is out, give --time-offset."
    )
    time_s = heard_s + offsets_s[best]
    return replace(_retimed(timeline, time_s), scan_index=count_lines(time_s, period_s))


def check_clock(summary: Summary, arrivals_s: Seconds, context: Context) -> Timeline | None:
    """The timeline to believe. `arrivals_s` is each line's, by the sample clock."""
    timeline, recorded = summary.timeline, context.recorded
    if timeline is None or timeline.time_s.size < 2:
        return timeline
    is_sampled = bool(np.isfinite(arrivals_s).all())
    elapsed_s = arrivals_s if is_sampled else timeline.time_s - timeline.time_s[0]
    utc_s = recorded.utc_s(elapsed_s) if recorded and recorded.kind != "piped" else None
    if (
        utc_s is not None
        and _could_be_heard(summary.spacecraft, utc_s, replace(context, site=None)) is False
    ):
        utc_s = None
    is_utc = utc_s is not None and is_sampled and recorded is not None and recorded.kind == "utc"

    if timeline.is_frozen:
        source = "the recording's clock" if utc_s is not None else "counting on from it"
        summary.warnings.append(
            f"The spacecraft's clock is frozen at {timeline.text(0)}, so lines are timed by {source}. "
            "If the map is out, give --time-offset."
        )
        return timeline if utc_s is None else _retimed(timeline, utc_s + context.time_offset_s)
    timeline = _mend_steps(
        summary, timeline, utc_s if is_utc and utc_s is not None else arrivals_s, is_utc
    )
    if utc_s is None or recorded is None or not timeline.dated:
        return timeline

    late_s = float(np.median(timeline.time_s - utc_s))
    off_zone_s = abs(late_s - round(late_s / _ZONE_STEP_S) * _ZONE_STEP_S)
    by_zone = recorded.kind == "local" and abs(late_s) < _FURTHEST_ZONE_S
    theirs, ours = (
        _could_be_heard(summary.spacecraft, each, context) for each in (timeline.time_s, utc_s)
    )
    is_zone = by_zone and (off_zone_s < 300 or abs(off_zone_s - 900) < 60 or not is_sampled)
    if abs(late_s) < _APART_S or (is_zone and theirs is not False):
        return timeline
    text = (
        f"The spacecraft's clock is {abs(late_s) / 3600:.1f} hours {'ahead of' if late_s > 0 else 'behind'} "
        "the recording's. "
    )
    if theirs is False and ours is not False and not context.time_offset_s:
        summary.warnings.append(
            f"{text}The recording's is used, since the satellite could not have been heard at the "
            "other time. If the map is out, give --time-offset."
        )
        return _retimed(timeline, timeline.time_s - late_s)
    if theirs and ours is False:
        summary.warnings.append(
            f"{text}The satellite was up at the first, so set the recorder's clock."
        )
    else:
        summary.warnings.append(
            f"{text}If the spacecraft's is wrong, so is the map: give --time-offset "
            f"{context.time_offset_s - late_s:.0f}. With --lat, --lon and --tle it can be told which is."
        )
    return timeline
