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
# An IQ imbalance of 3 dB gives m(2) = 0.17.
_LOPSIDED_MOMENT = 0.2
# Uniformly random bytes fill a square, which gives m(4) = π - 3 = 0.14.
_SQUARE_MOMENT = 0.06
# Of the mean power in a bin. Noise reaches it in one spectrum of two million.
_LINE_PROMINENCE = 25.0
# Over these many bins about 0 Hz, a line is the converter's doing.
_DC_BINS = 1


def _is_lopsided(samples: IQ, clipped_fraction: float) -> bool:
    phasors = samples / np.abs(samples)
    moments = [abs(np.mean(phasors**order)) for order in (1, 2, 3, 4)]
    chance = 4 / np.sqrt(samples.size)
    # A converter clips I and Q separately, which also makes a square.
    is_square = moments[3] > max(_SQUARE_MOMENT, chance) + 2 * clipped_fraction
    return bool(is_square or max(moments[:3]) > max(_LOPSIDED_MOMENT, chance))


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
    live = samples[samples != 0]
    if not live.size:
        return "radio"
    if may_be_bytes and _is_lopsided(live, clipped_fraction):
        return "not radio"
    return "wide QPSK" if _holds_qpsk(samples) else "radio"
