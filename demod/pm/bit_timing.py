"""Feedforward square-law (Oerder-Meyr) bit timing for Manchester data.

A *probe* sums the matched filter's power P over a few bits, at eight offsets k within the bit.
Its Fourier coefficients at the bit rate and the chip rate are

    c1 = Σ P[k] exp(j 2π k / 8),   c2 = Σ P[k] exp(j 4π k / 8)

The textbook takes the timing from c1. Manchester's power has a second peak half a bit from the
true one, half as high for random data and equally high for a run of equal bits. So here

    timing = arg(c2) / 4π  bits, plus half a bit if c1 points the other way.

Equal bits have no c1, so an idle field cannot slip the clock by half a bit. The clock's rate is the
frequency of c2 from probe to probe. Over a block the clock is a straight line, broken only where
samples were dropped, and a Viterbi search over timings finds those places.

In: a block's matched filter. Out: `ClockSegment`s, in samples of the block. Thresholds were tuned
on simulation, and hold from an Eb/N0 of -4 dB up, with and without dropped samples.
"""

import cmath
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numba import njit

from demod.block import Complexes, Floats, Indices
from demod.pm.matched_filter import MatchedFilter
from demod.polyphase import OCTET

# Probes are spaced so that a block has at least this many, within these limits.
_MIN_PROBES = 340
_MIN_SPACING_BITS = 16
_MAX_SPACING_BITS = 256
# Tracking knows the rate already, so its probes can be further apart, and short. Each has a few
# bits, and more in inverse proportion to Eb/N0.
_MAX_TRACKING_SPACING_BITS = 512
_MIN_TRACKING_PROBE_BITS = 6
_TRACKING_PROBE_BITS_AT_0_DB = 20

# Just under the 977 ppm at which c2 would alias at the widest spacing.
_MAX_CLOCK_ERROR = 900e-6
# The power of c2's spectral line over the noise, 12 dB, that shows a clock.
_CLOCK_LINE_TO_NOISE = 16.0
# Averaging periodograms steadies the noise, so the threshold falls as this power of their number.
_AVERAGING_EXPONENT = 0.75
_ZERO_PADDING = 4
_MIN_PERIODOGRAM_PROBES = 16
# The first fit of the rate is on short parts, since a jump in a long one would pass for drift.
_COARSE_FIT_PARTS = 8
_MIN_COARSE_FIT_PROBES = 32
_REFITS = 2

# The Viterbi search has so many timings to a bit, and pays this much noise for each change.
_TIMING_STATES = 16
_JUMP_PENALTY_SIGMAS = 12.0
# A jump is then placed to the bit, within so many probes of where the search put it.
_JUMP_REACH_PROBES = 4
# The evidence that is needed to keep a jump, or to overrule the expected half bit.
_SIGNIFICANT_SIGMAS = 5.0
# The evidence from c1 that resolves the half-bit ambiguity.
_RESOLVED_SIGMAS = 4.0
# A weaker c2 than this gives no timing at all.
_MEASURABLE_SIGMAS = 3.5
# Changes in timing that count as none: within a block, while tracking, and on acquiring again.
_MIN_JUMP_BITS = 0.03
_MAX_TRACKING_ERROR_BITS = 2 * _MIN_JUMP_BITS
_MAX_REACQUISITION_ERROR_BITS = 3 * _MIN_JUMP_BITS

# The rows of an array of coefficients, whose columns are probes.
_C1, _C2 = range(2)
_TWIDDLES: Complexes = np.exp(2j * np.pi * np.outer([1, 2], np.arange(OCTET)) / OCTET)
# What c1 and c2 would be at each timing of the Viterbi search.
_STATE_C1, _STATE_C2 = np.exp(
    2j * np.pi * np.outer([1, 2], np.arange(_TIMING_STATES)) / _TIMING_STATES
)


@dataclass(frozen=True)
class ClockSegment:
    """Evenly spaced bits from `start` to `stop`, one of them centred at `anchor`. All in samples."""

    start: float
    stop: float
    anchor: float
    period: float
    is_resolved: bool
    """Whether the half-bit ambiguity has been resolved."""

    def first_bit_from(self, sample: float) -> float:
        return self.anchor + math.ceil((sample - self.anchor) / self.period) * self.period

    def shifted(self, samples: float) -> "ClockSegment":
        return replace(
            self, start=self.start + samples, stop=self.stop + samples, anchor=self.anchor + samples
        )


def fourier_coefficients(power: Floats) -> Complexes:
    """c1 and c2 as (coefficient, probe), from power as (probe, eighth of a bit)."""
    coefficients: Complexes = np.matmul(_TWIDDLES, power.T)
    return coefficients


@njit(cache=True, nogil=True, fastmath=True)
def _last_changes(coefficients: Complexes, penalty: float) -> Indices:
    """For each probe, the last at which the best piecewise-constant timing changes, by the Viterbi algorithm.

    A state is a timing, and its metric is the power that c1 and c2 predict there. Every change
    costs the same, so a survivor need only remember where it last changed.
    """
    probes = coefficients.shape[1]
    score = np.zeros(_TIMING_STATES)
    last_change = np.zeros(_TIMING_STATES, np.int64)
    best_last_change = np.zeros(probes, np.int64)
    best = 0
    for p in range(probes):
        score_by_jump = score[best] - penalty
        c1, c2 = coefficients[_C1, p], coefficients[_C2, p]
        for s in range(score.size):
            last_change[s] = p if score[s] < score_by_jump else last_change[s]
            metric = c1.real * _STATE_C1[s].real + c1.imag * _STATE_C1[s].imag
            metric += c2.real * _STATE_C2[s].real + c2.imag * _STATE_C2[s].imag
            score[s] = max(score[s], score_by_jump) + metric
        for s in range(score.size):
            if score[s] > score[best]:
                best = s
        best_last_change[p] = last_change[best]
    return best_last_change


def _find_jumps(coefficients: Complexes, penalty: float) -> list[int]:
    """The probes at which the timing changes, traced back from the last."""
    last_changes = _last_changes(coefficients, penalty)
    jumps = [int(last_changes[-1])]
    while jumps[-1] > 0:
        jumps.append(int(last_changes[jumps[-1] - 1]))
    return jumps[-2::-1]


@njit(cache=True, nogil=True, fastmath=True)
def _remove_drift(coefficients: Complexes, bits_per_probe: float) -> Complexes:
    derotated = np.empty_like(coefficients)
    rotation = 1 + 0j
    step = np.exp(-2j * np.pi * bits_per_probe)
    for p in range(coefficients.shape[1]):
        derotated[_C1, p] = coefficients[_C1, p] * rotation
        derotated[_C2, p] = coefficients[_C2, p] * rotation * rotation
        rotation *= step
    return derotated


@njit(cache=True, nogil=True, fastmath=True)
def _c2_sum_and_sigma(coefficients: Complexes, first: int, stop: int) -> tuple[complex, float]:
    """The sum of c2, and the noise of one probe's, from the differences between neighbours."""
    total = coefficients[_C2, first]
    squared_steps = 1e-24
    for p in range(first + 1, stop):
        total += coefficients[_C2, p]
        step = coefficients[_C2, p] - coefficients[_C2, p - 1]
        squared_steps += step.real**2 + step.imag**2
    return total, np.sqrt(squared_steps / (2 * (stop - first)))


@njit(cache=True, nogil=True, fastmath=True)
def _half_bit_evidence(coefficients: Complexes, first: int, stop: int, timing: float) -> float:
    """How far c1 favours a timing over the one half a bit away, in standard deviations.

    Votes are squared with their sign, so that a few probes with transitions in their data outweigh
    the noise of a long idle field.
    """
    rotation = np.exp(-2j * np.pi * timing)
    total = last_vote = 0.0
    variance = 1e-48
    for p in range(first, stop):
        vote = (coefficients[_C1, p] * rotation).real
        total += vote * abs(vote)
        variance += (vote - last_vote) ** 4 / 4
        last_vote = vote
    return total / np.sqrt(variance)


def _wrap_to_half_bit(bits: float) -> float:
    """Into -0.25 to 0.25, which is all that c2 can tell."""
    return (bits + 0.25) % 0.5 - 0.25


class _Probes:
    """Timing measurements along a block.

    Timings are in bits, at probe 0, with the drift removed. The drift is the clock's error of
    rate, in bits for each probe. `first`, `stop` and edges count probes.
    """

    def __init__(
        self,
        matched: MatchedFilter,
        start_sample: float,
        stop_sample: float,
        adjoining: ClockSegment | None,
        *,
        probe_bits: int,
        max_spacing_bits: int,
    ) -> None:
        self._samples_per_bit = matched.samples_per_bit
        self._start_sample = start_sample
        self._stop_sample = stop_sample
        bits = (stop_sample - start_sample) / matched.samples_per_bit
        self._spacing_bits = int(min(max(bits // _MIN_PROBES, _MIN_SPACING_BITS), max_spacing_bits))
        self._probe_bits = min(self._spacing_bits, probe_bits)
        self.count = max(int(bits // self._spacing_bits), 1)
        self.spacing_samples = self._spacing_bits * matched.samples_per_bit
        starts = start_sample + self.spacing_samples * np.arange(self.count)
        self._measured = fourier_coefficients(matched.power_by_offset(starts, self._probe_bits))
        self._set_drift(0.0 if adjoining is None else self.drift_of(adjoining))

    def _set_drift(self, bits_per_probe: float) -> None:
        self.drift = bits_per_probe
        self._derotated = _remove_drift(self._measured, bits_per_probe)
        _, self._sigma = _c2_sum_and_sigma(self._derotated, 0, self.count)

    def _c2_sum(self, first: int, stop: int) -> complex:
        total, _ = _c2_sum_and_sigma(self._derotated, first, stop)
        return total

    def drift_of(self, segment: ClockSegment) -> float:
        return (segment.period / self._samples_per_bit - 1) * self._spacing_bits

    def fit_drift(self, edges: list[int]) -> bool:
        """From the summed periodograms of c2 between the edges. False if they show no line."""
        longest = max(np.diff(edges).max(), _MIN_PERIODOGRAM_PROBES)
        size = _ZERO_PADDING << int(np.ceil(np.log2(longest)))
        periodogram = np.zeros(size)
        for first, stop in pairwise(edges):
            periodogram += np.abs(np.fft.fft(self._measured[_C2, first:stop], size)) ** 2
        reach = min(int(2 * _MAX_CLOCK_ERROR * self._spacing_bits * size) + 2, size // 2 - 1)
        searched = periodogram[np.arange(-reach - 1, reach + 2)]
        peak = 1 + int(np.argmax(searched[1:-1]))
        parts = len(edges) - 1
        threshold_ratio = 1 + (_CLOCK_LINE_TO_NOISE - 1) / parts**_AVERAGING_EXPONENT
        if searched[peak] <= periodogram.mean() * threshold_ratio:
            return False
        # Parabolic interpolation. c2 turns twice for each bit of drift.
        left, centre, right = np.sqrt(searched[peak - 1 : peak + 2])
        vertex = 0.5 * (left - right) / min(left - 2 * centre + right, -1e-30)
        line_bin = peak - reach - 1 + float(np.clip(vertex, -1, 1))
        self._set_drift(line_bin / size / 2)
        return True

    def refine_drift(self) -> bool:
        """From the phase of c2 in the two halves. False if either has no clock line."""
        half = self.count // 2
        early = self._c2_sum(0, half)
        late = self._c2_sum(half, self.count)
        if min(abs(early), abs(late)) ** 2 <= _CLOCK_LINE_TO_NOISE * half * self._sigma**2:
            return False
        self._set_drift(self.drift + cmath.phase(late / early) / (2 * np.pi * self.count))
        return True

    def timing(self, first: int, stop: int, expected: float | None = None) -> float:
        """c2 allows two timings. The one nearer the expected is taken, unless c1 overrules it."""
        timing = cmath.phase(self._c2_sum(first, stop)) / (4 * np.pi)
        overruling_sigmas = 0.0
        if expected is not None:
            timing = expected + _wrap_to_half_bit(timing - expected)
            overruling_sigmas = _SIGNIFICANT_SIGMAS
        if _half_bit_evidence(self._derotated, first, stop, timing) < -overruling_sigmas:
            return timing + 0.5
        return timing

    def _is_resolved(self, first: int, stop: int, timing: float) -> bool:
        return bool(_half_bit_evidence(self._derotated, first, stop, timing) > _RESOLVED_SIGMAS)

    def _timing_sigma_bits(self, first: int, stop: int) -> float:
        sigmas = (abs(self._c2_sum(first, stop)) + 1e-30) / (self._sigma * np.sqrt(stop - first))
        if sigmas > _MEASURABLE_SIGMAS:
            return float(1 / (4 * np.pi * np.sqrt(2) * sigmas))
        return 1.0

    def find_edges(self) -> list[int]:
        """Both ends, and between them the jumps in timing that are more than chance."""
        jumps = _find_jumps(self._derotated, _JUMP_PENALTY_SIGMAS * self._sigma)
        edges = [0]
        for jump, stop in pairwise([*jumps, self.count]):
            first = edges[-1]
            before = self.timing(first, jump)
            change = self.timing(jump, stop, before) - before
            if not self._is_resolved(first, jump, before):
                change = _wrap_to_half_bit(change)
            sigma = np.hypot(
                self._timing_sigma_bits(first, jump), self._timing_sigma_bits(jump, stop)
            )
            if abs(change) > max(_MIN_JUMP_BITS, _SIGNIFICANT_SIGMAS * sigma):
                edges.append(jump)
        return [*edges, self.count]

    def _origin_and_period(self) -> tuple[float, float]:
        """Where a timing of zero puts a bit, and the bit period, both in samples."""
        rate_error = self.drift / self._spacing_bits
        # A probe measures the timing at its middle.
        origin = self._start_sample - rate_error * self._probe_bits / 2 * self._samples_per_bit
        return origin, self._samples_per_bit * (1 + rate_error)

    def timing_of(self, segment: ClockSegment) -> float:
        origin, period = self._origin_and_period()
        return (segment.first_bit_from(self._start_sample) - origin) / period

    def segment(self, first: int, stop: int, expected: float | None) -> ClockSegment:
        """The clock that these probes show, extended over all that was probed."""
        timing = self.timing(first, stop, expected)
        origin, period = self._origin_and_period()
        return ClockSegment(
            start=self._start_sample,
            stop=self._stop_sample,
            anchor=origin + timing * period,
            period=period,
            is_resolved=expected is not None or self._is_resolved(first, stop, timing),
        )


def track_clock(
    matched: MatchedFilter, start: float, stop: float, previous: ClockSegment, ebn0: float
) -> ClockSegment | None:
    """The cheap way, from a few bits in a hundred. None unless the previous clock simply goes on."""
    if not previous.is_resolved:
        return None
    probes = _Probes(
        matched,
        start,
        stop,
        previous,
        probe_bits=int(_MIN_TRACKING_PROBE_BITS + _TRACKING_PROBE_BITS_AT_0_DB / ebn0),
        max_spacing_bits=_MAX_TRACKING_SPACING_BITS,
    )
    if not probes.refine_drift():
        return None
    jumps = probes.find_edges()[1:-1]
    if jumps:
        return None
    expected = probes.timing_of(previous)
    offset_bits = probes.timing(0, probes.count, expected) - expected
    added_drift_bits = (probes.drift - probes.drift_of(previous)) * probes.count
    if max(abs(offset_bits), abs(added_drift_bits)) > _MAX_TRACKING_ERROR_BITS:
        return None
    return probes.segment(0, probes.count, expected)


def acquire_clock(
    matched: MatchedFilter, start: float, stop: float, adjoining: ClockSegment | None
) -> tuple[list[ClockSegment], bool]:
    """The thorough way, from every bit. Returns the segments, and whether there was a clock line."""
    probes = _Probes(
        matched,
        start,
        stop,
        adjoining,
        probe_bits=_MAX_SPACING_BITS,
        max_spacing_bits=_MAX_SPACING_BITS,
    )
    part = max(probes.count // _COARSE_FIT_PARTS, _MIN_COARSE_FIT_PROBES)
    has_clock = probes.fit_drift([*range(0, max(probes.count - part, 1), part), probes.count])
    for _ in range(_REFITS):
        has_clock |= probes.fit_drift(probes.find_edges())
    edges = probes.find_edges()

    segments = [probes.segment(0, edges[1], _expected_timing(probes, edges[1], adjoining))]
    reach_samples = _JUMP_REACH_PROBES * probes.spacing_samples
    for first_probe, stop_probe in pairwise(edges[1:]):
        before = segments.pop()
        after = probes.segment(first_probe, stop_probe, None)
        roughly = start + first_probe * probes.spacing_samples
        low = max(before.start, roughly - reach_samples)
        high = min(stop, roughly + reach_samples)
        jump = _locate_jump(matched, before, after, low, high)
        segments += [replace(before, stop=jump), replace(after, start=jump)]
    return segments, has_clock


def _expected_timing(probes: _Probes, stop: int, adjoining: ClockSegment | None) -> float | None:
    """The adjoining block's timing, if the probes up to `stop` agree with it."""
    if adjoining is None or not adjoining.is_resolved:
        return None
    expected = probes.timing_of(adjoining)
    error_bits = _wrap_to_half_bit(probes.timing(0, stop) - expected)
    if expected and abs(error_bits) > _MAX_REACQUISITION_ERROR_BITS:
        return None
    return expected


def _locate_jump(
    matched: MatchedFilter, before: ClockSegment, after: ClockSegment, low: float, high: float
) -> float:
    """The change point in samples: the peak of the cumulative sum (CUSUM) of the power difference."""
    bits = max(int((high - low) / before.period), 1)

    def power_with(clock: ClockSegment) -> Floats:
        groups = matched.bit_groups(clock.first_bit_from(low), clock.period, bits)
        return np.square(groups.outputs).sum(axis=1).ravel()[:bits]

    last_bit_before = int(np.argmax(np.cumsum(power_with(before) - power_with(after))))
    return low + (1 + last_bit_before) * before.period
