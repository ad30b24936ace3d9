"""Follow the carrier phase in matched-filter outputs.

Squaring a bit's output strips the data and leaves twice the phase. Sums of squares over short
groups are smoothed forwards and backwards, so there is no loop to pull in or to fall behind.
Squares cannot tell a half turn from none; the residual carrier can.

`follow_steady` is the cheap way, and says whether it was good enough. If not, see `unsteady_phase`.
Every kernel that calls `around` is here, since numba's cache sees changes only to its own file.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import Floats
from demod.pm.matched_filter import OCTET, Groups

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Carrier = Callable[[int, int, int], Complexes]
"""Given a span and a step in bits, and a count: the carrier over the first bits of each step."""

# Phase jitter of this variance costs 0.02 dB; any longer window only follows phase noise worse.
_JITTER_RAD2 = 0.004
_MIN_WINDOW_BITS = 96
_MAX_WINDOW_BITS = 1024
_HARMLESS_WANDER_RAD2 = 0.008
_JUMP_SIGMAS = 6.0
_DIP = 0.15
_CARRIER_PROBES = 48
_CHANGE_OF_WINDOW_NATS = 9.0


@dataclass(frozen=True)
class PhaseTrack:
    phasors: Complexes
    """For each group or octet, what turns its bits onto the real axis."""
    signal: Reals
    """The energy in each group that agrees with its neighbours."""
    residual_cycles_per_bit: float
    window_bits: float
    """That the signal's level alone would call for."""
    is_oscillator_unsteady: bool = False
    jump_bits: tuple[int, ...] = ()


@njit(cache=True, nogil=True, fastmath=True)
def around(values: Complexes, window_groups: float) -> Complexes:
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
def halve(doubles: Complexes) -> Complexes:
    """Phasors that undo half of each angle, each as near to the last as it can be."""
    phasors, last = np.empty_like(doubles), 1 + 0j
    for g in range(doubles.size):
        double = doubles[g]
        size = np.sqrt(double.real**2 + double.imag**2) + 1e-15
        half = size + double if double.real > 0 else 1j * (size - double)
        scale = 1 / np.sqrt(half.real**2 + half.imag**2)
        last = half * np.copysign(scale, (half * last.conjugate()).real)
        phasors[g] = last.conjugate()
    return phasors


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _track(
    squares: Complexes, energy: Floats, width: int, residual: float, window_groups: float
) -> tuple[Complexes, Reals, bool]:
    """Each group's phasor and signal energy; and whether the phase was steady throughout."""
    turns, turn, step = np.empty_like(squares), 1 + 0j, np.exp(-1j * residual)
    level = np.empty_like(squares)
    for g in range(squares.size):
        turns[g], level[g] = turn, squares[g] * turn * turn
        turn *= step
    neighbours = around(level, window_groups)
    signal, asides, chances = np.empty(squares.size), np.empty(squares.size), np.empty(squares.size)
    weakest = np.inf
    for g in range(squares.size):
        near = neighbours[g]
        weakest = min(weakest, near.real**2 + near.imag**2)
        # Measured against the neighbours alone, so that noise cannot agree with itself.
        seen = level[g] * near.conjugate() * (1 / np.sqrt(near.real**2 + near.imag**2 + 1e-30))
        signal[g], asides[g] = seen.real, seen.imag**2
        # What this group's noise would put aside by itself.
        chances[g] = (energy[g] ** 2 - seen.real**2) / width
        neighbours[g] = near + level[g]
    along, aside, worst = signal.mean(), asides.mean(), 0.0
    for g in range(squares.size):
        worst = max(worst, asides[g] / (max(aside, chances[g]) + 1e-30))
    # The neighbours have noise of their own.
    wander = (aside - chances.mean() * (1 + np.tanh(2 / window_groups))) / (4 * along**2 + 1e-18)
    # Where the signal dips, it may have slipped, or only changed its frequency.
    usual = along * (1 / np.tanh(2 / window_groups) - 1)
    dips = weakest < (_DIP * usual) ** 2 and along > 0.02 * energy.mean()
    is_steady = wander < _HARMLESS_WANDER_RAD2 and worst < _JUMP_SIGMAS**2 and not dips
    return halve(neighbours) * turns, signal, is_steady


@njit(cache=True, nogil=True, fastmath=True)
def autocorrelation(squares: Complexes, lag: int) -> tuple[complex, float]:
    """Autocorrelation at one lag, and the variance that it would have by chance."""
    total, chance = 0j, 0.0
    for g in range(squares.size - lag):
        product = squares[g + lag] * squares[g].conjugate()
        total += product
        chance += product.real**2 + product.imag**2
    return total, chance


def residual_rad_per_group(lagged: dict[int, tuple[complex, float]]) -> float:
    """What is left of the carrier offset; a longer lag refines what the shorter one found."""
    double = 0.0
    for lag, (total, chance) in lagged.items():
        if abs(total) ** 2 <= 9 * chance:
            break
        double += cmath.phase(total * cmath.exp(-1j * double * lag)) / lag
    return double / 2


def window_for_level(signal_energy: float, energy: float) -> float:
    noise_over_signal = max(energy - signal_energy, 0) / (2 * signal_energy + 1e-12)
    # Phase variance of one squared bit, squaring loss included.
    variance_rad2 = noise_over_signal * (1 + noise_over_signal)
    return float(min(max(variance_rad2 / _JITTER_RAD2, _MIN_WINDOW_BITS), _MAX_WINDOW_BITS))


@njit(cache=True, nogil=True, fastmath=True)
def heed(carrier: Complexes) -> tuple[float, float, float]:
    """The carrier's mean and its least value in that direction, and its mean size.

    All are zero unless it lies across the data, as it should. It does not when it has gone with
    the DC, or has a spur beside it.
    """
    along = np.sum(carrier.real**2)
    if np.sum(carrier.imag**2) <= 2.3 * along:
        return 0.0, 0.0, 0.0
    mean = carrier.imag.mean()
    return mean, (carrier.imag * np.copysign(1.0, mean)).min(), np.abs(carrier.imag).mean()


def follow_steady(groups: Groups, carrier: Carrier) -> tuple[PhaseTrack, bool]:
    """Also whether the phase was as steady as assumed."""
    count, _, width = groups.bits.shape
    lagged = {lag: autocorrelation(groups.squares, lag) for lag in (1, 6)}
    residual = residual_rad_per_group(lagged)
    window_bits = window_for_level((abs(lagged[1][0]) * count) ** 0.5, float(groups.energy.sum()))
    phasors, signal, is_steady = _track(
        groups.squares, groups.energy, width, residual, window_bits / width
    )
    # An offset that turns the phase this much within a group has also cost some of its energy.
    is_steady &= abs(residual) < 0.35
    if probes := min(count // OCTET * OCTET, _CARRIER_PROBES):
        step = (count - 1) // (probes - 1)
        mean, least, size = heed(carrier(width, step * width, probes) * phasors[::step][:probes])
        is_steady &= least >= -0.6 * size
        if mean < 0:
            np.negative(phasors, out=phasors)
    return PhaseTrack(phasors, signal, residual / (2 * np.pi * width), window_bits), is_steady


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def best_path(gains: Floats, change_costs: Floats) -> NDArray[np.int8]:
    """The row to follow at each column for the most gain (Viterbi)."""
    rows, count = gains.shape
    score, since = np.zeros(rows, np.float32), np.zeros(rows, np.int32)
    best_row, best_since = np.empty(count, np.int8), np.empty(count, np.int32)
    for n in range(count):
        best, top = 0, np.float32(-np.inf)
        for row in range(rows):
            since[row] = n if score[row] < -change_costs[n] else since[row]
            score[row] = max(score[row], -change_costs[n]) + gains[row, n]
            best, top = (row, score[row]) if score[row] > top else (best, top)
        for row in range(rows):
            score[row] -= top
        best_row[n], best_since[n] = best, since[best]
    stop = count
    while stop > 0:
        first = best_since[stop - 1]
        best_row[first:stop] = best_row[stop - 1]
        stop = first
    return best_row


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def choose_smoothing(
    levels: Complexes, windows: Reals, nats_per_energy: float, handicap_nats: float
) -> tuple[Complexes, NDArray[np.int8]]:
    """The sum of each octet's neighbours, by the row of `levels` and the window that best foretell it.

    The rows are the squares at one steady frequency, and at the frequency of the moment. The
    second has seen what it foretells, hence its handicap.
    """
    count, ways = levels.shape[1], 2 * windows.size
    means, gains = np.empty((ways, count), np.complex64), np.empty((ways, count), np.float32)
    for way in range(ways):
        level, window = levels[way // windows.size], windows[way % windows.size]
        neighbours = around(level, window)
        handicap = handicap_nats * (way >= windows.size)
        for n in range(count):
            near, own = np.complex64(neighbours[n]), np.complex64(level[n])
            size = np.sqrt(near.real * near.real + near.imag * near.imag + np.float32(1e-30))
            agreement = (own.real * near.real + own.imag * near.imag) / size
            gains[way, n] = np.float32(nats_per_energy) * agreement - np.float32(handicap)
            means[way, n] = near
    path = best_path(gains, np.full(count, _CHANGE_OF_WINDOW_NATS, np.float32))
    chosen = np.empty(count, np.complex128)
    for n in range(count):
        chosen[n] = means[path[n], n]
    return chosen, path
