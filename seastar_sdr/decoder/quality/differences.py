"""Mean absolute differences (MAD) of a swath's counts, along each scan and between scans.

For a segment s of 16 pixels, in line i and band b:

    roughness(i, s)    = mean |c[b, i, x] − c[b, i, x − 1]|
    from_above_k(i, s) = mean |c[b, i, x] − c[b, i − k, x]|,  k = 1, 2

The Earth looks alike in both directions, so in a sound picture the two are about equal. Random
words give 341 counts for both. Pixels that are out of place keep their roughness, but differ from
the lines around.

In: counts as (band, line, pixel). Out: counts as (line, segment). Each is a trimmed mean, over the
bands without the largest, so that one channel which switches, as AVHRR's third does, counts for
nothing.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.decoder.model import MAX_COUNT, Counts

Measures = NDArray[np.float32]
Indices = NDArray[np.int64]

# Short enough to place damage closely, and long enough for a steady mean.
SEGMENT_PIXELS = 16
NOISE_COUNTS = (MAX_COUNT + 1) / 3
"""The mean absolute difference of two random words."""


@dataclass(frozen=True)
class Differences:
    """The last segment of a line also takes the pixels that are left over."""

    roughness: Measures
    from_above: Measures
    from_two_above: Measures
    """These two are NaN where there is no such line."""
    is_blank: NDArray[np.bool_]
    """Whether some pixel and the next are zero in every band. No imager's black is that low."""


@njit(cache=True, nogil=True)
def _sum_by_segment(row: Counts, other: Counts, sums: NDArray[np.int32]) -> None:
    """Of the absolute differences of two rows. The last segment is scaled to the others' length."""
    for segment in range(sums.size - 1):
        first = segment * SEGMENT_PIXELS
        total = np.int32(0)
        for x in range(SEGMENT_PIXELS):
            total += abs(np.int32(row[first + x]) - np.int32(other[first + x]))
        sums[segment] = total
    first = (sums.size - 1) * SEGMENT_PIXELS
    total = np.int32(0)
    for x in range(first, row.size):
        total += abs(np.int32(row[x]) - np.int32(other[x]))
    sums[-1] = total * SEGMENT_PIXELS // (row.size - first)


@njit(cache=True, nogil=True)
def _trimmed_difference(counts: Counts, lines_up: int, pixels_back: int) -> Measures:
    """The difference from one neighbour, as a mean over the bands without the largest."""
    bands, lines, pixels = counts.shape
    segments = pixels // SEGMENT_PIXELS
    trimmed = np.full((lines, segments), np.nan, np.float32)
    sums = np.empty((bands, segments), np.int32)
    for line in range(lines_up, lines):
        for band in range(bands):
            row = counts[band, line, pixels_back:]
            _sum_by_segment(row, counts[band, line - lines_up, : row.size], sums[band])
        for segment in range(segments):
            total = largest = 0
            for band in range(bands):
                total += sums[band, segment]
                largest = max(largest, sums[band, segment])
            trimmed[line, segment] = (total - largest) / ((bands - 1) * SEGMENT_PIXELS)
    return trimmed


def band_correlations(counts: Counts, lines: Indices, segments: Indices) -> Measures:
    """For these segments: the mean absolute correlation of adjacent bands' pixel-to-pixel steps."""
    pixels = segments[:, None] * SEGMENT_PIXELS + np.arange(SEGMENT_PIXELS)
    steps = np.diff(counts[:, lines[:, None], pixels].astype(np.float32))
    steps /= np.linalg.norm(steps, axis=-1, keepdims=True) + np.float32(1e-6)
    return np.asarray(np.abs((steps[1:] * steps[:-1]).sum(axis=-1)).mean(axis=0))


def by_segment(pixels: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether any pixel of each segment is set. Pixels run along the last axis."""
    firsts = SEGMENT_PIXELS * np.arange(pixels.shape[-1] // SEGMENT_PIXELS)
    return np.asarray(np.logical_or.reduceat(pixels, firsts, axis=-1))


def by_pixel(segments: NDArray[np.bool_], pixels: int) -> NDArray[np.bool_]:
    return segments[np.minimum(np.arange(pixels) // SEGMENT_PIXELS, segments.size - 1)]


def _blank_segments(counts: Counts) -> NDArray[np.bool_]:
    _, lines, pixels = counts.shape
    is_blank = np.zeros((lines, pixels // SEGMENT_PIXELS), np.bool_)
    # Few lines hold a zero, even in one band.
    for line in np.flatnonzero(counts[0].min(axis=1) == 0):
        is_zero = counts[:, line].max(axis=0) == 0
        is_blank[line] = by_segment(np.r_[is_zero[:-1] & is_zero[1:], False])
    return is_blank


def measure_differences(counts: Counts) -> Differences:
    counts = np.ascontiguousarray(counts)
    return Differences(
        roughness=_trimmed_difference(counts, lines_up=0, pixels_back=1),
        from_above=_trimmed_difference(counts, lines_up=1, pixels_back=0),
        from_two_above=_trimmed_difference(counts, lines_up=2, pixels_back=0),
        is_blank=_blank_segments(counts),
    )
