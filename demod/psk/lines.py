"""Find the spectral line that a power of a PSK signal leaves.

Over a block, Doppler and phase noise may spread a slow signal's line across several bins. So the
periodogram is tested bin by bin, and also in sums of neighbouring bins.

In: a periodogram. Out: a `Line`, or None.
"""

from typing import NamedTuple

import numpy as np

from demod.block import IQ, Floats, Indices
from demod.interference.stft import fft_in_place, power_of

# Noise passes either of these about once in a thousand million bins.
_MIN_BIN_TO_NOISE = 21.0
_MIN_SUM_TO_NOISE = 40.0
# In bins of an unpadded transform. It holds the fourth power of LRPT's fastest Doppler.
_SUMMED_BINS = 9


class Line(NamedTuple):
    bin: int
    cycles: float
    """For each value that was transformed."""
    to_noise: float


class Periodogram:
    def __init__(self, values: IQ) -> None:
        self.size = 1 << int(np.ceil(np.log2(values.size)))
        padded = np.zeros((1, self.size), np.complex64)
        padded[0, : values.size] = values
        power = power_of(fft_in_place(padded))[0]
        self._to_noise: Floats = power / (power.mean() + np.float32(1e-30))
        self._reach = round(_SUMMED_BINS * self.size / values.size / 2)

    def _line(self, peak: int, to_noise: float) -> Line:
        return Line(peak, (peak / self.size + 0.5) % 1 - 0.5, to_noise)

    def strongest_line(self, bins: Indices | None = None) -> Line | None:
        """Among these consecutive bins, or among all."""
        first = 0 if bins is None else int(bins[0])
        searched = self._to_noise if bins is None else self._to_noise.take(bins, mode="wrap")
        peak = int(searched.argmax())
        if searched[peak] > _MIN_BIN_TO_NOISE:
            return self._line(first + peak, float(searched[peak]))
        width = 2 * self._reach + 1
        widened = first - self._reach - 1 + np.arange(searched.size + width)
        totals = np.cumsum(self._to_noise.take(widened, mode="wrap"), dtype=np.float64)
        sums = (totals[width:] - totals[:-width]) * (_SUMMED_BINS / width)
        peak = int(sums.argmax())
        if sums[peak] > _MIN_SUM_TO_NOISE:
            return self._line(first + peak, float(sums[peak]) - _SUMMED_BINS)
        return None
