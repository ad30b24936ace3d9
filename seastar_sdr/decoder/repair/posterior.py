"""One pass over a block of lines: predict each word, then weigh that against its ten soft bits.

State arrays are (line, band, pixel) with a border of one line and one pixel.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT

Floats = NDArray[np.float32]
Confidence = NDArray[np.uint8]

_HALF = 32
# The odds that a bit is wrong, by the size of its soft value. Confident bits never are.
_sizes = np.arange(256)
FLIP_ODDS = np.where(
    _sizes < CONFIDENT_LLR, np.exp(-np.maximum(_sizes - 0.5, 0) / LLR_STEPS_PER_NAT), 0
).astype(np.float32)
_TILE_PIXELS = 256


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _likelihoods(
    words: NDArray[np.uint16], confidence: Confidence, odds: Floats, out: Floats
) -> None:
    """For a row of words, as (high or low five bits, their value, pixel)."""
    pixels = words.size
    if_zero, if_one = np.empty(pixels, np.float32), np.empty(pixels, np.float32)
    for half in range(2):
        out[half, 0] = 1
        for place in range(5):
            bit = 5 * (1 - half) + place
            for x in range(pixels):
                flip, is_one = odds[confidence[x, 9 - bit]], words[x] >> bit & 1
                if_zero[x] = flip if is_one else np.float32(1)
                if_one[x] = np.float32(1) if is_one else flip
            for value in range(1 << place):
                lower, upper = out[half, value], out[half, value + (1 << place)]
                for x in range(pixels):
                    upper[x] = lower[x] * if_one[x]
                for x in range(pixels):
                    lower[x] *= if_zero[x]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh(
    words: NDArray[np.uint16],
    confidence: Confidence,
    odds: Floats,
    predicted: Floats,
    width2: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    """Mean and variance of each word, under a Student-t prior with three degrees of freedom.

    The two runs of 32 values around the prediction are summed value by value. The prior is flat
    enough over each of the other runs for it to count as one lump. Every loop is over pixels
    and has no branch, so that it vectorises.
    """
    pixels, one, zero = words.size, np.float32(1), np.float32(0)
    table = np.empty((2, _HALF, pixels), np.float32)
    _likelihoods(words, confidence, odds, table)
    sharpness = one / width2
    near = np.minimum(
        np.maximum(np.floor(predicted / np.float32(_HALF) - np.float32(0.5)), zero),
        np.float32(_HALF - 2),
    )
    start = near * np.float32(_HALF) - predicted
    low_sum, low_mean, low_square = np.zeros_like(near), np.zeros_like(near), np.zeros_like(near)
    lower, upper = np.zeros_like(near), np.zeros_like(near)
    total, first, second = np.zeros_like(near), np.zeros_like(near), np.zeros_like(near)
    for k in range(_HALF):
        value, high, low = np.float32(k), table[0, k], table[1, k]
        for x in range(pixels):
            low_sum[x] += low[x]
            low_mean[x] += low[x] * value
            low_square[x] += low[x] * value * value
        for x in range(pixels):
            lower[x] += high[x] * np.float32(near[x] == value)
            upper[x] += high[x] * np.float32(near[x] + one == value)
    low_mean /= low_sum
    low_variance = low_square / low_sum - low_mean * low_mean
    low_mean -= predicted
    for k in range(_HALF):
        value, high, low = np.float32(k), table[0, k], table[1, k]
        for x in range(pixels):
            a = start[x] + value
            b = a + np.float32(_HALF)
            a_weight = lower[x] * low[x] / (one + a * a * sharpness[x]) ** 2
            b_weight = upper[x] * low[x] / (one + b * b * sharpness[x]) ** 2
            total[x] += a_weight + b_weight
            first[x] += a_weight * a + b_weight * b
            second[x] += a_weight * a * a + b_weight * b * b
        for x in range(pixels):
            away = value * np.float32(_HALF) + low_mean[x]
            is_far = np.float32(abs(near[x] + np.float32(0.5) - value) > one)
            weight = is_far * high[x] * low_sum[x] / (one + away * away * sharpness[x]) ** 2
            total[x] += weight
            first[x] += weight * away
            second[x] += weight * (away * away + low_variance[x])
    for x in range(pixels):
        shift = first[x] / total[x]
        mean[x], variance[x] = predicted[x] + shift, max(second[x] / total[x] - shift * shift, zero)


@njit(cache=True, nogil=True, fastmath=True)
def _store(rows: Floats, line: int, band: int, values: Floats) -> None:
    row = rows[line + 1, band]
    for x in range(values.size):
        row[x + 1] = values[x]
    row[0], row[-1] = values[1], values[-2]


@njit(cache=True, nogil=True, fastmath=True)
def _predict(
    mean: Floats, variance: Floats, line: int, weights: Floats, predicted: Floats, width2: Floats
) -> None:
    """Adds the weighted 3 × 3 neighbourhood in all bands, and the variance that comes with it."""
    for dy in range(3):
        for band in range(mean.shape[1]):
            a, b, c = weights[dy, band, 0], weights[dy, band, 1], weights[dy, band, 2]
            values, spreads = mean[line + dy, band], variance[line + dy, band]
            for x in range(predicted.size):
                predicted[x] += a * values[x] + b * values[x + 1] + c * values[x + 2]
            for x in range(predicted.size):
                width2[x] += a * a * spreads[x] + b * b * spreads[x + 1] + c * c * spreads[x + 2]


@njit(cache=True, nogil=True, fastmath=True)
def sweep(
    words: NDArray[np.uint16],
    confidence: Confidence,
    odds: Floats,
    prior: tuple[Floats, Floats],
    predictor: tuple[NDArray[np.int64], Floats],
    state: tuple[Floats, Floats, Floats],
) -> None:
    """Update (mean, variance, surprise) in place, so that each row gains from those before it.

    `prior` is a level and a squared width for each word. `predictor` is each line's kind, and the
    weights of each kind and band that are added to the level; a kind of -1 adds nothing.
    """
    lines, bands, pixels = words.shape
    mean, variance, surprise = state
    estimate, spread = np.empty(pixels, np.float32), np.empty(pixels, np.float32)
    for line in range(lines):
        kind = predictor[0][line]
        for band in range(bands):
            predicted, width2 = prior[0][line, band].copy(), prior[1][line, band].copy()
            if kind >= 0:
                _predict(mean, variance, line, predictor[1][kind, band], predicted, width2)
            for first in range(0, pixels, _TILE_PIXELS):
                at = slice(first, first + _TILE_PIXELS)
                row, sizes = words[line, band][at], confidence[line, band][at]
                _weigh(row, sizes, odds, predicted[at], width2[at], estimate[at], spread[at])
            _store(mean, line, band, estimate)
            _store(variance, line, band, spread)
            for x in range(pixels):
                spread[x] = np.sqrt((estimate[x] - predicted[x]) ** 2 + np.float32(0.5) * spread[x])
            _store(surprise, line, band, spread)


@njit(cache=True, nogil=True)
def nearest_allowed(
    words: NDArray[np.uint16], confidence: Confidence, mean: Floats
) -> NDArray[np.uint16]:
    """The value nearest to each mean that keeps every confident bit. Arrays are flat."""
    out = words.copy()
    for n in range(words.size):
        free = 0
        for place in range(10):
            free = free << 1 | (1 if confidence[n, place] < CONFIDENT_LLR else 0)
        fixed = np.int64(words[n]) & ~free
        target = np.float64(mean[n])
        nearest = min(max(int(target + 0.5), 0), 1023)
        if nearest & ~free == fixed:
            out[n] = nearest
            continue
        # The largest allowed value that is not above the mean, then the next one up.
        below = fixed
        for place in range(9, -1, -1):
            raised = below | (free & 1 << place)
            below = raised if raised <= target else below
        above = ((below | ~free) + 1) & free | fixed
        out[n] = above if abs(above - target) < abs(below - target) else below
    return out
