"""What a real site does to a signal. Levels are in decibels over signal plus noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.simulator.radio.modulator import IQ

Times = NDArray[np.float64]
Effect = Callable[[IQ, Times], NDArray[Any]]
"""Takes consecutive chunks, with the time of each sample."""

_ECHO_REACH_SAMPLES = 16
_NOISE_LOOP_SAMPLES = 1 << 21
# Random choices for this many bursts or retunings, after which they repeat.
_EVENTS = 4096


@dataclass(frozen=True)
class Setting:
    rate_hz: float
    power: float
    """Of signal plus noise."""
    rng: np.random.Generator

    def amplitude(self, level_db: float) -> float:
        return float(np.sqrt(self.power * 10 ** (level_db / 10)))

    def band_noise(self, width_hz: float, level_db: float) -> Callable[[Times], IQ]:
        """Gaussian, and flat over this width about 0 Hz."""
        bins = self.rng.standard_normal(2 * _NOISE_LOOP_SAMPLES, np.float32).view(np.complex64)
        bins[np.abs(np.fft.fftfreq(bins.size, 1 / self.rate_hz)) > width_hz / 2] = 0
        loop = np.fft.ifft(bins, norm="ortho").astype(np.complex64)
        loop *= self.amplitude(level_db) / loop.std()
        return lambda time_s: loop[np.rint(time_s * self.rate_hz).astype(np.int64) % loop.size]


class Disturbance(Protocol):
    def effect(self, setting: Setting) -> Effect: ...


def _turned(cycles: NDArray[np.float64]) -> IQ:
    phase_rad = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    return np.cos(phase_rad) + np.complex64(1j) * np.sin(phase_rad)


def _swing_cycles(time_s: Times, deviation_hz: float, rate_hz: float) -> Times:
    return deviation_hz / (2 * np.pi * rate_hz) * np.sin(2 * np.pi * rate_hz * time_s)


@dataclass(frozen=True)
class Hum:
    """The oscillator is frequency-modulated by the mains."""

    deviation_hz: float
    rate_hz: float

    def effect(self, setting: Setting) -> Effect:
        return lambda iq, time_s: (
            iq * _turned(_swing_cycles(time_s, self.deviation_hz, self.rate_hz))
        )


@dataclass(frozen=True)
class Retuning:
    """The recorder steps its frequency, there and back, each time with a new phase."""

    step_hz: float
    every_s: float

    def effect(self, setting: Setting) -> Effect:
        phases = setting.rng.random(_EVENTS)

        def retune(iq: IQ, time_s: Times) -> IQ:
            turn = (time_s / self.every_s).astype(np.int64)
            return iq * _turned(turn % 2 * self.step_hz * time_s + phases[turn % _EVENTS])

        return retune


@dataclass(frozen=True)
class Pulses:
    """A radar."""

    level_db: float
    length_s: float
    rate_hz: float

    def effect(self, setting: Setting) -> Effect:
        amplitude = setting.amplitude(self.level_db)
        offset_hz = setting.rng.uniform(-0.3, 0.3) * setting.rate_hz

        def add(iq: IQ, time_s: Times) -> IQ:
            on = np.flatnonzero((time_s * self.rate_hz + 0.5) % 1 < self.length_s * self.rate_hz)
            iq[on] += amplitude * _turned(offset_hz * time_s[on])
            return iq

        return add


@dataclass(frozen=True)
class Bursts:
    """A phone: each slot of time is used at random, somewhere in the band."""

    level_db: float
    width_hz: float
    length_s: float
    share: float

    def effect(self, setting: Setting) -> Effect:
        noise = setting.band_noise(self.width_hz, self.level_db)
        is_used = setting.rng.permutation(_EVENTS) < self.share * _EVENTS
        reach_hz = max(setting.rate_hz - self.width_hz, 0) / 2
        offsets_hz = setting.rng.uniform(-reach_hz, reach_hz, _EVENTS)

        def add(iq: IQ, time_s: Times) -> IQ:
            slots = (time_s / self.length_s).astype(np.int64) % _EVENTS
            on = np.flatnonzero(is_used[slots])
            iq[on] += noise(time_s[on]) * _turned(offsets_hz[slots[on]] * time_s[on])
            return iq

        return add


@dataclass(frozen=True)
class Neighbour:
    """A steady, noise-like signal."""

    level_db: float
    width_hz: float
    offset_hz: float

    def effect(self, setting: Setting) -> Effect:
        noise = setting.band_noise(self.width_hz, self.level_db)
        return lambda iq, time_s: iq + noise(time_s) * _turned(self.offset_hz * time_s)


@dataclass(frozen=True)
class Tone:
    """A spur, which may wander."""

    level_db: float
    offset_hz: float
    wander_hz: float = 0.0
    wander_rate_hz: float = 50.0

    def effect(self, setting: Setting) -> Effect:
        amplitude, start = np.float32(setting.amplitude(self.level_db)), setting.rng.random()
        return lambda iq, time_s: (
            iq
            + amplitude
            * _turned(
                start
                + self.offset_hz * time_s
                + _swing_cycles(time_s, self.wander_hz, self.wander_rate_hz)
            )
        )


@dataclass(frozen=True)
class IfFilter:
    """A fifth-order Chebyshev filter of this whole width, as in an SDRplay."""

    width_hz: float

    def effect(self, setting: Setting) -> Effect:
        from scipy.signal import cheby1, sosfilt

        edge_hz = min(self.width_hz, 0.999 * setting.rate_hz) / 2
        sections = cheby1(5, 1, edge_hz, fs=setting.rate_hz, output="sos")
        state = np.zeros((len(sections), 2), np.complex128)

        def pass_through(iq: IQ, _: Times) -> IQ:
            iq, state[:] = sosfilt(sections, iq, zi=state)
            return iq

        return pass_through


@dataclass(frozen=True)
class Echo:
    """A reflection of the signal alone. Its level is over the direct ray's."""

    level_db: float
    phase_deg: float
    delay_s: float

    def effect(self, setting: Setting) -> Effect:
        reach, delay = _ECHO_REACH_SAMPLES, self.delay_s * setting.rate_hz
        lags = np.arange(-reach, reach + int(delay) + 2)
        window = np.cos(np.pi / 2 * np.clip((lags - delay) / reach, -1, 1)) ** 2
        gain = 10 ** (self.level_db / 20) * np.exp(1j * np.radians(self.phase_deg))
        taps = (lags == 0) + gain * np.sinc(lags - delay) * window
        tail = np.zeros(taps.size - 1, np.complex64)

        def reflect(iq: IQ, _: Times) -> IQ:
            joined = np.concatenate([tail, iq])
            tail[:] = joined[-tail.size :]
            return np.convolve(joined, taps, "valid")

        return reflect
