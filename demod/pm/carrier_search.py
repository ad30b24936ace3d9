"""Find which tone, at which bit rate, is the carrier of a Bi-Phase-L signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from demod.block import IQ
from demod.interference.spurs import cancel_all, find_spurs
from demod.interference.stft import power_of, transform
from demod.pm.matched_filter import MatchedFilter, group_bits
from demod.pm.tuning import Tuning
from demod.results import CarrierWindow
from demod.spectrum import FLOOR_BINS, Spectrum

_STRONGEST_TONES = 5
_OTHER_TONES_PER_SEARCH = 2
_STRETCH_BITS = 2048
_MAX_STRETCHES = 8
_MIN_GROUPS = 16
# Share of a bit's energy that the filter gathers, averaged over all timings.
_UNTIMED_GAIN = 0.45


@dataclass(frozen=True)
class Candidate:
    tuning: Tuning
    data_power: float
    ebn0: float


def _try(samples: IQ, sample_rate_hz: float, tuning: Tuning, reach_hz: float) -> Candidate | None:
    """Around a true carrier the data's squares add up to a line, whatever the bit timing."""
    samples_per_bit = sample_rate_hz / tuning.bit_rate_hz
    width = group_bits(tuning.bit_rate_hz)
    available = int(samples.size / samples_per_bit) // width
    groups = min(available, _STRETCH_BITS // width)
    if groups < _MIN_GROUPS:
        return None
    bits = groups * width
    stretches = min(available // groups, _MAX_STRETCHES)
    spare = samples.size - bits * samples_per_bit
    starts = np.linspace(0, spare, 2 * stretches + 1)[1::2]
    if tuning.spurs_hz:
        # Cancelling spurs costs time by the sample, so do it only where we look.
        length = min(-(-int(bits * samples_per_bit) // 256) * 256, samples.size)
        firsts = np.minimum(starts.astype(int), samples.size - length)
        samples = np.concatenate([samples[first : first + length] for first in firsts])
        starts = np.arange(stretches, dtype=np.float64) * length
    matched = MatchedFilter(
        cancel_all(samples, tuning.spurs_hz, sample_rate_hz, tuning.bit_rate_hz)[0],
        sample_rate_hz=sample_rate_hz,
        bit_rate_hz=tuning.bit_rate_hz,
        carrier_hz=tuning.carrier_hz,
    )

    cycles_per_bit = tuning.carrier_hz / tuning.bit_rate_hz
    squares = np.zeros((stretches, groups), np.complex128)
    energy = 0.0
    # Whatever the timing, one of two instants a quarter of a bit apart catches the data.
    for lag_bits, stretch in product((0.0, 0.25), range(stretches)):
        found = matched.groups(starts[stretch] + lag_bits * samples_per_bit, samples_per_bit, bits)
        squares[stretch] += found.squares * np.exp(-4j * np.pi * cycles_per_bit * lag_bits)
        energy += float(found.energy.sum()) / (2 * bits * stretches)

    power = np.mean(np.abs(np.fft.fft(squares, 4 * groups)) ** 2, axis=0)
    offsets_hz = np.fft.fftfreq(power.size) * tuning.bit_rate_hz / width / 2
    within = np.abs(offsets_hz) <= max(reach_hz, 2 * offsets_hz[1])
    peak = int(np.argmax(power * within))
    floor = float(np.sort(power)[power.size // 2])
    if power[peak] <= floor * (1 + 4 / np.sqrt(stretches) + 12 / stretches):
        return None
    gathered = float(np.sqrt(power[peak] - floor)) / (2 * bits)
    bit_energy = gathered / _UNTIMED_GAIN
    return Candidate(
        replace(tuning, carrier_hz=tuning.carrier_hz + float(offsets_hz[peak])),
        data_power=bit_energy / samples_per_bit,
        ebn0=bit_energy / max(energy - gathered, 1e-3 * bit_energy),
    )


def _flattened(spectrum: Spectrum) -> IQ:
    """The spectrum's segments, in a row, with every tone and hump brought down to the rest."""
    floors = spectrum.floors
    usual = np.repeat(np.minimum(floors, 3 * np.sort(floors)[floors.size // 2]), FLOOR_BINS)
    weights = np.where(spectrum.density > 3 * usual, usual / spectrum.density, 1) ** 0.7
    bins = spectrum.segments * np.fft.ifftshift(weights).astype(np.float32)
    return transform(bins, inverse=True)


def _carriers_by_squaring(segments: IQ, sample_rate_hz: float) -> list[float]:
    """The data, being real, has a square with a line at twice the carrier. Noise has none."""
    power = power_of(transform(segments * segments)).sum(axis=0)
    # Wide enough to gather a line that hum has spread.
    power = np.convolve(np.r_[power[-2:], power, power[:2]], np.ones(5), "valid")
    line = int(np.argmax(power))
    if power[line] < 2.6 * power.mean():
        return []
    half = (line / power.size / 2 + 0.25) % 0.5 - 0.25
    return [half * sample_rate_hz, (half - np.copysign(0.5, half)) * sample_rate_hz]


class Search:
    """Weaker tones take turns, so that a comb of spurs can delay a lock but not prevent it."""

    def __init__(self, sample_rate_hz: float, window: CarrierWindow) -> None:
        self._window = window
        self._sample_rate_hz = sample_rate_hz
        self._turn = 0
        self.trials = 0
        """In the last search; one with spurs to cancel counts for more."""

    def candidates(
        self, samples: IQ, spectrum: Spectrum, bit_rates_hz: Sequence[float]
    ) -> list[Candidate]:
        """The one that explains most power first."""
        self._turn, self.trials = self._turn + 1, 0
        rate_hz, reach_hz = self._sample_rate_hz, 1.5 * spectrum.bin_hz
        window, fastest_hz = self._window, max(bit_rates_hz, default=0)
        tones_hz = np.array([each for each in spectrum.tones_hz if window.holds(each, fastest_hz)])
        weaker = tones_hz[_STRONGEST_TONES:]
        if weaker.size:
            weaker = np.roll(weaker, -self._turn * _OTHER_TONES_PER_SEARCH)
        # A carrier at 0 Hz went out with the DC and left no tone.
        carriers_hz = [
            *tones_hz[:_STRONGEST_TONES].tolist(),
            *weaker[:_OTHER_TONES_PER_SEARCH].tolist(),
            *[0.0] * window.holds(0, fastest_hz),
        ]
        found = []
        for bit_rate_hz, carrier_hz in product(bit_rates_hz, carriers_hz):
            # A trial has to survive the spurs, not to be free of them.
            worst_hz = find_spurs(spectrum, carrier_hz, bit_rate_hz, fraction_of_noise=1.0)[:2]
            self.trials += 1 + 2 * len(worst_hz)
            found.append(
                _try(samples, rate_hz, Tuning(bit_rate_hz, carrier_hz, worst_hz), reach_hz)
            )
        ranked = sorted(filter(None, found), key=lambda each: -each.data_power)
        if spectrum.tones_hz.size < 2 and spectrum.relief_db < 6:
            return ranked
        # In a busy band the carrier need not be among the strongest tones, nor pass a plain trial.
        flat = _flattened(spectrum)
        self.trials += 6
        found = [
            _try(flat.ravel(), rate_hz, Tuning(bit_rate_hz, carrier_hz), 3 * reach_hz)
            for carrier_hz in _carriers_by_squaring(flat, rate_hz)
            for bit_rate_hz in bit_rates_hz
            if window.holds(carrier_hz, fastest_hz)
        ]
        best = max(filter(None, found), key=lambda each: each.data_power, default=None)
        if best is None or (ranked and best.tuning.is_near(ranked[0].tuning)):
            return ranked
        power = max([best.data_power, *(each.data_power for each in ranked)])
        others = (each for each in ranked if not best.tuning.is_near(each.tuning))
        return [replace(best, data_power=power), *others]
