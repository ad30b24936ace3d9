"""Measure samples per bit with no idea of the sample rate.

The power after a roughly matched filter beats at the chip rate. Filters of every length are
tried, each good for periods near its own.
"""

import numpy as np

from demod.block import IQ
from demod.pm.matched_filter import pulse_spectrum

WINDOW_SAMPLES = 1 << 16

_TRIAL_SAMPLES_PER_BIT = 2.9 * 1.5 ** np.arange(12)
_LINE_OVER_FLOOR = 40
_FLOOR_BINS = 128


def _floor(values: np.ndarray) -> np.ndarray:
    return np.repeat(np.median(values.reshape(-1, _FLOOR_BINS), axis=1), _FLOOR_BINS) + 1e-30


def find_bit_periods(window: IQ) -> list[float]:
    """Likeliest first. They are only candidates: other signals have such lines too."""
    size = window.size
    spectrum = np.fft.fft((window - window.mean()) / (window.std() + 1e-30))
    magnitude, frequency = np.abs(spectrum), np.fft.fftfreq(size)
    ceiling = 3 * _floor(magnitude)
    carriers = [0.0]
    prominence = magnitude / ceiling
    for _ in range(2):
        peak = int(np.argmax(magnitude * (prominence > 3)))
        carriers.append(float(frequency[peak]))
        prominence[np.abs(frequency - frequency[peak]) < 1e-3] = 0
    # Spurs would beat with each other and with the data.
    spectrum *= np.minimum(1, ceiling / (magnitude + 1e-30))

    found = []
    for carrier in dict.fromkeys(carriers):
        centred = np.roll(spectrum, -round(carrier * size))
        for trial in _TRIAL_SAMPLES_PER_BIT:
            # Only the main lobes are kept, on a grid fine enough that squaring cannot alias.
            half = min(int(2 * size / trial), size // 2)
            bins = np.arange(-half, half)
            padded = np.zeros(1 << int(np.ceil(np.log2(4 * half))), np.complex64)
            padded[bins] = centred[bins] * pulse_spectrum(bins / size * trial)
            beats = np.abs(np.fft.rfft(np.abs(np.fft.ifft(padded)) ** 2)[:-1]) ** 2
            low, high = int(1.5 * size / trial), min(int(2.6 * size / trial), beats.size - 1)
            line = low + int(np.argmax(beats[low:high]))
            strength = beats[line] / (np.median(beats[low:high]) + 1e-30)
            if strength > _LINE_OVER_FLOOR:
                left, centre, right = np.sqrt(beats[line - 1 : line + 2])
                between = right / (centre + right) if right > left else -left / (centre + left)
                found.append((strength, 2 * size / (line + float(between))))
    periods: list[float] = []
    for _, period in sorted(found, reverse=True):
        if all(abs(period / other - 1) > 1e-3 for other in periods):
            periods.append(period)
    return periods
