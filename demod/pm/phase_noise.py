"""Follow a phase that wanders or jumps: the bits choose their smoothing from moment to moment."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import Floats
from demod.pm.carrier_phase import (
    Carrier,
    Complexes,
    PhaseTrack,
    Reals,
    around,
    autocorrelation,
    best_path,
    choose_smoothing,
    halve,
    heed,
    residual_rad_per_group,
    window_for_level,
)
from demod.pm.matched_filter import OCTET, Groups

_WINDOW_OCTETS = np.array([3.0, 8.0, 20.0, 50.0, 128.0])
_CARRIER_SUM_OCTETS = 16
# Where the squares run smoothly, the carrier must speak for a half turn this long.
_HALF_TURN_OCTETS = 200
_JUMP_RAD, _JUMP_OCTETS = 0.3, 8
# Over this lag, 128 bits, a linewidth of 50 Hz keeps 0.9 of HRPT's coherence, and 500 Hz keeps 0.3.
_COHERENCE_LAG_OCTETS = 16
_UNSTEADY_COHERENCE = 0.7
# The lagged products are summed in this many parts, few enough to follow only Doppler's drift.
_DRIFT_PARTS = 16


@njit(cache=True, nogil=True, fastmath=True)
def _octet_squares(groups: Floats) -> tuple[Complexes, float]:
    count, _, width = groups.shape
    squares, energy = np.empty(count * width // OCTET, np.complex128), 0.0
    for octet in range(squares.size):
        g, first = divmod(octet * OCTET, width)
        real, imaginary = groups[g, 0, first:], groups[g, 1, first:]
        rr = ii = ri = np.float32(0)
        for k in range(OCTET):
            rr += real[k] * real[k]
            ii += imaginary[k] * imaginary[k]
            ri += real[k] * imaginary[k]
        squares[octet] = complex(rr - ii, 2 * ri)
        energy += np.float64(rr + ii)
    return squares, energy


def _quietened(carriers: Complexes) -> Complexes:
    """Where it has more power than usual, the rest is a burst's."""
    power = around(carriers * carriers.conj(), 16.0).real + 1e-30
    usual = 1.3 * np.sort(power[::16])[power.size // 16 * 2 // 3]
    return carriers * np.minimum(usual / power, 1) ** 2


@njit(cache=True, nogil=True, fastmath=True)
def _add_carrier(squares: Complexes, carriers: Complexes) -> None:
    """Add its squares, turned to agree with the data's, unless they are not the carrier's at all."""
    agreement, carrier_power, data_power = 0j, 0.0, 0.0
    for n in range(squares.size):
        agreement += squares[n] * carriers[n].conjugate() ** 2
        carrier_power += carriers[n].real ** 2 + carriers[n].imag ** 2
        data_power += squares[n].real ** 2 + squares[n].imag ** 2
    if abs(agreement) > 0.25 * carrier_power * np.sqrt(data_power / squares.size):
        turn = agreement / abs(agreement)
        for n in range(squares.size):
            squares[n] += carriers[n] * carriers[n] * turn


def _turning(rates_rad: Reals) -> Complexes:
    angles_rad = np.cumsum(rates_rad) - rates_rad / 2
    angles_rad = (angles_rad - 2 * np.pi * np.rint(angles_rad / (2 * np.pi))).astype(np.float32)
    turns = np.empty(angles_rad.size, np.complex128)
    turns.real, turns.imag = np.cos(angles_rad), -np.sin(angles_rad)
    return turns


def _local_rates_rad(squares: Complexes, window: float, usual_rad: float) -> Reals:
    """How fast the squares turn at each octet. Sums of four refine what single ones found."""
    fours = squares.size // 4
    octets, middles = np.arange(squares.size), 4 * np.arange(fours - 1) + 3

    def totals(values: Complexes) -> Complexes:
        return values[: 4 * fours].reshape(-1, 4) @ np.ones(4)

    def turn_of(steps: Complexes) -> NDArray[np.complex64]:
        return (around(steps, window / 4) + steps).astype(np.complex64)

    steps = totals(np.r_[squares[1:] * squares[:-1].conj(), 0])[:-1]
    coarse = turn_of(steps)
    rates_rad = np.interp(octets, middles, np.angle(coarse))
    sums = totals(squares * _turning(rates_rad))
    rates_rad += np.interp(octets, middles, np.angle(turn_of(sums[1:] * sums[:-1].conj())) / 4)
    # A frequency fitted to noise would make it look like a signal.
    chance = around(steps * steps.conj(), window / 8).real
    seen = middles[np.abs(coarse) ** 2 > 6 * chance]
    return (
        np.interp(octets, seen, rates_rad[seen]) if seen.size else np.full(octets.size, usual_rad)
    )


def _smoothness(phasors: Complexes, sizes: Reals) -> Reals:
    """Near 1 where the squares cannot have slipped: there is signal, and it keeps its phase."""
    near, far = (
        np.pad((phasors[2 * reach :] * phasors[: -2 * reach].conj()).real, reach, "edge")
        for reach in (2, 14)
    )
    return np.minimum(np.minimum(near**8, far), 3 * sizes)


def _half_turns(carrier: Complexes, smoothness: Reals) -> Reals:
    """The sign that puts the carrier on the same side of the data throughout."""
    whole = carrier.size // _CARRIER_SUM_OCTETS * _CARRIER_SUM_OCTETS
    size = heed(carrier[:whole].reshape(-1, _CARRIER_SUM_OCTETS).sum(axis=1))[2]
    if size == 0:
        return np.ones(carrier.size)
    size /= _CARRIER_SUM_OCTETS
    strays = carrier.real**2 + (np.abs(carrier.imag) - size) ** 2
    spread2 = float(strays.mean()) / 2 + 0.02 * size**2
    # Where a burst has been cut out, the carrier may be gone or drowned.
    local2 = np.maximum(around(strays + 0j, 32.0).real * (np.tanh(2 / 32) / 2), spread2)
    nats = (np.clip(carrier.imag, -2 * size, 2 * size) * (size / local2)).astype(np.float32)
    firmness = np.clip((smoothness - 0.35) / 0.3, 0, 1)
    costs = 6 + firmness * 2 * _HALF_TURN_OCTETS * size**2 / spread2
    return 1.0 - 2 * best_path(np.stack([nats, -nats]), costs.astype(np.float32))


def _jumps(phasors: Complexes, sizes: Reals) -> tuple[int, ...]:
    """Bits at which a strong signal's phase moves far more than it does nearby."""
    span = _JUMP_OCTETS
    moves = phasors[span:] * phasors[:-span].conj()
    usual = around(moves, 16.0 * span)
    sudden_rad = np.abs(np.angle((moves * usual.conj()).astype(np.complex64)))
    is_strong = np.minimum(sizes[span:], sizes[:-span]) > 0.4 * (sizes @ sizes) / (
        sizes.sum() + 1e-30
    )
    sudden_rad *= is_strong
    jumps: list[int] = []
    limit_rad = max(_JUMP_RAD, 8 * float(sudden_rad.sum()) / max(int(is_strong.sum()), 1))
    while len(jumps) < 8 and sudden_rad[at := int(np.argmax(sudden_rad))] > limit_rad:
        steps = np.abs(np.diff(phasors[at : at + span + 1]))
        jumps.append(OCTET * (at + 1 + int(np.argmax(steps))))
        sudden_rad[max(at - 64, 0) : at + 64] = 0
    return tuple(jumps)


def _loses_coherence(squares: Complexes) -> bool:
    """Whether the oscillator itself wanders, by the squares' autocorrelation R(lag) / R(1).

    Noise biases neither term. The choice of smoothing is no evidence: a strong picture signal
    prefers short windows too, since a radio's filter turns its phase a little with the data.
    """
    near, chance = autocorrelation(squares, 1)
    length = (squares.size - _COHERENCE_LAG_OCTETS) // _DRIFT_PARTS
    used = length * _DRIFT_PARTS
    earlier = squares[:used].reshape(_DRIFT_PARTS, length)
    later = squares[_COHERENCE_LAG_OCTETS:][:used].reshape(_DRIFT_PARTS, length)
    parts = np.vecdot(earlier, later)
    # A steady drift turns the products at a steady rate, which the transform's peak takes out.
    far = np.abs(np.fft.fft(parts, 4 * _DRIFT_PARTS)).max() * squares.size / used
    return bool(far + 3 * np.sqrt(chance) < _UNSTEADY_COHERENCE * abs(near))


def follow_unsteady(groups: Groups, carrier: Carrier) -> PhaseTrack:
    """For a phase that wanders or jumps, and for noise that comes and goes."""
    squares, energy = _octet_squares(groups.bits)
    count = squares.size
    signal = (abs(autocorrelation(squares, 1)[0]) * count) ** 0.5
    signal = max(min(signal, 0.99 * energy), 1e-3 * energy, 1e-20)
    carriers = _quietened(carrier(OCTET, OCTET, count))
    data_squares = squares.copy()
    _add_carrier(squares, carriers)
    lagged = {lag: autocorrelation(squares, lag) for lag in (1, 6, 36)}
    window_bits = window_for_level(signal, energy)
    bit_energy, noise = signal / count / OCTET, max(energy - signal, 1e-20) / count / OCTET
    # Long enough for the frequency's own noise to be harmless.
    rate_window = 3 * window_bits / OCTET + 40
    usual_rad = 2 * residual_rad_per_group(lagged)
    rates_rad = np.full(count, usual_rad), _local_rates_rad(squares, rate_window, usual_rad)
    turns = np.stack([_turning(each) for each in rates_rad])
    nats_per_energy = 1 / (2 * noise + noise**2 / bit_energy)
    near, path = choose_smoothing(squares * turns, _WINDOW_OCTETS, nats_per_energy, 3 / rate_window)
    is_wandering = path >= _WINDOW_OCTETS.size
    windows, turn = (
        _WINDOW_OCTETS[path % _WINDOW_OCTETS.size],
        np.where(is_wandering, turns[1], turns[0]),
    )
    near *= turn.conj()
    agreed = (data_squares * near.conj()).real / (np.abs(near) + 1e-30)
    means = (near + squares) * (np.tanh(2 / windows) / (OCTET * bit_energy))
    sizes, phasors = np.abs(means), halve(means)
    smoothness = _smoothness(phasors * _turning(rates_rad[1] / 2).conj(), sizes)
    phasors *= _half_turns(carriers * phasors, smoothness)

    # The last of the signal is the best guess for the next block.
    strong = np.flatnonzero(sizes[1:] > 0.3 * sizes.mean())
    late = strong[-max(strong.size // 5, 1) :]
    moves = (phasors[late] * phasors[late + 1].conj()).astype(np.complex64)
    residual_rad = float(np.angle(moves**2).mean()) / 2 if late.size else 0.0
    return PhaseTrack(
        phasors,
        agreed.reshape(len(groups.bits), -1).sum(axis=1),
        residual_rad / (2 * np.pi * OCTET),
        window_bits,
        _loses_coherence(data_squares),
        _jumps(phasors, sizes),
    )
