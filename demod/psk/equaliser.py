"""Decision-directed, symbol-spaced linear equaliser, fitted by least squares (Wiener-Hopf).

It removes the intersymbol interference of an echo, or of a radio's filter that is too narrow.

    taps = (R + λ I)⁻¹ p

R is the Toeplitz autocorrelation matrix of the symbols, and p their correlation with the decisions.
Unlike LMS, this solves for a whole stretch at once. The decisions are soft, tanh(A y / σ²) on each
arm, so that wrong ones do little harm at a low SNR. A and σ² come from M2M4.

In: symbols after carrier recovery, and the taps so far. Out: complex taps of unit norm.
"""

import numpy as np
from numba import njit

from demod import snr
from demod.block import IQ

# To either side, which is 7 µs of AHRPT.
_REACH_SYMBOLS = 16
# λ, as a share of the symbols' power. It limits the gain where the radio's filter left nothing.
_DIAGONAL_LOADING = 1e-3
# The share of the taps' power that may lie outside the middle one.
# Leaving that much unequalised costs about 0.01 dB.
_HARMLESS_ISI_SHARE = 1e-3
# Outputs are formed this many at a time, to stay in the processor's cache.
_TILE_SYMBOLS = 1024


@njit(cache=True, nogil=True, fastmath=True)
def equalise(symbols: IQ, taps: IQ) -> IQ:
    """A filtered copy. Symbols too near an end for all the taps are copied as they are."""
    out = symbols.copy()
    reach = taps.size // 2
    # I and Q are kept apart, which vectorises.
    i, q = symbols.real.copy(), symbols.imag.copy()
    for first in range(reach, symbols.size - reach, _TILE_SYMBOLS):
        count = min(_TILE_SYMBOLS, symbols.size - reach - first)
        sum_i, sum_q = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for k in range(taps.size):
            tap_i, tap_q = taps[k].real, taps[k].imag
            shifted_i, shifted_q = i[first + k - reach :], q[first + k - reach :]
            for n in range(count):
                sum_i[n] += tap_i * shifted_i[n] - tap_q * shifted_q[n]
                sum_q[n] += tap_i * shifted_q[n] + tap_q * shifted_i[n]
        for n in range(count):
            out[first + n] = complex(sum_i[n], sum_q[n])
    return out


def identity_taps() -> IQ:
    taps = np.zeros(2 * _REACH_SYMBOLS + 1, np.complex64)
    taps[_REACH_SYMBOLS] = 1
    return taps


def is_worth_applying(taps: IQ) -> bool:
    return bool(1 - abs(taps[_REACH_SYMBOLS]) ** 2 > _HARMLESS_ISI_SHARE)


def refit(symbols: IQ, taps: IQ) -> IQ:
    """One iteration: decide with these taps, and fit new ones to the decisions."""
    arms = equalise(symbols, taps).view(np.float32)
    amplitude, noise_variance = snr.m2m4(arms)
    decisions = np.tanh(arms * np.float32(amplitude / noise_variance)).view(np.complex64)
    decisions = decisions[_REACH_SYMBOLS:-_REACH_SYMBOLS]

    lags = np.arange(taps.size)
    shifted = [symbols[lag:][: decisions.size] for lag in lags]
    autocorrelation = np.array([np.vdot(shifted[0], each) for each in shifted])
    cross_correlation = np.array([np.vdot(each, decisions) for each in shifted])
    differences = lags - lags[:, None]
    toeplitz = autocorrelation[np.abs(differences)]
    toeplitz = np.where(differences >= 0, toeplitz, toeplitz.conj())
    loading = _DIAGONAL_LOADING * autocorrelation[0].real + 1e-9
    fitted = np.linalg.solve(toeplitz + loading * np.eye(taps.size), cross_correlation)
    return (fitted / (np.linalg.norm(fitted) + 1e-20)).astype(np.complex64)
