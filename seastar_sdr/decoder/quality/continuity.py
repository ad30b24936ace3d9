"""Test whether whole scan lines carry on the picture of the lines next to them.

Two lines *break* where their mean absolute difference is far above what their roughness predicts.
With both as Winsorised means along the line, in counts:

    predicted = ratio · roughness
    break if difference > predicted + min(predicted + 3, 35)

The ratio is near 1 for any imager, and is measured on the pass itself, as a median. Arrays have an
entry for each line.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.quality.differences import Differences, Measures
from seastar_sdr.decoder.quality.segments import Mask, comparable_differences, moved_down

# Of difference to roughness, for a pass with no trusted pair of lines. It errs high: real ones
# have 0.7 to 1.1.
_USUAL_RATIO = 1.3
# A break is twice the predicted difference, plus a floor for scenes that hold only sensor noise.
_BREAK_FLOOR_COUNTS = 3.0
# Bit errors raise the prediction without making it less certain, so no more than this is asked.
_CLEAR_BREAK_COUNTS = 35.0
# No segment counts for more than the one at this quantile of its line.
_WINSOR_QUANTILE = 0.85
# With fewer segments in common, two lines say too little of each other.
_MIN_COMMON_SEGMENTS = 16
# Student's t for "nearer to the line below than to the one above". Neighbouring segments share
# their clouds, so it is set above what independent ones would need. No sound line of the real
# AVHRR and SeaWiFS scenes reaches 2.5.
_SPLICE_T = 3.0
# Of the logarithm of that ratio, from segment to segment: no scene is steadier.
_MIN_SCATTER = 0.15
# A shorter end of a line is too few samples for that test.
_MIN_SPLICE_SEGMENTS = 6
# Keeps the ratios finite where a scene is perfectly flat.
_FLAT_SCENE_COUNTS = 0.5


@dataclass(frozen=True)
class Joins:
    """How each line meets one that is some lines up. Neither is set where that cannot be told."""

    is_break: Mask
    is_smooth: Mask


@dataclass(frozen=True)
class Continuity:
    """How each line meets the line above it, and the line above that."""

    one_up: Joins
    two_up: Joins


def _winsorised_means(values: Measures) -> Measures:
    """Along each line. The largest values are capped, so that one cloud's edge cannot decide."""
    common = np.count_nonzero(np.isfinite(values), axis=1)
    ranks = (_WINSOR_QUANTILE * common).astype(np.intp)
    caps = np.take_along_axis(np.sort(values, axis=1), ranks[:, None], axis=1)
    means = np.nansum(np.minimum(values, caps), axis=1) / np.maximum(common, 1)
    return np.where(common >= _MIN_COMMON_SEGMENTS, means, np.nan).astype(np.float32)


def _difference_and_roughness(
    from_above: Measures, roughness: Measures, lines_up: int
) -> tuple[Measures, Measures]:
    of_both = (roughness + moved_down(roughness, lines_up)) / 2
    where_compared = np.where(np.isnan(from_above), np.nan, of_both)
    return _winsorised_means(from_above), _winsorised_means(where_compared)


def _classify_joins(difference: Measures, predicted: Measures) -> Joins:
    allowed = predicted + np.minimum(predicted + _BREAK_FLOOR_COUNTS, _CLEAR_BREAK_COUNTS)
    return Joins(is_break=difference > allowed, is_smooth=difference <= allowed)


def measure_continuity(
    differences: Differences, is_usable: Mask, scan_index: NDArray[np.int64], is_suspect: Mask
) -> Continuity:
    """Suspect lines are tested, but do not set the standard."""
    joins = []
    for lines_up, from_above in ((1, differences.from_above), (2, differences.from_two_above)):
        comparable = comparable_differences(from_above, lines_up, is_usable, scan_index)
        difference, roughness = _difference_and_roughness(
            comparable, differences.roughness, lines_up
        )
        ratios = difference / np.maximum(roughness, _FLAT_SCENE_COUNTS)
        is_trusted = np.isfinite(ratios) & ~is_suspect & ~np.roll(is_suspect, lines_up)
        ratio = np.median(ratios[is_trusted]) if is_trusted.any() else _USUAL_RATIO * lines_up
        joins.append(_classify_joins(difference, np.float32(ratio) * roughness))
    return Continuity(*joins)


def _of_line_below(joins: Mask, lines_down: int) -> Mask:
    return np.pad(joins, (0, lines_down))[lines_down:]


def _of_line_above(joins: Mask) -> Mask:
    return np.pad(joins, (1, 0))[:-1]


def isolated_lines(continuity: Continuity, *, needs_outvoting: bool) -> Mask:
    """Lines that carry on from none of the four around them.

    Where sound lines may differ too, two of those four must be like each other. That is also
    asked where the line has a neighbour on one side only.
    """
    one_up, two_up = continuity.one_up, continuity.two_up
    fits_somewhere = (
        one_up.is_smooth
        | two_up.is_smooth
        | _of_line_below(one_up.is_smooth, 1)
        | _of_line_below(two_up.is_smooth, 2)
    )
    breaks_above = one_up.is_break
    breaks_below = _of_line_below(one_up.is_break, 1)
    pair_above_agrees = _of_line_above(one_up.is_smooth)
    pair_below_agrees = _of_line_below(one_up.is_smooth, 2)
    pair_across_agrees = _of_line_below(two_up.is_smooth, 1)
    is_outvoted = breaks_above & (pair_above_agrees | pair_across_agrees)
    is_outvoted |= breaks_below & pair_below_agrees
    if needs_outvoting:
        return is_outvoted & ~fits_somewhere
    return (is_outvoted | (breaks_above & breaks_below)) & ~fits_somewhere


def broken_runs(continuity: Continuity, is_suspect: Mask) -> Mask:
    """The runs of suspect lines that break with the picture at their ends, or within themselves."""
    joins = continuity.one_up
    is_broken = np.zeros_like(is_suspect)
    edges = np.flatnonzero(np.diff(is_suspect, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        ends = [line for line in (first, stop) if line < is_suspect.size]
        breaks_at_ends = joins.is_break[ends].any() and not joins.is_smooth[ends].any()
        inside = slice(first + 1, stop)
        breaks_within = joins.is_break[inside].sum() > joins.is_smooth[inside].sum()
        is_broken[first:stop] = breaks_at_ends or breaks_within
    return is_broken


def spliced(differences: Differences, is_usable: Mask, scan_index: NDArray[np.int64]) -> Mask:
    """Lines that begin as one scan and end as a later one.

    A loss of exactly whole frames, from the middle of one, leaves every sync in its place. The
    line then lies before a gap, and its end is more like the line after the gap than the line
    before itself. The unknown place of the splice makes this a change-point test.
    """
    is_spliced = np.zeros(scan_index.size, np.bool_)
    steps = np.diff(scan_index)
    for line in np.flatnonzero((steps[:-1] == 1) & (steps[1:] > 1)) + 1:
        is_common = is_usable[line - 1 : line + 2].all(axis=0)
        from_above, from_below = differences.from_above[line : line + 2, is_common]
        if from_above.size < _MIN_COMMON_SEGMENTS:
            continue
        # Bit errors in the line above would make the one below seem nearer.
        above, below = differences.roughness[[line - 1, line + 1]][:, is_common]
        from_below = from_below + np.maximum(above - below, 0) / 2
        nearness = np.log((from_above + _FLAT_SCENE_COUNTS) / (from_below + _FLAT_SCENE_COUNTS))
        is_spliced[line] = _largest_t_of_any_tail(nearness) > _SPLICE_T
    return is_spliced


def _largest_t_of_any_tail(values: Measures) -> float:
    """Student's t for a mean above zero, of the last n values, at whichever n gives the most."""
    backwards = values[::-1]
    lengths = np.arange(1, values.size + 1)
    means = np.cumsum(backwards) / lengths
    variances = np.cumsum(backwards**2) / lengths - means**2
    deviations = np.sqrt(np.maximum(variances, _MIN_SCATTER**2))
    t_values = means * np.sqrt(lengths) / deviations
    return float(t_values[_MIN_SPLICE_SEGMENTS - 1 :].max())
