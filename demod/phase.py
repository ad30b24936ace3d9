"""Follow the carrier phase in matched-filter outputs.

Squaring a bit's output strips the data and leaves twice the phase. Sums of squares over short
groups are smoothed forwards and backwards, so there is no loop to pull in or to fall behind.
Squares cannot tell a half turn from none; the residual carrier can.

`follow_steady` is the cheap way, and says whether it was good enough. `follow_unsteady` lets the
bits choose their smoothing from moment to moment.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import Floats
from demod.matched_filter import OCTET, Groups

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
_WINDOW_OCTETS = np.array([3.0, 8.0, 20.0, 50.0, 128.0])
_CHANGE_OF_WINDOW_NATS = 9.0
_CARRIER_SUM_OCTETS = 16
# Where the squares run smoothly, the carrier must speak for a half turn this long.
_HALF_TURN_OCTETS = 200
_JUMP_RAD, _JUMP_OCTETS = 0.3, 8


@dataclass(frozen=True)
class Track:
    phasors: Complexes
    """For each group or octet, what turns its bits onto the real axis."""
    signal: Reals
    """The energy in each group that agrees with its neighbours."""
    residual_cycles_per_bit: float
    window_bits: float
    """That the signal's level alone would call for."""
    wandering_share: float = 0.0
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
def _halve(doubles: Complexes) -> Complexes:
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
    return _halve(neighbours) * turns, signal, is_steady


@njit(cache=True, nogil=True, fastmath=True)
def _lagged(squares: Complexes, lag: int) -> tuple[complex, float]:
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


@njit(cache=True, nogil=True, fastmath=True)
def _heed(carrier: Complexes) -> tuple[float, float, float]:
    """The carrier's mean and its least value in that direction, and its mean size.

    All are zero unless it lies across the data, as it should. It does not when it has gone with
    the DC, or has a spur beside it.
    """
    along = np.sum(carrier.real**2)
    if np.sum(carrier.imag**2) <= 2.3 * along:
        return 0.0, 0.0, 0.0
    mean = carrier.imag.mean()
    return mean, (carrier.imag * np.copysign(1.0, mean)).min(), np.abs(carrier.imag).mean()


def follow_steady(groups: Groups, carrier: Carrier) -> tuple[Track, bool]:
    """Also whether the phase was as steady as assumed."""
    count, _, width = groups.bits.shape
    lagged = {lag: _lagged(groups.squares, lag) for lag in (1, 6)}
    residual = _residual_rad_per_group(lagged)
    window_bits = _window_bits((abs(lagged[1][0]) * count) ** 0.5, float(groups.energy.sum()))
    phasors, signal, is_steady = _track(
        groups.squares, groups.energy, width, residual, window_bits / width
    )
    # An offset that turns the phase this much within a group has also cost some of its energy.
    is_steady &= abs(residual) < 0.35
    if probes := min(count // OCTET * OCTET, _CARRIER_PROBES):
        step = (count - 1) // (probes - 1)
        mean, least, size = _heed(carrier(width, step * width, probes) * phasors[::step][:probes])
        is_steady &= least >= -0.6 * size
        if mean < 0:
            np.negative(phasors, out=phasors)
    return Track(phasors, signal, residual / (2 * np.pi * width), window_bits), is_steady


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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _best_path(gains: Floats, change_costs: Floats) -> NDArray[np.int8]:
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
def _choose_smoothing(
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
    path = _best_path(gains, np.full(count, _CHANGE_OF_WINDOW_NATS, np.float32))
    chosen = np.empty(count, np.complex128)
    for n in range(count):
        chosen[n] = means[path[n], n]
    return chosen, path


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
    size = _heed(carrier[:whole].reshape(-1, _CARRIER_SUM_OCTETS).sum(axis=1))[2]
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
    return 1.0 - 2 * _best_path(np.stack([nats, -nats]), costs.astype(np.float32))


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


def follow_unsteady(groups: Groups, carrier: Carrier) -> Track:
    """For a phase that wanders or jumps, and for noise that comes and goes."""
    squares, energy = _octet_squares(groups.bits)
    count = squares.size
    signal = (abs(_lagged(squares, 1)[0]) * count) ** 0.5
    signal = max(min(signal, 0.99 * energy), 1e-3 * energy, 1e-20)
    carriers = _quietened(carrier(OCTET, OCTET, count))
    data_squares = squares.copy()
    _add_carrier(squares, carriers)
    lagged = {lag: _lagged(squares, lag) for lag in (1, 6, 36)}
    window_bits = _window_bits(signal, energy)
    bit_energy, noise = signal / count / OCTET, max(energy - signal, 1e-20) / count / OCTET
    # Long enough for the frequency's own noise to be harmless.
    rate_window = 3 * window_bits / OCTET + 40
    usual_rad = 2 * _residual_rad_per_group(lagged)
    rates_rad = np.full(count, usual_rad), _local_rates_rad(squares, rate_window, usual_rad)
    turns = np.stack([_turning(each) for each in rates_rad])
    nats_per_energy = 1 / (2 * noise + noise**2 / bit_energy)
    near, path = _choose_smoothing(
        squares * turns, _WINDOW_OCTETS, nats_per_energy, 3 / rate_window
    )
    is_wandering = path >= _WINDOW_OCTETS.size
    windows, turn = (
        _WINDOW_OCTETS[path % _WINDOW_OCTETS.size],
        np.where(is_wandering, turns[1], turns[0]),
    )
    near *= turn.conj()
    agreed = (data_squares * near.conj()).real / (np.abs(near) + 1e-30)
    means = (near + squares) * (np.tanh(2 / windows) / (OCTET * bit_energy))
    sizes, phasors = np.abs(means), _halve(means)
    smoothness = _smoothness(phasors * _turning(rates_rad[1] / 2).conj(), sizes)
    phasors *= _half_turns(carriers * phasors, smoothness)

    # The last of the signal is the best guess for the next block.
    strong = np.flatnonzero(sizes[1:] > 0.3 * sizes.mean())
    late = strong[-max(strong.size // 5, 1) :]
    moves = (phasors[late] * phasors[late + 1].conj()).astype(np.complex64)
    residual_rad = float(np.angle(moves**2).mean()) / 2 if late.size else 0.0
    is_short = windows * OCTET < window_bits
    return Track(
        phasors,
        agreed.reshape(len(groups.bits), -1).sum(axis=1),
        residual_rad / (2 * np.pi * OCTET),
        window_bits,
        float(np.mean((is_wandering | is_short) & (sizes > 0.5))),
        _jumps(phasors, sizes),
    )
