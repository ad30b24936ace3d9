"""Whether the signal runs on unbroken at a place where the time codes leap.

There are two tests, and each may abstain.

The picture: adjacent scan lines see nearly the same ground. Each line is high-pass filtered and
hard-limited, and lines are compared by normalised cross-correlation,

    r(a, b) = sum(a * b) / sqrt(sum(a²) * sum(b²))

If r across the seam is about what it is between other neighbours, no lines are missing there.

The carrier: a straight line with a step is fitted to its frequency by least squares,

    f(t) = f0 + slope * t + step * (t is after the seam)

If the recorder stalled for T seconds, the Doppler shift moved on meanwhile, and step ≈ slope * T.

Unless a reason is given, the thresholds were tuned on simulation.
"""

from enum import Enum, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Summary
from seastar_sdr.reception_log import ReceptionLog

Reals = NDArray[np.float64]

SIDE_LINES = 3
"""The picture test needs this many lines on each side of the seam."""

# A line's detail is what is left of it after a running mean of this many pixels is taken away.
_DETAIL_PIXELS = 129
# Within this of the mean there is only noise, or the steps of a smooth shading.
_NOISE_COUNTS = 1
# The correlation of a band that has detail in less than this share of its pixels is scaled down.
_LEAST_DETAILED_SHARE = 0.2
# A band is used if neighbouring lines correlate above this, and above this share of the best band's.
_TEXTURED_CORRELATION, _USABLE_BAND_SHARE = 0.4, 0.8
# Lines that are 10 s apart stay under this.
_RELATED_CORRELATION = 0.35
# With no sample clock, the lines either side must be nearly as alike as any neighbours.
_NEIGHBOURLY_SHARE = 0.85
# Lines that skip the last one before the seam must reach this share of what others two apart do.
_PAST_TEAR_SHARE = 0.7
# After a longer fade, the picture would be broken in either case.
_LONGEST_WAIT_LINES = 6
# Lines this far back show whether the picture is the same all along, as a test pattern is. It is,
# if they reach this share of the correlation across the seam.
_FAR_LINES, _SAME_ALL_ALONG_SHARE = range(30, 130), 0.8
# Two lines whose times are this close are the same scan.
_SAME_TIME_S = 0.01

# The carrier is fitted over so long on each side, less the blocks that may straddle the seam.
_DOPPLER_REACH_S, _DOPPLER_GUARD_S = 5.0, 0.2
_LEAST_DOPPLER_BLOCKS = 4
# The step that a stall would make must stand this far above the carrier's scatter, and above this.
_DOPPLER_SIGMAS, _LEAST_STEP_HZ = 10.0, 300.0
# The carrier is unbroken if its step is under this share of a stall's.
_UNBROKEN_STEP_SHARE = 0.2


class Seam(Enum):
    UNBROKEN = auto()
    BROKEN = auto()
    REPEATED = auto()
    """The lines after the seam have been received once already."""
    UNKNOWN = auto()


def _detail(summary: Summary, first: int, stop: int) -> Reals:
    """As (line, band, pixel): only the signs, so that a few bright pixels do not decide."""
    assert summary.read_counts is not None
    counts = summary.read_counts(slice(first, stop)).swapaxes(0, 1).astype(np.float32)
    means = sliding_window_view(counts, _DETAIL_PIXELS, axis=-1).mean(axis=-1)
    margin = _DETAIL_PIXELS // 2
    detail = counts[..., margin:-margin] - means
    return np.asarray(np.sign(detail) * (np.abs(detail) > _NOISE_COUNTS), np.float64)


def _correlation(one: Reals, other: Reals) -> Reals:
    """Of two lines' detail, for each band."""
    energy = np.sqrt(np.square(one).sum(axis=-1) * np.square(other).sum(axis=-1))
    least_energy = _LEAST_DETAILED_SHARE * one.shape[-1]
    return np.asarray((one * other).sum(axis=-1) / np.maximum(energy, least_energy))


def _best_correlation(earlier: Reals, later: Reals) -> Reals:
    """For each band, of any of the earlier lines with any of the later."""
    return np.asarray(np.max([_correlation(a, b) for a in earlier for b in later], axis=0))


def seam_in_picture(summary: Summary, line: int, wait_lines: float) -> Seam:
    """Between this line and the one before. `wait_lines` is by the sample clock, or NaN."""
    if summary.read_counts is None or summary.timeline is None:
        return Seam.UNKNOWN
    has_sample_clock = not np.isnan(wait_lines)
    detail = _detail(summary, line - SIDE_LINES, line + SIDE_LINES)
    before, after = detail[:SIDE_LINES], detail[SIDE_LINES:]
    # The lines at the seam itself may be torn, so the next ones out are tried too.
    across_by_band = _best_correlation(before[1:], after[:2])

    time_s = summary.timeline.time_s
    twins = np.flatnonzero(np.abs(time_s[:line] - time_s[line + 1]) < _SAME_TIME_S)
    if twins.size:
        of_twins = _correlation(_detail(summary, twins[0], twins[0] + 1)[0], after[1])
        if of_twins.max() > max(_TEXTURED_CORRELATION, across_by_band.max()):
            return Seam.REPEATED

    of_neighbours = np.minimum(_correlation(before[0], before[1]), _correlation(after[1], after[2]))
    bands = of_neighbours > max(_TEXTURED_CORRELATION, _USABLE_BAND_SHARE * of_neighbours.max())
    if not bands.any() or wait_lines > _LONGEST_WAIT_LINES:
        return Seam.UNKNOWN
    across = across_by_band[bands].mean()
    if has_sample_clock:
        least_across = _RELATED_CORRELATION
    else:
        least_across = _NEIGHBOURLY_SHARE * of_neighbours[bands].mean()
    if across < least_across:
        return Seam.BROKEN

    # A stall of whole lines tears the last one, whose end then belongs with the lines after it.
    past_last = _best_correlation(before[1:2], after[:2])[bands].mean()
    as_far_apart = _correlation(after[0], after[2])[bands].mean()
    if past_last < max(_RELATED_CORRELATION, _PAST_TEAR_SHARE * as_far_apart):
        return Seam.UNKNOWN

    if line <= _FAR_LINES.start:
        # A test pattern cannot be ruled out, so the picture alone is not enough.
        return Seam.UNBROKEN if has_sample_clock else Seam.UNKNOWN
    far = _detail(summary, max(line - _FAR_LINES.stop, 0), line - _FAR_LINES.start)
    of_far_lines = _correlation(far, before[-1])[:, bands].mean(axis=1).max()
    return Seam.UNKNOWN if of_far_lines > _SAME_ALL_ALONG_SHARE * across else Seam.UNBROKEN


def seam_in_doppler(
    reception_log: ReceptionLog | None, before_s: float, after_s: float, leap_s: float
) -> Seam:
    """`before_s` and `after_s` are the arrivals of the lines either side, by the sample clock."""
    if reception_log is None:
        return Seam.UNKNOWN
    block_s, carrier_hz, _ = np.array(reception_log.signal_log).reshape(-1, 3).T
    is_before = (block_s > before_s - _DOPPLER_REACH_S) & (block_s < before_s - _DOPPLER_GUARD_S)
    is_after = (block_s > after_s + _DOPPLER_GUARD_S) & (block_s < after_s + _DOPPLER_REACH_S)
    if min(is_before.sum(), is_after.sum()) < _LEAST_DOPPLER_BLOCKS:
        return Seam.UNKNOWN
    is_near = is_before | is_after
    terms = np.stack([np.ones(block_s.size), block_s - after_s, is_after], axis=-1)[is_near]
    fitted = np.linalg.lstsq(terms, carrier_hz[is_near])[0]
    _, slope_hz_per_s, step_hz = fitted
    scatter_hz = np.std(carrier_hz[is_near] - terms @ fitted)
    stall_step_hz = abs(slope_hz_per_s * leap_s)
    if stall_step_hz < max(_DOPPLER_SIGMAS * scatter_hz, _LEAST_STEP_HZ):
        return Seam.UNKNOWN
    return Seam.UNBROKEN if abs(step_hz) < _UNBROKEN_STEP_SHARE * stall_step_hz else Seam.BROKEN
