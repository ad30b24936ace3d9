"""Iterative soft-decision error concealment of one block of lines.

Each word's estimate is its Bayesian posterior mean (`posterior.py`), under a prior that is centred
on a prediction from its neighbours. The neighbours are uncertain too, so this is iterated:

1. The first prior is centred on a median filter's output, which speckle does not mislead.
2. In each round a linear predictor is fitted to the present estimates (`linear_prediction.py`), and
   every word is estimated again. The prior is wide where the neighbours were badly predicted, as
   in broken cloud, and narrow where they were well predicted, as over sea.
3. Each mean is rounded to the nearest word that keeps all the confident bits.

In: ten-bit words as (line, band, pixel), and the size of each bit's log-likelihood ratio. Out: words
and their standard deviations, in counts. A prior's width is that of `posterior.py`.
"""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.repair.linear_prediction import fit_predictor, neighbour_codes
from seastar_sdr.decoder.repair.posterior import (
    FLIP_ODDS,
    NO_WEIGHTS,
    WORD_BITS,
    Confidence,
    Floats,
    nearest_allowed,
    update_estimates,
)

# Tuned on real SeaWiFS and AVHRR scenes. Halving or doubling any one moves PSNR by under 1.5 dB.
# The prior's squared width is this gain times the neighbours' squared error, plus a floor.
_WIDTH2_GAIN = 1.6
_WIDTH2_FLOOR_COUNTS2 = 0.5
_MEDIAN_WIDTH2_FLOOR_COUNTS2 = 60.0
# Of the neighbours' error, how much is taken from the word's own band and not from all bands.
_OWN_BAND_SHARE = 0.3

# The gain of the first prior, on the squared median absolute deviation. Tuned.
_MEDIAN_WIDTH2_GAIN = 7
# From this many rounds the speckle is so thick that the median is taken twice.
_ROUNDS_FOR_SECOND_MEDIAN = 3
_NEIGHBOURS = 8
# Keeps a flat band from dividing by zero.
_TINY_COUNTS = np.float32(1e-3)

_INSIDE_BORDER = np.s_[1:-1, :, 1:-1]


def repair_block(
    words: NDArray[np.uint16], confidence: Confidence, follows: NDArray[np.bool_], rounds: int
) -> tuple[NDArray[np.uint16], Floats]:
    """The repaired words and their standard deviations, all as (line, band, pixel).

    `follows` says of each line whether it comes straight after the one before.
    """
    mean = _with_border(words)
    variance = np.zeros_like(mean)
    prediction_error = np.zeros_like(mean)
    codes = neighbour_codes(follows)

    def update(intercepts: Floats, widths2: Floats, weights: Floats) -> None:
        update_estimates(
            words,
            confidence,
            FLIP_ODDS,
            intercepts,
            widths2,
            codes,
            weights,
            mean,
            variance,
            prediction_error,
        )

    median_rounds = 2 if rounds >= _ROUNDS_FOR_SECOND_MEDIAN else 1
    for _ in range(median_rounds):
        medians = _median_filter(mean)
        update(medians, _median_widths2(mean, medians), NO_WEIGHTS)
        for each in (mean, variance, prediction_error):
            _mirror_border_lines(each)
    for _ in range(rounds):
        predictor = fit_predictor(mean, variance, codes)
        update(predictor.intercepts, _adaptive_widths2(prediction_error), predictor.weights)
        _mirror_border_lines(prediction_error)

    estimates = mean[_INSIDE_BORDER]
    repaired = nearest_allowed(words.ravel(), confidence.reshape(-1, WORD_BITS), estimates.ravel())
    repaired = repaired.reshape(words.shape)
    return repaired, np.sqrt(variance[_INSIDE_BORDER] + (repaired - estimates) ** 2)


def _with_border(values: NDArray[np.generic]) -> Floats:
    return np.pad(values.astype(np.float32), [(1, 1), (0, 0), (1, 1)], "reflect")


def _mirror_border_lines(bordered: Floats) -> None:
    """Each becomes the second line in from it, or the only line if there is but one."""
    bordered[0] = bordered[min(2, len(bordered) - 2)]
    bordered[-1] = bordered[max(len(bordered) - 3, 1)]


def _median_of_three(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _median_filter(bordered: Floats) -> Floats:
    """The separable 3 × 3 median: that of the three columns' medians. It is far faster than a sort."""
    columns = _median_of_three(bordered[:-2], bordered[1:-1], bordered[2:])
    return _median_of_three(columns[..., :-2], columns[..., 1:-1], columns[..., 2:])


def _median_widths2(mean: Floats, medians: Floats) -> Floats:
    """The first prior's squared widths, from the local median absolute deviation."""
    deviations = _median_filter(_with_border(np.abs(mean[_INSIDE_BORDER] - medians)))
    return _MEDIAN_WIDTH2_GAIN * deviations**2 + np.float32(_MEDIAN_WIDTH2_FLOOR_COUNTS2)


def _adaptive_widths2(prediction_error: Floats) -> Floats:
    """The prior's squared widths, from how badly the eight neighbours were predicted."""
    columns = prediction_error[:-2] + prediction_error[1:-1] + prediction_error[2:]
    squares = columns[..., :-2] + columns[..., 1:-1] + columns[..., 2:]
    neighbour_sums = squares - prediction_error[_INSIDE_BORDER]

    # An edge shows in every band, so the bands are pooled, each against its own usual error.
    band_means = neighbour_sums.mean(axis=(0, 2), keepdims=True) + _TINY_COUNTS
    relative_error = (neighbour_sums / band_means).mean(axis=1, keepdims=True)
    from_all_bands = relative_error * (band_means * np.float32(1 - _OWN_BAND_SHARE))
    sums = neighbour_sums * np.float32(_OWN_BAND_SHARE) + from_all_bands
    gain = np.float32(_WIDTH2_GAIN / _NEIGHBOURS**2)
    return sums * sums * gain + np.float32(_WIDTH2_FLOOR_COUNTS2)
