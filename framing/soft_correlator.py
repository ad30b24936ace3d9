"""The soft-decision correlator: the cross-correlation of soft bits with a sync word.

    correlation[n] = sum over k of llr[n + k] * signs[k]
    score[n] = correlation[n] / sqrt(sum over k of llr[n + k]^2)

In: soft bits, and the sync word as signs of ±1. Out: the correlation or the score, whose sign is
the polarity. For random data the score has unit variance whatever the signal's level, so its
thresholds are in standard deviations ("sigmas"). A flawless sync word of L bits scores sqrt(L).

This is the plain correlation rule, without the correction term of the optimum (Massey) rule.
Dividing by the energy keeps strong random data from outscoring a weak sync word.
"""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from framing.frame import Soft

# Added to a divisor, so that silence scores zero.
_TINY = 1e-9


def correlate(values: NDArray[np.number], signs: Soft) -> NDArray[np.floating]:
    """The correlation at each offset at which the whole sync word fits."""
    return np.correlate(values.astype(np.float32, copy=False), signs.astype(np.float32))


@njit(cache=True, nogil=True)
def correlate_at(llr: Soft, signs: Soft, offsets: NDArray[np.int64]) -> NDArray[np.int32]:
    """The correlation at a few offsets only, for a sync word too long to try at all of them."""
    correlations = np.empty(offsets.size, np.int32)
    for index, offset in enumerate(offsets):
        window = llr[offset : offset + signs.size]
        total = np.int32(0)
        for k in range(signs.size):
            total = np.int32(total + window[k] * signs[k])
        correlations[index] = total
    return correlations


def score(llr: Soft, signs: Soft) -> float:
    """The score, in sigmas, of as many soft bits as the sync word has."""
    values = llr.astype(np.float32)
    return float(values @ signs) / float(np.sqrt(values @ values) + _TINY)


def scores_of_rows(llr: Soft, signs: Soft) -> NDArray[np.floating]:
    """The `score` of each row."""
    values = llr.astype(np.float32)
    return values @ signs / (np.sqrt(np.einsum("rk,rk->r", values, values)) + np.float32(_TINY))


def periodic_scores(llr: Soft, signs: Soft, period_bits: int, repeats: int) -> NDArray[np.floating]:
    """The score of `repeats` sync words, a period apart, at each offset at which they all fit."""
    width = llr.size - (repeats - 1) * period_bits
    periods = sliding_window_view(llr, width)[::period_bits].astype(np.float32)
    # Adding the periods up first makes this one short correlation.
    correlations = correlate(periods.sum(axis=0), signs)
    energies = correlate(np.square(periods).sum(axis=0), np.ones_like(signs))
    return correlations / (np.sqrt(energies) + np.float32(_TINY))
