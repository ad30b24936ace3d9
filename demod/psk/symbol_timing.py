"""Band-edge (Godard) symbol timing recovery, feedforward and in the frequency domain.

With excess bandwidth, two frequencies a symbol rate apart carry the same data. Their product has
the phase of the symbol clock, whatever the data and the carrier phase:

    c[m] = Σ over the upper band edge of  w[k] X[m, k] X*[m, k - symbol rate]

X[m, k] is the FFT of segment m, and w is the product of the pulse's spectrum at the two edges.
Godard's method drives a loop with c. Here the peak of an FFT over m gives the error of the clock's
rate, and the phase there its timing. The height of that peak also detects the signal, which has no
carrier to find it by. It works even where a radio's filter has left only a sliver of each edge.

In: samples, the nominal samples per symbol, and the signal's centre in cycles a sample.
Out: a `SymbolClock`, or None.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from demod.interference.stft import fft_in_place, power_of

ROLL_OFF = 0.6
"""The excess bandwidth of the root-raised-cosine pulse."""
FULL_BAND_SAMPLES_PER_SYMBOL = 1 + ROLL_OFF
"""At fewer than this, the signal fills the whole recorded band."""

# Sizes with no prime factor over 7, which transform quickly.
_FFT_SIZES = [n for n in range(1400, 3200) if (2 * 3 * 5 * 7) ** 12 % n == 0]
# Between sizes that fit the symbol rate equally well, a slight penalty picks the nearest to this.
_PREFERRED_FFT_SIZE = 2048
_PENALTY_BINS_PER_POINT = 1e-5
# The weight peaks at 0.5. Bins under this add cost and little else.
_MIN_EDGE_WEIGHT = 0.2
_MIN_EDGE_BINS = 4
# Noise alone gives about 1, and crosses this once in a hundred million tries.
_MIN_LINE_TO_NOISE = 24.0
# The rate is read from the nearest bin, so the FFT over segments is padded this many times.
_ZERO_PADDING = 32
# Tracking uses only enough of the segments for a line this far over the noise, which times the
# symbols to 0.3% of their length. At the longest stride, the rate may still change by 20 ppm.
_TRACKING_LINE_TO_NOISE = 1500
_MAX_STRIDE = 16


class SymbolClock(NamedTuple):
    instant: float
    """The fractional sample at which some symbol lies."""
    samples_per_symbol: float
    line_to_noise: float
    """Of the clock's spectral line, over a whole block."""


def root_raised_cosine(cycles_per_symbol: NDArray[np.floating]) -> NDArray[np.floating]:
    """The pulse's amplitude spectrum, which is 1 at its centre."""
    across_edge = np.clip((np.abs(cycles_per_symbol) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    return np.cos(np.pi / 2 * across_edge)


@lru_cache(maxsize=4)
def _fft_size(samples_per_symbol: float) -> int:
    """One at which the symbol rate is nearly a whole number of bins."""

    def misfit_bins(size: int) -> float:
        rate_bins = size / samples_per_symbol
        penalty = abs(size - _PREFERRED_FFT_SIZE) * _PENALTY_BINS_PER_POINT
        return abs(rate_bins - round(rate_bins)) + penalty

    return min(_FFT_SIZES, key=misfit_bins)


def _segment_spectra(samples: IQ, samples_per_symbol: float, stride: int = 1) -> IQ:
    """As (segment, bin), of one segment in each `stride`."""
    size = _fft_size(samples_per_symbol)
    segments = samples[: samples.size // size * size].reshape(-1, size)
    return fft_in_place(segments[::stride].copy())


def find_centre(samples: IQ, samples_per_symbol: float) -> float:
    """Coarse frequency, in cycles a sample: the centre of the strongest band a symbol rate wide.

    Power is summed in logarithms, so that a strong narrow spur counts for little.
    """
    if samples_per_symbol < FULL_BAND_SAMPLES_PER_SYMBOL:
        return 0.0
    power = power_of(_segment_spectra(samples, samples_per_symbol)).mean(axis=0)
    totals = np.cumsum(np.log(np.fft.fftshift(power) + 1e-9))
    width_bins = round(power.size / samples_per_symbol)
    lowest_bin = np.argmax(totals[width_bins:] - totals[:-width_bins])
    return float((lowest_bin + width_bins / 2) / power.size - 0.5)


def _band_edge_products(
    spectra: IQ, rate_bins: int, samples_per_symbol: float, centre_cycles: float
) -> IQ | None:
    """The terms of c, as (segment, bin). None if too little of the edges was recorded."""
    size = spectra.shape[1]
    upper_bins = np.arange(rate_bins - size // 2 + 1, size // 2)
    offsets = (upper_bins / size - centre_cycles) * samples_per_symbol
    weights = (root_raised_cosine(offsets) * root_raised_cosine(offsets - 1)).astype(np.float32)
    is_edge = weights > _MIN_EDGE_WEIGHT
    edge_bins = upper_bins[is_edge]
    if edge_bins.size < _MIN_EDGE_BINS:
        return None
    lower = spectra.take(edge_bins - rate_bins, axis=1, mode="wrap")
    return spectra.take(edge_bins, axis=1, mode="wrap") * lower.conj() * weights[is_edge]


def find_clock(samples: IQ, samples_per_symbol: float, centre_cycles: float) -> SymbolClock | None:
    return _measure(samples, samples_per_symbol, centre_cycles, samples_per_symbol, stride=1)


def track_clock(
    samples: IQ, samples_per_symbol: float, centre_cycles: float, earlier: SymbolClock
) -> SymbolClock | None:
    """The cheap way, for a clock that was strong in the last block. None if it is not now."""
    stride = min(int(earlier.line_to_noise / _TRACKING_LINE_TO_NOISE), _MAX_STRIDE)
    if stride < 2:
        return None
    clock = _measure(samples, samples_per_symbol, centre_cycles, earlier.samples_per_symbol, stride)
    return clock if clock and clock.line_to_noise > earlier.line_to_noise / 2 else None


def _measure(
    samples: IQ, samples_per_symbol: float, centre_cycles: float, expected: float, stride: int
) -> SymbolClock | None:
    """`expected` is the likeliest number of samples per symbol."""
    spectra = _segment_spectra(samples, samples_per_symbol, stride)
    count, size = spectra.shape
    rate_bins = round(size / samples_per_symbol)
    products = _band_edge_products(spectra, rate_bins, samples_per_symbol, centre_cycles)
    if count < 2 or products is None:
        return None

    # Take out the phase that a clock of the expected rate would have in each segment.
    middles = (stride * np.arange(count) + 0.5) * size
    nominal_cycles = middles / expected - rate_bins / 2
    clock_line = products.sum(axis=1) * np.exp(-2j * np.pi * nominal_cycles)
    magnitudes = np.abs(np.fft.fft(clock_line, _ZERO_PADDING * count))
    noise_power = power_of(products).sum(dtype=np.float64)
    line_to_noise = float(magnitudes.max() ** 2 / (noise_power + 1e-30))
    if not line_to_noise > _MIN_LINE_TO_NOISE:
        return None

    # Rates are in symbols a sample.
    rate_error = np.fft.fftfreq(magnitudes.size)[magnitudes.argmax()] / size / stride
    rate = 1 / expected + rate_error
    phase_cycles = np.angle(clock_line @ np.exp(-2j * np.pi * rate_error * middles)) / (2 * np.pi)
    # The instant is given near the middle, where an error in the rate moves it least.
    symbols_to_middle = round(samples.size / 2 * rate)
    instant = float((symbols_to_middle - phase_cycles) / rate)
    return SymbolClock(instant, float(1 / rate), line_to_noise * stride)
