"""Energy detection of pulses and bursts, with a constant false alarm rate (CFAR).

Our downlinks have a steady power whatever they send, so a brief rise in power is interference.
The baseline is a morphological opening of the power: a sliding minimum, then a sliding maximum.

    ratio[p] = power[p] / opening(power)[p]

That removes every peak shorter than the window but follows a lasting step, such as the start of the
signal, which a moving average would take for a burst. The threshold on the ratio follows its
measured spread.

In: the mean power of each piece of a block. Out: each piece's quiet power, and which are raised.
"""

import numpy as np
from numba import njit

from demod.block import PIECE_SAMPLES, Floats, Mask
from demod.interference.blanking import PULSE_POWER_RATIO

# The spread is read from a histogram of (ratio - 1), from 0 up to this value.
_HISTOGRAM_TOP = 2
_HISTOGRAM_BINS = 400
_BINS_PER_UNIT = 199
# The least of some fifty values lies 2.3 standard deviations down, and the lower quartile 0.7.
_MINIMUM_TO_MEAN_SIGMAS = 2.3
_MINIMUM_TO_QUARTILE_SIGMAS = 1.6
# The rest were tuned on simulation. A wider spread than this is itself interference.
_MAX_SIGMA = 0.3
# The rise that marks one piece alone, and each of three in a row. The floors are for a strong
# signal, of which a radio's filter cuts more or less according to the data.
_SINGLE_RISE_SIGMAS = 7
_MIN_SINGLE_RISE = 0.3
_TRIPLE_RISE_SIGMAS = 3
_MIN_TRIPLE_RISE = 0.2

# Pulses are dense if so many samples stand out in so many pieces. Noise would give 0.01.
_DENSE_PULSE_SAMPLES = 8
_DENSE_TEST_PIECES = 8

# The shortest lag of the structure function: longer than a transmitter takes to switch on, and
# about a piece at the usual rates. Each further lag is double the last.
_SWITCHING_S = 170e-6
_STRUCTURE_LAGS = 5
_MIN_LENGTH_IN_LONGEST_LAGS = 8
# Its growth for a doubling of the lag. Steps give at most 2.5, and a smooth curve 4.
_FADING_GROWTH_RATIO = 2.9


@njit(cache=True, nogil=True)
def _negated_sliding_minimum(values: Floats, reach: int) -> Floats:
    """Over `reach` values to either side. The window doubles with each pass."""
    minimum = values.copy()
    covered = 0
    while covered < reach:
        step = min(covered + 1, reach - covered)
        previous = minimum.copy()
        later, ahead = minimum[step:], previous[step:]
        for n in range(later.size):
            later[n] = min(later[n], previous[n])
        for n in range(ahead.size):
            minimum[n] = min(minimum[n], ahead[n])
        covered += step
    for n in range(minimum.size):
        minimum[n] = -minimum[n]
    return minimum


@njit(cache=True, nogil=True, error_model="numpy")
def _chance_sigma(ratio: Floats, baseline: Floats) -> float:
    """The ratio's standard deviation, from its lower quartile, which bursts do not reach."""
    counts = np.zeros(_HISTOGRAM_BINS, np.int64)
    total = 0
    for p in range(ratio.size):
        if baseline[p] > 0:
            counts[max(int(min(ratio[p] - 1, _HISTOGRAM_TOP) * _BINS_PER_UNIT), 0)] += 1
            total += 1
    below = 0
    quartile_bin = 0
    while quartile_bin < _HISTOGRAM_BINS - 1 and below + counts[quartile_bin] < 0.25 * total:
        below += counts[quartile_bin]
        quartile_bin += 1
    return min((quartile_bin + 1) / _BINS_PER_UNIT / _MINIMUM_TO_QUARTILE_SIGMAS, _MAX_SIGMA)


@njit(cache=True, nogil=True, error_model="numpy")
def find_raised_pieces(power: Floats, reach_pieces: int) -> tuple[Floats, Mask]:
    """The quiet power of each piece, and those that rise above it or lie next to one that does."""
    # A maximum is the negated minimum of the negated values.
    baseline = _negated_sliding_minimum(_negated_sliding_minimum(power, reach_pieces), reach_pieces)
    ratio = power.copy()
    for p in range(power.size):
        ratio[p] /= baseline[p] + np.float32(1e-30)
    sigma = _chance_sigma(ratio, baseline)
    mean_ratio = 1 + _MINIMUM_TO_MEAN_SIGMAS * sigma
    single_threshold = mean_ratio + max(_SINGLE_RISE_SIGMAS * sigma, _MIN_SINGLE_RISE)
    triple_threshold = mean_ratio + max(_TRIPLE_RISE_SIGMAS * sigma, _MIN_TRIPLE_RISE)
    is_raised = np.zeros(power.size, np.bool_)
    for p in range(1, power.size - 1):
        is_triple = min(ratio[p - 1], ratio[p], ratio[p + 1]) > triple_threshold
        if baseline[p] > 0 and (is_triple or ratio[p] > single_threshold):
            is_raised[p - 1] = is_raised[p] = is_raised[p + 1] = True

    quiet_pieces, quiet_total = 0, 0.0
    for p in range(power.size):
        if baseline[p] > 0 and not is_raised[p]:
            quiet_pieces += 1
            quiet_total += ratio[p]
    if quiet_pieces:
        mean_ratio = quiet_total / quiet_pieces
    for p in range(power.size):
        baseline[p] *= mean_ratio
    return baseline, is_raised


@njit(cache=True, nogil=True, fastmath=True)
def has_dense_pulses(interleaved: Floats, power: Floats) -> bool:
    """With pulses in every piece, no piece stands out. So a few are tested sample by sample."""
    first = power.size // (2 * _DENSE_TEST_PIECES)
    step = max(power.size // _DENSE_TEST_PIECES, 1)
    count = 0
    for p in range(first, power.size, step):
        piece = interleaved[2 * PIECE_SAMPLES * p :]
        threshold = np.float32(PULSE_POWER_RATIO) * power[p]
        for n in range(PIECE_SAMPLES):
            count += piece[2 * n] ** 2 + piece[2 * n + 1] ** 2 > threshold
    return count >= _DENSE_PULSE_SAMPLES


def is_fading(power: Floats, sample_rate_hz: float) -> bool:
    """Whether the level moves smoothly, as our own signal's does in a fade, instead of switching.

    By the structure function of log power, D(k) = mean (log P[n + k] - log P[n])². It grows as k
    where the level moves in steps, and as k² where it moves smoothly. Noise only flattens it.
    """
    levels = np.log(power[power > 0])
    shortest_lag = max(round(_SWITCHING_S * sample_rate_hz / PIECE_SAMPLES), 1)
    lags = shortest_lag * 2 ** np.arange(_STRUCTURE_LAGS)
    if levels.size < _MIN_LENGTH_IN_LONGEST_LAGS * lags[-1]:
        return False
    structure = np.array([np.mean(np.square(levels[lag:] - levels[:-lag])) for lag in lags])
    return bool((structure[1:] > _FADING_GROWTH_RATIO * structure[:-1]).any())
