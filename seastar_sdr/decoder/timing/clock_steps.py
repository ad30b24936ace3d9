"""Tell a step of the spacecraft's clock from a recording that skips or repeats, and mend it.

In both, the time codes leap against the sample clock. But where only the clock stepped, the picture
and the carrier's Doppler shift run on unbroken. Without that evidence no time is rewritten.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines
from seastar_sdr.reception_log import ReceptionLog

Reals = NDArray[np.float64]

# Less than this forwards is more likely frames that were left out.
_STEP_FORWARD_S, _STEP_BACK_S = 10.0, 0.5
# A shorter run between two leaps is a damaged time code.
_LEAST_RUN_LINES = 3
_MOST_LEAPS = 20

# A line's detail is what is left of it after a running mean of this many pixels.
_DETAIL_PIXELS = 129
# Correlations of detail. Under the first, neighbours are too unlike for the picture to tell.
# Lines 10 s apart stay under the second.
_TEXTURED, _RELATED = 0.4, 0.35
# With no sample clock, the lines either side must be nearly as alike as any neighbours.
_NEIGHBOURLY_SHARE = 0.85
# Across the last line before a leap, of the likeness of other lines that are two apart.
_PAST_TEAR_SHARE = 0.7
# After a longer fade, the picture would be broken in either case.
_LONGEST_WAIT_LINES = 6
# Lines this far back show whether the picture is the same all along, as a test pattern is.
_FAR_LINES = range(30, 130)

_DOPPLER_REACH_S, _LEAST_DOPPLER_BLOCKS = 5.0, 4
# The jump that a stall would make must stand this far above the carrier's scatter, and above this.
_DOPPLER_SIGMAS, _LEAST_JUMP_HZ = 10.0, 300.0


class _Seam(Enum):
    UNBROKEN = auto()
    BROKEN = auto()
    REPEATED = auto()
    UNKNOWN = auto()


def _detail(summary: Summary, first: int, stop: int) -> Reals:
    """As (line, band, pixel): only the signs, so that a few bright pixels do not decide."""
    assert summary.read_counts is not None
    counts = summary.read_counts(slice(first, stop)).swapaxes(0, 1).astype(np.float32)
    means = sliding_window_view(counts, _DETAIL_PIXELS, axis=-1).mean(axis=-1)
    detail = counts[..., _DETAIL_PIXELS // 2 : -(_DETAIL_PIXELS // 2)] - means
    # Within a count of the mean there is only noise, or the steps of a smooth shading.
    return np.asarray(np.sign(detail) * (np.abs(detail) > 1), np.float64)


def _likeness(one: Reals, other: Reals) -> Reals:
    """The correlation of two lines' detail, for each band."""
    energy = np.sqrt(np.square(one).sum(axis=-1) * np.square(other).sum(axis=-1))
    # A band with hardly any detail gets no say.
    return np.asarray((one * other).sum(axis=-1) / np.maximum(energy, 0.2 * one.shape[-1]))


def _seam_in_picture(summary: Summary, line: int, wait_lines: float) -> _Seam:
    """Between this line and the one before. `wait_lines` is NaN with no sample clock."""
    if summary.read_counts is None or summary.timeline is None:
        return _Seam.UNKNOWN
    time_s = summary.timeline.time_s
    detail = _detail(summary, line - _LEAST_RUN_LINES, line + _LEAST_RUN_LINES)
    before, after = detail[:_LEAST_RUN_LINES], detail[_LEAST_RUN_LINES:]
    of_neighbours = np.minimum(_likeness(before[0], before[1]), _likeness(after[1], after[2]))
    bands = of_neighbours > max(_TEXTURED, 0.8 * of_neighbours.max())
    # The lines at the seam itself may be torn.
    across = np.max([_likeness(one, other) for one in before[1:] for other in after[:2]], axis=0)

    twins = np.flatnonzero(np.abs(time_s[:line] - time_s[line + 1]) < 0.01)
    if twins.size:
        of_twins = _likeness(_detail(summary, twins[0], twins[0] + 1)[0], after[1])
        if of_twins.max() > max(_TEXTURED, across.max()):
            return _Seam.REPEATED
    if not bands.any() or wait_lines > _LONGEST_WAIT_LINES:
        return _Seam.UNKNOWN
    least = _NEIGHBOURLY_SHARE * of_neighbours[bands].mean() if np.isnan(wait_lines) else _RELATED
    if across[bands].mean() < least:
        return _Seam.BROKEN
    # A stall of whole lines tears the last one, whose end then belongs with the lines after it.
    past_last = np.max([_likeness(before[1], other) for other in after[:2]], axis=0)
    as_far_apart = _likeness(after[0], after[2])[bands].mean()
    if past_last[bands].mean() < max(_RELATED, _PAST_TEAR_SHARE * as_far_apart):
        return _Seam.UNKNOWN
    if line > _FAR_LINES.start:
        far = _detail(summary, max(line - _FAR_LINES.stop, 0), line - _FAR_LINES.start)
        if _likeness(far, before[-1])[:, bands].mean(axis=1).max() > 0.8 * across[bands].mean():
            return _Seam.UNKNOWN
    elif np.isnan(wait_lines):
        return _Seam.UNKNOWN
    return _Seam.UNBROKEN


def _seam_in_doppler(
    reception_log: ReceptionLog | None, before_s: float, after_s: float, leap_s: float
) -> _Seam:
    """Fits a straight line with a jump to the carrier. Times are by the sample clock."""
    if reception_log is None:
        return _Seam.UNKNOWN
    block_s, carrier_hz, _ = np.array(reception_log.signal_log).reshape(-1, 3).T
    # The blocks next to the seam may straddle it.
    is_before = (block_s > before_s - _DOPPLER_REACH_S) & (block_s < before_s - 0.2)
    is_after = (block_s > after_s + 0.2) & (block_s < after_s + _DOPPLER_REACH_S)
    if min(is_before.sum(), is_after.sum()) < _LEAST_DOPPLER_BLOCKS:
        return _Seam.UNKNOWN
    near = is_before | is_after
    terms = np.stack([np.ones(block_s.size), block_s - after_s, is_after], axis=-1)[near]
    fitted = np.linalg.lstsq(terms, carrier_hz[near])[0]
    _, slope_hz_per_s, jump_hz = fitted
    scatter_hz = np.std(carrier_hz[near] - terms @ fitted)
    stall_hz = abs(slope_hz_per_s * leap_s)
    if stall_hz < max(_DOPPLER_SIGMAS * scatter_hz, _LEAST_JUMP_HZ):
        return _Seam.UNKNOWN
    return _Seam.UNBROKEN if abs(jump_hz) < 0.2 * stall_hz else _Seam.BROKEN


def _leaps(timeline: Timeline, arrivals_s: Reals, period_s: float) -> dict[int, float]:
    """By the line after each, how far the time codes leap against the sample clock."""
    waits_s = np.diff(arrivals_s)
    # Lost samples mostly break the rhythm of the lines, which a step never does.
    is_off_beat = np.abs(waits_s / period_s - np.rint(waits_s / period_s)) > 0.1
    leaps_s = np.diff(timeline.time_s) - np.nan_to_num(waits_s, nan=period_s)
    # Where the codes still advance, only more slowly than the samples, the recording gained some.
    goes_back = (leaps_s < -_STEP_BACK_S) & (np.diff(timeline.time_s) <= 0)
    is_leap = goes_back | (leaps_s > _STEP_FORWARD_S)
    lines = np.flatnonzero(is_leap) + 1
    is_long = np.diff([0, *lines, arrivals_s.size]) >= _LEAST_RUN_LINES
    lines = lines[is_long[:-1] & is_long[1:]]
    lines = lines[(leaps_s[lines - 1] < 0) | ~is_off_beat[lines - 1]]
    return {int(line): float(leaps_s[line - 1]) for line in lines[:_MOST_LEAPS]}


def _doubt(seam: _Seam, leap_s: float, at: str, is_sampled: bool) -> str | None:
    """The warning for a leap that is left as it is."""
    if seam is _Seam.REPEATED:
        return f"The input repeats {-leap_s:.1f} s after {at}. Those lines keep their own times."
    if leap_s < 0:
        return (
            f"The time goes back by {-leap_s:.1f} s at {at}, and is kept as sent. If the "
            "spacecraft's clock stepped, the map is wrong on one side of that: decode each with "
            "--start, --duration and --time-offset."
        )
    if seam is _Seam.UNKNOWN and is_sampled:
        return (
            f"The time leaps by {leap_s:.1f} s at {at}, and is kept as sent. Most likely the "
            "recorder stalled."
        )
    return None


def mend_steps(
    summary: Summary, arrivals_s: Reals, utc_s: Reals | None, reception_log: ReceptionLog | None
) -> Timeline:
    """Each line has its time by the sample clock, or NaN, and perhaps by the recorder's clock."""
    timeline = summary.timeline
    assert timeline is not None
    period_s = float(np.median(np.diff(timeline.time_s) / np.diff(timeline.scan_index)))
    if not period_s > 0:
        return timeline
    stepped_s = np.zeros(arrivals_s.size)
    steps, doubts = [], []
    for line, leap_s in _leaps(timeline, arrivals_s, period_s).items():
        before_s, after_s = arrivals_s[line - 1 : line + 1]
        seam = _seam_in_picture(summary, line, (after_s - before_s) / period_s)
        if seam is _Seam.UNKNOWN:
            seam = _seam_in_doppler(reception_log, before_s, after_s, leap_s)
        at = timeline.text(line - 1) or f"line {line}"
        if seam is _Seam.UNBROKEN:
            stepped_s[line:] += leap_s
            steps.append(f"{leap_s:+.1f} s at {at}")
        elif doubt := _doubt(seam, leap_s, at, bool(np.isfinite(after_s))):
            doubts.append(doubt)
    summary.warnings += doubts[:1]
    if not steps:
        return timeline

    time_s = timeline.time_s - stepped_s
    levels_s, lengths = np.unique(stepped_s, return_counts=True)
    if utc_s is None:
        part, kept_s = "longer part", levels_s[np.argmax(lengths)]
    else:
        late_s = levels_s + np.median(time_s - utc_s)
        part, kept_s = "part that is nearer the recording", levels_s[np.argmin(np.abs(late_s))]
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
