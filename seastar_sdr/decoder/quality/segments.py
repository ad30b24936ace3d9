"""Find the stretches of a scan line that hold no picture, or a picture from somewhere else.

These are threshold tests on the mean absolute differences of `differences.py`. Their thresholds
rise with the roughness around, as in a constant false alarm rate (CFAR) detector, or lie above what
bit errors can give. So a weak line passes and is left to repair. Masks are (line, segment).
"""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Counts
from seastar_sdr.decoder.quality.differences import (
    NOISE_COUNTS,
    Differences,
    Measures,
    band_correlations,
)

Mask = NDArray[np.bool_]

# Over 128 pixels, random words measure 325 ± 11 counts, and the weakest signal that gives frames
# (19% of bits wrong) 220 ± 10.
_LONG_SEGMENTS = 8
_LONG_NOISE_COUNTS = 280
# One segment of random words measures 325 ± 30 counts. Real broken cloud reaches 250 too, but its
# bands go up and down together, with a correlation over 0.7. That of noise is 0.25 ± 0.09.
_SHORT_NOISE_COUNTS = 200
_NOISE_CORRELATION = 0.5
# With bit errors, one segment's roughness scatters by about 2.2 times the square root of the line's.
# The margin is six of those standard deviations.
_SHORT_NOISE_MARGIN = 6 * 2.2
# Real scenes differ from the nearest line by less than this many times their roughness, plus so
# many counts, but for a segment or two where a coast or a cloud's edge lies along the scan.
_UNLIKE_TEXTURE_FACTOR = 4.0
_UNLIKE_COUNTS = 20.0
_UNLIKE_SEGMENTS = 3


def _window_means(values: NDArray[np.generic], length: int) -> Measures:
    """Along each line, for every window of so many segments."""
    totals = np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1, dtype=np.float32)
    return (totals[:, length:] - totals[:, :-length]) / np.float32(length)


def _covered(windows: Mask, length: int) -> Mask:
    """The segments that lie in any of the windows that are set."""
    return _window_means(np.pad(windows, [(0, 0), (length - 1, length - 1)]), length) > 0


def _in_runs(segments: Mask, least_length: int) -> Mask:
    """Morphological opening: only the runs of at least this length."""
    return _covered(_window_means(segments, least_length) == 1, least_length)


def with_margins(segments: Mask) -> Mask:
    """Damage seldom ends on a segment's boundary, so one more is taken at each side."""
    return _covered(segments, 3)[:, 1:-1]


def long_noise(differences: Differences) -> Mask:
    """Stretches that are rougher than the weakest signal could make them."""
    is_noise = _window_means(differences.roughness, _LONG_SEGMENTS) > _LONG_NOISE_COUNTS
    return _covered(is_noise, _LONG_SEGMENTS)


def short_noise(counts: Counts, differences: Differences) -> Mask:
    """Single segments of random words, in a line that is otherwise far cleaner."""
    usual = np.median(differences.roughness, axis=1, keepdims=True)
    by_bit_errors = usual + _SHORT_NOISE_MARGIN * np.sqrt(usual)
    threshold = np.maximum(by_bit_errors, _SHORT_NOISE_COUNTS)
    is_noise = (differences.roughness > threshold) & (threshold < NOISE_COUNTS)
    is_noise[is_noise] = band_correlations(counts, *np.nonzero(is_noise)) < _NOISE_CORRELATION
    return is_noise


def moved_down(rows: Measures, lines: int) -> Measures:
    """Row i of the result is row i − `lines`, or NaN where there is none."""
    moved = np.full_like(rows, np.nan)
    if lines > 0:
        moved[lines:] = rows[:-lines]
    else:
        moved[:lines] = rows[-lines:]
    return moved


def comparable_differences(
    from_above: Measures, lines_up: int, is_usable: Mask, scan_index: NDArray[np.int64]
) -> Measures:
    """The differences, with NaN where either segment is unusable or scans are missing between."""
    is_comparable = np.zeros_like(is_usable)
    is_next = scan_index[lines_up:] - scan_index[:-lines_up] == lines_up
    is_comparable[lines_up:] = is_usable[lines_up:] & is_usable[:-lines_up] & is_next[:, None]
    return np.where(is_comparable, from_above, np.float32(np.nan))


def outvoted(differences: Differences, is_usable: Mask, scan_index: NDArray[np.int64]) -> Mask:
    """Segments that are unlike all four lines around, while two of those are like each other."""
    one_up = comparable_differences(differences.from_above, 1, is_usable, scan_index)
    two_up = comparable_differences(differences.from_two_above, 2, is_usable, scan_index)
    to_nearest = np.fmin.reduce([one_up, two_up, moved_down(one_up, -1), moved_down(two_up, -2)])
    # The pair above, the pair that straddles the line, and the pair below.
    among_neighbours = np.fmin.reduce(
        [moved_down(one_up, 1), moved_down(two_up, -1), moved_down(one_up, -2)]
    )
    roughness = np.where(is_usable, differences.roughness, np.float32(np.nan))
    texture = np.fmax(moved_down(roughness, 1), moved_down(roughness, -1))
    texture = np.fmax(texture, among_neighbours)
    # Bit errors in the segment itself add less to a difference than to its own roughness.
    allowed = differences.roughness + _UNLIKE_TEXTURE_FACTOR * texture + _UNLIKE_COUNTS
    is_unlike = (to_nearest > allowed) & np.isfinite(among_neighbours)
    is_outvoted = _in_runs(is_unlike, _UNLIKE_SEGMENTS)
    # In the first and last lines, a short stretch may be the tip of a cloud that lies beyond.
    is_outvoted[[0, -1]] = _in_runs(is_unlike[[0, -1]], _LONG_SEGMENTS)
    return is_outvoted
