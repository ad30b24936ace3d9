"""Classify samples that give no frames: a radio's, QPSK that is too wide, or some file's bytes.

Two standard tests are used.

Circularity, by the trigonometric moments of the phase θ: m(k) = |mean e^(jkθ)|, for k = 1 to 4.
A radio's noise, tones and signals all rotate freely, so θ is uniform and the moments vanish. Text,
tables and compressed data, read as I and Q, favour some directions.

The fourth-power test for QPSK: x⁴ has a spectral line at four times the carrier offset, while x²
has none at twice it. This still works where the recording is too narrow to show a symbol clock.

In: up to `LIKENESS_SAMPLES` complex samples, without DC, at any scale. Out: one `Likeness`.
"""

from typing import Literal

import numpy as np

from demod.block import IQ

Likeness = Literal["radio", "wide QPSK", "not radio"]

# Enough for chance to explain a moment of only about 0.02.
LIKENESS_SAMPLES = 1 << 15
# More than a poor radio's IQ imbalance gives.
_NONCIRCULAR_MOMENT = 0.25
# Uniformly random bytes fill a square, which gives m(4) = 0.28.
_SQUARE_MOMENT = 0.1
# Clipping also makes a square. m(4) may be this much higher for each share that is clipped.
_MOMENT_PER_CLIPPED_SHARE = 3
# N random phasors sum to about √N. This many times that is put down to chance.
_CHANCE_SIGMAS = 3.0
# The autocorrelation at a lag of one sample. More than this means a signal that is narrower than the band.
_NARROW_CORRELATION = 0.4
# A line's least ratio to the mean power in a bin. Noise reaches it in one spectrum of two million.
_LINE_PROMINENCE = 25.0
# Over this many bins about 0 Hz, a line is the converter's doing.
_DC_BINS = 1
# Fewer show neither a moment nor a line above chance.
_FEWEST_SAMPLES = 64
# Magnitudes are limited to this many medians, so that pulses do not rule the fourth power.
_LIMIT_MEDIANS = 2
# Keeps silence from dividing by zero.
_TINY = 1e-30


def _moments(samples: IQ) -> list[float]:
    """m(1) to m(4), less what chance would explain.

    Only the larger half of the samples is used, whose phases a converter's steps disturb least.
    """
    magnitudes = np.abs(samples)
    is_large = (magnitudes >= np.median(magnitudes)) & (magnitudes > 0)
    phasors = samples[is_large] / magnitudes[is_large]
    chance = _CHANCE_SIGMAS * np.sqrt(phasors.size)
    totals = [abs(np.sum(phasors**order)) for order in (1, 2, 3, 4)]
    return [float(total - chance) / max(phasors.size, 1) for total in totals]


def _is_narrow(samples: IQ) -> bool:
    power = np.vdot(samples, samples).real
    return bool(abs(np.vdot(samples[:-1], samples[1:])) > _NARROW_CORRELATION * power)


def _is_noncircular(samples: IQ, clipped_fraction: float) -> bool:
    if _is_narrow(samples):
        # A narrow signal near 0 Hz keeps its phase for long. Differences leave mostly the noise.
        return max(_moments(np.diff(samples))) > _NONCIRCULAR_MOMENT
    *lower, fourth = _moments(samples)
    square_limit = _SQUARE_MOMENT + _MOMENT_PER_CLIPPED_SHARE * clipped_fraction
    return max(lower) > _NONCIRCULAR_MOMENT or fourth > square_limit


def _relative_spectrum(values: IQ) -> np.ndarray:
    """The periodogram, divided by its mean."""
    power = np.abs(np.fft.fft(values)) ** 2
    return np.asarray(power / (power.mean() + _TINY))


def _holds_qpsk(samples: IQ) -> bool:
    magnitudes = np.abs(samples)
    limited = samples / np.maximum(magnitudes, _LIMIT_MEDIANS * np.median(magnitudes) + _TINY)
    fourth_power = _relative_spectrum(limited**4)
    fourth_power[np.arange(-_DC_BINS, _DC_BINS + 1)] = 0
    line_bin = int(fourth_power.argmax())
    # A tone, or a signal with a carrier, also has a line at half that frequency in its square.
    # The line may be aliased, so there are two such places. Each is searched a bin either way.
    half_bins = np.array([[line_bin], [line_bin + samples.size]]) // 2
    nearby_bins = (half_bins + np.arange(-1, 2)) % samples.size
    square_line = _relative_spectrum(limited**2)[nearby_bins].max()
    return bool(fourth_power[line_bin] > _LINE_PROMINENCE and square_line < _LINE_PROMINENCE)


def likeness_of(samples: IQ, clipped_fraction: float, *, may_be_bytes: bool) -> Likeness:
    """`may_be_bytes` is false for a radio, and for values too coarse to have a free phase."""
    if samples.size < _FEWEST_SAMPLES:
        return "radio"
    if may_be_bytes and _is_noncircular(samples, clipped_fraction):
        return "not radio"
    if not _is_narrow(samples) and _holds_qpsk(samples):
        return "wide QPSK"
    return "radio"
