"""Interference, multipath and oscillator faults, as met at a real site.

Each disturbance is a frozen description. Its `effect` makes the function that applies it, and that
function holds any state from chunk to chunk. Levels are in decibels over signal plus noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.simulator.radio.modulator import IQ

Times = NDArray[np.float64]
Effect = Callable[[IQ, Times], NDArray[Any]]
"""Takes consecutive chunks, with the time of each sample."""

# How far the echo's fractional-delay filter reaches to either side.
_ECHO_REACH_SAMPLES = 16
# Band-limited noise is made once by FFT, and repeats after this long: 0.9 s at 2.4 MS/s.
_NOISE_LOOP_SAMPLES = 1 << 21
# Random choices for this many bursts or retunings, after which they repeat.
_EVENTS = 4096
# A radar is put within this fraction of the sample rate from the centre, well inside the band.
_RADAR_MAX_OFFSET = 0.3
_IF_FILTER_ORDER = 5
_IF_RIPPLE_DB = 1
# A digital filter's edge must lie below the Nyquist frequency.
_IF_MAX_WIDTH_OF_RATE = 0.999


@dataclass(frozen=True)
class DisturbanceContext:
    rate_hz: float
    power: float
    """Of signal plus noise."""
    rng: np.random.Generator

    def amplitude(self, level_db: float) -> float:
        return float(np.sqrt(self.power * 10 ** (level_db / 10)))

    def band_noise(self, width_hz: float, level_db: float) -> Callable[[Times], IQ]:
        """Gaussian noise that is flat over this width about 0 Hz, as a function of time."""
        bins = self.rng.standard_normal(2 * _NOISE_LOOP_SAMPLES, np.float32).view(np.complex64)
        bins[np.abs(np.fft.fftfreq(bins.size, 1 / self.rate_hz)) > width_hz / 2] = 0
        loop = np.fft.ifft(bins, norm="ortho").astype(np.complex64)
        loop *= self.amplitude(level_db) / loop.std()
        return lambda time_s: loop[np.rint(time_s * self.rate_hz).astype(np.int64) % loop.size]


class Disturbance(Protocol):
    def effect(self, context: DisturbanceContext) -> Effect: ...


def _phasors(cycles: NDArray[np.float64]) -> IQ:
    # Wrapped first, since only then does the phase fit a float32.
    phase_rad = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    return np.cos(phase_rad) + np.complex64(1j) * np.sin(phase_rad)


def _fm_cycles(time_s: Times, deviation_hz: float, rate_hz: float) -> Times:
    """The phase of sinusoidal frequency modulation."""
    return deviation_hz / (2 * np.pi * rate_hz) * np.sin(2 * np.pi * rate_hz * time_s)


@dataclass(frozen=True)
class Hum:
    """The oscillator is frequency-modulated by the mains."""

    deviation_hz: float
    rate_hz: float

    def effect(self, context: DisturbanceContext) -> Effect:
        def modulate(iq: IQ, time_s: Times) -> IQ:
            return iq * _phasors(_fm_cycles(time_s, self.deviation_hz, self.rate_hz))

        return modulate


@dataclass(frozen=True)
class Retuning:
    """The recorder steps its frequency, there and back, each time with a new phase."""

    step_hz: float
    every_s: float

    def effect(self, context: DisturbanceContext) -> Effect:
        phases_cycles = context.rng.random(_EVENTS)

        def retune(iq: IQ, time_s: Times) -> IQ:
            interval = (time_s / self.every_s).astype(np.int64)
            offset_hz = interval % 2 * self.step_hz
            return iq * _phasors(offset_hz * time_s + phases_cycles[interval % _EVENTS])

        return retune


@dataclass(frozen=True)
class Pulses:
    """A radar."""

    level_db: float
    length_s: float
    rate_hz: float

    def effect(self, context: DisturbanceContext) -> Effect:
        amplitude = context.amplitude(self.level_db)
        offset_hz = context.rng.uniform(-_RADAR_MAX_OFFSET, _RADAR_MAX_OFFSET) * context.rate_hz

        def add(iq: IQ, time_s: Times) -> IQ:
            # The first pulse comes half a period in.
            into_period = (time_s * self.rate_hz + 0.5) % 1
            on = np.flatnonzero(into_period < self.length_s * self.rate_hz)
            iq[on] += amplitude * _phasors(offset_hz * time_s[on])
            return iq

        return add


@dataclass(frozen=True)
class Bursts:
    """A phone: each slot of time is used at random, somewhere in the band."""

    level_db: float
    width_hz: float
    length_s: float
    share: float

    def effect(self, context: DisturbanceContext) -> Effect:
        noise = context.band_noise(self.width_hz, self.level_db)
        is_used = context.rng.permutation(_EVENTS) < self.share * _EVENTS
        reach_hz = max(context.rate_hz - self.width_hz, 0) / 2
        offsets_hz = context.rng.uniform(-reach_hz, reach_hz, _EVENTS)

        def add(iq: IQ, time_s: Times) -> IQ:
            slots = (time_s / self.length_s).astype(np.int64) % _EVENTS
            on = np.flatnonzero(is_used[slots])
            iq[on] += noise(time_s[on]) * _phasors(offsets_hz[slots[on]] * time_s[on])
            return iq

        return add


@dataclass(frozen=True)
class Neighbour:
    """A steady, noise-like signal."""

    level_db: float
    width_hz: float
    offset_hz: float

    def effect(self, context: DisturbanceContext) -> Effect:
        noise = context.band_noise(self.width_hz, self.level_db)
        return lambda iq, time_s: iq + noise(time_s) * _phasors(self.offset_hz * time_s)


@dataclass(frozen=True)
class Tone:
    """A spur, which may wander."""

    level_db: float
    offset_hz: float
    wander_hz: float = 0.0
    wander_rate_hz: float = 50.0

    def effect(self, context: DisturbanceContext) -> Effect:
        amplitude = np.float32(context.amplitude(self.level_db))
        start_cycles = context.rng.random()

        def add(iq: IQ, time_s: Times) -> IQ:
            wander_cycles = _fm_cycles(time_s, self.wander_hz, self.wander_rate_hz)
            return iq + amplitude * _phasors(start_cycles + self.offset_hz * time_s + wander_cycles)

        return add


@dataclass(frozen=True)
class IfFilter:
    """A fifth-order Chebyshev filter of this whole width, as in an SDRplay."""

    width_hz: float

    def effect(self, context: DisturbanceContext) -> Effect:
        from scipy.signal import cheby1, sosfilt

        edge_hz = min(self.width_hz, _IF_MAX_WIDTH_OF_RATE * context.rate_hz) / 2
        sections = cheby1(
            _IF_FILTER_ORDER, _IF_RIPPLE_DB, edge_hz, fs=context.rate_hz, output="sos"
        )
        state = np.zeros((len(sections), 2), np.complex128)

        def pass_through(iq: IQ, _: Times) -> IQ:
            iq, state[:] = sosfilt(sections, iq, zi=state)
            return iq

        return pass_through


@dataclass(frozen=True)
class Echo:
    """Two-ray multipath, with a Hann-windowed sinc for the fractional delay.

    It acts on the signal alone, and its level is over the direct ray's.
    """

    level_db: float
    phase_deg: float
    delay_s: float

    def effect(self, context: DisturbanceContext) -> Effect:
        reach = _ECHO_REACH_SAMPLES
        delay_samples = self.delay_s * context.rate_hz
        lags = np.arange(-reach, reach + int(delay_samples) + 2)
        window = np.cos(np.pi / 2 * np.clip((lags - delay_samples) / reach, -1, 1)) ** 2
        gain = 10 ** (self.level_db / 20) * np.exp(1j * np.radians(self.phase_deg))
        direct_ray = np.where(lags == 0, 1.0, 0.0)
        taps = direct_ray + gain * np.sinc(lags - delay_samples) * window
        tail = np.zeros(taps.size - 1, np.complex64)

        def reflect(iq: IQ, _: Times) -> IQ:
            joined = np.concatenate([tail, iq])
            tail[:] = joined[-tail.size :]
            return np.convolve(joined, taps, "valid")

        return reflect
