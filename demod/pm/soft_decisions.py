"""Soft demapping of BPSK: a log-likelihood ratio (LLR) for each bit.

    LLR = 4 sqrt(Eb) Re(y exp(-j phase)) / N0

y is the matched filter's output. Eb and N0 are local averages of the estimates in `demod.snr`,
where the textbook has constants, so a bit in a fade or under a burst gets the little weight that it
deserves. Frame sync and image repair both rely on that.

In: `OutputGroups`. Out: int8 LLRs in steps of a quarter of a nat, of unknown polarity and never zero.

A *level* here is Eb + j N0 for one group. Packed so, both go through one complex smoother.
Constants with no reason beside them were tuned on simulation.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod import snr
from demod.block import Complexes, Floats, Reals
from demod.pm.carrier_phase import PhaseTrack, ResidualCarrier, estimate_phase, neighbour_sums
from demod.pm.phase_noise import estimate_unsteady_phase
from demod.polyphase import OCTET, OutputGroups
from demod.snr import MIN_NOISE_SHARE

LLR_STEPS_PER_NAT = 4
_MAX_LLR = 127

# Levels change more slowly than the phase, so their window is this many times as long. Under bursts
# it is as long as the phase's.
_LEVEL_WINDOW_RATIO = 4
_MIN_WINDOW_BITS = 160
# A group holds a signal above this Eb/N0, -9 dB, which is far below any that gives frames.
_MIN_PRESENT_EBN0 = 0.12
# Noise can look like a weak signal in a short window, the more so with a phase fitted to it. It
# reaches an Eb/N0 of bias + spread / sqrt(bits). An Eb that is no higher is discounted.
_CHANCE_EBN0_BIAS = 0.15
_CHANCE_EBN0_SPREAD = 2.3
_CHANCE_EB_DISCOUNT = 0.1
# Fewer bits than this are too few for the windows and lags of `phase_noise`.
_MIN_UNSTEADY_BITS = 512


@dataclass(frozen=True)
class Decisions:
    llr: NDArray[np.int8]
    track: PhaseTrack
    present_bits: int
    """How many bits held a signal. The energies are summed over those."""
    signal_energy: float
    noise_energy: float


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _llr_gains(levels: Complexes, smooth_levels: Complexes) -> tuple[Reals, int, float, float]:
    """Each group's gain from y to LLR. Then how many hold a signal, and their sums of Eb and N0."""
    gains = np.empty(levels.size)
    present = 0
    eb_sum = n0_sum = 0.0
    total = 0j
    for g in range(levels.size):
        total += levels[g]
        level = smooth_levels[g]
        # The floors keep silence, and a noiseless signal, from dividing by zero.
        eb = max(level.real, 1e-12)
        n0 = max(level.imag, MIN_NOISE_SHARE * level.real, 1e-6)
        if eb > _MIN_PRESENT_EBN0 * n0:
            present += 1
            eb_sum += levels[g].real
            n0_sum += levels[g].imag
        gains[g] = LLR_STEPS_PER_NAT * 4 * np.sqrt(eb) / n0
    if eb_sum < 2 * _MIN_PRESENT_EBN0 * n0_sum:
        # So near the threshold, the groups that passed it are merely the lucky ones.
        eb_sum, n0_sum = total.real, total.imag
    return gains, present, eb_sum, n0_sum


@njit(cache=True, nogil=True, fastmath=True)
def _quantise(outputs: Floats, factors: Complexes) -> NDArray[np.int8]:
    """Re(y × factor), with one factor for each group."""
    groups, _, group_bits = outputs.shape
    llr = np.empty((groups, group_bits), np.int8)
    for g in range(groups):
        cos, sin = np.float32(factors[g].real), np.float32(factors[g].imag)
        for k in range(group_bits):
            value = outputs[g, 0, k] * cos - outputs[g, 1, k] * sin
            # Rounding away from zero keeps the sign of even the weakest bit.
            magnitude = min(abs(value) + np.float32(1), np.float32(_MAX_LLR))
            llr[g, k] = np.int32(magnitude if value > 0 else -magnitude)
    return llr.ravel()


@njit(cache=True, nogil=True, fastmath=True)
def _derotate_in_phase_arm(outputs: Floats, octet_phasors: Complexes) -> Complexes:
    """Replace the real parts by Re(y × phasor). Returns their moments, M2 + j M1, for each group."""
    groups, _, group_bits = outputs.shape
    moments = np.empty(groups, np.complex128)
    cos, sin = np.empty(group_bits, np.float32), np.empty(group_bits, np.float32)
    for g in range(groups):
        for octet in range(group_bits // OCTET):
            phasor = octet_phasors[g * (group_bits // OCTET) + octet]
            for k in range(OCTET):
                cos[OCTET * octet + k], sin[OCTET * octet + k] = phasor.real, phasor.imag
        sum_of_squares = sum_of_magnitudes = np.float32(0)
        for k in range(group_bits):
            in_phase = outputs[g, 0, k] * cos[k] - outputs[g, 1, k] * sin[k]
            outputs[g, 0, k] = in_phase
            sum_of_squares += in_phase * in_phase
            sum_of_magnitudes += abs(in_phase)
        moments[g] = complex(sum_of_squares, sum_of_magnitudes) / group_bits
    return moments


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sums_to_means(sums: Complexes, values: Complexes, window_groups: float) -> Complexes:
    """Add each value to its `neighbour_sums`, and divide by the weights, which are less at the ends."""
    decay = np.exp(-4 / window_groups)
    weights = np.full(values.size, (1 + decay) / (1 - decay))
    weight_beyond_end = decay / (1 - decay)
    # After four windows, what is missing has decayed by exp(-16).
    for g in range(min(values.size, int(4 * window_groups) + 1)):
        weights[g] -= weight_beyond_end
        weights[-1 - g] -= weight_beyond_end
        weight_beyond_end *= decay
    for g in range(values.size):
        sums[g] = (sums[g] + values[g]) * (1 / weights[g])
    return sums


def _moving_average(values: Complexes, window_groups: float) -> Complexes:
    return _sums_to_means(neighbour_sums(values, window_groups), values, window_groups)


def _levels_by_squares(groups: OutputGroups, track: PhaseTrack) -> Complexes:
    noise_energy = snr.noise_by_squares(track.signal_energy, groups.energy)
    energies = np.asarray(track.signal_energy + 1j * noise_energy, np.complex128)
    return energies * (1 / groups.width)


def _discount_chance_signal(levels: Complexes, window_bits: float) -> None:
    chance_ebn0 = _CHANCE_EBN0_BIAS + _CHANCE_EBN0_SPREAD / np.sqrt(window_bits)
    levels.real *= np.where(levels.real > levels.imag * chance_ebn0, 1, _CHANCE_EB_DISCOUNT)


def _prefer_m1m2(levels: Complexes, moments: Complexes) -> Complexes:
    """Levels from the in-phase arm alone, wherever it is strong enough to give them."""
    eb, half_n0, is_valid = snr.m1m2(mean_magnitude=moments.imag, mean_square=moments.real)
    return np.where(is_valid, eb + 2j * half_n0, levels)


def _decide_steady(groups: OutputGroups, track: PhaseTrack) -> Decisions:
    """The usual case, in which derotation, scaling and quantising take one pass."""
    group_bits = groups.width
    levels = _levels_by_squares(groups, track)
    smooth_levels = _moving_average(levels, _LEVEL_WINDOW_RATIO * track.window_bits / group_bits)
    gains, present, eb_sum, n0_sum = _llr_gains(levels, smooth_levels)
    llr = _quantise(groups.outputs, gains * track.phasors)
    return Decisions(llr, track, present * group_bits, eb_sum * group_bits, n0_sum * group_bits)


def _decide_impaired(
    groups: OutputGroups,
    track: PhaseTrack,
    octet_phasors: Complexes,
    *,
    has_bursts: bool,
    has_unequal_sidebands: bool,
) -> Decisions:
    group_bits = groups.width
    window_bits = max(_MIN_WINDOW_BITS, track.window_bits)
    if not has_bursts:
        window_bits *= _LEVEL_WINDOW_RATIO
    window_groups = window_bits / group_bits
    moments = _derotate_in_phase_arm(groups.outputs, octet_phasors)
    levels = _moving_average(_levels_by_squares(groups, track), window_groups)
    _discount_chance_signal(levels, window_bits)
    if has_bursts or has_unequal_sidebands:
        levels = _prefer_m1m2(levels, _moving_average(moments, window_groups))

    gains, present, eb_sum, n0_sum = _llr_gains(levels, levels)
    if has_bursts:
        # What the blanker attenuated must not be amplified again, so no gain exceeds the mean.
        eb = np.maximum(levels.real, 1e-20)
        np.minimum(gains, gains @ eb / eb.sum(), out=gains)
    llr = _quantise(groups.outputs, gains.astype(np.complex128))
    return Decisions(llr, track, present * group_bits, eb_sum * group_bits, n0_sum * group_bits)


def decide(
    groups: OutputGroups,
    residual_carrier: ResidualCarrier,
    *,
    has_bursts: bool,
    has_unequal_sidebands: bool,
) -> Decisions:
    """Estimate the phase and the levels, and give LLRs. The groups' outputs may be overwritten.

    Unequal sidebands, as after a notch or an equaliser, leave data in the quadrature arm. That does
    the decisions no harm, but the squares would count it as noise.
    """
    track, is_steady = estimate_phase(groups, residual_carrier)
    is_clean = is_steady and not (has_bursts or has_unequal_sidebands)
    if is_clean or groups.group_count * groups.width < _MIN_UNSTEADY_BITS:
        return _decide_steady(groups, track)
    if is_steady:
        octet_phasors = np.repeat(track.phasors, groups.width // OCTET)
    else:
        track = estimate_unsteady_phase(groups, residual_carrier)
        octet_phasors = track.phasors
    return _decide_impaired(
        groups,
        track,
        octet_phasors,
        has_bursts=has_bursts,
        has_unequal_sidebands=has_unequal_sidebands,
    )
