"""Blind measurement of a narrow PSK signal's symbol rate, where the sample rate is unknown.

Humps of every width are sought in the spectrum, and the highest is cut out. QPSK then has a line at
the symbol rate in its power |y|², and OQPSK has one to either side of the carrier in its square y².

In: a window of samples. Out: the symbol rate in cycles a sample, and whether the keying is offset.
"""

from typing import NamedTuple

import numpy as np

from demod.block import IQ, Complexes, Reals
from demod.psk.acquisition import SEARCH_SEGMENTS, find_humps
from demod.psk.symbol_timing import root_raised_cosine

# In cycles a sample. They cover 72 kBd from 144 kS/s to 20 MS/s.
_TRIAL_RATES_CYCLES = 0.5 / 1.2 ** np.arange(28)
# A hump's width gives the rate only roughly, so the line is sought between these multiples of it.
_LINE_RANGE = (0.65, 1.5)
# Noise passes this about once in 10,000 windows.
_MIN_LINE_TO_NOISE = 19.0
_SAMPLES_PER_SYMBOL = 4
_ZERO_PADDING = 8
# Humps at one place count as one if their widths differ by less than this ratio.
_SAME_WIDTH_RATIO = 1.33
_HUMPS_TRIED = 6


class SymbolRate(NamedTuple):
    cycles_per_sample: float
    is_offset: bool


def _line(power: Reals, rate_bins: float) -> float | None:
    """The bin of the line that lies about so far from 0 Hz, upwards or downwards."""
    bins = np.arange(*sorted(round(rate_bins * each) for each in _LINE_RANGE))
    near = power.take(bins, mode="wrap")
    # The floor slopes, so a line is held against the bins around it.
    peak = int(near.argmax())
    reach = near.size // 8
    floor = near[max(peak - reach, 0) : peak + reach].mean()
    return float(bins[peak]) if near[peak] > _MIN_LINE_TO_NOISE * floor else None


def _rate_of_hump(
    spectrum: Complexes, centre_cycles: float, rough_cycles: float
) -> SymbolRate | None:
    rate_bins = rough_cycles * spectrum.size
    size = 1 << int(np.ceil(np.log2(_SAMPLES_PER_SYMBOL * rate_bins)))
    offsets = np.fft.fftfreq(size, 1 / size).astype(int)
    band = spectrum.take(round(centre_cycles * spectrum.size) + offsets, mode="wrap")
    band *= root_raised_cosine(offsets / rate_bins) * (np.abs(offsets) < spectrum.size / 2)
    filtered = np.fft.ifft(band / np.abs(band).max())

    def power_spectrum(values: Complexes | Reals) -> Reals:
        return np.abs(np.fft.fft(values - values.mean(), _ZERO_PADDING * size)) ** 2

    padded_bins, all_bins = _ZERO_PADDING * rate_bins, _ZERO_PADDING * spectrum.size
    of_square = power_spectrum(filtered**2)
    upper, lower = _line(of_square, padded_bins), _line(of_square, -padded_bins)
    if upper is not None and lower is not None:
        return SymbolRate((upper - lower) / 2 / all_bins, is_offset=True)
    line = _line(power_spectrum(np.abs(filtered) ** 2), padded_bins)
    return None if line is None else SymbolRate(line / all_bins, is_offset=False)


def find_symbol_rates(window: IQ) -> list[SymbolRate]:
    """The likeliest first."""
    window = window - window.mean()
    window /= np.abs(window).max() + np.float32(1e-30)
    humps = [
        (height_db, centre_cycles, rate_cycles)
        for rate_cycles in _TRIAL_RATES_CYCLES.tolist()
        for centre_cycles, height_db in find_humps(window, rate_cycles, SEARCH_SEGMENTS)
    ]
    spectrum = np.fft.fft(window)
    tried: list[tuple[float, float]] = []
    rates = []
    for _, centre_cycles, rate_cycles in sorted(humps, reverse=True):
        is_new = all(
            abs(centre_cycles - centre) > rate / 2
            or max(rate_cycles / rate, rate / rate_cycles) > _SAME_WIDTH_RATIO
            for centre, rate in tried
        )
        if is_new and len(tried) < _HUMPS_TRIED:
            tried.append((centre_cycles, rate_cycles))
            rates.append(_rate_of_hump(spectrum, centre_cycles, rate_cycles))
    return [each for each in rates if each is not None]
