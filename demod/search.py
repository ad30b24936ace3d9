"""Find which tone, at which bit rate, is the carrier of a Bi-Phase-L signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from demod.conditioning import IQ
from demod.matched_filter import MatchedFilter, group_bits
from demod.spectrum import Spectrum
from demod.spurs import cancel, find_spurs

_STRONGEST_TONES = 5
_OTHER_TONES_PER_SEARCH = 2
_STRETCH_BITS = 2048
_MAX_STRETCHES = 8
_MIN_GROUPS = 16
# Share of a bit's energy that the filter gathers, averaged over all timings.
_UNTIMED_GAIN = 0.45


@dataclass(frozen=True)
class Tuning:
    """Everything that must be known before a block can be demodulated."""

    bit_rate_hz: float
    carrier_hz: float
    spurs_hz: tuple[float, ...]

    def prepare(self, samples: IQ, sample_rate_hz: float) -> tuple[MatchedFilter, "Tuning"]:
        """The filter on spur-free samples, and this tuning with the spurs measured afresh."""
        samples_per_bit = sample_rate_hz / self.bit_rate_hz
        measured_hz = []
        for spur_hz in self.spurs_hz:
            samples, cycles = cancel(samples, spur_hz / sample_rate_hz, samples_per_bit)
            measured_hz.append(cycles * sample_rate_hz)
        matched = MatchedFilter(
            samples,
            sample_rate_hz=sample_rate_hz,
            bit_rate_hz=self.bit_rate_hz,
            carrier_hz=self.carrier_hz,
        )
        return matched, replace(self, spurs_hz=tuple(measured_hz))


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
    matched, _ = tuning.prepare(samples, sample_rate_hz)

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


def search(
    samples: IQ, sample_rate_hz: float, spectrum: Spectrum, bit_rates_hz: Sequence[float], turn: int
) -> list[Candidate]:
    """Candidates, the one that explains most power first.

    Weaker tones take turns, so that a comb of spurs can delay a lock but not prevent it.
    """
    weaker = spectrum.tones_hz[_STRONGEST_TONES:]
    if weaker.size:
        weaker = np.roll(weaker, -turn * _OTHER_TONES_PER_SEARCH)[:_OTHER_TONES_PER_SEARCH]
    # A carrier at 0 Hz went out with the DC and left no tone.
    carriers_hz = [*spectrum.tones_hz[:_STRONGEST_TONES].tolist(), *weaker.tolist(), 0.0]
    candidates = []
    for bit_rate_hz, carrier_hz in product(bit_rates_hz, carriers_hz):
        # A trial has to survive the spurs, not to be free of them.
        worst_hz = find_spurs(spectrum, carrier_hz, bit_rate_hz, fraction_of_noise=1.0)[:2]
        tuning = Tuning(bit_rate_hz, carrier_hz, worst_hz)
        if candidate := _try(samples, sample_rate_hz, tuning, reach_hz=1.5 * spectrum.bin_hz):
            spurs_hz = find_spurs(spectrum, carrier_hz, bit_rate_hz)
            candidates.append(
                replace(candidate, tuning=replace(candidate.tuning, spurs_hz=spurs_hz))
            )
    return sorted(candidates, key=lambda candidate: -candidate.data_power)
