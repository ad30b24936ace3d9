"""Feedforward carrier phase estimation by squaring: Viterbi & Viterbi for BPSK.

Squaring a matched-filter output y removes the ±1 data, and leaves twice the carrier phase:

    z[g] = Σ y² over group g
    phase[g] = unwrap(arg Σ w[m] z[g + m]) / 2,  with w[m] = exp(-4 |m| / W)

It does a Costas loop's job, but the window is two-sided, so it neither pulls in nor lags. The
window is exponential, where the textbook's is rectangular, because that takes two recursive passes
at any length. Its noise-equivalent length W is set by the SNR. What is left of the frequency offset
is removed first, by the phase of z's autocorrelation (delay and multiply). Squaring leaves an
ambiguity of 180°, which the residual carrier resolves where it can be measured. A mirrored spectrum
still inverts the bits, so the deframer has the last word on polarity.

In: `OutputGroups`. Out: a `PhaseTrack`, and whether the phase was steady enough for this method. If
not, `phase_noise` takes over. Its kernels that call `neighbour_sums` are at the end of this file,
since numba's cache notices changes only to a kernel's own file. Thresholds with no reason beside
them were tuned on simulation.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod import snr
from demod.block import Complexes, Floats, Reals
from demod.polyphase import OCTET, OutputGroups

ResidualCarrier = Callable[[int, int, int], Complexes]
"""`MatchedFilter.residual_carrier` for the bits at hand. It takes span_bits, step_bits and count."""

# Phase jitter of this variance costs 0.02 dB. Any longer window only follows phase noise worse.
_TARGET_JITTER_RAD2 = 0.004
_MIN_WINDOW_BITS = 96
_MAX_WINDOW_BITS = 1024
# The short lag has the wider range, and the long one the precision. Each must stand 3 σ over noise.
_FREQUENCY_LAGS_GROUPS = (1, 6)
_MIN_AUTOCORRELATION_TO_NOISE = 3**2

# The phase is steady if it passes all of these. First, the error beyond what noise explains.
_MAX_EXCESS_JITTER_RAD2 = 0.008
# One group's error, which would be a jump.
_MAX_GROUP_ERROR_SIGMAS = 6.0
# A dip of the smoothed z below this share of its mean, which may be a cycle slip. It is tested only
# if the signal has the second share of the energy.
_MIN_MAGNITUDE_SHARE = 0.15
_MIN_SIGNAL_SHARE_FOR_DIPS = 0.02
# A frequency offset that turns the phase this far within a group has cost some of its energy.
_MAX_OFFSET_RAD_PER_GROUP = 0.35
# A carrier measurement on the wrong side by this share of the mean magnitude, which is a slip.
_MAX_REVERSED_CARRIER_SHARE = 0.6

# The carrier is measured at so many places in a block.
_CARRIER_PROBES = 48
# It is believed only if its power in quadrature with the data is this many times that in phase.
_MIN_QUADRATURE_POWER_RATIO = 2.3
# The log-likelihood that `choose_smoothers` pays to change from one smoother to another.
_SMOOTHER_CHANGE_NATS = 9.0


@dataclass(frozen=True)
class PhaseTrack:
    phasors: Complexes
    """exp(-j phase), which puts the bits on the real axis. For each group, or for each octet."""
    signal_energy: Reals
    """For each group, the part of z that is in phase with its neighbours."""
    frequency_error_cycles_per_bit: float
    window_bits: float
    """The W that the SNR alone would call for."""
    is_oscillator_unsteady: bool = False
    jump_bits: tuple[int, ...] = ()
    """Where the phase jumps."""


class Autocorrelation(NamedTuple):
    lag: int
    value: complex
    noise_variance: float
    """What |value|² would be by chance."""


class QuadratureCarrier(NamedTuple):
    """The residual carrier's part in quadrature with the data. All are zero if it is unusable."""

    mean: float
    least: float
    """The lowest value, with the sign that makes the mean positive."""
    mean_magnitude: float


@njit(cache=True, nogil=True, fastmath=True)
def neighbour_sums(values: Complexes, window: float) -> Complexes:
    """Σ w[m] values[n + m] without m = 0. With it, the weights would add up to coth(2 / window)."""
    decay = np.exp(-4 / window)
    sums = np.zeros_like(values)
    forward = backward = 0j
    last = values.size - 1
    for n in range(values.size):
        sums[n] += forward
        sums[last - n] += backward
        # By parts, since numba would make the real factor complex.
        forward = complex(
            decay * (forward.real + values[n].real), decay * (forward.imag + values[n].imag)
        )
        mirror = values[last - n]
        backward = complex(
            decay * (backward.real + mirror.real), decay * (backward.imag + mirror.imag)
        )
    return sums


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def half_angle_phasors(squares: Complexes) -> Complexes:
    """exp(-j unwrap(arg z) / 2), with no trigonometry: |z| + z has half the angle of z."""
    phasors = np.empty_like(squares)
    root = 1 + 0j
    for n in range(squares.size):
        square = squares[n]
        magnitude = np.sqrt(square.real**2 + square.imag**2) + 1e-15
        # Near 180° that sum vanishes, and the second form serves.
        bisector = magnitude + square if square.real > 0 else 1j * (magnitude - square)
        scale = 1 / np.sqrt(bisector.real**2 + bisector.imag**2)
        # Of the two square roots, the one nearer to the last.
        root = bisector * np.copysign(scale, (bisector * root.conjugate()).real)
        phasors[n] = root.conjugate()
    return phasors


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _smooth_and_test(
    squares: Complexes, energy: Floats, group_bits: int, offset_rad: float, window_groups: float
) -> tuple[Complexes, Reals, bool]:
    """Each group's phasor and signal energy, and whether the phase was steady throughout."""
    oscillator = np.empty_like(squares)
    derotated = np.empty_like(squares)
    rotation = 1 + 0j
    step = np.exp(-1j * offset_rad)
    for g in range(squares.size):
        oscillator[g] = rotation
        derotated[g] = squares[g] * rotation * rotation
        rotation *= step

    smooth = neighbour_sums(derotated, window_groups)
    signal = np.empty(squares.size)
    error_power = np.empty(squares.size)
    noise_error_power = np.empty(squares.size)
    weakest_power = np.inf
    mean_signal = mean_error_power = mean_noise_error_power = mean_energy = 0.0
    for g in range(squares.size):
        near = smooth[g]
        weakest_power = min(weakest_power, near.real**2 + near.imag**2)
        # Leave one out: against the neighbours alone, so that noise cannot agree with itself.
        inverse_magnitude = 1 / np.sqrt(near.real**2 + near.imag**2 + 1e-30)
        aligned = derotated[g] * near.conjugate() * inverse_magnitude
        signal[g] = aligned.real
        error_power[g] = aligned.imag**2
        noise_error_power[g] = (energy[g] ** 2 - aligned.real**2) / group_bits
        smooth[g] = near + derotated[g]
        mean_signal += signal[g] / squares.size
        mean_error_power += error_power[g] / squares.size
        mean_noise_error_power += noise_error_power[g] / squares.size
        mean_energy += energy[g] / squares.size

    worst_ratio = 0.0
    for g in range(squares.size):
        expected = max(mean_error_power, noise_error_power[g]) + 1e-30
        worst_ratio = max(worst_ratio, error_power[g] / expected)
    # The neighbours have noise of their own, which adds to the error.
    explained_power = mean_noise_error_power * (1 + np.tanh(2 / window_groups))
    excess_jitter_rad2 = (mean_error_power - explained_power) / (4 * mean_signal**2 + 1e-18)
    usual_magnitude = mean_signal * (1 / np.tanh(2 / window_groups) - 1)
    has_dip = (
        weakest_power < (_MIN_MAGNITUDE_SHARE * usual_magnitude) ** 2
        and mean_signal > _MIN_SIGNAL_SHARE_FOR_DIPS * mean_energy
    )
    is_steady = (
        excess_jitter_rad2 < _MAX_EXCESS_JITTER_RAD2
        and worst_ratio < _MAX_GROUP_ERROR_SIGMAS**2
        and not has_dip
    )
    phasors = half_angle_phasors(smooth)
    for g in range(squares.size):
        phasors[g] *= oscillator[g]
    return phasors, signal, is_steady


@njit(cache=True, nogil=True, fastmath=True)
def _lagged_products(squares: Complexes, lag: int) -> tuple[complex, float]:
    total = 0j
    total_power = 0.0
    for n in range(squares.size - lag):
        product = squares[n + lag] * squares[n].conjugate()
        total += product
        total_power += product.real**2 + product.imag**2
    return total, total_power


def autocorrelation(squares: Complexes, lag: int) -> Autocorrelation:
    return Autocorrelation(lag, *_lagged_products(squares, lag))


def frequency_of_squares(autocorrelations: list[Autocorrelation]) -> float:
    """In radians for each value of z: twice the carrier's. Each lag refines the one before."""
    step_rad = 0.0
    for lag, value, noise_variance in autocorrelations:
        if abs(value) ** 2 <= _MIN_AUTOCORRELATION_TO_NOISE * noise_variance:
            break
        step_rad += cmath.phase(value * cmath.exp(-1j * step_rad * lag)) / lag
    return step_rad


def window_bits_for(signal_energy: float, total_energy: float) -> float:
    """The W that brings the phase jitter down to its target."""
    half_n0_over_eb = max(total_energy - signal_energy, 0) / (2 * signal_energy + 1e-12)
    # The phase variance from one bit. The second factor is the squaring loss.
    variance_rad2 = half_n0_over_eb * (1 + half_n0_over_eb)
    return float(min(max(variance_rad2 / _TARGET_JITTER_RAD2, _MIN_WINDOW_BITS), _MAX_WINDOW_BITS))


@njit(cache=True, nogil=True, fastmath=True)
def _quadrature_statistics(carrier: Complexes) -> tuple[float, float, float]:
    in_phase_power = quadrature_power = total = total_magnitude = 0.0
    lowest = highest = carrier[0].imag if carrier.size else 0.0
    for value in carrier:
        in_phase_power += value.real**2
        quadrature_power += value.imag**2
        total += value.imag
        total_magnitude += abs(value.imag)
        lowest, highest = min(lowest, value.imag), max(highest, value.imag)
    if quadrature_power <= _MIN_QUADRATURE_POWER_RATIO * in_phase_power:
        return 0.0, 0.0, 0.0
    return total / carrier.size, lowest if total >= 0 else -highest, total_magnitude / carrier.size


def quadrature_carrier(carrier: Complexes) -> QuadratureCarrier:
    """From the carrier after phase correction, when it should be imaginary.

    It is not if it has gone with the DC, or has a spur beside it.
    """
    return QuadratureCarrier(*_quadrature_statistics(carrier))


def estimate_phase(
    groups: OutputGroups, residual_carrier: ResidualCarrier
) -> tuple[PhaseTrack, bool]:
    """One phasor for each group, and whether the phase was as steady as this method assumes."""
    count, group_bits = groups.group_count, groups.width
    autocorrelations = [autocorrelation(groups.squares, lag) for lag in _FREQUENCY_LAGS_GROUPS]
    offset_rad = frequency_of_squares(autocorrelations) / 2
    total_signal = snr.signal_by_squares(autocorrelations[0].value, count)
    window_bits = window_bits_for(total_signal, float(groups.energy.sum()))
    phasors, signal_energy, is_steady = _smooth_and_test(
        groups.squares, groups.energy, group_bits, offset_rad, window_bits / group_bits
    )
    is_steady &= abs(offset_rad) < _MAX_OFFSET_RAD_PER_GROUP

    probes = min(count // OCTET * OCTET, _CARRIER_PROBES)
    if probes:
        step_groups = (count - 1) // (probes - 1)
        measured = residual_carrier(group_bits, step_groups * group_bits, probes)
        carrier = quadrature_carrier(measured * phasors[::step_groups][:probes])
        is_steady &= carrier.least >= -_MAX_REVERSED_CARRIER_SHARE * carrier.mean_magnitude
        if carrier.mean < 0:
            np.negative(phasors, out=phasors)
    track = PhaseTrack(
        phasors=phasors,
        signal_energy=signal_energy,
        frequency_error_cycles_per_bit=offset_rad / (2 * np.pi * group_bits),
        window_bits=window_bits,
    )
    return track, is_steady


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def viterbi_path(metrics: Floats, change_costs: Floats) -> NDArray[np.int8]:
    """The state at each step that gives the largest total. `metrics` is (state, step).

    At a given step every change of state costs the same, so a survivor need only remember where
    it last changed. Scores are kept relative to the best.
    """
    states, steps = metrics.shape
    score = np.zeros(states, np.float32)
    last_change = np.zeros(states, np.int32)
    path = np.empty(steps, np.int8)
    best_last_change = np.empty(steps, np.int32)
    for n in range(steps):
        best = 0
        best_score = np.float32(-np.inf)
        for state in range(states):
            last_change[state] = n if score[state] < -change_costs[n] else last_change[state]
            score[state] = max(score[state], -change_costs[n]) + metrics[state, n]
            if score[state] > best_score:
                best = state
                best_score = score[state]
        for state in range(states):
            score[state] -= best_score
        path[n] = best
        best_last_change[n] = last_change[best]
    stop = steps
    while stop > 0:
        first = best_last_change[stop - 1]
        path[first:stop] = path[stop - 1]
        stop = first
    return path


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def choose_smoothers(
    squares: Complexes, windows: Reals, nats_per_energy: float, penalty_nats: float
) -> tuple[Complexes, NDArray[np.int8]]:
    """For each octet, its neighbours' sum by the best smoother, and that smoother's number.

    `squares` has two rows: derotated by the block's frequency, and by the local one. A smoother
    is a row and a window, numbered row by row. Its metric is the log-likelihood of the octet,
    given the phase of its neighbours alone. The local frequency was fitted to the octet too, so
    the second row pays a penalty.
    """
    count = squares.shape[1]
    smoothers = 2 * windows.size
    sums = np.empty((smoothers, count), np.complex64)
    metrics = np.empty((smoothers, count), np.float32)
    for smoother in range(smoothers):
        row = squares[smoother // windows.size]
        neighbours = neighbour_sums(row, windows[smoother % windows.size])
        penalty = penalty_nats if smoother >= windows.size else 0.0
        for n in range(count):
            near = np.complex64(neighbours[n])
            own = np.complex64(row[n])
            magnitude = np.sqrt(near.real * near.real + near.imag * near.imag + np.float32(1e-30))
            projection = (own.real * near.real + own.imag * near.imag) / magnitude
            metrics[smoother, n] = np.float32(nats_per_energy) * projection - np.float32(penalty)
            sums[smoother, n] = near
    path = viterbi_path(metrics, np.full(count, _SMOOTHER_CHANGE_NATS, np.float32))
    chosen = np.empty(count, np.complex128)
    for n in range(count):
        chosen[n] = sums[path[n], n]
    return chosen, path
