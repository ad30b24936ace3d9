"""What samples that give no frames look like: a radio's, or some other file's bytes.

A radio's noise, tones and signals all turn freely, so their phase θ is uniform and the circular
moments m(k) = |mean e^(jkθ)| vanish. Text, tables and compressed data, read as I and Q, favour some
directions. QPSK that is too wide for the recording has no clock left to find, and looks like noise,
but its fourth power still has a line at four times the carrier, while its square has none.

In: a block's complex samples, without DC. Out: one `Likeness`.
"""

from typing import Literal

import numpy as np

from demod.block import IQ

Likeness = Literal["radio", "wide QPSK", "not radio"]

SAMPLES = 1 << 15
# More than a poor radio's IQ imbalance gives.
_LOPSIDED_MOMENT = 0.25
# Uniformly random bytes fill a square, which gives m(4) = 0.28.
_SQUARE_MOMENT = 0.1
_CHANCE_SIGMAS = 3.0
# Between neighbouring samples. More than this means a signal that is narrower than the band.
_NARROW_CORRELATION = 0.4
# Of the mean power in a bin. Noise reaches it in one spectrum of two million.
_LINE_PROMINENCE = 25.0
# Over this many bins about 0 Hz, a line is the converter's doing.
_DC_BINS = 1
# Fewer show neither a moment nor a line above chance.
_FEWEST_SAMPLES = 64


def _moments(samples: IQ) -> list[float]:
    """m(1) to m(4), less what chance would explain.

    Of the larger half of the samples, whose phases a converter's steps disturb least.
    """
    sizes = np.abs(samples)
    is_large = (sizes >= np.median(sizes)) & (sizes > 0)
    phasors = samples[is_large] / sizes[is_large]
    chance = _CHANCE_SIGMAS * np.sqrt(phasors.size)
    totals = [abs(np.sum(phasors**order)) for order in (1, 2, 3, 4)]
    return [float(total - chance) / max(phasors.size, 1) for total in totals]


def _is_narrow(samples: IQ) -> bool:
    power = np.vdot(samples, samples).real
    return bool(abs(np.vdot(samples[:-1], samples[1:])) > _NARROW_CORRELATION * power)


def _is_lopsided(samples: IQ, clipped_fraction: float) -> bool:
    if _is_narrow(samples):
        # A narrow signal near 0 Hz keeps its phase for long. Differences leave mostly the noise.
        return max(_moments(np.diff(samples))) > _LOPSIDED_MOMENT
    *lower, fourth = _moments(samples)
    # A converter clips I and Q separately, which also makes a square.
    return max(lower) > _LOPSIDED_MOMENT or fourth > _SQUARE_MOMENT + 3 * clipped_fraction


def _prominences(values: IQ) -> np.ndarray:
    power = np.abs(np.fft.fft(values)) ** 2
    return np.asarray(power / (power.mean() + 1e-30))


def _holds_qpsk(samples: IQ) -> bool:
    # Limiting the size keeps pulses from ruling the powers.
    sizes = np.abs(samples)
    limited = samples / np.maximum(sizes, 2 * np.median(sizes) + 1e-30)
    fourths, squares = _prominences(limited**4), _prominences(limited**2)
    fourths[np.arange(-_DC_BINS, _DC_BINS + 1)] = 0
    line = int(fourths.argmax())
    # A tone, or a signal with a carrier, has a line at half that frequency in its square.
    halves = (np.array([[line], [line + samples.size]]) // 2 + np.arange(-1, 2)) % samples.size
    return bool(fourths[line] > _LINE_PROMINENCE > squares[halves].max())


def likeness_of(samples: IQ, clipped_fraction: float, *, may_be_bytes: bool) -> Likeness:
    """`may_be_bytes` is false for a radio, and for values too coarse to have a free phase."""
    if samples.size < _FEWEST_SAMPLES:
        return "radio"
    if may_be_bytes and _is_lopsided(samples, clipped_fraction):
        return "not radio"
    if not _is_narrow(samples) and _holds_qpsk(samples):
        return "wide QPSK"
    return "radio"
