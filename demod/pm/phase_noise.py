"""Adaptive-window Viterbi & Viterbi phase estimation, for phase noise, hum and phase jumps.

It is the squaring estimator of `carrier_phase`, used when that finds more error than noise
explains. It is slower, and differs in four ways:

1. It works on octets of bits, and adds the squared residual carrier c to the data's squares:
   z[n] = Σ y² + c[n]², with c² rotated into phase. So all of the signal's power is used.
2. It estimates a local frequency, by delay and multiply, as well as one for the block.
3. It runs ten smoothers: five windows at each frequency. Leave-one-out cross-validation scores
   each at every octet, and a Viterbi search with a cost for changing picks among them.
4. A two-state Viterbi search on the sign of the carrier repairs 180° cycle slips.

In: `OutputGroups`, and the residual carrier. Out: a `PhaseTrack` with a phasor for each octet.
Frequencies here are in radians for each octet. A `magnitude` is that of the smoothed z, over the
block's mean signal, so it is near 1 where the estimate is good. Constants with no reason beside
them were tuned on simulation.
"""

import numpy as np
from numba import njit

from demod import snr
from demod.block import IQ, Complexes, Floats, Reals
from demod.pm.carrier_phase import (
    PhaseTrack,
    ResidualCarrier,
    autocorrelation,
    choose_smoothers,
    frequency_of_squares,
    half_angle_phasors,
    neighbour_sums,
    quadrature_carrier,
    viterbi_path,
    window_bits_for,
)
from demod.polyphase import OCTET, OutputGroups

# The smoothers' windows, in steps of about 2.5 up to the longest of `carrier_phase`.
_WINDOW_OCTETS = np.array([3.0, 8.0, 20.0, 50.0, 128.0])
# The signal's share of the energy is kept within these, -30 to 20 dB, so that metrics stay finite.
_MIN_SIGNAL_SHARE = 1e-3
_MAX_SIGNAL_SHARE = 0.99

# Combining the carrier with the data. Its power is averaged over this window, and is a burst's
# where it exceeds this ratio to the level that two thirds of the block lie under.
_CARRIER_POWER_WINDOW_OCTETS = 16
_CARRIER_BURST_POWER_RATIO = 1.3
# Below this correlation with the data's squares, what was measured is not our carrier.
_MIN_CARRIER_CORRELATION = 0.25

# Frequency. Each lag refines the one before, for the block's.
_FREQUENCY_LAGS_OCTETS = (1, 6, 36)
# The local one's window is this many times the phase's and so many octets more, which makes its
# own noise harmless.
_FREQUENCY_WINDOW_RATIO = 3
_FREQUENCY_WINDOW_EXTRA_OCTETS = 40
# It is computed once in so many octets, which is also the lag of its fine stage.
_FREQUENCY_STEP_OCTETS = 4
# It is believed where its autocorrelation has this ratio to the noise, in power. A frequency
# fitted to noise would make that look like a signal.
_MIN_LOCAL_FREQUENCY_SNR = 6
# Having been fitted, it gains about this much log-likelihood in each window by chance.
_OVERFITTING_NATS = 3
# The next block's comes from the last fifth of the octets that have this share of the mean magnitude.
_FINAL_FREQUENCY_PARTS = 5
_FINAL_FREQUENCY_MAGNITUDE_SHARE = 0.3

# Cycle slips. The carrier's amplitude is measured on sums of so many octets.
_CARRIER_SUM_OCTETS = 16
# Its noise is averaged over this window, and is taken as no less than this share of its power.
_CARRIER_NOISE_WINDOW_OCTETS = 32.0
_MIN_CARRIER_NOISE_SHARE = 0.02
# Measurements are clipped at this many times its amplitude, so that one cannot force a slip.
_CARRIER_CLIPPING_RATIO = 2
# A slip costs this much anywhere. Where the phase is continuous, it also costs the evidence of so
# many octets of carrier, phased in over this range of continuity.
_MIN_SLIP_NATS = 6
_SLIP_EVIDENCE_OCTETS = 200
_CONTINUITY_RAMP_START = 0.35
_CONTINUITY_RAMP_WIDTH = 0.3
# Continuity is the cosine of the change in phase over each of these reaches. The exponent makes
# the short one the more sensitive. It is also no more than this many times the magnitude.
_SHORT_REACH_OCTETS = 2
_LONG_REACH_OCTETS = 14
_SHORT_REACH_EXPONENT = 8
_CONTINUITY_PER_MAGNITUDE = 3

# A jump is a change of phase within this span that departs from the local trend by this angle, and
# by this many times the mean departure. The magnitude at both ends must have this share of the usual.
_JUMP_SPAN_OCTETS = 8
_JUMP_TREND_WINDOW_OCTETS = 128.0
_MIN_JUMP_RAD = 0.3
_MIN_JUMP_TO_MEAN_RATIO = 8
_JUMP_MAGNITUDE_SHARE = 0.4
_MIN_JUMP_SPACING_OCTETS = 64
_MAX_JUMPS = 8

# The report of an unsteady oscillator. Over this lag, 128 bits, a linewidth of 50 Hz keeps 0.9 of
# HRPT's coherence, and 500 Hz keeps 0.3.
_COHERENCE_LAG_OCTETS = 16
_UNSTEADY_COHERENCE = 0.7
_COHERENCE_MARGIN_SIGMAS = 3
# The lagged products are summed in this many parts, few enough to follow only Doppler's drift.
_DRIFT_PARTS = 16
_DRIFT_ZERO_PADDING = 4


@njit(cache=True, nogil=True, fastmath=True)
def _octet_squares(outputs: Floats) -> tuple[Complexes, float]:
    """Σ y² for each octet, and Σ |y|² over them all."""
    groups, _, group_bits = outputs.shape
    squares = np.empty(groups * group_bits // OCTET, np.complex128)
    energy = 0.0
    for octet in range(squares.size):
        g, first = divmod(octet * OCTET, group_bits)
        i, q = outputs[g, 0, first:], outputs[g, 1, first:]
        sum_ii = sum_qq = sum_iq = np.float32(0)
        for k in range(OCTET):
            sum_ii += i[k] * i[k]
            sum_qq += q[k] * q[k]
            sum_iq += i[k] * q[k]
        squares[octet] = complex(sum_ii - sum_qq, 2 * sum_iq)
        energy += np.float64(sum_ii + sum_qq)
    return squares, energy


def _attenuate_bursts(carrier: Complexes) -> Complexes:
    """Where the carrier has more power than usual, the rest is a burst's."""
    window = _CARRIER_POWER_WINDOW_OCTETS
    power = neighbour_sums(carrier * carrier.conj(), float(window)).real + 1e-30
    usual_power = np.sort(power[::window])[power.size // window * 2 // 3]
    return carrier * np.minimum(_CARRIER_BURST_POWER_RATIO * usual_power / power, 1) ** 2


@njit(cache=True, nogil=True, fastmath=True)
def _add_carrier(squares: Complexes, carrier: Complexes) -> None:
    """Add c² in place, rotated into phase with the data's squares, if the two are correlated."""
    correlation = 0j
    carrier_power = data_power = 0.0
    for n in range(squares.size):
        correlation += squares[n] * carrier[n].conjugate() ** 2
        carrier_power += carrier[n].real ** 2 + carrier[n].imag ** 2
        data_power += squares[n].real ** 2 + squares[n].imag ** 2
    rms_square = np.sqrt(data_power / squares.size)
    if abs(correlation) > _MIN_CARRIER_CORRELATION * carrier_power * rms_square:
        rotation = correlation / abs(correlation)
        for n in range(squares.size):
            squares[n] += carrier[n] * carrier[n] * rotation


def _derotator(frequency_rad: Reals) -> Complexes:
    """A numerically controlled oscillator: exp(-j ∫ frequency), at the middle of each octet."""
    phase_rad = np.cumsum(frequency_rad) - frequency_rad / 2
    # Once wrapped, the phase fits a float32, whose sines are much quicker.
    wrapped_rad = (phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))).astype(np.float32)
    phasors = np.empty(wrapped_rad.size, np.complex128)
    phasors.real, phasors.imag = np.cos(wrapped_rad), -np.sin(wrapped_rad)
    return phasors


def _local_frequency(squares: Complexes, window_octets: float, block_frequency_rad: float) -> Reals:
    """The frequency of z at each octet: coarsely at a lag of one octet, then finely at one step."""
    step = _FREQUENCY_STEP_OCTETS
    steps = squares.size // step
    window_steps = window_octets / step
    octets = np.arange(squares.size)
    estimate_octets = step * np.arange(steps - 1) + step - 1

    def sum_by_step(values: Complexes) -> Complexes:
        return values[: step * steps].reshape(-1, step) @ np.ones(step)

    def smooth(products: Complexes) -> IQ:
        return (neighbour_sums(products, window_steps) + products).astype(np.complex64)

    products = sum_by_step(np.r_[squares[1:] * squares[:-1].conj(), 0])[:-1]
    coarse = smooth(products)
    frequency_rad = np.interp(octets, estimate_octets, np.angle(coarse))
    sums = sum_by_step(squares * _derotator(frequency_rad))
    fine = smooth(sums[1:] * sums[:-1].conj())
    frequency_rad += np.interp(octets, estimate_octets, np.angle(fine) / step)

    # Squared weights decay twice as fast, hence half the window.
    noise_power = neighbour_sums(products * products.conj(), window_steps / 2).real
    believed = estimate_octets[np.abs(coarse) ** 2 > _MIN_LOCAL_FREQUENCY_SNR * noise_power]
    if believed.size == 0:
        return np.full(octets.size, block_frequency_rad)
    return np.interp(octets, believed, frequency_rad[believed])


def _smooth_adaptively(
    squares: Complexes, nats_per_energy: float, window_bits: float
) -> tuple[Complexes, Reals, Reals]:
    """For each octet: the sum of its neighbours, the window chosen, and the local frequency."""
    autocorrelations = [autocorrelation(squares, lag) for lag in _FREQUENCY_LAGS_OCTETS]
    block_frequency_rad = frequency_of_squares(autocorrelations)
    frequency_window = (
        _FREQUENCY_WINDOW_RATIO * window_bits / OCTET + _FREQUENCY_WINDOW_EXTRA_OCTETS
    )
    local_frequency_rad = _local_frequency(squares, frequency_window, block_frequency_rad)
    by_block = _derotator(np.full(squares.size, block_frequency_rad))
    by_local = _derotator(local_frequency_rad)
    derotators = np.stack([by_block, by_local])
    neighbours, smoothers = choose_smoothers(
        squares * derotators, _WINDOW_OCTETS, nats_per_energy, _OVERFITTING_NATS / frequency_window
    )
    uses_local = smoothers >= _WINDOW_OCTETS.size
    neighbours *= np.where(uses_local, by_local, by_block).conj()
    return neighbours, _WINDOW_OCTETS[smoothers % _WINDOW_OCTETS.size], local_frequency_rad


def _continuity(phasors: Complexes, magnitudes: Reals) -> Reals:
    """Near 1 where there can be no slip: there is signal, and it keeps its phase."""

    def cosine_across(reach: int) -> Reals:
        return np.pad((phasors[2 * reach :] * phasors[: -2 * reach].conj()).real, reach, "edge")

    short = cosine_across(_SHORT_REACH_OCTETS) ** _SHORT_REACH_EXPONENT
    long = cosine_across(_LONG_REACH_OCTETS)
    return np.minimum(np.minimum(short, long), _CONTINUITY_PER_MAGNITUDE * magnitudes)


def _slip_corrections(carrier: Complexes, continuity: Reals) -> Reals:
    """±1 for each octet, to keep the phase-corrected carrier on one side of the data."""
    whole = carrier.size // _CARRIER_SUM_OCTETS * _CARRIER_SUM_OCTETS
    sums = carrier[:whole].reshape(-1, _CARRIER_SUM_OCTETS).sum(axis=1)
    amplitude = quadrature_carrier(sums).mean_magnitude / _CARRIER_SUM_OCTETS
    if amplitude == 0:
        return np.ones(carrier.size)

    error_power = carrier.real**2 + (np.abs(carrier.imag) - amplitude) ** 2
    variance = float(error_power.mean()) / 2 + _MIN_CARRIER_NOISE_SHARE * amplitude**2
    # Where a burst has been excised, the carrier may be gone or drowned.
    window = _CARRIER_NOISE_WINDOW_OCTETS
    local_variance = neighbour_sums(error_power + 0j, window).real * (np.tanh(2 / window) / 2)
    local_variance = np.maximum(local_variance, variance)
    limit = _CARRIER_CLIPPING_RATIO * amplitude
    nats = (np.clip(carrier.imag, -limit, limit) * (amplitude / local_variance)).astype(np.float32)

    ramp = np.clip((continuity - _CONTINUITY_RAMP_START) / _CONTINUITY_RAMP_WIDTH, 0, 1)
    slip_nats = _MIN_SLIP_NATS + ramp * 2 * _SLIP_EVIDENCE_OCTETS * amplitude**2 / variance
    is_inverted = viterbi_path(np.stack([nats, -nats]), slip_nats.astype(np.float32))
    return 1.0 - 2 * is_inverted


def _find_jumps(phasors: Complexes, magnitudes: Reals) -> tuple[int, ...]:
    """The bits at which a strong signal's phase moves far more than it does nearby."""
    span = _JUMP_SPAN_OCTETS
    changes = phasors[span:] * phasors[:-span].conj()
    trend = neighbour_sums(changes, _JUMP_TREND_WINDOW_OCTETS)
    departures_rad = np.abs(np.angle((changes * trend.conj()).astype(np.complex64)))
    # The mean is weighted by the magnitudes themselves, so stretches without signal do not count.
    least_magnitude = _JUMP_MAGNITUDE_SHARE * (magnitudes @ magnitudes) / (magnitudes.sum() + 1e-30)
    is_strong = np.minimum(magnitudes[span:], magnitudes[:-span]) > least_magnitude
    departures_rad[~is_strong] = 0
    mean_departure_rad = float(departures_rad.sum()) / max(int(is_strong.sum()), 1)
    threshold_rad = max(_MIN_JUMP_RAD, _MIN_JUMP_TO_MEAN_RATIO * mean_departure_rad)

    jump_bits = []
    for _ in range(_MAX_JUMPS):
        first = int(np.argmax(departures_rad))
        if not departures_rad[first] > threshold_rad:
            break
        steepest = int(np.argmax(np.abs(np.diff(phasors[first : first + span + 1]))))
        jump_bits.append(OCTET * (first + 1 + steepest))
        nearby = slice(max(first - _MIN_JUMP_SPACING_OCTETS, 0), first + _MIN_JUMP_SPACING_OCTETS)
        departures_rad[nearby] = 0
    return tuple(jump_bits)


def _final_frequency(phasors: Complexes, magnitudes: Reals) -> float:
    """The carrier's frequency in the last of the signal, which best predicts the next block's."""
    strong = np.flatnonzero(magnitudes[1:] > _FINAL_FREQUENCY_MAGNITUDE_SHARE * magnitudes.mean())
    if strong.size == 0:
        return 0.0
    late = strong[-max(strong.size // _FINAL_FREQUENCY_PARTS, 1) :]
    changes = (phasors[late] * phasors[late + 1].conj()).astype(np.complex64)
    # Squaring hides the 180° steps of the slip corrections.
    return float(np.angle(changes**2).mean()) / 2


def _loses_coherence(squares: Complexes) -> bool:
    """Whether the oscillator itself wanders, by the squares' autocorrelation R(lag) / R(1).

    Noise biases neither term. The choice of smoother is no evidence: a strong picture signal
    prefers short windows too, since a radio's filter turns its phase a little with the data.
    """
    adjacent = autocorrelation(squares, 1)
    part_octets = (squares.size - _COHERENCE_LAG_OCTETS) // _DRIFT_PARTS
    used = part_octets * _DRIFT_PARTS
    earlier = squares[:used].reshape(_DRIFT_PARTS, part_octets)
    later = squares[_COHERENCE_LAG_OCTETS:][:used].reshape(_DRIFT_PARTS, part_octets)
    # A steady drift turns the products at a steady rate, which the transform's peak takes out.
    by_drift = np.fft.fft(np.vecdot(earlier, later), _DRIFT_ZERO_PADDING * _DRIFT_PARTS)
    lagged = np.abs(by_drift).max() * squares.size / used
    margin = _COHERENCE_MARGIN_SIGMAS * np.sqrt(adjacent.noise_variance)
    return bool(lagged + margin < _UNSTEADY_COHERENCE * abs(adjacent.value))


def estimate_unsteady_phase(groups: OutputGroups, residual_carrier: ResidualCarrier) -> PhaseTrack:
    data_squares, energy = _octet_squares(groups.outputs)
    count = data_squares.size
    signal = snr.signal_by_squares(autocorrelation(data_squares, 1).value, count)
    signal = max(min(signal, _MAX_SIGNAL_SHARE * energy), _MIN_SIGNAL_SHARE * energy, 1e-20)
    eb = signal / count / OCTET
    n0 = max(energy - signal, 1e-20) / count / OCTET
    window_bits = window_bits_for(signal, energy)

    carrier = _attenuate_bursts(residual_carrier(OCTET, OCTET, count))
    squares = data_squares.copy()
    _add_carrier(squares, carrier)

    # The noise of a square has two terms: signal × noise, and noise × noise.
    nats_per_energy = 1 / (2 * n0 + n0**2 / eb)
    neighbours, windows, frequency_rad = _smooth_adaptively(squares, nats_per_energy, window_bits)
    octet_signal = (data_squares * neighbours.conj()).real / (np.abs(neighbours) + 1e-30)
    smooth = (neighbours + squares) * (np.tanh(2 / windows) / (OCTET * eb))
    magnitudes = np.abs(smooth)
    phasors = half_angle_phasors(smooth)

    continuity = _continuity(phasors * _derotator(frequency_rad / 2).conj(), magnitudes)
    phasors *= _slip_corrections(carrier * phasors, continuity)

    return PhaseTrack(
        phasors=phasors,
        signal_energy=octet_signal.reshape(groups.group_count, -1).sum(axis=1),
        frequency_error_cycles_per_bit=_final_frequency(phasors, magnitudes) / (2 * np.pi * OCTET),
        window_bits=window_bits,
        is_oscillator_unsteady=_loses_coherence(data_squares),
        jump_bits=_find_jumps(phasors, magnitudes),
    )
