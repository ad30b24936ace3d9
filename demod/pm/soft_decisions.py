"""Weigh each bit by the signal and the noise at its own moment."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import Floats
from demod.pm.carrier_phase import Carrier, Complexes, PhaseTrack, Reals, around, follow_steady
from demod.pm.matched_filter import OCTET, Groups
from demod.pm.phase_noise import follow_unsteady

LLR_STEPS_PER_NAT = 4

_LEVEL_WINDOW_RATIO = 4
_UNEVEN_WINDOW_BITS = 160
_PRESENT_EBN0 = 0.12
_MIN_UNSTEADY_BITS = 512


def _folding_table() -> tuple[Reals, Reals]:
    """For a bit in noise: (mean size)² over mean square, and the signal's share of the power."""
    sigmas = np.geomspace(1.42, 100, 60)
    sizes = [
        s * math.erf(s / math.sqrt(2)) + math.sqrt(2 / math.pi) * math.exp(-s * s / 2)
        for s in sigmas
    ]
    return np.square(sizes) / (sigmas**2 + 1), sigmas**2 / (sigmas**2 + 1)


_FOLDED_RATIOS, _SIGNAL_SHARES = _folding_table()


@dataclass(frozen=True)
class Decisions:
    """Soft bits of unknown polarity. The energies are summed over the bits that held a signal."""

    llr: NDArray[np.int8]
    track: PhaseTrack
    present_bits: int
    signal_energy: float
    noise_energy: float


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _gains(levels: Complexes, smooth: Complexes) -> tuple[Reals, int, float, float]:
    """Levels are bit energy + j noise density. Gives each one's gain, and totals where present."""
    gains = np.empty(levels.size)
    present, signal_sum, noise_sum = 0, 0.0, 0.0
    for g in range(levels.size):
        level = smooth[g]
        bit_energy, noise_density = max(level.real, 1e-12), max(level.imag, 1e-5 * level.real, 1e-6)
        if bit_energy > _PRESENT_EBN0 * noise_density:
            present += 1
            signal_sum += levels[g].real
            noise_sum += levels[g].imag
        gains[g] = LLR_STEPS_PER_NAT * 4 * np.sqrt(bit_energy) / noise_density
    if signal_sum < 2 * _PRESENT_EBN0 * noise_sum:
        # So near the threshold, the groups that passed it are merely the lucky ones.
        signal_sum, noise_sum = levels.sum().real, levels.sum().imag
    return gains, present, signal_sum, noise_sum


@njit(cache=True, nogil=True, fastmath=True)
def _quantise(groups: Floats, factors: Complexes) -> NDArray[np.int8]:
    count, _, width = groups.shape
    llr = np.empty((count, width), np.int8)
    for g in range(count):
        cos, sin = np.float32(factors[g].real), np.float32(factors[g].imag)
        for k in range(width):
            value = groups[g, 0, k] * cos - groups[g, 1, k] * sin
            # Rounding away from zero keeps the sign of even the weakest bit.
            size = min(abs(value) + np.float32(1), np.float32(127))
            llr[g, k] = np.int32(size if value > 0 else -size)
    return llr.ravel()


@njit(cache=True, nogil=True, fastmath=True)
def _align(groups: Floats, phasors: Complexes) -> Complexes:
    """Turn each octet's real parts in place. Gives each group's mean square + j mean size."""
    count, _, width = groups.shape
    powers = np.empty(count, np.complex128)
    cos, sin = np.empty(width, np.float32), np.empty(width, np.float32)
    for g in range(count):
        for octet in range(width // OCTET):
            phasor = phasors[g * (width // OCTET) + octet]
            for k in range(OCTET):
                cos[OCTET * octet + k], sin[OCTET * octet + k] = phasor.real, phasor.imag
        along = size = np.float32(0)
        for k in range(width):
            real = groups[g, 0, k] * cos[k] - groups[g, 1, k] * sin[k]
            groups[g, 0, k] = real
            along += real * real
            size += abs(real)
        powers[g] = complex(along, size) / width
    return powers


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _to_means(sums: Complexes, values: Complexes, window_groups: float) -> Complexes:
    """From the sums of each value's neighbours, of which those near the ends have fewer."""
    keep = np.exp(-4 / window_groups)
    weights, beyond = np.full(values.size, (1 + keep) / (1 - keep)), keep / (1 - keep)
    for g in range(min(values.size, int(4 * window_groups) + 1)):
        weights[g] -= beyond
        weights[-1 - g] -= beyond
        beyond *= keep
    for g in range(values.size):
        sums[g] = (sums[g] + values[g]) * (1 / weights[g])
    return sums


def _smooth(values: Complexes, window_groups: float) -> Complexes:
    return _to_means(around(values, window_groups), values, window_groups)


def _levels_as_seen(
    levels: Complexes, powers: Complexes, window_groups: float, width: int, *, folds: bool
) -> Complexes:
    """Smoothed, and if it `folds`, from the real parts alone where they show two clusters."""
    levels, powers = _smooth(levels, window_groups), _smooth(powers, window_groups)
    # Noise can look like a weak signal in a short window, the more so with a phase fitted to it.
    is_likely = levels.real > levels.imag * (0.15 + 2.3 / np.sqrt(window_groups * width))
    levels.real *= np.where(is_likely, 1, 0.1)
    if not folds:
        return levels
    ratio = powers.imag**2 / (powers.real + 1e-30)
    signal = powers.real * np.interp(ratio, _FOLDED_RATIOS, _SIGNAL_SHARES)
    return np.where(ratio > _FOLDED_RATIOS[0], signal + 2j * (powers.real - signal), levels)


def _levels(groups: Groups, track: PhaseTrack) -> Complexes:
    """Signal and noise ride through the smoother together as one complex number."""
    return (track.signal + 1j * (groups.energy - track.signal)) * (1 / groups.bits.shape[2])


def _weigh(
    groups: Groups,
    track: PhaseTrack,
    phasors: Complexes | complex,
    *levels: Complexes,
    cap: bool = False,
) -> Decisions:
    width = groups.bits.shape[2]
    gains, present, signal_sum, noise_sum = _gains(*levels)
    if cap:
        # What was weighed down under a burst must not be brought up again.
        energies = np.maximum(levels[0].real, 1e-20)
        np.minimum(gains, gains @ energies / energies.sum(), out=gains)
    llr = _quantise(groups.bits, gains * phasors)
    return Decisions(llr, track, present * width, signal_sum * width, noise_sum * width)


def decide(groups: Groups, carrier: Carrier, *, is_uneven: bool, is_lopsided: bool) -> Decisions:
    """`is_uneven` says that noise comes and goes; `is_lopsided`, that the sidebands are unequal,
    which leaves data in the imaginary parts. The groups are used up."""
    count, _, width = groups.bits.shape
    track, is_steady = follow_steady(groups, carrier)
    if (is_steady and not (is_uneven or is_lopsided)) or count * width < _MIN_UNSTEADY_BITS:
        levels = _levels(groups, track)
        smooth = _smooth(levels, _LEVEL_WINDOW_RATIO * track.window_bits / width)
        return _weigh(groups, track, track.phasors, levels, smooth)
    if is_steady:
        phasors = np.repeat(track.phasors, width // OCTET)
    else:
        track = follow_unsteady(groups, carrier)
        phasors = track.phasors
    window_bits = max(_UNEVEN_WINDOW_BITS, track.window_bits)
    window_groups = window_bits * (1 if is_uneven else _LEVEL_WINDOW_RATIO) / width
    powers, folds = _align(groups.bits, phasors), is_uneven or is_lopsided
    levels = _levels_as_seen(_levels(groups, track), powers, window_groups, width, folds=folds)
    return _weigh(groups, track, 1 + 0j, levels, levels, cap=is_uneven)
