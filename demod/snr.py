"""SNR estimation by the method of moments, for both demodulators.

A matched filter's output is y = A d + w, with data d = ±1 and Gaussian noise w. Its second moment
is M2 = S + N, where S = A². One more moment separates the signal S from the noise N. None of these
needs decisions or known bits, and which one serves depends on what the quadrature arm holds:

    Method     Second statistic               Used for
    squares    E[y²] = S, for complex y       Manchester, whose quadrature arm is noise alone
    M1M2       E|y|, a folded normal's mean   Manchester with data or bursts in the quadrature arm
    M2M4       E[y⁴] = S² + 6 S N + 3 N²      QPSK, each arm as a real signal

In: matched-filter outputs, one for each symbol, or their moments. Out: S and N on the scale of y².
The squares give the noise of both arms, so S / N is Eb/N0. The other two give that of one arm.
"""

import math
from typing import NamedTuple

import numpy as np

from demod.block import Floats, Mask, Reals

MIN_NOISE_SHARE = 1e-5
"""The least noise, as a share of the signal. It caps a noiseless simulation at 50 dB."""

# The least S² as a share of M2², and the least N as a share of M2. Chance could make either
# negative. These floors keep M2M4 between -15 and 40 dB.
_M2M4_MIN_SQUARED_SIGNAL_SHARE = 1e-3
_M2M4_MIN_NOISE_SHARE = 1e-4
# A / σ at the ends of M1M2's table. Below the first, an Eb/N0 of 0 dB, the curve is too flat to use.
_M1M2_AMPLITUDE_SIGMAS = (1.42, 100)
_M1M2_TABLE_POINTS = 60


class AmplitudeAndNoise(NamedTuple):
    amplitude: float
    noise_variance: float


def signal_to_noise(signal: float, noise: float) -> float:
    """S / N as a finite ratio that is never negative, though either estimate may be."""
    return max(signal, 0) / max(noise, MIN_NOISE_SHARE * signal, 1e-30)


def signal_by_squares(lag_one_autocorrelation: complex, count: int) -> float:
    """The total signal energy in `count` sums z of y², before the carrier phase is known.

    Noise is independent from sum to sum, so |Σ z[k + 1] z*[k]| is `count` times the square of
    one sum's signal, whatever the phase. Once that is known, the signal is the part of z along it.
    """
    return (abs(lag_one_autocorrelation) * count) ** 0.5


def noise_by_squares(signal: Reals, energy: Floats) -> Reals:
    """The noise in sums whose energy Σ |y|² and signal are given."""
    return energy - signal


def _m1m2_table() -> tuple[Reals, Reals]:
    """M1² / M2, and the S / M2 that goes with it."""
    amplitudes = np.geomspace(*_M1M2_AMPLITUDE_SIGMAS, _M1M2_TABLE_POINTS)
    mean_magnitudes = [
        a * math.erf(a / math.sqrt(2)) + math.sqrt(2 / math.pi) * math.exp(-a * a / 2)
        for a in amplitudes
    ]
    mean_squares = amplitudes**2 + 1
    return np.square(mean_magnitudes) / mean_squares, amplitudes**2 / mean_squares


_M1M2_RATIOS, _M1M2_SIGNAL_SHARES = _m1m2_table()


def m1m2(mean_magnitude: Reals, mean_square: Reals) -> tuple[Reals, Reals, Mask]:
    """S and N of a real signal for each pair of moments, and where the estimate is valid."""
    ratio = mean_magnitude**2 / (mean_square + 1e-30)
    signal = mean_square * np.interp(ratio, _M1M2_RATIOS, _M1M2_SIGNAL_SHARES)
    return signal, mean_square - signal, ratio > _M1M2_RATIOS[0]


def m2m4(values: Floats) -> AmplitudeAndNoise:
    """For a real signal, S = sqrt((3 M2² - M4) / 2), and N = M2 - S."""
    squares = values * values
    m2 = float(squares.mean()) + 1e-20
    m4 = float(squares @ squares) / squares.size
    signal = max(1.5 * m2**2 - 0.5 * m4, _M2M4_MIN_SQUARED_SIGNAL_SHARE * m2**2) ** 0.5
    noise = max(m2 - signal, _M2M4_MIN_NOISE_SHARE * m2)
    return AmplitudeAndNoise(signal**0.5, noise)
