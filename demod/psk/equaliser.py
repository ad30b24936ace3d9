"""Decision-directed, symbol-spaced linear equaliser, fitted by least squares (Wiener-Hopf).

It removes the intersymbol interference of an echo, or of a radio's filter that is too narrow.

    taps = (R + λ I)⁻¹ p

R is the Toeplitz autocorrelation matrix of the symbols, and p their correlation with the decisions.
Unlike LMS, this solves for a whole stretch at once. The decisions are soft, tanh(A y / σ²) on each
arm, so that wrong ones do little harm at a low SNR. A and σ² come from M2M4.

In: symbols after carrier recovery, as (I or Q, symbol), and the taps so far. Out: complex taps of
unit norm.
"""

import numpy as np
from numba import njit

from demod import snr
from demod.block import IQ, Floats

# To either side, which is 7 µs of AHRPT.
_REACH_SYMBOLS = 16
# λ, as a share of the symbols' power. It limits the gain where the radio's filter left nothing.
_DIAGONAL_LOADING = 1e-3
# The share of the taps' power that may lie in outer ones that are left out.
# Leaving that much unequalised costs about 0.01 dB.
_HARMLESS_ISI_SHARE = 1e-3
# From no taps it takes a few iterations. After that, one at a time will do.
_FIRST_ITERATIONS = 5
# Outputs are formed this many at a time, to stay in the processor's cache.
_TILE_SYMBOLS = 1024


@njit(cache=True, nogil=True, fastmath=True)
def _filter(arms: Floats, taps: IQ, out: Floats) -> None:
    """Adds to `out`, but not so near to an end that the taps would reach past it."""
    reach = taps.size // 2
    for first in range(reach, arms.shape[1] - reach, _TILE_SYMBOLS):
        stop = min(first + _TILE_SYMBOLS, arms.shape[1] - reach)
        sum_i, sum_q = out[0, first:stop], out[1, first:stop]
        for k in range(taps.size):
            tap_i, tap_q = taps[k].real, taps[k].imag
            shifted_i, shifted_q = arms[0, first + k - reach :], arms[1, first + k - reach :]
            for n in range(sum_i.size):
                sum_i[n] += tap_i * shifted_i[n] - tap_q * shifted_q[n]
            for n in range(sum_q.size):
                sum_q[n] += tap_i * shifted_q[n] + tap_q * shifted_i[n]


def _needed(taps: IQ) -> IQ:
    """Without the outer taps that do next to nothing."""
    power = np.abs(taps) ** 2
    from_outside = np.cumsum((power + power[::-1])[:_REACH_SYMBOLS])
    spare = int(np.count_nonzero(from_outside < _HARMLESS_ISI_SHARE))
    return taps[spare : taps.size - spare]


def equalise(arms: Floats, taps: IQ | None) -> Floats:
    if taps is None or (taps := _needed(taps)).size == 1:
        return arms
    out = np.zeros(arms.shape, np.float32)
    _filter(np.ascontiguousarray(arms), taps, out)
    return out


def _as_symbols(arms: Floats) -> IQ:
    symbols = np.empty(arms.shape[1], np.complex64)
    symbols.real, symbols.imag = arms
    return symbols


def fit(arms: Floats, taps: IQ | None) -> IQ | None:
    """Better taps, starting from these."""
    for _ in range(_FIRST_ITERATIONS if taps is None else 1):
        taps = _refit(arms, taps)
    return taps


def _refit(arms: Floats, taps: IQ | None) -> IQ:
    """One iteration: decide with these taps, and fit new ones to the decisions."""
    equalised = equalise(arms, taps)
    amplitude, noise_variance = snr.m2m4(equalised.ravel())
    decisions = _as_symbols(np.tanh(equalised * np.float32(amplitude / noise_variance)))
    decisions = decisions[_REACH_SYMBOLS:-_REACH_SYMBOLS]

    symbols = _as_symbols(arms)
    lags = np.arange(2 * _REACH_SYMBOLS + 1)
    shifted = [symbols[lag:][: decisions.size] for lag in lags]
    autocorrelation = np.array([np.vdot(shifted[0], each) for each in shifted])
    cross_correlation = np.array([np.vdot(each, decisions) for each in shifted])
    differences = lags - lags[:, None]
    toeplitz = autocorrelation[np.abs(differences)]
    toeplitz = np.where(differences >= 0, toeplitz, toeplitz.conj())
    loading = _DIAGONAL_LOADING * autocorrelation[0].real + 1e-9
    fitted = np.linalg.solve(toeplitz + loading * np.eye(lags.size), cross_correlation)
    return (fitted / (np.linalg.norm(fitted) + 1e-20)).astype(np.complex64)
