"""The channel model: bits to the IQ that an imperfect radio would record.

The steps, in the order that a signal meets them:

1. Modulation, and the radio's anti-alias filter.
2. Carrier offset, Doppler shift and oscillator phase noise.
3. Fades and echoes, which act on the signal alone.
4. White Gaussian noise, of power (data power × samples per bit) / (Eb/N0).
5. The site's other disturbances.
6. The radio's own faults: a spur, IQ imbalance, DC, exchanged I and Q, and dropped samples.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.psk.keying import Keying
from framing.ccsds import ahrpt, lrpt
from framing.ccsds.coding import Coding
from seastar_sdr.downlinks import AHRPT, LRPT, LRPT_KEYINGS
from seastar_sdr.simulator.radio import qpsk
from seastar_sdr.simulator.radio.disturbances import Disturbance, DisturbanceContext, Echo, Effect
from seastar_sdr.simulator.radio.modulator import IQ, Modulator, modulator_for, to_chips

# Small enough to stay in the processor's cache. Changing it changes the noise that a seed gives.
_CHUNK_SAMPLES = 1 << 15
_CHUNKS_AHEAD = 64
# The signal's level changes in steps of this length.
_LEVEL_STEP_SAMPLES = 32
# 12 dB below full scale, so that noise peaks seldom clip an integer format.
_RMS_OF_FULL_SCALE = 0.25
# The radio's filter is placed to this fraction of the sample rate, so a pass needs few modulators.
_FILTER_STEPS_PER_RATE = 200
# Of unit size, and on neither axis, so that both I and Q have some DC.
_DC_DIRECTION = 0.8 + 0.6j


@dataclass(frozen=True)
class RadioChannel:
    """Times count from the first sample. `dc` and `spur` are amplitudes relative to the signal."""

    rate_hz: float = 2.4e6
    ebn0_db: float = 12.0
    carrier_hz: float = 31e3
    drift_hz_per_s: float = 0.0
    doppler_hz: Callable[[float], float] | None = None
    index_deg: float = 67.5
    lrpt_keying: str = "72k"
    clock_ppm: float = 0.0
    linewidth_hz: float = 0.0
    dc: float = 0.0
    spur: float = 0.0
    spur_hz: float = 121e3
    swap_iq: bool = False
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    lead_s: float = 0.0
    tail_s: float = 0.0
    fades: tuple[tuple[float, float], ...] = ()
    """Start and length, in seconds, of stretches with no signal."""
    level_db: Callable[[NDArray[np.float64]], NDArray[np.float64]] | None = None
    """From times to how far the signal is then above `ebn0_db`."""
    drops: tuple[tuple[float, int], ...] = ()
    """Time, and the number of samples lost then."""
    disturbances: tuple[Disturbance, ...] = ()
    seed: int = 0

    def frequency_hz(self, time_s: float) -> float:
        doppler_hz = self.doppler_hz(time_s) if self.doppler_hz else 0.0
        return self.carrier_hz + self.drift_hz_per_s * time_s + doppler_hz


def _phasors(phase_rad: NDArray[np.float32]) -> IQ:
    out = np.empty(phase_rad.size, np.complex64)
    out.real, out.imag = np.cos(phase_rad), np.sin(phase_rad)
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _chirp_rad(count: int, start: float, linear: float, quadratic: float) -> NDArray[np.float32]:
    """The phase of start + linear × n + quadratic × n² cycles, wrapped so as to fit a float32."""
    phase_rad = np.empty(count, np.float32)
    for n in range(count):
        cycles = start + n * (linear + n * quadratic)
        phase_rad[n] = 2 * np.pi * (cycles - np.floor(cycles))
    return phase_rad


def _white_noise(rng: np.random.Generator, count: int, power: float) -> IQ:
    """By the Box-Muller transform, which numpy vectorises far better than its normal generator."""
    for_magnitude, for_angle = rng.random((2, count), np.float32)
    noise = _phasors(for_angle * np.float32(2 * np.pi))
    noise *= np.sqrt(np.log(1 - for_magnitude) * np.float32(-power))
    return noise


def _coding_and_keying(bit_rate_hz: float, channel: RadioChannel) -> tuple[Coding, Keying] | None:
    """None for a downlink with a residual carrier."""
    return {
        AHRPT.bit_rate_hz: (ahrpt.CODING, AHRPT.keyings[0]),
        LRPT.bit_rate_hz: (lrpt.CODING, LRPT_KEYINGS[channel.lrpt_keying]),
    }.get(bit_rate_hz)


def _modulator_at(channel: RadioChannel, bit_rate_hz: float, time_s: float) -> Modulator:
    steps = round(channel.frequency_hz(time_s) / channel.rate_hz * _FILTER_STEPS_PER_RATE)
    samples_per_chip = channel.rate_hz / bit_rate_hz / 2
    index_rad = np.radians(channel.index_deg)
    return modulator_for(samples_per_chip, index_rad, steps / _FILTER_STEPS_PER_RATE)


def _phase_modulated(
    bits: Iterable[NDArray[np.uint8]], bit_rate_hz: float, channel: RadioChannel
) -> Iterator[IQ]:
    chips_per_sample = 2 * bit_rate_hz * (1 + channel.clock_ppm * 1e-6) / channel.rate_hz
    reach = _modulator_at(channel, bit_rate_hz, 0).reach_chips
    chips = np.zeros(reach, np.int8)
    position = float(reach)  # Of the next sample, within `chips`.
    time_s = channel.lead_s
    run_out = np.zeros(reach + 1, np.int8)
    for more in chain(map(to_chips, bits), [run_out]):
        chips = np.concatenate([chips, more])
        while (available := int((chips.size - reach - 1 - position) / chips_per_sample)) > 0:
            count = min(available, _CHUNK_SAMPLES)
            needed = chips[: int(position + count * chips_per_sample) + reach + 1]
            modulator = _modulator_at(channel, bit_rate_hz, time_s)
            yield modulator.modulate(needed, position, chips_per_sample, count)
            time_s += count / channel.rate_hz
            position += count * chips_per_sample
            finished = int(position) - reach
            chips = chips[finished:]
            position -= finished


def _silence(seconds: float, rate_hz: float) -> Iterator[IQ]:
    for left in range(round(seconds * rate_hz), 0, -_CHUNK_SAMPLES):
        yield np.zeros(min(left, _CHUNK_SAMPLES), np.complex64)


def _clean_signal(
    bits: Iterable[NDArray[np.uint8]], bit_rate_hz: float, channel: RadioChannel
) -> Iterator[IQ]:
    """The signal at 0 Hz, between the silences before and after it."""
    yield from _silence(channel.lead_s, channel.rate_hz)
    if coded := _coding_and_keying(bit_rate_hz, channel):
        coding, keying = coded
        samples_per_symbol = (
            channel.rate_hz / keying.symbol_rate_hz / (1 + channel.clock_ppm * 1e-6)
        )
        carrier_cycles = channel.carrier_hz / channel.rate_hz
        yield from qpsk.modulate(bits, coding, keying, samples_per_symbol, carrier_cycles)
    else:
        yield from _phase_modulated(bits, bit_rate_hz, channel)
    yield from _silence(channel.tail_s, channel.rate_hz)


def _prefetched(chunks: Iterator[IQ]) -> Iterator[IQ]:
    """Make the next few chunks on another core while these are being used."""

    def next_batch() -> list[IQ]:
        return list(islice(chunks, _CHUNKS_AHEAD))

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next_batch)
        while ready := coming.result():
            coming = pool.submit(next_batch)
            yield from ready


class _Carrier:
    """An oscillator whose phase is continuous from chunk to chunk.

    Within a chunk its frequency is a linear chirp. Its phase noise is a Wiener process, whose
    variance grows by 2π × linewidth each second.
    """

    def __init__(self, channel: RadioChannel, rng: np.random.Generator) -> None:
        self._channel = channel
        self._rng = rng
        self._phase_cycles = rng.uniform()

    def _cycles_per_sample(self, sample: int) -> float:
        return self._channel.frequency_hz(sample / self._channel.rate_hz) / self._channel.rate_hz

    def next_chunk(self, first_sample: int, count: int) -> IQ:
        channel = self._channel
        at_start = self._cycles_per_sample(first_sample)
        at_end = self._cycles_per_sample(first_sample + count)
        phase_rad = _chirp_rad(
            count, self._phase_cycles, at_start, (at_end - at_start) / (2 * count)
        )
        self._phase_cycles = (self._phase_cycles + count * (at_start + at_end) / 2) % 1
        if channel.linewidth_hz:
            step_rad = np.sqrt(2 * np.pi * channel.linewidth_hz / channel.rate_hz)
            phase_noise_rad = np.cumsum(step_rad * self._rng.standard_normal(count))
            phase_rad += phase_noise_rad
            self._phase_cycles += phase_noise_rad[-1] / (2 * np.pi)
        return _phasors(phase_rad)


def _apply_fades(iq: IQ, first_sample: int, channel: RadioChannel) -> None:
    if channel.level_db:
        steps = np.arange(0, iq.size, _LEVEL_STEP_SAMPLES)
        gains = 10 ** (channel.level_db((first_sample + steps) / channel.rate_hz) / 20)
        iq *= gains.astype(np.float32).repeat(_LEVEL_STEP_SAMPLES)[: iq.size]
    for start_s, length_s in channel.fades:
        start = round(start_s * channel.rate_hz) - first_sample
        stop = round((start_s + length_s) * channel.rate_hz) - first_sample
        iq[max(start, 0) : max(stop, 0)] = 0


def _with_effects(iq: IQ, first_sample: int, rate_hz: float, effects: list[Effect]) -> IQ:
    if effects:
        time_s = np.arange(first_sample, first_sample + iq.size) / rate_hz
        for effect in effects:
            iq = effect(iq, time_s).astype(np.complex64, copy=False)
    return iq


def _with_radio_faults(iq: IQ, first_sample: int, channel: RadioChannel) -> IQ:
    if channel.spur:
        cycles_per_sample = channel.spur_hz / channel.rate_hz
        spur_rad = _chirp_rad(iq.size, first_sample * cycles_per_sample, cycles_per_sample, 0.0)
        iq += np.float32(channel.spur) * _phasors(spur_rad)
    if channel.iq_gain_db or channel.iq_phase_deg:
        skew_rad = np.radians(channel.iq_phase_deg)
        skewed = iq.imag * np.cos(skew_rad) + iq.real * np.sin(skew_rad)
        iq.imag = 10 ** (channel.iq_gain_db / 20) * skewed
    iq += np.complex64(channel.dc * _DC_DIRECTION)
    if channel.swap_iq:
        iq = np.complex64(1j) * iq.conj()
    if channel.drops:
        is_kept = np.ones(iq.size, np.bool_)
        for time_s, samples in channel.drops:
            start = round(time_s * channel.rate_hz) - first_sample
            is_kept[max(start, 0) : max(start + samples, 0)] = False
        iq = iq[is_kept]
    return iq


def _noise_power(bit_rate_hz: float, channel: RadioChannel) -> float:
    """Per sample, relative to the whole signal's power before the radio's filter."""
    data_power = 1.0
    if _coding_and_keying(bit_rate_hz, channel) is None:
        data_power = _modulator_at(channel, bit_rate_hz, channel.lead_s).data_power
    return data_power * channel.rate_hz / bit_rate_hz / 10 ** (channel.ebn0_db / 10)


def transmit(
    bits: Iterable[NDArray[np.uint8]], bit_rate_hz: float, channel: RadioChannel
) -> Iterator[IQ]:
    """Stream the recording of these bits, scaled to sit well inside a full scale of 1."""
    noise_power = _noise_power(bit_rate_hz, channel)
    gain = _RMS_OF_FULL_SCALE / np.sqrt(1 + noise_power + channel.dc**2 + channel.spur**2)
    rng = np.random.Generator(np.random.SFC64(channel.seed))
    # Disturbances have a generator of their own, so adding one leaves the noise as it was.
    site_rng = np.random.default_rng([channel.seed, 1])
    context = DisturbanceContext(channel.rate_hz, 1 + noise_power, site_rng)
    echoes = [each.effect(context) for each in channel.disturbances if isinstance(each, Echo)]
    others = [each.effect(context) for each in channel.disturbances if not isinstance(each, Echo)]
    carrier = _Carrier(channel, rng)
    first_sample = 0
    for iq in _prefetched(_clean_signal(bits, bit_rate_hz, channel)):
        count = iq.size
        iq *= carrier.next_chunk(first_sample, count)
        _apply_fades(iq, first_sample, channel)
        iq = _with_effects(iq, first_sample, channel.rate_hz, echoes)
        iq += _white_noise(rng, count, noise_power)
        iq = _with_effects(iq, first_sample, channel.rate_hz, others)
        yield _with_radio_faults(iq, first_sample, channel) * np.float32(gain)
        first_sample += count
