"""Carrier and bit-rate acquisition, by FFT peak search and a squaring detector.

A residual carrier is a tone, but so is every spur, and a PLL would lock onto either. So each tone of
the spectrum is only a hypothesis, which is tested on the data. The matched filter is run there
without timing. Squaring its output y removes the ±1 data, and leaves a line at twice the error of
the carrier:

    statistic = max over f of |FFT(y²)[f]|², averaged over stretches and set against its median

Noise has no such line. Its place refines the carrier, and its height gives Eb/N0. In a busy band
the carrier may not be among the strongest tones, so the samples are also whitened and squared.

In: a block's samples, its spectrum, and the possible bit rates. Out: `Candidate`s, the strongest
first. Constants with no reason beside them were tuned on simulation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from demod import snr
from demod.block import IQ, Complexes, Reals
from demod.interference.spurs import SEGMENT_SAMPLES, cancel_spurs, find_spurs
from demod.interference.stft import fft_in_place, power_of
from demod.pm.matched_filter import MatchedFilter, bits_per_group
from demod.pm.tuning import Tuning
from demod.results import CarrierWindow
from demod.spectrum import FLOOR_BINS, Spectrum, upper_median

# Every search tests the strongest tones. The others take turns, so that a comb of spurs can delay
# a lock but not prevent it.
_STRONGEST_TONES = 5
_OTHER_TONES_PER_SEARCH = 2
# The true carrier lies within so many of the spectrum's bins of its tone.
_TONE_ERROR_BINS = 1.5
# A test has to survive spurs, not to be free of them. So it cancels only the worst, and only if
# they outweigh the noise.
_MAX_TEST_SPURS = 2
_MIN_TEST_SPUR_TO_NOISE = 1.0

# A test takes stretches that are short enough for an error of the bit clock not to matter.
_STRETCH_BITS = 2048
_MAX_STRETCHES = 8
_MIN_STRETCH_GROUPS = 16
# Whatever the timing, one of two instants a quarter of a bit apart catches the data.
_TIMING_OFFSETS_BITS = (0.0, 0.25)
_ZERO_PADDING = 4
# The share of a bit's energy that the filter gathers, averaged over all timings.
_UNTIMED_GAIN = 0.45
# The rough Eb/N0 of a candidate goes no higher than 30 dB.
_MIN_NOISE_SHARE = 1e-3

# A band is busy if it has so many tones, or is this far from flat.
_BUSY_TONES = 2
_BUSY_RIPPLE_DB = 6
# Whitening attenuates what stands this far over the floor. An exponent of 0.5 would bring it level;
# this one takes it somewhat lower.
_WHITENING_POWER_RATIO = 3
_WHITENING_EXPONENT = 0.7
# The line in the squared samples is summed over enough bins to gather it when hum has spread it.
_SQUARED_LINE_REACH_BINS = 2
_MIN_SQUARED_LINE_TO_MEAN = 2.6
# Such a line places the carrier this many times less precisely than a tone does.
_SQUARED_LINE_ERROR_RATIO = 3

# What each costs, in the tokens of `search_budget`.
_TEST_TOKENS = 1
_SPUR_TOKENS = 2
_WHITENED_SEARCH_TOKENS = 6


@dataclass(frozen=True)
class Candidate:
    tuning: Tuning
    data_power: float
    """The power in the sidebands, on the scale of the block's samples."""
    ebn0: float


def _line_threshold(stretches: int) -> float:
    """The ratio to the median that a periodogram of noise, so averaged, seldom reaches (a fit)."""
    return 1 + 4 / np.sqrt(stretches) + 12 / stretches


def _cut_out_stretches(samples: IQ, starts: Reals, stretch_samples: int) -> tuple[IQ, Reals]:
    """Only those samples, end to end, and the new starts. Cancelling spurs costs by the sample."""
    length = min(math.ceil(stretch_samples / SEGMENT_SAMPLES) * SEGMENT_SAMPLES, samples.size)
    firsts = np.minimum(starts.astype(int), samples.size - length)
    stretches = np.concatenate([samples[first : first + length] for first in firsts])
    return stretches, np.arange(starts.size, dtype=np.float64) * length


def _untimed_squares(
    matched: MatchedFilter, tuning: Tuning, starts: Reals, groups: int
) -> tuple[Complexes, float]:
    """Σ y² as (stretch, group), over both timing offsets, and the mean of |y|²."""
    samples_per_bit = matched.samples_per_bit
    bits = groups * bits_per_group(tuning.bit_rate_hz)
    output_count = len(_TIMING_OFFSETS_BITS) * bits * starts.size
    cycles_per_bit = tuning.carrier_hz / tuning.bit_rate_hz
    squares = np.zeros((starts.size, groups), np.complex128)
    mean_energy = 0.0
    for offset_bits, stretch in product(_TIMING_OFFSETS_BITS, range(starts.size)):
        first = starts[stretch] + offset_bits * samples_per_bit
        outputs = matched.bit_groups(first, samples_per_bit, bits)
        # The carrier has turned during the offset, and squaring doubles that.
        squares[stretch] += outputs.squares * np.exp(-4j * np.pi * cycles_per_bit * offset_bits)
        mean_energy += float(outputs.energy.sum()) / output_count
    return squares, mean_energy


def _test_hypothesis(
    samples: IQ, sample_rate_hz: float, tuning: Tuning, max_error_hz: float
) -> Candidate | None:
    """The squaring detector, for one carrier and bit rate."""
    samples_per_bit = sample_rate_hz / tuning.bit_rate_hz
    group_bits = bits_per_group(tuning.bit_rate_hz)
    block_groups = int(samples.size / samples_per_bit) // group_bits
    groups = min(block_groups, _STRETCH_BITS // group_bits)
    if groups < _MIN_STRETCH_GROUPS:
        return None
    bits = groups * group_bits
    stretches = min(block_groups // groups, _MAX_STRETCHES)
    last_start = samples.size - bits * samples_per_bit
    starts = np.linspace(0, last_start, 2 * stretches + 1)[1::2]
    if tuning.spurs_hz:
        samples, starts = _cut_out_stretches(samples, starts, int(bits * samples_per_bit))
        samples, _ = cancel_spurs(samples, tuning.spurs_hz, sample_rate_hz, tuning.bit_rate_hz)
    matched = MatchedFilter(
        samples,
        sample_rate_hz=sample_rate_hz,
        bit_rate_hz=tuning.bit_rate_hz,
        carrier_hz=tuning.carrier_hz,
    )
    squares, mean_energy = _untimed_squares(matched, tuning, starts, groups)

    periodogram = np.mean(np.abs(np.fft.fft(squares, _ZERO_PADDING * groups)) ** 2, axis=0)
    errors_hz = np.fft.fftfreq(periodogram.size) * tuning.bit_rate_hz / group_bits / 2
    bin_hz = errors_hz[1]
    is_searched = np.abs(errors_hz) <= max(max_error_hz, 2 * bin_hz)
    peak = int(np.argmax(np.where(is_searched, periodogram, 0)))
    floor = float(upper_median(periodogram))
    if periodogram[peak] <= floor * _line_threshold(stretches):
        return None

    mean_signal = float(np.sqrt(periodogram[peak] - floor)) / (len(_TIMING_OFFSETS_BITS) * bits)
    eb = mean_signal / _UNTIMED_GAIN
    return Candidate(
        tuning=replace(tuning, carrier_hz=tuning.carrier_hz + float(errors_hz[peak])),
        data_power=eb / samples_per_bit,
        ebn0=snr.signal_to_noise(eb, max(mean_energy - mean_signal, _MIN_NOISE_SHARE * eb)),
    )


def _whitened_segments(spectrum: Spectrum) -> IQ:
    """The spectrum's segments as samples again, with every tone and hump brought down."""
    highest_floor = _WHITENING_POWER_RATIO * upper_median(spectrum.floors)
    floor = np.repeat(np.minimum(spectrum.floors, highest_floor), FLOOR_BINS)
    stands_out = spectrum.density > _WHITENING_POWER_RATIO * floor
    weights = np.where(stands_out, floor / spectrum.density, 1) ** _WHITENING_EXPONENT
    whitened = spectrum.segments * np.fft.ifftshift(weights).astype(np.float32)
    return fft_in_place(whitened, inverse=True)


def _carriers_by_squaring(segments: IQ, sample_rate_hz: float) -> list[float]:
    """The two frequencies, half the sample rate apart, that would give the line in x²."""
    power = power_of(fft_in_place(segments * segments)).sum(axis=0)
    reach = _SQUARED_LINE_REACH_BINS
    power = np.convolve(
        np.r_[power[-reach:], power, power[:reach]], np.ones(2 * reach + 1), "valid"
    )
    line = int(np.argmax(power))
    if power[line] < _MIN_SQUARED_LINE_TO_MEAN * power.mean():
        return []
    inner_cycles = (line / power.size / 2 + 0.25) % 0.5 - 0.25
    outer_cycles = inner_cycles - np.copysign(0.5, inner_cycles)
    return [inner_cycles * sample_rate_hz, outer_cycles * sample_rate_hz]


def _strongest_first(results: list[Candidate | None]) -> list[Candidate]:
    passed = [each for each in results if each is not None]
    return sorted(passed, key=lambda each: -each.data_power)


class CarrierSearch:
    def __init__(self, sample_rate_hz: float, window: CarrierWindow) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._window = window
        self._searches = 0
        self.tokens_spent = 0
        """By the last search."""

    def candidates(
        self, samples: IQ, spectrum: Spectrum, bit_rates_hz: Sequence[float]
    ) -> list[Candidate]:
        """The one that explains most power first."""
        self._searches += 1
        self.tokens_spent = 0
        ranked = self._search_tones(samples, spectrum, bit_rates_hz)
        if spectrum.tones_hz.size < _BUSY_TONES and spectrum.ripple_db < _BUSY_RIPPLE_DB:
            return ranked
        hidden = self._search_whitened(spectrum, bit_rates_hz)
        if hidden is None or (ranked and hidden.tuning.is_same_signal(ranked[0].tuning)):
            return ranked
        # Whitening took away some of its power, so it is ranked first regardless.
        most_power = max(each.data_power for each in [hidden, *ranked])
        others = [each for each in ranked if not hidden.tuning.is_same_signal(each.tuning)]
        return [replace(hidden, data_power=most_power), *others]

    def _is_allowed(self, carrier_hz: float, bit_rates_hz: Sequence[float]) -> bool:
        return self._window.holds(carrier_hz, max(bit_rates_hz, default=0))

    def _tones_to_test(self, spectrum: Spectrum, bit_rates_hz: Sequence[float]) -> list[float]:
        tones_hz = [hz for hz in spectrum.tones_hz.tolist() if self._is_allowed(hz, bit_rates_hz)]
        others_hz = np.roll(tones_hz[_STRONGEST_TONES:], -self._searches * _OTHER_TONES_PER_SEARCH)
        chosen_hz = tones_hz[:_STRONGEST_TONES] + others_hz[:_OTHER_TONES_PER_SEARCH].tolist()
        # A carrier at 0 Hz went out with the DC, and left no tone.
        if self._is_allowed(0, bit_rates_hz):
            chosen_hz.append(0.0)
        return chosen_hz

    def _search_tones(
        self, samples: IQ, spectrum: Spectrum, bit_rates_hz: Sequence[float]
    ) -> list[Candidate]:
        max_error_hz = _TONE_ERROR_BINS * spectrum.bin_hz
        tones_hz = self._tones_to_test(spectrum, bit_rates_hz)
        results = []
        for bit_rate_hz, carrier_hz in product(bit_rates_hz, tones_hz):
            spurs_hz = find_spurs(spectrum, carrier_hz, bit_rate_hz, _MIN_TEST_SPUR_TO_NOISE)
            tuning = Tuning(bit_rate_hz, carrier_hz, spurs_hz[:_MAX_TEST_SPURS])
            self.tokens_spent += _TEST_TOKENS + _SPUR_TOKENS * len(tuning.spurs_hz)
            results.append(_test_hypothesis(samples, self._sample_rate_hz, tuning, max_error_hz))
        return _strongest_first(results)

    def _search_whitened(
        self, spectrum: Spectrum, bit_rates_hz: Sequence[float]
    ) -> Candidate | None:
        self.tokens_spent += _WHITENED_SEARCH_TOKENS
        max_error_hz = _SQUARED_LINE_ERROR_RATIO * (_TONE_ERROR_BINS * spectrum.bin_hz)
        segments = _whitened_segments(spectrum)
        samples = segments.ravel()
        carriers_hz = _carriers_by_squaring(segments, self._sample_rate_hz)
        results = []
        for carrier_hz, bit_rate_hz in product(carriers_hz, bit_rates_hz):
            if self._is_allowed(carrier_hz, bit_rates_hz):
                tuning = Tuning(bit_rate_hz, carrier_hz)
                results.append(
                    _test_hypothesis(samples, self._sample_rate_hz, tuning, max_error_hz)
                )
        ranked = _strongest_first(results)
        return ranked[0] if ranked else None
