"""Tell a step of the spacecraft's clock from a recording that skips or repeats, and mend it.

In both, the time codes leap against the sample clock. But where only the clock stepped, the picture
and the carrier's Doppler shift run on unbroken, which `seams` tests. Without that evidence no time is
rewritten.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.timing.seams import SIDE_LINES, Seam, seam_in_doppler, seam_in_picture
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines
from seastar_sdr.reception_log import ReceptionLog

Reals = NDArray[np.float64]

# Less than this forwards is more likely frames that were left out.
_LEAST_STEP_FORWARD_S = 10.0
# This is three lines, which is well beyond a sound clock's jitter.
_LEAST_STEP_BACK_S = 0.5
# Each leap costs a reading of the picture, so junk must not be able to ask for thousands.
_MOST_LEAPS = 20
# A line that arrives further than this from a whole number of periods is off the beat.
_OFF_BEAT_PERIODS = 0.1


def _leaps(timeline: Timeline, arrivals_s: Reals, period_s: float) -> dict[int, float]:
    """How far the time codes leap against the sample clock, by the line after each leap."""
    waits_s = np.diff(arrivals_s)
    advances_s = np.diff(timeline.time_s)
    leaps_s = advances_s - np.nan_to_num(waits_s, nan=period_s)
    # Where the codes still advance, only more slowly than the samples, the recording gained some.
    goes_back = (leaps_s < -_LEAST_STEP_BACK_S) & (advances_s <= 0)
    lines = np.flatnonzero(goes_back | (leaps_s > _LEAST_STEP_FORWARD_S)) + 1

    # A shorter run between two leaps is a damaged time code.
    is_long_run = np.diff([0, *lines, arrivals_s.size]) >= SIDE_LINES
    lines = lines[is_long_run[:-1] & is_long_run[1:]]

    # Lost samples mostly break the rhythm of the lines, which a step never does.
    is_off_beat = np.abs(waits_s / period_s - np.rint(waits_s / period_s)) > _OFF_BEAT_PERIODS
    lines = lines[(leaps_s[lines - 1] < 0) | ~is_off_beat[lines - 1]]
    return {int(line): float(leaps_s[line - 1]) for line in lines[:_MOST_LEAPS]}


def _warning_if_kept(seam: Seam, leap_s: float, at: str, has_sample_clock: bool) -> str | None:
    """For a leap that is left as it is."""
    if seam is Seam.REPEATED:
        return f"The input repeats {-leap_s:.1f} s after {at}. Those lines keep their own times."
    if leap_s < 0:
        return (
            f"The time goes back by {-leap_s:.1f} s at {at}, and is kept as sent. If the "
            "spacecraft's clock stepped, the map is wrong on one side of that: decode each with "
            "--start, --duration and --time-offset."
        )
    if seam is Seam.UNKNOWN and has_sample_clock:
        return (
            f"The time leaps by {leap_s:.1f} s at {at}, and is kept as sent. Most likely the "
            "recorder stalled."
        )
    return None


def mend_steps(
    summary: Summary, arrivals_s: Reals, utc_s: Reals | None, reception_log: ReceptionLog | None
) -> Timeline:
    """The summary's timeline, with any steps of the spacecraft's clock taken out.

    `arrivals_s` is each line's time by the sample clock, or NaN. `utc_s` is its time by the
    recorder's clock, if that is exact.
    """
    timeline = summary.timeline
    assert timeline is not None
    period_s = float(np.median(np.diff(timeline.time_s) / np.diff(timeline.scan_index)))
    if not period_s > 0:
        return timeline
    # For each line, the sum of the steps before it.
    stepped_s = np.zeros(arrivals_s.size)
    steps, warnings = [], []
    for line, leap_s in _leaps(timeline, arrivals_s, period_s).items():
        before_s, after_s = arrivals_s[line - 1 : line + 1]
        seam = seam_in_picture(summary, line, (after_s - before_s) / period_s)
        if seam is Seam.UNKNOWN:
            seam = seam_in_doppler(reception_log, before_s, after_s, leap_s)
        at = timeline.text(line - 1) or f"line {line}"
        if seam is Seam.UNBROKEN:
            stepped_s[line:] += leap_s
            steps.append(f"{leap_s:+.1f} s at {at}")
        elif warning := _warning_if_kept(seam, leap_s, at, bool(np.isfinite(after_s))):
            warnings.append(warning)
    if warnings:
        # The first is enough to tell the user what to look for.
        summary.warnings.append(warnings[0])
    if not steps:
        return timeline

    # The clock was right on one side of a step, but nothing in the frames says which.
    time_s = timeline.time_s - stepped_s
    levels_s, lines_at_level = np.unique(stepped_s, return_counts=True)
    if utc_s is None:
        part = "longer part"
        kept_s = levels_s[np.argmax(lines_at_level)]
    else:
        part = "part that is nearer the recording"
        late_s = levels_s + np.median(time_s - utc_s)
        kept_s = levels_s[np.argmin(np.abs(late_s))]
    summary.warnings.append(
        f"The spacecraft's clock steps by {' and '.join(steps)}. Lines are timed by the {part}. "
        "If the map is out, give --time-offset."
    )
    return replace(
        timeline,
        time_s=time_s + kept_s,
        scan_index=count_lines(time_s, period_s),
        corrected=timeline.corrected | (stepped_s != kept_s),
    )
