"""Feedforward QPSK carrier recovery: fourth-power frequency, then Viterbi & Viterbi phase.

Four times the phase of a QPSK symbol y is the same for all data. With the Viterbi & Viterbi
nonlinearity of order two,

    z[k] = -|y[k]|² exp(j 4 arg y[k])
    frequency = (peak of the periodogram of z) / 4
    phase[k]  = unwrap(arg Σ window[m] z[k + m]) / 4

The minus sign puts the symbols on the diagonals. A multiple of 90° is left for the deframer.

The textbook window is rectangular and fixed. Ours is a Hann window, whose length is chosen for each
block by leave-one-out cross-validation: long for a weak signal, short for a noisy oscillator.

In: one value for each symbol, in whole groups, which are derotated in place.
"""

import numpy as np
from numba import njit

from demod.block import IQ, Floats
from demod.interference.stft import fft_in_place, power_of

GROUP_SYMBOLS = 32
"""The phase is estimated once for each group, which is far shorter than any window."""
# Tuned on simulation. Each is odd, so that it has a centre, where its weight is one.
_WINDOW_GROUPS = (99, 41, 19)
MIN_GROUPS = max(_WINDOW_GROUPS)

_WINDOWS = [np.hanning(groups).astype(np.float32) for groups in _WINDOW_GROUPS]
# The least ratio of the periodogram's peak to its mean.
# Noise passes this once in 100,000 tries of 32,768 bins.
_MIN_LINE_TO_NOISE = 22.0
# Sums are formed this many at a time, to stay in the processor's cache.
_TILE_VALUES = 1024


@njit(cache=True, nogil=True, fastmath=True)
def _rotate(symbols: IQ, cycles_per_symbol: float, group_phasors: IQ) -> None:
    """Remove a frequency offset, and multiply each group by its phasor."""
    within = np.exp(-2j * np.pi * cycles_per_symbol * np.arange(GROUP_SYMBOLS)).astype(np.complex64)
    step = np.exp(-2j * np.pi * cycles_per_symbol * GROUP_SYMBOLS)
    oscillator = 1 + 0j
    for g in range(group_phasors.size):
        group = symbols[g * GROUP_SYMBOLS : (g + 1) * GROUP_SYMBOLS]
        phasor = np.complex64(oscillator * group_phasors[g])
        for n in range(group.size):
            group[n] *= phasor * within[n]
        oscillator *= step


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _remove_modulation(symbols: IQ) -> IQ:
    """z in the equation, as -y⁴ / |y|²."""
    out = np.empty_like(symbols)
    for n in range(symbols.size):
        i, q = symbols[n].real, symbols[n].imag
        # y² = a + jb.
        a = i * i - q * q
        b = np.float32(2) * i * q
        scale = np.float32(1) / (i * i + q * q + np.float32(1e-12))
        out[n] = complex((b * b - a * a) * scale, np.float32(-2) * a * b * scale)
    return out


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _smooth_and_score(sums: IQ, window: Floats) -> tuple[IQ, float]:
    """The windowed sums, and the window's leave-one-out score.

    That is the total projection of each value on the phase of its neighbours alone.
    """
    values = sums.view(np.float32)
    padded = np.zeros(2 * (sums.size + window.size), np.float32)
    for n in range(values.size):
        padded[window.size - 1 + n] = values[n]
    smooth = np.zeros(values.size, np.float32)
    for first in range(0, smooth.size, _TILE_VALUES):
        tile = smooth[first : first + _TILE_VALUES]
        for k in range(window.size):
            shifted = padded[first + 2 * k :]
            weight = window[k]
            for n in range(tile.size):
                tile[n] += weight * shifted[n]
    score = np.float32(0)
    for n in range(sums.size):
        i = smooth[2 * n] - values[2 * n]
        q = smooth[2 * n + 1] - values[2 * n + 1]
        magnitude = np.sqrt(i * i + q * q) + np.float32(1e-20)
        score += (i * values[2 * n] + q * values[2 * n + 1]) / magnitude
    return smooth.view(np.complex64), float(score)


def remove_frequency(symbols: IQ, cycles_per_symbol: float) -> None:
    groups = -(-symbols.size // GROUP_SYMBOLS)
    _rotate(symbols, cycles_per_symbol, np.ones(groups, np.complex64))


def estimate_frequency(symbols: IQ) -> float | None:
    """The offset in cycles a symbol, which must be within an eighth. None if this is not QPSK."""
    periodogram = power_of(fft_in_place(_remove_modulation(symbols)[None]))[0]
    if not periodogram.max() > _MIN_LINE_TO_NOISE * periodogram.mean():
        return None
    line_cycles = (periodogram.argmax() / periodogram.size + 0.5) % 1 - 0.5
    return float(line_cycles) / 4


def remove_phase(symbols: IQ) -> None:
    groups = _remove_modulation(symbols).reshape(-1, GROUP_SYMBOLS)
    # A matrix product sums short rows faster than `sum` does.
    sums = groups @ np.ones(GROUP_SYMBOLS, np.complex64)
    trials = [_smooth_and_score(sums, window) for window in _WINDOWS]
    smooth, _score = max(trials, key=lambda trial: trial[1])
    phase_rad = np.unwrap(np.angle(smooth)) / 4
    _rotate(symbols, 0.0, np.cos(phase_rad) - 1j * np.sin(phase_rad))
