"""Bits to the IQ that an imperfect radio would record."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.downlinks import AHRPT
from seastar_sdr.simulator.radio import qpsk
from seastar_sdr.simulator.radio.disturbances import Disturbance, Echo, Effect, Setting
from seastar_sdr.simulator.radio.modulator import IQ, Modulator, modulator_for, to_chips

_CHUNK_SAMPLES = 1 << 15
_CHUNKS_AHEAD = 64
_RMS_OF_FULL_SCALE = 0.25


@dataclass(frozen=True)
class RadioChannel:
    """Times count from the first sample. `dc` and `spur` are amplitudes relative to the signal."""

    rate_hz: float = 2.4e6
    ebn0_db: float = 12.0
    carrier_hz: float = 31e3
    drift_hz_per_s: float = 0.0
    doppler_hz: Callable[[float], float] | None = None
    index_deg: float = 67.5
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
def _sweep(count: int, start: float, step: float, bend: float) -> NDArray[np.float32]:
    """Wrapped phase in radians of a chirp given in cycles. Only wrapped does it fit a float32."""
    phase_rad = np.empty(count, np.float32)
    for n in range(count):
        cycles = start + n * (step + n * bend)
        phase_rad[n] = 2 * np.pi * (cycles - np.floor(cycles))
    return phase_rad


def _noise(rng: np.random.Generator, count: int, power: float) -> IQ:
    """Box-Muller, which numpy vectorises far better than its own normal generator."""
    size, angle = rng.random((2, count), np.float32)
    noise = _phasors(angle * np.float32(2 * np.pi))
    noise *= np.sqrt(np.log(1 - size) * np.float32(-power))
    return noise


def _modulator(channel: RadioChannel, bit_rate_hz: float, time_s: float) -> Modulator:
    offset = round(channel.frequency_hz(time_s) / channel.rate_hz * 200) / 200
    return modulator_for(channel.rate_hz / bit_rate_hz / 2, np.radians(channel.index_deg), offset)


def _transmit(
    bits: Iterable[NDArray[np.uint8]], bit_rate_hz: float, channel: RadioChannel
) -> Iterator[IQ]:
    """The clean signal at baseband, between the silences before and after it."""

    def silence(seconds: float) -> Iterator[IQ]:
        for left in range(round(seconds * channel.rate_hz), 0, -_CHUNK_SAMPLES):
            yield np.zeros(min(left, _CHUNK_SAMPLES), np.complex64)

    yield from silence(channel.lead_s)
    if bit_rate_hz == AHRPT.bit_rate_hz and AHRPT.symbol_rate_hz:
        period = channel.rate_hz / AHRPT.symbol_rate_hz / (1 + channel.clock_ppm * 1e-6)
        yield from qpsk.modulate(bits, period, channel.carrier_hz / channel.rate_hz)
        yield from silence(channel.tail_s)
        return
    step = 2 * bit_rate_hz * (1 + channel.clock_ppm * 1e-6) / channel.rate_hz
    reach = _modulator(channel, bit_rate_hz, 0).reach_chips
    chips, position, time_s = np.zeros(reach, np.int8), float(reach), channel.lead_s

    def all_chips() -> Iterator[NDArray[np.int8]]:
        yield from map(to_chips, bits)
        yield np.zeros(reach + 1, np.int8)

    for more in all_chips():
        chips = np.concatenate([chips, more])
        while (count := min(int((chips.size - reach - 1 - position) / step), _CHUNK_SAMPLES)) > 0:
            needed = chips[: int(position + count * step) + reach + 1]
            yield _modulator(channel, bit_rate_hz, time_s).modulate(needed, position, step, count)
            time_s += count / channel.rate_hz
            position += count * step
            used = int(position) - reach
            chips, position = chips[used:], position - used
    yield from silence(channel.tail_s)


def _ahead(chunks: Iterator[IQ]) -> Iterator[IQ]:
    """Make the next few chunks on another core while these are being used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(lambda: list(islice(chunks, _CHUNKS_AHEAD)))
        while ready := coming.result():
            coming = pool.submit(lambda: list(islice(chunks, _CHUNKS_AHEAD)))
            yield from ready


def _receive(iq: IQ, first: int, channel: RadioChannel) -> IQ:
    """The radio's own faults."""
    if channel.spur:
        step = channel.spur_hz / channel.rate_hz
        iq += np.float32(channel.spur) * _phasors(_sweep(iq.size, first * step, step, 0.0))
    if channel.iq_gain_db or channel.iq_phase_deg:
        skew_rad = np.radians(channel.iq_phase_deg)
        skewed = iq.imag * np.cos(skew_rad) + iq.real * np.sin(skew_rad)
        iq.imag = 10 ** (channel.iq_gain_db / 20) * skewed
    iq += np.complex64(channel.dc * (0.8 + 0.6j))
    if channel.swap_iq:
        iq = np.complex64(1j) * iq.conj()
    if channel.drops:
        kept = np.ones(iq.size, np.bool_)
        for time_s, samples in channel.drops:
            start = round(time_s * channel.rate_hz) - first
            kept[max(start, 0) : max(start + samples, 0)] = False
        iq = iq[kept]
    return iq


def _disturb(iq: IQ, first: int, rate_hz: float, effects: list[Effect]) -> IQ:
    if effects:
        time_s = np.arange(first, first + iq.size) / rate_hz
        for effect in effects:
            iq = effect(iq, time_s).astype(np.complex64, copy=False)
    return iq


def transmit(
    bits: Iterable[NDArray[np.uint8]], bit_rate_hz: float, channel: RadioChannel
) -> Iterator[IQ]:
    """Stream the recording of these bits, scaled to sit well inside a full scale of 1."""
    rng = np.random.Generator(np.random.SFC64(channel.seed))
    is_qpsk = bit_rate_hz == AHRPT.bit_rate_hz
    data_power = 1 if is_qpsk else _modulator(channel, bit_rate_hz, channel.lead_s).data_power
    noise_power = data_power * channel.rate_hz / bit_rate_hz / 10 ** (channel.ebn0_db / 10)
    gain = _RMS_OF_FULL_SCALE / np.sqrt(1 + noise_power + channel.dc**2 + channel.spur**2)
    setting = Setting(channel.rate_hz, 1 + noise_power, np.random.default_rng([channel.seed, 1]))
    echoes, others = (
        [each.effect(setting) for each in channel.disturbances if isinstance(each, Echo) == is_echo]
        for is_echo in (True, False)
    )
    first, cycles = 0, rng.uniform()
    for iq in _ahead(_transmit(bits, bit_rate_hz, channel)):
        count = iq.size
        step, next_step = (
            channel.frequency_hz(n / channel.rate_hz) / channel.rate_hz
            for n in (first, first + count)
        )
        phase_rad = _sweep(count, cycles, step, (next_step - step) / (2 * count))
        cycles = (cycles + count * (step + next_step) / 2) % 1
        if channel.linewidth_hz:
            step_rad = np.sqrt(2 * np.pi * channel.linewidth_hz / channel.rate_hz)
            wander_rad = np.cumsum(step_rad * rng.standard_normal(count))
            phase_rad += wander_rad
            cycles += wander_rad[-1] / (2 * np.pi)
        iq *= _phasors(phase_rad)
        for start_s, length_s in channel.fades:
            start, stop = (
                round(t * channel.rate_hz) - first for t in (start_s, start_s + length_s)
            )
            iq[max(start, 0) : max(stop, 0)] = 0
        iq = _disturb(iq, first, channel.rate_hz, echoes)
        iq += _noise(rng, count, noise_power)
        iq = _disturb(iq, first, channel.rate_hz, others)
        yield _receive(iq, first, channel) * np.float32(gain)
        first += count
