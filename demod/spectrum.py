"""Power spectral density by Welch's method, and CFAR detection of the tones in it.

    density[k] = mean over segments of |FFT(window * segment)[k]|² / (Σ window² * sample rate)

A tone is a local maximum that exceeds the median of the bins around it by a fixed ratio: an
ordered-statistic constant-false-alarm-rate (CFAR) test. A parabola through the logarithms of three
bins refines its frequency. The tones are the candidates for a carrier, and for spurs.

In: a block's samples. Out: a `Spectrum`. Unlike Welch's, the Hann-windowed segments need not
overlap or cover the block: a few are spread over it, which is enough and much cheaper.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from demod.block import IQ, Floats, Indices, Reals
from demod.interference.findings import Interference
from demod.interference.stft import fft_in_place, power_of

FLOOR_BINS = 64
"""The local floor is the median of a band of so many bins, which a few tones cannot move."""
TONE_REACH_BINS = 2
"""A Hann window's main lobe reaches this far to either side."""

# Fine enough to lift a weak carrier out of the noise. These limits were tuned on simulation.
_RESOLUTION_HZ = 150.0
_MIN_PREFERRED_FFT_SIZE = 1 << 14
_MAX_FFT_SIZE = 1 << 17
_MIN_FFT_SIZE = 2 * FLOOR_BINS
_MIN_SEGMENTS_IN_BLOCK = 4
_MAX_TONES = 64
_HANN_NOISE_BANDWIDTH_BINS = 1.5
# A hump 3 dB over the median floor is another signal, unless it comes this near to the centre.
_HUMP_POWER_RATIO = 2
_WANTED_SIGNAL_REACH_HZ = 100e3


@dataclass(frozen=True)
class Spectrum:
    density: Reals
    """Power per hertz. Bins run from minus half the sample rate upwards."""
    bin_hz: float
    noise_density: float
    """The floor that a fifth of the band lies under."""
    tones_hz: Reals
    """Strongest first."""
    tone_powers: Reals
    ripple_db: float
    """How far the middle three quarters of the band are from flat, tones aside."""
    segments: IQ
    """The complex spectra that were averaged, as (segment, bin) with 0 Hz first."""
    floors: Reals
    """The median density of each FLOOR_BINS bins."""

    @property
    def sample_rate_hz(self) -> float:
        return self.bin_hz * self.density.size

    def neighbours(self) -> tuple[Interference, ...]:
        """Adjacent-channel signals: humps that leave the centre free, so were not tuned to."""
        bands = self.floors.size
        centres_hz = ((np.arange(bands) + 0.5) / bands - 0.5) * self.sample_rate_hz
        humps_hz = centres_hz[self.floors > _HUMP_POWER_RATIO * upper_median(self.floors)]
        if humps_hz.size < 2 or np.abs(humps_hz).min() < _WANTED_SIGNAL_REACH_HZ:
            return ()
        return (Interference("neighbour", band_hz=(float(humps_hz[0]), float(humps_hz[-1]))),)

    def peak_to_floor_near(self, frequency_hz: float) -> float:
        """As a ratio to the local floor, which a filter or an echo changes little."""
        size = self.density.size
        centre = (round(frequency_hz / self.bin_hz) + size // 2) % size
        main_lobe = range(centre - TONE_REACH_BINS, centre + TONE_REACH_BINS + 1)
        peak = self.density.take(main_lobe, mode="wrap").max()
        return float(peak / self.floors[centre // FLOOR_BINS])


def upper_median(values: Reals) -> np.float64:
    """The middle value, or the upper of the two. It is quicker than `np.median`."""
    return np.sort(values)[values.size // 2]


def fft_size_for(sample_count: int, sample_rate_hz: float) -> int:
    """The power of two that is nearest to the wanted resolution and fits so many samples."""
    preferred = max(sample_rate_hz / _RESOLUTION_HZ, _MIN_PREFERRED_FFT_SIZE)
    allowed = min(preferred, _MAX_FFT_SIZE, sample_count / _MIN_SEGMENTS_IN_BLOCK)
    return 1 << round(np.log2(max(allowed, _MIN_FFT_SIZE)))


def band_floors(density: Reals) -> Reals:
    """The median of each FLOOR_BINS bins."""
    return np.sort(density.reshape(-1, FLOOR_BINS), axis=1)[:, FLOOR_BINS // 2]


def cfar_ratio(segments: int) -> float:
    """The ratio to the floor that averaged noise exceeds about once in a million bins (a fit)."""
    return 2.2 + 14 / segments


@lru_cache(maxsize=4)
def _hann(size: int) -> Floats:
    return np.hanning(size).astype(np.float32)


def _find_peaks(density: Reals, floors: Reals, segments: int) -> Indices:
    """The bins of the tones, strongest first."""
    threshold = np.repeat(floors, FLOOR_BINS) * cfar_ratio(segments)
    inner = density[1:-1]
    is_peak = (inner > threshold[1:-1]) & (inner > density[:-2]) & (inner >= density[2:])
    peaks = 1 + np.flatnonzero(is_peak)
    return peaks[np.argsort(-density[peaks])[:_MAX_TONES]]


def _interpolate_peaks(density: Reals, peaks: Indices) -> Reals:
    """Fractional bins, by log-parabolic interpolation."""
    left, centre, right = (np.log(density[peaks + step]) for step in (-1, 0, 1))
    return peaks + 0.5 * (left - right) / (left - 2 * centre + right)


def _ripple_db(floors: Reals) -> float:
    """An eighth is left out at each end of the band, where the radio's filter rolls off."""
    edge = floors.size // 8
    inner = np.sort(floors[edge : floors.size - edge])
    lowest_eighth = inner[inner.size // 8]
    return float(10 * np.log10(inner[-1] / lowest_eighth))


def measure_spectrum(samples: IQ, sample_rate_hz: float, segments: int = 8) -> Spectrum:
    size = fft_size_for(samples.size, sample_rate_hz)
    bin_hz = sample_rate_hz / size
    window = _hann(size)
    # Not at the very ends, whose margins may be silent.
    starts = np.linspace(0, samples.size - size, segments + 2).astype(int)[1:-1]
    spectra = fft_in_place(np.stack([samples[start : start + size] for start in starts]) * window)
    power = power_of(spectra).mean(axis=0, dtype=np.float64)
    density = np.fft.fftshift(power) * size / (float(window @ window) * sample_rate_hz) + 1e-30

    floors = band_floors(density)
    peaks = _find_peaks(density, floors, segments)
    return Spectrum(
        density=density,
        bin_hz=bin_hz,
        noise_density=float(np.sort(floors)[floors.size // 5]),
        tones_hz=(_interpolate_peaks(density, peaks) - size // 2) * bin_hz,
        tone_powers=density[peaks] * _HANN_NOISE_BANDWIDTH_BINS * bin_hz,
        ripple_db=_ripple_db(floors),
        segments=spectra,
        floors=floors,
    )
