"""Blind estimation of samples per bit, from the cyclostationary line at the chip rate.

It is for recordings whose sample rate is unknown. After a roughly matched filter h, the power of a
Manchester signal is periodic at the chip rate, which is twice the bit rate:

    samples per bit = 2 / (frequency of the peak of FFT(|h * x|²), in cycles a sample)

The right h is not known either, so a bank of them is tried, each good for periods near its own.

In: WINDOW_SAMPLES samples on any scale. Out: candidates, in samples per bit. Thresholds were tuned
on simulation.
"""

from typing import NamedTuple

import numpy as np

from demod.block import IQ, Complexes, Reals
from demod.manchester import manchester_spectrum

WINDOW_SAMPLES = 1 << 16

# The bank's filters run from 2.9 to 250 samples per bit. Each looks for the chip rate between
# these multiples of its own bit rate, so that their ranges overlap.
_TRIAL_SAMPLES_PER_BIT = 2.9 * 1.5 ** np.arange(12)
_LOWEST_LINE_BIT_RATES = 1.5
_HIGHEST_LINE_BIT_RATES = 2.6
_MAIN_LOBE_BIT_RATES = 2
# The least ratio of the line's power to the median around it.
_MIN_LINE_TO_FLOOR = 40
# Periods that differ by less than this share are the same.
_SAME_PERIOD_TOLERANCE = 1e-3

# Magnitudes are clipped at this ratio to the median of so many bins.
_CLIPPING_RATIO = 3
_FLOOR_BINS = 128
# The strongest tones are tried as the carrier, if they stand this far over the clipping level.
_CARRIER_TONES = 2
_MIN_TONE_TO_CLIPPING = 3
_SAME_TONE_CYCLES = 1e-3


class _Line(NamedTuple):
    power_to_floor: float
    samples_per_bit: float


def _local_floor(magnitude: Reals) -> Reals:
    return np.repeat(np.median(magnitude.reshape(-1, _FLOOR_BINS), axis=1), _FLOOR_BINS) + 1e-30


def _carrier_candidates(magnitude: Reals, clipping_level: Reals) -> list[float]:
    """In cycles a sample. 0 Hz is one, since a carrier there has gone with the DC."""
    frequencies = np.fft.fftfreq(magnitude.size)
    is_tone = magnitude / clipping_level > _MIN_TONE_TO_CLIPPING
    carriers = [0.0]
    for _ in range(_CARRIER_TONES):
        carrier = float(frequencies[np.argmax(magnitude * is_tone)])
        is_tone[np.abs(frequencies - carrier) < _SAME_TONE_CYCLES] = False
        if carrier not in carriers:
            carriers.append(carrier)
    return carriers


def _chip_rate_line(spectrum: Complexes, trial_samples_per_bit: float) -> _Line | None:
    """`spectrum` has the carrier in bin 0."""
    size = spectrum.size
    # Only the main lobes are kept, on a grid fine enough that squaring cannot alias.
    lobe_bins = min(int(_MAIN_LOBE_BIT_RATES * size / trial_samples_per_bit), size // 2)
    bins = np.arange(-lobe_bins, lobe_bins)
    filtered = np.zeros(1 << int(np.ceil(np.log2(4 * lobe_bins))), np.complex64)
    filtered[bins] = spectrum[bins] * manchester_spectrum(bins / size * trial_samples_per_bit)
    power = np.abs(np.fft.ifft(filtered)) ** 2
    periodogram = np.abs(np.fft.rfft(power)[:-1]) ** 2

    low = int(_LOWEST_LINE_BIT_RATES * size / trial_samples_per_bit)
    high = min(int(_HIGHEST_LINE_BIT_RATES * size / trial_samples_per_bit), periodogram.size - 1)
    peak = low + int(np.argmax(periodogram[low:high]))
    power_to_floor = periodogram[peak] / (np.median(periodogram[low:high]) + 1e-30)
    if not power_to_floor > _MIN_LINE_TO_FLOOR:
        return None
    # Two-bin interpolation for a rectangular window (Rife).
    left, centre, right = np.sqrt(periodogram[peak - 1 : peak + 2])
    fraction = right / (centre + right) if right > left else -left / (centre + left)
    return _Line(power_to_floor, samples_per_bit=2 * size / (peak + float(fraction)))


def find_bit_periods(window: IQ) -> list[float]:
    """Likeliest first. They are only candidates, since other signals have such lines too."""
    spectrum = np.fft.fft((window - window.mean()) / (window.std() + 1e-30))
    magnitude = np.abs(spectrum)
    clipping_level = _CLIPPING_RATIO * _local_floor(magnitude)
    # Unclipped spurs would beat with each other and with the data.
    spectrum *= np.minimum(1, clipping_level / (magnitude + 1e-30))

    lines = []
    for carrier_cycles in _carrier_candidates(magnitude, clipping_level):
        centred = np.roll(spectrum, -round(carrier_cycles * window.size))
        for trial in _TRIAL_SAMPLES_PER_BIT:
            if line := _chip_rate_line(centred, trial):
                lines.append(line)

    periods: list[float] = []
    for line in sorted(lines, reverse=True):
        if all(abs(line.samples_per_bit / each - 1) > _SAME_PERIOD_TOLERANCE for each in periods):
            periods.append(line.samples_per_bit)
    return periods
