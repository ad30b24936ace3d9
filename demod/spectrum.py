"""The averaged spectrum of a block, and the narrow tones that stand out of it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from demod.interference.findings import Interference
from demod.interference.stft import power_of, transform

_RESOLUTION_HZ = 150.0
_MAX_SIZE = 1 << 17
FLOOR_BINS = 64
_MAX_TONES = 64
_TUNED_TO_HZ = 100e3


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
    segments: IQ
    """The spectra that were averaged, with 0 Hz first."""
    floors: NDArray[np.float64]

    def neighbours(self) -> tuple[Interference, ...]:
        """Humps that leave the middle of a wide band free, and so are not what was tuned to."""
        rate_hz = self.bin_hz * self.density.size
        places_hz = ((np.arange(self.floors.size) + 0.5) / self.floors.size - 0.5) * rate_hz
        humps_hz = places_hz[self.floors > 2 * np.sort(self.floors)[self.floors.size // 2]]
        if humps_hz.size < 2 or np.abs(humps_hz).min() < _TUNED_TO_HZ:
            return ()
        return (Interference("neighbour", 1.0, (float(humps_hz[0]), float(humps_hz[-1]))),)

    def prominence_near(self, frequency_hz: float) -> float:
        """Over the floor there, so that a filter or an echo makes little difference."""
        centre = (round(frequency_hz / self.bin_hz) + self.density.size // 2) % self.density.size
        peak = self.density.take(range(centre - 2, centre + 3), mode="wrap").max()
        return float(peak / self.floors[centre // FLOOR_BINS])


def spectrum_size(samples: int, sample_rate_hz: float) -> int:
    wanted = min(max(sample_rate_hz / _RESOLUTION_HZ, 16384), _MAX_SIZE, samples / 4)
    return 1 << max(round(np.log2(wanted)), 7)


def band_floors(density: NDArray[np.float64]) -> NDArray[np.float64]:
    """The median of each FLOOR_BINS bins."""
    return np.sort(density.reshape(-1, FLOOR_BINS), axis=1)[:, FLOOR_BINS // 2]


@lru_cache(maxsize=4)
def _hann(size: int) -> NDArray[np.float32]:
    return np.hanning(size).astype(np.float32)


def measure_spectrum(samples: IQ, sample_rate_hz: float, segments: int = 8) -> Spectrum:
    size = spectrum_size(samples.size, sample_rate_hz)
    window = _hann(size)
    starts = np.linspace(0, samples.size - size, segments + 2).astype(int)[1:-1]
    bins = transform(np.stack([samples[s : s + size] for s in starts]) * window)
    power = power_of(bins).mean(axis=0, dtype=np.float64)
    density = np.fft.fftshift(power) * size / (float(window @ window) * sample_rate_hz) + 1e-30
    bin_hz = sample_rate_hz / size

    floors = band_floors(density)
    # Noise alone crosses this about once in a million bins.
    threshold = np.repeat(floors, FLOOR_BINS) * (2.2 + 14 / segments)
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
    noise_density = float(np.sort(floors)[floors.size // 5])
    return Spectrum(density, bin_hz, noise_density, tones_hz, powers, relief_db, bins, floors)
