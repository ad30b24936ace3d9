"""Feedforward carrier recovery, after Viterbi & Viterbi.

A power of the matched filter's output y has the same phase for all data. For QPSK it is the fourth,
with the nonlinearity of order two. OQPSK, turned back by 90° at each half symbol, is BPSK, and for
that it is the square:

    z[k] = -|y[k]|² exp(j 4 arg y[k])   or   y[k]²
    frequency = (peak of the periodogram of z) / order
    phase[k]  = unwrap(arg Σ window[m] z[k + m]) / order

The minus sign puts QPSK's symbols on the diagonals. A multiple of 360° / order is left for the
deframer.

The textbook window is rectangular and fixed. Ours is a Hann window, whose length is chosen by
leave-one-out cross-validation: long for a weak signal, short for a noisy oscillator.

In: outputs as (group, real or imaginary, instant), or each group's sum of z. Out: a `PhaseTrack`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from demod.block import IQ, Complexes, Floats
from demod.interference.stft import power_of
from demod.psk.lines import Periodogram

GROUP_SYMBOLS = 32
"""The phase is estimated once for each group, which is far shorter than any window."""
WINDOWS_GROUPS = (99, 199, 41, 19, 9)
"""Tuned on simulation. Each is odd, so that it has a centre, where its weight is one."""
QPSK_ORDER, OFFSET_ORDER = 4, 2

# Sums are formed this many at a time, to stay in the processor's cache.
_TILE_VALUES = 1024


class PhaseTrack(NamedTuple):
    """Arrays have a value for each group."""

    phase_rad: Floats
    strength: Floats
    """The local mean of a group's sum of z, in magnitude."""
    window_groups: int
    coherence: float
    """The square of z's mean over its variance. It rises with the SNR, and needs no steady level."""


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fourth_power_sums(outputs: Floats) -> IQ:
    """Of z, as -y⁴ / |y|²."""
    sums = np.empty(len(outputs), np.complex64)
    for g in range(len(outputs)):
        real = imaginary = np.float32(0)
        for n in range(GROUP_SYMBOLS):
            i, q = outputs[g, 0, n], outputs[g, 1, n]
            # y² = a + jb.
            a = i * i - q * q
            b = np.float32(2) * i * q
            scale = np.float32(1) / (i * i + q * q + np.float32(1e-12))
            real += (b * b - a * a) * scale
            imaginary -= np.float32(2) * a * b * scale
        sums[g] = complex(real, imaginary)
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def _convolve(padded: Floats, window: Floats, out: Floats) -> None:
    """Adds to `out`. Both arrays have real and imaginary parts in turn."""
    for first in range(0, out.size, _TILE_VALUES):
        tile = out[first : first + _TILE_VALUES]
        for k in range(window.size):
            shifted = padded[first + 2 * k :]
            weight = window[k]
            for n in range(tile.size):
                tile[n] += weight * shifted[n]


@njit(cache=True, nogil=True, fastmath=True)
def _rotate(outputs: Floats, cos: Floats, sin: Floats, arms: Floats) -> None:
    width = outputs.shape[2]
    for g in range(len(outputs)):
        arm_i, arm_q = arms[0, g * width :], arms[1, g * width :]
        real, imaginary = outputs[g, 0], outputs[g, 1]
        group_cos, group_sin = cos[g], sin[g]
        for n in range(width):
            arm_i[n] = real[n] * group_cos + imaginary[n] * group_sin
        for n in range(width):
            arm_q[n] = imaginary[n] * group_cos - real[n] * group_sin


def remove_phase(outputs: Floats, phase_rad: Floats) -> Floats:
    """As (I or Q, instant)."""
    arms = np.empty((2, outputs.size // 2), np.float32)
    _rotate(outputs, np.cos(phase_rad), np.sin(phase_rad), arms)
    return arms


def line_cycles(values: IQ) -> float | None:
    """The frequency of the strongest tone, in cycles for each value. None if it could be noise."""
    line = Periodogram(values).strongest_line()
    return None if line is None else line.cycles


def acquire_frequency(symbols: IQ) -> float | None:
    """QPSK's offset in cycles a symbol, which must be within an eighth. None if this is not QPSK."""
    cycles = line_cycles(np.square(np.square(symbols)) / (power_of(symbols) + np.float32(1e-12)))
    return None if cycles is None else cycles / QPSK_ORDER


@cache
def _hann(groups: int) -> Floats:
    return np.hanning(groups).astype(np.float32)


def _smooth(sums: IQ, window_groups: int) -> tuple[IQ, IQ]:
    """The windowed sums, and each sum turned back by the phase of its neighbours alone."""
    padded = np.zeros(sums.size + window_groups, np.complex64)
    padded[window_groups // 2 :][: sums.size] = sums
    smooth = np.zeros_like(sums)
    _convolve(padded.view(np.float32), _hann(window_groups), smooth.view(np.float32))
    neighbours = smooth - sums
    return smooth, sums * neighbours.conj() * (1 / np.sqrt(power_of(neighbours) + 1e-30))


def track_phase(
    sums: IQ | Complexes, order: int, cycles_per_group: float, windows_groups: tuple[int, ...]
) -> PhaseTrack:
    """`cycles_per_group` is the frequency that is left in the sums."""
    ramp_rad = np.arange(sums.size, dtype=np.float32) * np.float32(2 * np.pi * cycles_per_group)
    steadied = np.empty(sums.size, np.complex64)
    steadied.real, steadied.imag = np.cos(ramp_rad), -np.sin(ramp_rad)
    steadied *= sums
    trials = {window: _smooth(steadied, window) for window in windows_groups}
    window = max(trials, key=lambda each: trials[each][1].real.sum())
    smooth, aligned = trials[window]

    wrapped_rad = np.arctan2(smooth.imag, smooth.real)
    wraps = np.rint(np.diff(wrapped_rad) * np.float32(1 / (2 * np.pi)))
    wrapped_rad[1:] -= np.cumsum(wraps) * np.float32(2 * np.pi)
    in_phase, in_quadrature = max(float(aligned.real.mean()), 0), np.square(aligned.imag).mean()
    return PhaseTrack(
        phase_rad=(wrapped_rad + ramp_rad) / np.float32(order),
        strength=np.sqrt(power_of(smooth)) / _hann(window).sum(),
        window_groups=window,
        coherence=in_phase**2 / (float(in_quadrature) + 1e-30),
    )
