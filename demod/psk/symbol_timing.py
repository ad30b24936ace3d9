"""Find a signal with no carrier by its clock: its two band edges carry the same data.

That holds even where a radio's filter has left only a sliver of each.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from demod.interference.stft import power_of, transform

ROLL_OFF = 0.6
_SIZES = [n for n in range(1400, 3200) if 210**12 % n == 0]
# Noise alone gives about 1, and crosses this once in a hundred million tries.
_LEAST_PROMINENCE = 24.0
_PLENTY_SAMPLES = 500_000


class SymbolClock(NamedTuple):
    instant: float
    """The sample at which some symbol lies."""
    period: float


def root_raised_cosine(cycles_per_symbol: NDArray[np.floating]) -> NDArray[np.floating]:
    edge = np.clip((np.abs(cycles_per_symbol) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    return np.cos(np.pi / 2 * edge)


@lru_cache(maxsize=4)
def _size(period: float) -> int:
    """One at which the symbol rate is nearly a whole number of bins."""
    return min(_SIZES, key=lambda n: abs(n / period - round(n / period)) + abs(n - 2048) * 1e-5)


def _spectra(samples: IQ, period: float, every: int = 1) -> IQ:
    size = _size(period)
    return transform(samples[: samples.size // size * size].reshape(-1, size)[::every].copy())


def find_centre(samples: IQ, period: float) -> float:
    """Of the widest hump, in cycles a sample."""
    if period < 1.6:
        return 0.0
    level = np.log(np.fft.fftshift(power_of(_spectra(samples, period)).mean(axis=0)) + 1e-9)
    totals, width = np.cumsum(level), round(level.size / period)
    return float((np.argmax(totals[width:] - totals[:-width]) + width / 2) / level.size - 0.5)


def find_clock(samples: IQ, period: float, centre: float) -> SymbolClock | None:
    # A wide band shows the edges whole, so a part of the time is enough.
    every = max(int(1.2 * period), 1) if samples.size > _PLENTY_SAMPLES else 1
    spectra = _spectra(samples, period, every)
    count, size = spectra.shape
    apart = round(size / period)
    upper = np.arange(apart - size // 2 + 1, size // 2)
    places = (upper / size - centre) * period
    weights = (root_raised_cosine(places) * root_raised_cosine(places - 1)).astype(np.float32)
    upper, weights = upper[weights > 0.2], weights[weights > 0.2]
    if count < 2 or upper.size < 4:
        return None
    low, high = int(upper[0]), int(upper[-1]) + 1
    lower = spectra.take(np.arange(low, high) - apart, axis=1, mode="wrap")
    products = spectra.take(np.arange(low, high), axis=1, mode="wrap") * lower.conj() * weights
    middles = (every * np.arange(count) + 0.5) * size
    line = products.sum(axis=1) * np.exp(-2j * np.pi * (middles / period - apart / 2))
    strengths = np.abs(np.fft.fft(line, 32 * count))
    if not strengths.max() ** 2 > _LEAST_PROMINENCE * power_of(products).sum(dtype=np.float64):
        return None
    error = np.fft.fftfreq(strengths.size)[strengths.argmax()] / size / every
    cycles = np.angle(line @ np.exp(-2j * np.pi * error * middles)) / (2 * np.pi)
    return SymbolClock(float(-cycles / (1 / period + error)), float(1 / (1 / period + error)))
