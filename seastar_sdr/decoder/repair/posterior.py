"""The Bayesian posterior mean, or minimum mean square error (MMSE) estimate, of each image word.

For a ten-bit word whose prediction from its neighbours is p, each value v has the weight

    posterior(v) ∝ likelihood(v) · prior(v)
    likelihood(v) = Π exp(−|LLR|), over the bits in which v differs from the word as received
    prior(v)      = 1 / (1 + (v − p)² / width²)²

The prior is Student's t with three degrees of freedom, and its variance is width². Its heavy tails
let a true edge survive, where a Gaussian would smooth it away.

The textbook sums over all 1024 values. We first sum over eleven: the word as received, and with each
one bit flipped. The prior is at most 1, so the likelihood of several wrong bits bounds all that was
left out. Only a word for which that could matter is *in doubt*, and gets the full sum.

For that, a word is split into its high and low five bits, so that the values fall in 32 groups of 32.
The two groups around p are summed value by value. Over each of the others the prior is nearly flat,
so the group counts as one term.

In: words as (line, band, pixel), and each bit's |LLR|, highest bit first. Out: means in counts and
variances in counts². Those are kept with a border of one line and one pixel.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT

Floats = NDArray[np.float32]
Confidence = NDArray[np.uint8]
Pixels = NDArray[np.uint32]

WORD_BITS = 10
_MAX_WORD = (1 << WORD_BITS) - 1
_HALF_BITS = WORD_BITS // 2
# Both the number of groups, and the number of values in each.
_GROUP = 1 << _HALF_BITS
_HIGH, _LOW = 0, 1
# So many words' likelihoods fit in the processor's cache.
_TILE_WORDS = 256
# The compiler's vector loops take so many words at a time, and any that are left over one by one.
# Padding to a multiple of it changes only the speed.
_VECTOR_WORDS = 32
# The share of the posterior that the short sum may leave out. It costs under 0.02 dB of PSNR.
_NEGLIGIBLE_SHARE = 0.05
# How much of a word's variance counts towards its squared prediction error. Tuned.
_VARIANCE_SHARE_OF_ERROR = 0.5

_LLR_STEPS = np.arange(256)
# Each step stands for the middle of the range below it.
_LLR_NATS = np.maximum(_LLR_STEPS - 0.5, 0) / LLR_STEPS_PER_NAT
FLIP_ODDS = np.where(_LLR_STEPS < CONFIDENT_LLR, np.exp(-_LLR_NATS), 0).astype(np.float32)
"""The odds that a bit is wrong, by its |LLR| as stored. Confident bits never are."""

NO_WEIGHTS = np.zeros((0, 1, 3, 1, 3), np.float32)
"""For a prediction that takes nothing from the neighbours. `Predictor` explains the axes."""


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _short_sum(
    words: NDArray[np.uint16],
    odds: Floats,
    predicted: Floats,
    width2: Floats,
    mean: Floats,
    variance: Floats,
    is_in_doubt: NDArray[np.bool_],
) -> None:
    """For a row of words, allowing for one wrong bit in each. `odds` are (bit, pixel)."""
    zero, one = np.float32(0), np.float32(1)
    for x in range(words.size):
        word = np.int32(words[x])
        error = np.float32(word) - predicted[x]
        inverse_width2 = one / width2[x]
        total = one / (one + error * error * inverse_width2) ** 2
        step_sum = square_sum = odds_of_one = odds_of_several = zero
        for place in range(WORD_BITS):
            bit = np.int32(1 << (WORD_BITS - 1 - place))
            step = -np.float32(bit) if word & bit else np.float32(bit)
            flip_odds = odds[place, x]
            weight = flip_odds / (one + (error + step) ** 2 * inverse_width2) ** 2
            total += weight
            step_sum += weight * step
            square_sum += weight * step * step
            # Several bits are wrong if this one is, and one or more of those before it.
            odds_of_several += flip_odds * (odds_of_one + odds_of_several)
            odds_of_one += flip_odds
        mean_step = step_sum / total
        mean[x] = np.float32(word) + mean_step
        variance[x] = max(square_sum / total - mean_step * mean_step, zero)
        is_in_doubt[x] = odds_of_several > np.float32(_NEGLIGIBLE_SHARE) * total


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _likelihoods(words: NDArray[np.uint16], odds: Floats, pixels: Pixels, out: Floats) -> None:
    """For these pixels of a row, as (high or low five bits, their value, pixel).

    Each bit doubles the table: the values so far with that bit clear, and then with it set.
    """
    count = pixels.size
    if_zero = np.empty(count, np.float32)
    if_one = np.empty(count, np.float32)
    for half in range(2):
        for n in range(count):
            out[half, 0, n] = 1
        for place in range(_HALF_BITS):
            bit = _HALF_BITS * (1 - half) + place
            for n in range(count):
                flip_odds = odds[WORD_BITS - 1 - bit, pixels[n]]
                is_one = np.float32((words[pixels[n]] >> bit) & 1)
                if_zero[n] = flip_odds * is_one + (np.float32(1) - is_one)
                if_one[n] = flip_odds * (np.float32(1) - is_one) + is_one
            for value in range(1 << place):
                with_zero = out[half, value]
                with_one = out[half, value + (1 << place)]
                for n in range(count):
                    with_one[n] = with_zero[n] * if_one[n]
                for n in range(count):
                    with_zero[n] *= if_zero[n]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _full_sum(
    words: NDArray[np.uint16],
    odds: Floats,
    predicted: Floats,
    width2: Floats,
    mean: Floats,
    variance: Floats,
    pixels: Pixels,
) -> None:
    """For these pixels of a row. Errors are values less the prediction.

    Every inner loop is over the pixels, and multiplies by a condition in place of a branch, so that
    it vectorises.
    """
    count = pixels.size
    zero, one, group = np.float32(0), np.float32(1), np.float32(_GROUP)
    likelihoods = np.empty((2, _GROUP, count), np.float32)
    _likelihoods(words, odds, pixels, likelihoods)

    rows = np.zeros((12, count), np.float32)
    # The two near groups are the lower one and the next.
    prediction, inverse_width2, lower_group = rows[0], rows[1], rows[2]
    lower_likelihood, upper_likelihood = rows[3], rows[4]
    # The moments of the low five bits, which every far group shares.
    low_total, low_mean, low_square, low_variance = rows[5], rows[6], rows[7], rows[8]
    # The posterior's sums: of the weights, and of those times the error and its square.
    total, error_sum, square_sum = rows[9], rows[10], rows[11]

    for n in range(count):
        prediction[n] = predicted[pixels[n]]
        inverse_width2[n] = one / width2[pixels[n]]
        lower = int(min(max(prediction[n] / _GROUP - 0.5, 0.0), _GROUP - 2.0))
        lower_group[n] = lower
        lower_likelihood[n] = likelihoods[_HIGH, lower, n]
        upper_likelihood[n] = likelihoods[_HIGH, lower + 1, n]
    for k in range(_GROUP):
        value, low = np.float32(k), likelihoods[_LOW, k]
        for n in range(count):
            low_total[n] += low[n]
            low_mean[n] += low[n] * value
            low_square[n] += low[n] * value * value
    for n in range(count):
        low_mean[n] /= low_total[n]
        low_variance[n] = low_square[n] / low_total[n] - low_mean[n] * low_mean[n]

    for k in range(_GROUP):
        value = np.float32(k)
        high, low = likelihoods[_HIGH, k], likelihoods[_LOW, k]
        # Value k of each near group, whose errors are a and b.
        for n in range(count):
            a = lower_group[n] * group + value - prediction[n]
            b = a + group
            a_weight = lower_likelihood[n] * low[n] / (one + a * a * inverse_width2[n]) ** 2
            b_weight = upper_likelihood[n] * low[n] / (one + b * b * inverse_width2[n]) ** 2
            total[n] += a_weight + b_weight
            error_sum[n] += a_weight * a + b_weight * b
            square_sum[n] += a_weight * a * a + b_weight * b * b
        # The whole of group k, unless it is a near one.
        for n in range(count):
            error = value * group + low_mean[n] - prediction[n]
            is_far = np.float32(abs(lower_group[n] + np.float32(0.5) - value) > one)
            prior = one / (one + error * error * inverse_width2[n]) ** 2
            weight = is_far * high[n] * low_total[n] * prior
            total[n] += weight
            error_sum[n] += weight * error
            square_sum[n] += weight * (error * error + low_variance[n])

    for n in range(count):
        mean_error = error_sum[n] / total[n]
        mean[pixels[n]] = prediction[n] + mean_error
        variance[pixels[n]] = max(square_sum[n] / total[n] - mean_error * mean_error, zero)


@njit(cache=True, nogil=True)
def _estimate_row(
    words: NDArray[np.uint16],
    confidence: Confidence,
    odds_table: Floats,
    predicted: Floats,
    width2: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    odds = np.empty((WORD_BITS, words.size), np.float32)
    for x in range(words.size):
        for place in range(WORD_BITS):
            odds[place, x] = odds_table[confidence[x, place]]
    is_in_doubt = np.empty(words.size, np.bool_)
    _short_sum(words, odds, predicted, width2, mean, variance, is_in_doubt)

    in_doubt = np.empty(words.size + _VECTOR_WORDS, np.uint32)
    count = 0
    for x in range(words.size):
        in_doubt[count] = x
        count += is_in_doubt[x]
    # The last is repeated, to fill a vector.
    while count % _VECTOR_WORDS:
        in_doubt[count] = in_doubt[count - 1]
        count += 1
    for first in range(0, count, _TILE_WORDS):
        tile = in_doubt[first : min(first + _TILE_WORDS, count)]
        _full_sum(words, odds, predicted, width2, mean, variance, tile)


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
            row_words, row_confidence = words[line, band], confidence[line, band]
            _estimate_row(
                row_words, row_confidence, odds, predicted, width2, row_mean, row_variance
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
        if abs(mean[n] - np.float32(words[n])) < np.float32(0.5):
            continue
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
