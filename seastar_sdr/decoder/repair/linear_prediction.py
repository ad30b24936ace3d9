"""Least-squares linear prediction of each word from its 3 × 3 neighbourhood in every band.

With P the inverse of the neighbourhood's covariance, the minimum mean square error prediction of
its element i from the others is

    x̂[i] = mean[i] − Σ P[i, j] / P[i, i] · (x[j] − mean[j]),  for j ≠ i

so one inversion gives the weights of every band. The predictor is non-causal: it uses the lines on
both sides. The covariance is measured on the block itself, and its diagonal is loaded with the
neighbours' own uncertainty, so that noisy ones are leant on less.

In: each word's mean in counts and variance in counts², as (line, band, pixel) with a border of one
line and one pixel. Out: a `Predictor`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.repair.posterior import Floats

# A line's neighbour code is the sum of these, for the adjacent scans that were received.
_HAS_LINE_AFTER = 1
_HAS_LINE_BEFORE = 2
_NEIGHBOUR_CODES = 4

# Tuned on real SeaWiFS and AVHRR scenes. Halving or doubling it moves PSNR by under 1.5 dB.
_TRAINING_SAMPLES = 5000
# Keeps the covariance invertible where a band is flat.
_MIN_LOADING_COUNTS2 = 0.05
# The mean variance needs only some of the pixels.
_VARIANCE_STEP_PIXELS = 4


class Predictor(NamedTuple):
    weights: Floats
    """As (neighbour code, predicted band, neighbour's line, its band, its pixel)."""
    intercepts: Floats
    """As (line, band, pixel), in counts."""


def neighbour_codes(follows: NDArray[np.bool_]) -> NDArray[np.int64]:
    """`follows` says of each line whether it comes straight after the one before."""
    has_before = np.r_[False, follows[1:]]
    has_after = np.r_[follows[1:], False]
    return np.where(has_before, _HAS_LINE_BEFORE, 0) + np.where(has_after, _HAS_LINE_AFTER, 0)


def _training_samples(mean: Floats, lines: NDArray[np.intp]) -> NDArray[np.float64]:
    """Random neighbourhoods from these lines, each flattened from (line, band, pixel)."""
    pixels = mean.shape[2] - 2
    # Seeded, so that a pass is always repaired alike.
    rng = np.random.default_rng(0)
    y = rng.choice(lines, _TRAINING_SAMPLES)
    x = rng.integers(1, pixels - 1, _TRAINING_SAMPLES)
    corners = np.sort(np.ravel_multi_index((y, 0, x), mean.shape))
    offsets = np.ravel_multi_index(tuple(np.indices((3, mean.shape[1], 3))), mean.shape).ravel()
    return mean.take(corners[:, None] + offsets).astype(np.float64)


def fit_predictor(mean: Floats, variance: Floats, codes: NDArray[np.int64]) -> Predictor:
    """Weights for each neighbour code that occurs, trained on the lines with the highest."""
    lines, bands, pixels = mean[1:-1, :, 1:-1].shape
    best_code = codes.max()
    samples = _training_samples(mean, np.flatnonzero(codes == best_code))
    sample_mean = samples.mean(axis=0)
    samples -= sample_mean
    band_variances = variance[1:-1, :, ::_VARIANCE_STEP_PIXELS].mean(axis=(0, 2))
    loading = np.tile(np.repeat(band_variances, 3), 3) + _MIN_LOADING_COUNTS2
    covariance = samples.T @ samples / _TRAINING_SAMPLES + np.diag(loading)

    # Where each band's own word lies in a flattened neighbourhood.
    centres = np.ravel_multi_index((1, np.arange(bands), 1), (3, bands, 3))
    weights = np.zeros((_NEIGHBOUR_CODES, bands, 9 * bands))
    for code in np.unique(codes):
        trained = code & best_code
        uses_line = [bool(trained & _HAS_LINE_BEFORE), True, bool(trained & _HAS_LINE_AFTER)]
        is_used = np.repeat(uses_line, 3 * bands)
        used = np.ix_(is_used, is_used)
        precision = np.zeros_like(covariance)
        precision[used] = np.linalg.inv(covariance[used])
        weights[code] = -precision[centres] / precision[centres, centres][:, None]
        weights[code, np.arange(bands), centres] = 0

    line_intercepts = (sample_mean[centres] - weights @ sample_mean)[codes]
    intercepts = np.broadcast_to(line_intercepts[..., None], (lines, bands, pixels))
    return Predictor(
        weights.reshape(_NEIGHBOUR_CODES, bands, 3, bands, 3).astype(np.float32),
        intercepts.astype(np.float32, order="C"),
    )
