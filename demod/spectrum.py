"""The averaged spectrum of a block, and the narrow tones that stand out of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demod.conditioning import IQ

_RESOLUTION_HZ = 150.0
_MAX_SIZE = 1 << 17
_FLOOR_BINS = 64
_MAX_TONES = 64


@dataclass(frozen=True)
class Spectrum:
    """Bins run from minus half the rate upwards. Densities are per hertz; tones, strongest first."""

    density: NDArray[np.float64]
    bin_hz: float
    noise_density: float
    tones_hz: NDArray[np.float64]
    tone_powers: NDArray[np.float64]
    relief_db: float
    """How far the middle of the band is from flat, tones aside."""

    def peak_near(self, frequency_hz: float) -> float:
        centre = round(frequency_hz / self.bin_hz) + self.density.size // 2
        return float(self.density.take(range(centre - 2, centre + 3), mode="wrap").max())


def measure_spectrum(samples: IQ, sample_rate_hz: float, segments: int = 8) -> Spectrum:
    wanted = min(max(sample_rate_hz / _RESOLUTION_HZ, 16384), _MAX_SIZE, samples.size / 4)
    size = 1 << round(np.log2(wanted))
    window = np.hanning(size).astype(np.float32)
    starts = np.linspace(0, samples.size - size, segments + 2).astype(int)[1:-1]
    # With the default norm, numpy would work in double precision.
    bins = np.fft.fft(np.stack([samples[s : s + size] for s in starts]) * window, norm="ortho")
    power = (bins.real**2 + bins.imag**2).mean(axis=0, dtype=np.float64)
    density = np.fft.fftshift(power) * size / (float(window @ window) * sample_rate_hz) + 1e-30
    bin_hz = sample_rate_hz / size

    floors = np.sort(density.reshape(-1, _FLOOR_BINS), axis=1)[:, _FLOOR_BINS // 2]
    # Noise alone crosses this about once in a million bins.
    threshold = np.repeat(floors, _FLOOR_BINS) * (2.2 + 14 / segments)
    middle = density[1:-1]
    is_peak = (middle > threshold[1:-1]) & (middle > density[:-2]) & (middle >= density[2:])
    peaks = 1 + np.flatnonzero(is_peak)
    peaks = peaks[np.argsort(-density[peaks])[:_MAX_TONES]]
    left, centre, right = (np.log(density[peaks + step]) for step in (-1, 0, 1))
    vertex = 0.5 * (left - right) / (left - 2 * centre + right)
    # A Hann window is 1.5 bins wide.
    powers = density[peaks] * 1.5 * bin_hz
    tones_hz = (peaks + vertex - size // 2) * bin_hz
    inner = np.sort(floors[floors.size // 8 : floors.size - floors.size // 8])
    relief_db = float(10 * np.log10(inner[-1] / inner[inner.size // 8]))
    return Spectrum(
        density, bin_hz, float(np.sort(floors)[floors.size // 5]), tones_hz, powers, relief_db
    )
