"""The Bayesian posterior mean, or minimum mean square error (MMSE) estimate, of each image word.

For a ten-bit word whose prediction from its neighbours is p, each value v has the weight

    posterior(v) ∝ likelihood(v) · prior(v)
    likelihood(v) = Π exp(−|LLR|), over the bits in which v differs from the word as received
    prior(v)      = 1 / (1 + (v − p)² / width²)²

The prior is Student's t with three degrees of freedom, and its variance is width². Its heavy tails
let a true edge survive, where a Gaussian would smooth it away.

The textbook sums over all 1024 values. We split a word into its high and low five bits, so that the
values fall in 32 groups of 32. The two groups around p are summed value by value. Over each of the
others the prior is nearly flat, so the group counts as one term.

In: words as (line, band, pixel), and each bit's |LLR|, highest bit first. Out: means in counts and
variances in counts². Those are kept with a border of one line and one pixel.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT

Floats = NDArray[np.float32]
Confidence = NDArray[np.uint8]

WORD_BITS = 10
_MAX_WORD = (1 << WORD_BITS) - 1
_HALF_BITS = WORD_BITS // 2
# Both the number of groups, and the number of values in each.
_GROUP = 1 << _HALF_BITS
_HIGH, _LOW = 0, 1
# So many pixels' likelihoods fit in the processor's cache.
_TILE_PIXELS = 256
# How much of a word's variance counts towards its squared prediction error. Tuned.
_VARIANCE_SHARE_OF_ERROR = 0.5

_LLR_STEPS = np.arange(256)
# Each step stands for the middle of the range below it.
_LLR_NATS = np.maximum(_LLR_STEPS - 0.5, 0) / LLR_STEPS_PER_NAT
FLIP_ODDS = np.where(_LLR_STEPS < CONFIDENT_LLR, np.exp(-_LLR_NATS), 0).astype(np.float32)
"""The odds that a bit is wrong, by its |LLR| as stored. Confident bits never are."""

NO_WEIGHTS = np.zeros((0, 1, 3, 1, 3), np.float32)
"""For a prediction that takes nothing from the neighbours."""


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _likelihoods(
    words: NDArray[np.uint16], confidence: Confidence, odds: Floats, out: Floats
) -> None:
    """For a row of words, as (high or low five bits, their value, pixel).

    Each bit doubles the table: the values so far with that bit clear, and then with it set.
    """
    pixels = words.size
    if_zero = np.empty(pixels, np.float32)
    if_one = np.empty(pixels, np.float32)
    for half in range(2):
        out[half, 0] = 1
        for place in range(_HALF_BITS):
            bit = _HALF_BITS * (1 - half) + place
            for x in range(pixels):
                flip_odds = odds[confidence[x, WORD_BITS - 1 - bit]]
                is_one = (words[x] >> bit) & 1
                if_zero[x] = flip_odds if is_one else np.float32(1)
                if_one[x] = np.float32(1) if is_one else flip_odds
            for value in range(1 << place):
                with_zero = out[half, value]
                with_one = out[half, value + (1 << place)]
                for x in range(pixels):
                    with_one[x] = with_zero[x] * if_one[x]
                for x in range(pixels):
                    with_zero[x] *= if_zero[x]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _posterior_moments(
    words: NDArray[np.uint16],
    confidence: Confidence,
    odds: Floats,
    predicted: Floats,
    width2: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    """Writes the mean and variance of each word of a row. Errors are values less the prediction.

    Every inner loop is over pixels, and multiplies by a condition in place of a branch, so that it
    vectorises.
    """
    pixels = words.size
    zero, one = np.float32(0), np.float32(1)
    likelihoods = np.empty((2, _GROUP, pixels), np.float32)
    _likelihoods(words, confidence, odds, likelihoods)
    inverse_width2 = one / width2

    # The two near groups are this one and the next.
    lower_group = np.minimum(
        np.maximum(np.floor(predicted / np.float32(_GROUP) - np.float32(0.5)), zero),
        np.float32(_GROUP - 2),
    )
    lower_group_error = lower_group * np.float32(_GROUP) - predicted

    # The moments of the low five bits, which every far group shares, and the likelihoods of the
    # near groups' high bits.
    low_total = np.zeros_like(predicted)
    low_mean = np.zeros_like(predicted)
    low_square = np.zeros_like(predicted)
    lower_likelihood = np.zeros_like(predicted)
    upper_likelihood = np.zeros_like(predicted)
    # The posterior's sums: of the weights, and of those times the error and its square.
    total = np.zeros_like(predicted)
    error_sum = np.zeros_like(predicted)
    square_sum = np.zeros_like(predicted)
    for k in range(_GROUP):
        value = np.float32(k)
        high, low = likelihoods[_HIGH, k], likelihoods[_LOW, k]
        for x in range(pixels):
            low_total[x] += low[x]
            low_mean[x] += low[x] * value
            low_square[x] += low[x] * value * value
        for x in range(pixels):
            lower_likelihood[x] += high[x] * np.float32(lower_group[x] == value)
            upper_likelihood[x] += high[x] * np.float32(lower_group[x] + one == value)
    low_mean /= low_total
    low_variance = low_square / low_total - low_mean * low_mean
    group_0_error = low_mean - predicted

    for k in range(_GROUP):
        value = np.float32(k)
        high, low = likelihoods[_HIGH, k], likelihoods[_LOW, k]
        # Value k of each near group, whose errors are a and b.
        for x in range(pixels):
            a = lower_group_error[x] + value
            b = a + np.float32(_GROUP)
            a_weight = lower_likelihood[x] * low[x] / (one + a * a * inverse_width2[x]) ** 2
            b_weight = upper_likelihood[x] * low[x] / (one + b * b * inverse_width2[x]) ** 2
            total[x] += a_weight + b_weight
            error_sum[x] += a_weight * a + b_weight * b
            square_sum[x] += a_weight * a * a + b_weight * b * b
        # The whole of group k, unless it is a near one.
        for x in range(pixels):
            error = value * np.float32(_GROUP) + group_0_error[x]
            is_far = np.float32(abs(lower_group[x] + np.float32(0.5) - value) > one)
            weight = (
                is_far * high[x] * low_total[x] / (one + error * error * inverse_width2[x]) ** 2
            )
            total[x] += weight
            error_sum[x] += weight * error
            square_sum[x] += weight * (error * error + low_variance[x])

    for x in range(pixels):
        mean_error = error_sum[x] / total[x]
        mean_square = square_sum[x] / total[x]
        mean[x] = predicted[x] + mean_error
        variance[x] = max(mean_square - mean_error * mean_error, zero)


@njit(cache=True, nogil=True, fastmath=True)
def _store_row(bordered: Floats, line: int, band: int, values: Floats) -> None:
    """Also mirrors the row into its border pixels."""
    row = bordered[line + 1, band]
    for x in range(values.size):
        row[x + 1] = values[x]
    row[0] = values[1]
    row[-1] = values[-2]


@njit(cache=True, nogil=True, fastmath=True)
def _add_neighbours(
    mean: Floats, variance: Floats, line: int, weights: Floats, predicted: Floats, width2: Floats
) -> None:
    """Adds the weighted 3 × 3 neighbourhood in all bands, and the variance that comes with it."""
    for dy in range(3):
        for band in range(mean.shape[1]):
            # The weights of the pixels to the left, in the middle and to the right.
            a, b, c = weights[dy, band, 0], weights[dy, band, 1], weights[dy, band, 2]
            means = mean[line + dy, band]
            variances = variance[line + dy, band]
            for x in range(predicted.size):
                predicted[x] += a * means[x] + b * means[x + 1] + c * means[x + 2]
            for x in range(predicted.size):
                width2[x] += (
                    a * a * variances[x] + b * b * variances[x + 1] + c * c * variances[x + 2]
                )


@njit(cache=True, nogil=True, fastmath=True)
def update_estimates(
    words: NDArray[np.uint16],
    confidence: Confidence,
    odds: Floats,
    intercepts: Floats,
    widths2: Floats,
    neighbour_codes: NDArray[np.int64],
    weights: Floats,
    mean: Floats,
    variance: Floats,
    prediction_error: Floats,
) -> None:
    """Updates the last three in place, Gauss-Seidel fashion: each row gains from those before it.

    A word's prediction is its intercept plus its weighted neighbours, as in `linear_prediction.py`.
    """
    lines, bands, pixels = words.shape
    row_mean = np.empty(pixels, np.float32)
    row_variance = np.empty(pixels, np.float32)
    row_error = np.empty(pixels, np.float32)
    for line in range(lines):
        for band in range(bands):
            predicted = intercepts[line, band].copy()
            width2 = widths2[line, band].copy()
            if weights.size:
                row_weights = weights[neighbour_codes[line], band]
                _add_neighbours(mean, variance, line, row_weights, predicted, width2)
            for first in range(0, pixels, _TILE_PIXELS):
                tile = slice(first, first + _TILE_PIXELS)
                _posterior_moments(
                    words[line, band][tile],
                    confidence[line, band][tile],
                    odds,
                    predicted[tile],
                    width2[tile],
                    row_mean[tile],
                    row_variance[tile],
                )
            _store_row(mean, line, band, row_mean)
            _store_row(variance, line, band, row_variance)
            for x in range(pixels):
                squared_error = (row_mean[x] - predicted[x]) ** 2
                uncertainty = np.float32(_VARIANCE_SHARE_OF_ERROR) * row_variance[x]
                row_error[x] = np.sqrt(squared_error + uncertainty)
            _store_row(prediction_error, line, band, row_error)


@njit(cache=True, nogil=True)
def nearest_allowed(
    words: NDArray[np.uint16], confidence: Confidence, mean: Floats
) -> NDArray[np.uint16]:
    """The value nearest to each mean that keeps every confident bit. Arrays are flat."""
    out = words.copy()
    for n in range(words.size):
        free_bits = 0
        for place in range(WORD_BITS):
            free_bits = (free_bits << 1) | (1 if confidence[n, place] < CONFIDENT_LLR else 0)
        fixed_bits = np.int64(words[n]) & ~free_bits
        target = np.float64(mean[n])
        nearest = min(max(int(target + 0.5), 0), _MAX_WORD)
        if (nearest & ~free_bits) == fixed_bits:
            out[n] = nearest
            continue
        # Successive approximation gives the largest allowed value that is not above the mean.
        below = fixed_bits
        for place in range(WORD_BITS - 1, -1, -1):
            raised = below | (free_bits & (1 << place))
            if raised <= target:
                below = raised
        # With every other bit set, the carry of adding one runs through to the next free bit.
        above = (((below | ~free_bits) + 1) & free_bits) | fixed_bits
        out[n] = above if abs(above - target) < abs(below - target) else below
    return out
