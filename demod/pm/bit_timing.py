"""Find the bit clock of a block, looking at all of it at once.

Short probes measure the matched filter's power at eight offsets within a bit. That power peaks
at the true instant and, half as high, half a bit away. Its second harmonic therefore times the
bits, and its first harmonic says which of the two peaks is true. A run of equal bits has no
first harmonic, so it never votes. The clock is a straight line, broken only where samples
were dropped.
"""

import cmath
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import Floats
from demod.pm.matched_filter import OCTET, MatchedFilter

Harmonics = NDArray[np.complex128]

_MAX_SPACING_BITS = 256
_MIN_SPACING_BITS = 16
_MIN_PROBES = 340
_MAX_CLOCK_ERROR = 900e-6
_STATES = 16
# The four values below are tuned: they hold from -4 dB up, with and without dropped samples.
_JUMP_PENALTY_SIGMAS = 12.0
_SIGNIFICANT_SIGMAS = 5.0
_SAME_TIMING_BITS = 0.03
_CLOCK_LINE_RATIO = 16.0


@dataclass(frozen=True)
class Run:
    """Evenly spaced bits. One is centred at `anchor`; all are in samples of the block."""

    start: float
    stop: float
    anchor: float
    period: float
    certain: bool
    """Whether the data has shown that the bits are not half a bit away."""

    def first_bit_from(self, sample: float) -> float:
        return self.anchor + math.ceil((sample - self.anchor) / self.period) * self.period


@njit(cache=True, nogil=True, fastmath=True)
def _harmonics(power: Floats) -> Harmonics:
    """First and second harmonic, per probe, of power against offset."""
    turn = np.exp(2j * np.pi * np.arange(OCTET) / OCTET)
    harmonics = np.zeros((2, power.shape[0]), np.complex128)
    for p in range(power.shape[0]):
        for k in range(OCTET):
            harmonics[0, p] += power[p, k] * turn[k]
            harmonics[1, p] += power[p, k] * turn[2 * k % OCTET]
    return harmonics


@njit(cache=True, nogil=True, fastmath=True)
def _find_jumps(harmonics: Harmonics, penalty: float) -> NDArray[np.int64]:
    """Probes at which the best piecewise-constant timing changes (Viterbi)."""
    probes = harmonics.shape[1]
    angle = 2 * np.pi * np.arange(_STATES) / _STATES
    cos, sin, cos_2, sin_2 = np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)
    score, since = np.zeros(angle.size), np.zeros(angle.size, np.int64)
    best_since = np.zeros(probes, np.int64)
    best = 0
    for p in range(probes):
        floor, one, two = score[best] - penalty, harmonics[0, p], harmonics[1, p]
        for s in range(score.size):
            since[s] = p if score[s] < floor else since[s]
            fit = one.real * cos[s] + one.imag * sin[s] + two.real * cos_2[s] + two.imag * sin_2[s]
            score[s] = max(score[s], floor) + fit
        for s in range(score.size):
            if score[s] > score[best]:
                best = s
        best_since[p] = since[best]
    is_jump = np.zeros(probes, np.bool_)
    p = best_since[-1]
    while p > 0:
        is_jump[p] = True
        p = best_since[p - 1]
    return np.nonzero(is_jump)[0]


@njit(cache=True, nogil=True, fastmath=True)
def _remove_drift(harmonics: Harmonics, bits_per_probe: float) -> Harmonics:
    steady = np.empty_like(harmonics)
    turn, step = 1 + 0j, np.exp(-2j * np.pi * bits_per_probe)
    for p in range(harmonics.shape[1]):
        steady[0, p], steady[1, p] = harmonics[0, p] * turn, harmonics[1, p] * turn * turn
        turn *= step
    return steady


@njit(cache=True, nogil=True, fastmath=True)
def _tally(steady: Harmonics, first: int, stop: int) -> tuple[complex, float]:
    """Sum of the second harmonic, and the standard deviation of the noise on one probe's."""
    total, steps = steady[1, first], 1e-24
    for p in range(first + 1, stop):
        total += steady[1, p]
        step = steady[1, p] - steady[1, p - 1]
        steps += step.real**2 + step.imag**2
    return total, np.sqrt(steps / (2 * (stop - first)))


@njit(cache=True, nogil=True, fastmath=True)
def _support(steady: Harmonics, first: int, stop: int, timing: float) -> float:
    """How far the first harmonic favours a timing over half a bit later, in standard deviations.

    Votes are squared, so that a few lively probes outweigh the noise of a long idle field.
    """
    turn = np.exp(-2j * np.pi * timing)
    total = last = 0.0
    variance = 1e-48
    for p in range(first, stop):
        vote = (steady[0, p] * turn).real
        total += vote * abs(vote)
        variance += (vote - last) ** 4 / 4
        last = vote
    return total / np.sqrt(variance)


def _wrap(bits: float, period: float = 1.0) -> float:
    return (bits + period / 2) % period - period / 2


class _Probes:
    """Timing measurements along a block. Timings are in bits, at probe 0, with drift removed."""

    def __init__(
        self,
        matched: MatchedFilter,
        start: float,
        stop: float,
        neighbour: Run | None,
        bits_each: int,
        max_spacing_bits: int = _MAX_SPACING_BITS,
    ) -> None:
        self._samples_per_bit = matched.samples_per_bit
        bits = (stop - start) / matched.samples_per_bit
        self._spacing = int(min(max(bits // _MIN_PROBES, _MIN_SPACING_BITS), max_spacing_bits))
        self.count = max(int(bits // self._spacing), 1)
        self.step = self._spacing * matched.samples_per_bit
        self._start, self._stop = start, stop
        self._length = min(self._spacing, bits_each)
        starts = start + self.step * np.arange(self.count)
        self._measured = _harmonics(matched.power(starts, self._length))
        self.set_drift(0.0 if neighbour is None else self.drift_of(neighbour.period))

    def set_drift(self, bits_per_probe: float) -> None:
        self.drift = bits_per_probe
        self._steady = _remove_drift(self._measured, bits_per_probe)
        self._sigma = _tally(self._steady, 0, self.count)[1]

    def drift_of(self, period: float) -> float:
        return (period / self._samples_per_bit - 1) * self._spacing

    def fit_drift(self, edges: list[int]) -> bool:
        """Fit one clock rate to the pieces between the edges. False if there is no clock line."""
        size = 4 << int(np.ceil(np.log2(max(np.diff(edges).max(), 16))))
        power = np.zeros(size)
        for first, stop in pairwise(edges):
            power += np.abs(np.fft.fft(self._measured[1, first:stop], size)) ** 2
        reach = min(int(2 * _MAX_CLOCK_ERROR * self._spacing * size) + 2, size // 2 - 1)
        near = power[np.arange(-reach - 1, reach + 2)]
        peak = 1 + int(np.argmax(near[1:-1]))
        pieces = len(edges) - 1
        if near[peak] <= power.mean() * (1 + (_CLOCK_LINE_RATIO - 1) / pieces**0.75):
            return False
        left, centre, right = np.sqrt(near[peak - 1 : peak + 2])
        vertex = 0.5 * (left - right) / min(left - 2 * centre + right, -1e-30)
        self.set_drift((peak - reach - 1 + float(np.clip(vertex, -1, 1))) / size / 2)
        return True

    def trim_drift(self) -> bool:
        """Correct a nearly right drift from the two halves. False if either has no clock line."""
        half = self.count // 2
        early, late = _tally(self._steady, 0, half)[0], _tally(self._steady, half, self.count)[0]
        if min(abs(early), abs(late)) ** 2 <= _CLOCK_LINE_RATIO * half * self._sigma**2:
            return False
        self.set_drift(self.drift + cmath.phase(late / early) / (2 * np.pi * self.count))
        return True

    def timing(self, first: int, stop: int, expected: float | None = None) -> float:
        """Keep to the expected one of the two peaks unless the data clearly says otherwise."""
        timing = cmath.phase(_tally(self._steady, first, stop)[0]) / (4 * np.pi)
        if expected is not None:
            timing = expected + _wrap(timing - expected, 0.5)
        doubt = 0 if expected is None else _SIGNIFICANT_SIGMAS
        return timing + 0.5 * (_support(self._steady, first, stop, timing) < -doubt)

    def _is_certain(self, first: int, stop: int, timing: float) -> bool:
        return bool(_support(self._steady, first, stop, timing) > _SIGNIFICANT_SIGMAS - 1)

    def _uncertainty(self, first: int, stop: int) -> float:
        strength = abs(_tally(self._steady, first, stop)[0]) + 1e-30
        sigmas = strength / (self._sigma * np.sqrt(stop - first))
        return float(1 / (4 * np.pi * np.sqrt(2) * sigmas)) if sigmas > 3.5 else 1.0

    def find_edges(self) -> list[int]:
        """Split where the timing jumps, and join again what differs only by chance."""
        jumps = _find_jumps(self._steady, _JUMP_PENALTY_SIGMAS * self._sigma).tolist()
        edges = [0]
        for jump, stop in pairwise([*jumps, self.count]):
            before = self.timing(edges[-1], jump)
            change = self.timing(jump, stop, before) - before
            if not self._is_certain(edges[-1], jump, before):
                change = _wrap(change, 0.5)
            chance = np.hypot(self._uncertainty(edges[-1], jump), self._uncertainty(jump, stop))
            if abs(change) > max(_SAME_TIMING_BITS, _SIGNIFICANT_SIGMAS * chance):
                edges.append(jump)
        return [*edges, self.count]

    def _origin(self) -> tuple[float, float]:
        """Where a timing of zero puts a bit, and the bit period, both in samples."""
        error = self.drift / self._spacing
        # A probe measures the timing at its middle.
        origin = self._start - error * self._length / 2 * self._samples_per_bit
        return origin, self._samples_per_bit * (1 + error)

    def timing_of(self, run: Run) -> float:
        origin, period = self._origin()
        return (run.first_bit_from(self._start) - origin) / period

    def run(self, first: int, last: int, expected: float | None) -> Run:
        """The clock that these probes show, drawn over the whole block."""
        timing = self.timing(first, last, expected)
        certain = expected is not None or self._is_certain(first, last, timing)
        origin, period = self._origin()
        return Run(self._start, self._stop, origin + timing * period, period, certain)


def follow(
    matched: MatchedFilter, start: float, stop: float, previous: Run, ebn0: float
) -> Run | None:
    """The cheap way, from a few bits in a hundred: None unless the clock simply went on."""
    probes = _Probes(matched, start, stop, previous, int(6 + 20 / ebn0), 2 * _MAX_SPACING_BITS)
    if not previous.certain or not probes.trim_drift() or len(probes.find_edges()) > 2:
        return None
    expected = probes.timing_of(previous)
    timing = probes.timing(0, probes.count, expected)
    bend = (probes.drift - probes.drift_of(previous.period)) * probes.count
    if max(abs(timing - expected), abs(bend)) > 2 * _SAME_TIMING_BITS:
        return None
    return probes.run(0, probes.count, expected)


def acquire(
    matched: MatchedFilter, start: float, stop: float, neighbour: Run | None
) -> tuple[list[Run], bool]:
    """The thorough way, from every bit: the runs, and whether a clock was there at all."""
    probes = _Probes(matched, start, stop, neighbour, bits_each=_MAX_SPACING_BITS)
    # Short pieces first, because a jump inside a long one would pass for drift.
    piece = max(probes.count // 8, 32)
    found = probes.fit_drift([*range(0, max(probes.count - piece, 1), piece), probes.count])
    for _ in range(2):
        found |= probes.fit_drift(probes.find_edges())
    edges = probes.find_edges()

    expected = probes.timing_of(neighbour) if neighbour and neighbour.certain else None
    if expected and abs(_wrap(probes.timing(0, edges[1]) - expected, 0.5)) > 3 * _SAME_TIMING_BITS:
        expected = None
    runs = [probes.run(0, edges[1], expected)]
    for first, last in pairwise(edges[1:]):
        before, after = runs.pop(), probes.run(first, last, None)
        near = start + first * probes.step
        low = max(before.start, near - 4 * probes.step)
        jump = _locate_jump(matched, before, after, low, min(stop, near + 4 * probes.step))
        runs += [replace(before, stop=jump), replace(after, start=jump)]
    return runs, found


def _locate_jump(matched: MatchedFilter, before: Run, after: Run, low: float, high: float) -> float:
    """The sample from which the later clock gathers more power than the earlier one."""
    bits = max(int((high - low) / before.period), 1)
    outputs = (matched.groups(run.first_bit_from(low), run.period, bits) for run in (before, after))
    power = [np.square(each.bits).sum(axis=1).ravel()[:bits] for each in outputs]
    return low + (1 + int(np.argmax(np.cumsum(power[0] - power[1])))) * before.period
