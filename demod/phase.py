"""Follow the carrier phase in matched-filter outputs, and weigh each bit.

Squaring a bit's output strips the data and leaves twice the phase. Sums of squares over short
groups are smoothed forwards and backwards, so there is no loop to pull in or to fall behind.
"""

import cmath
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.conditioning import Floats
from demod.matched_filter import Groups

LLR_STEPS_PER_NAT = 4

# Phase jitter of this variance costs 0.02 dB; any longer window only follows phase noise worse.
_JITTER_RAD2 = 0.004
_MIN_WINDOW_BITS = 96
_MAX_WINDOW_BITS = 1024
_LEVEL_WINDOW_RATIO = 4
_PRESENT_EBN0 = 0.12


@dataclass(frozen=True)
class Decisions:
    """Soft bits of unknown polarity. The energies are summed over the bits that held a signal."""

    llr: NDArray[np.int8]
    residual_cycles_per_bit: float
    present_bits: int
    signal_energy: float
    noise_energy: float


@njit(cache=True, nogil=True, fastmath=True)
def _around(values: NDArray[np.complex128], window_groups: float) -> NDArray[np.complex128]:
    """Two-sided exponential sum of each value's neighbours, itself left out."""
    keep = np.exp(-4 / window_groups)
    out = np.zeros_like(values)
    forward = backward = 0j
    last = values.size - 1
    for g in range(values.size):
        out[g] += forward
        out[last - g] += backward
        forward = complex(
            keep * (forward.real + values[g].real), keep * (forward.imag + values[g].imag)
        )
        mirror = values[last - g]
        backward = complex(
            keep * (backward.real + mirror.real), keep * (backward.imag + mirror.imag)
        )
    return out


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _track(
    squares: NDArray[np.complex128], residual: float, turn_per_group: float, window_groups: float
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """Each group's correcting phasor, and the signal energy in it. Angles are in radians."""
    turn, step = 1 + 0j, np.exp(-2j * residual)
    for g in range(squares.size):
        squares[g] *= turn
        turn *= step
    neighbours = _around(squares, window_groups)
    phasors = np.empty_like(squares)
    signal = np.empty(squares.size)
    turn, step = 1 + 0j, np.exp(-1j * (residual + turn_per_group))
    last = 1 + 0j
    for g in range(squares.size):
        near, own = neighbours[g], squares[g]
        # Measured against the neighbours alone, so that noise cannot agree with itself.
        signal[g] = (own * near.conjugate()).real / np.sqrt(near.real**2 + near.imag**2 + 1e-30)
        double = near + own
        size = np.sqrt(double.real**2 + double.imag**2) + 1e-15
        half = size + double if double.real > 0 else 1j * (size - double)
        scale = 1 / np.sqrt(half.real**2 + half.imag**2)
        last = half * np.copysign(scale, (half * last.conjugate()).real)
        phasors[g] = last.conjugate() * turn
        turn *= step
    return phasors, signal


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh(
    groups: Floats,
    phasors: NDArray[np.complex128],
    signal: NDArray[np.float64],
    energy: Floats,
    window_groups: float,
) -> tuple[NDArray[np.int8], int, float, float]:
    count, _, width = groups.shape
    # Signal and noise ride through the smoother together as one complex number.
    levels = signal + 1j * (energy - signal)
    smooth = _around(levels, window_groups)
    weight = _around(np.ones(count, np.complex128), window_groups)
    llr = np.empty((count, width), np.int8)
    present, signal_sum, noise_sum = 0, 0.0, 0.0
    for g in range(count):
        level = (smooth[g] + levels[g]) * (1 / ((weight[g].real + 1) * width))
        bit_energy, noise_density = max(level.real, 1e-12), max(level.imag, 1e-5 * level.real, 1e-6)
        if bit_energy > _PRESENT_EBN0 * noise_density:
            present += width
            signal_sum += levels[g].real
            noise_sum += levels[g].imag
        gain = LLR_STEPS_PER_NAT * 4 * np.sqrt(bit_energy) / noise_density
        cos, sin = np.float32(gain * phasors[g].real), np.float32(gain * phasors[g].imag)
        for k in range(width):
            value = groups[g, 0, k] * cos - groups[g, 1, k] * sin
            # Rounding away from zero keeps the sign of even the weakest bit.
            size = min(abs(value) + np.float32(1), np.float32(127))
            llr[g, k] = np.int32(size if value > 0 else -size)
    if signal_sum < 2 * _PRESENT_EBN0 * noise_sum:
        # So near the threshold, the groups that passed it are merely the lucky ones.
        signal_sum, noise_sum = levels.sum().real, levels.sum().imag
    return llr, present, signal_sum, noise_sum


@njit(cache=True, nogil=True, fastmath=True)
def _lagged(squares: NDArray[np.complex128], lag: int) -> tuple[complex, float]:
    """Autocorrelation at one lag, and the variance that it would have by chance."""
    total, chance = 0j, 0.0
    for g in range(squares.size - lag):
        product = squares[g + lag] * squares[g].conjugate()
        total += product
        chance += product.real**2 + product.imag**2
    return total, chance


def _residual_rad_per_group(lagged: dict[int, tuple[complex, float]]) -> float:
    """What is left of the carrier offset; a longer lag refines what the shorter one found."""
    double = 0.0
    for lag, (total, chance) in lagged.items():
        if abs(total) ** 2 <= 9 * chance:
            break
        double += cmath.phase(total * cmath.exp(-1j * double * lag)) / lag
    return double / 2


def _window_bits(signal_energy: float, energy: float) -> float:
    noise_over_signal = max(energy - signal_energy, 0) / (2 * signal_energy + 1e-12)
    # Phase variance of one squared bit, squaring loss included.
    variance_rad2 = noise_over_signal * (1 + noise_over_signal)
    return float(min(max(variance_rad2 / _JITTER_RAD2, _MIN_WINDOW_BITS), _MAX_WINDOW_BITS))


def decide(groups: Groups) -> Decisions:
    count, _, width = groups.bits.shape
    lagged = {lag: _lagged(groups.squares, lag) for lag in (1, 6)}
    residual = _residual_rad_per_group(lagged)
    window = _window_bits((abs(lagged[1][0]) * count) ** 0.5, float(groups.energy.sum())) / width
    phasors, signal = _track(groups.squares, residual, groups.carrier_rad_per_group, window)
    llr, present, signal_sum, noise_sum = _weigh(
        groups.bits, phasors, signal, groups.energy, window * _LEVEL_WINDOW_RATIO
    )
    return Decisions(llr.ravel(), residual / (2 * np.pi * width), present, signal_sum, noise_sum)
