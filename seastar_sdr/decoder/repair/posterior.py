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
# A run of values is skipped if it could add less than this to the variance, in counts squared.
_NEGLIGIBLE = 0.01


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
    """Mean and variance of each word, under a Student-t prior with three degrees of freedom."""
    pixels = words.size
    table = np.empty((2, _HALF, pixels), np.float32)
    _likelihoods(words, confidence, odds, table)
    one = np.float32(1)
    sharpness = one / width2
    # The best that each run of 32 values could score; most runs then need no closer look.
    bounds, floor = np.empty((_HALF, pixels), np.float32), np.zeros(pixels, np.float32)
    for high in range(_HALF):
        centre = np.float32(high * _HALF + 15.5)
        for x in range(pixels):
            nearest = max(abs(predicted[x] - centre) - np.float32(15.5), np.float32(0))
            own = np.float32(high * _HALF) + np.float32(words[x] & 31) - predicted[x]
            prior = one / (one + nearest * nearest * sharpness[x])
            sure = one / (one + own * own * sharpness[x])
            floor[x] = max(floor[x], table[0, high, x] * sure * sure)
            bounds[high, x] = (
                table[0, high, x] * prior * prior * (np.float32(100) + nearest * nearest)
            )
    low, ramp = np.empty(_HALF, np.float32), np.arange(_HALF).astype(np.float32)
    # LLVM unrolls a loop of constant length instead of vectorising it.
    count = np.uint64(low.size if pixels else 0)
    for x in range(pixels):
        for k in range(_HALF):
            low[k] = table[1, k, x]
        total = first = second = np.float32(0)
        least = np.float32(_NEGLIGIBLE) * floor[x]
        for high in range(_HALF):
            if bounds[high, x] > least:
                start, sharp = np.float32(high * _HALF) - predicted[x], sharpness[x]
                s0 = s1 = s2 = np.float32(0)
                for n in range(count):
                    away = start + ramp[n]
                    prior = one / (one + away * away * sharp)
                    weight = low[n] * prior * prior
                    s0 += weight
                    s1 += weight * away
                    s2 += weight * away * away
                total += table[0, high, x] * s0
                first += table[0, high, x] * s1
                second += table[0, high, x] * s2
        shift = first / total
        mean[x], variance[x] = (
            predicted[x] + shift,
            max(second / total - shift * shift, np.float32(0)),
        )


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
            _weigh(
                words[line, band], confidence[line, band], odds, predicted, width2, estimate, spread
            )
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
