"""Time-frequency excision of a narrow transmitter that lies within a narrow PSK signal, such as a pager.

Randomised data has a flat spectrum, so a cell of the STFT that stands above the rest of the signal's
band at that moment is interference, however long it lasts. It gets the inverse-power weight:

    W[frame, bin] = median over the band of P[frame] / P[frame, bin]

P is the cells' power, averaged over a few milliseconds. What is cut from the signal becomes
intersymbol interference, which the error-correcting code must bear.

In: a `Baseband`. Out: a filtered copy, and what was removed.
"""

import numpy as np

from demod.interference import stft
from demod.interference.findings import Interference
from demod.psk.baseband import Baseband

# Bins of 1.7 kHz, of which a pager fills about eight.
_FFT_SIZE = 128
# The power is averaged over so many frames, or 5 ms. Chance then passes the threshold in about one
# cell of 10,000.
_AVERAGED_FRAMES = 16
_THRESHOLD_RATIO = 2.5
# In symbol rates from the centre: where the signal is strong, and where it ends.
_FLAT_REACH, _SIGNAL_REACH = 0.45, 0.8
# A bin that is hit in this share of the frames is reported.
_MIN_REPORTED_SHARE = 0.02


def notch(base: Baseband, symbol_rate_hz: float) -> tuple[Baseband, tuple[Interference, ...]]:
    hop = _FFT_SIZE // 2
    groups = (base.samples.size // hop - 1) // _AVERAGED_FRAMES
    starts = hop * np.arange(groups * _AVERAGED_FRAMES)
    cells = stft.analyse(base.samples, starts, _FFT_SIZE)
    by_group = cells.reshape(groups, _AVERAGED_FRAMES, _FFT_SIZE)
    power = stft.power_of(by_group).mean(axis=1)

    frequencies_hz = np.fft.fftfreq(_FFT_SIZE, 1 / base.rate_hz)
    offsets = np.abs(frequencies_hz) / symbol_rate_hz
    expected = np.median(power[:, offsets < _FLAT_REACH], axis=1, keepdims=True)
    is_hit = power > _THRESHOLD_RATIO * expected
    is_reported = (is_hit.mean(axis=0) > _MIN_REPORTED_SHARE) & (offsets < _SIGNAL_REACH)
    if not is_reported.any():
        return base, ()

    weights = np.divide(expected, power, out=np.ones_like(power), where=is_hit)
    by_group *= 1 - weights[:, None]
    samples = base.samples.copy()
    stft.subtract(samples, starts, cells)
    hit_hz = base.centre_hz + frequencies_hz[is_reported]
    share = float(is_hit[:, is_reported].any(axis=1).mean())
    found = Interference("neighbour", share, (float(hit_hz.min()), float(hit_hz.max())))
    return base._replace(samples=samples), (found,)
