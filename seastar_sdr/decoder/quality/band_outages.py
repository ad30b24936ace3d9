"""Find the lines on which one channel is stuck or pure noise, while the others go on.

The link harms all channels alike, so this is a fault of the instrument. Each line is sampled at
pairs of neighbouring pixels, and medians are taken so that bit errors do not matter.
"""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import MAX_COUNT, Swath

Mask = NDArray[np.bool_]

# Darkness reads about 20 on SeaWiFS, and 40 on the others.
DARK_COUNTS = (5, 120)
# Beyond this lie the 11 and 12 µm windows, which have a picture by day and night.
LONG_WAVE_NM = 10_000

# Of each line, to save time.
_SAMPLE_PAIRS = 64
# Median steps between neighbours. Random words give 300, and the roughest cloud a few tens.
_NOISE_STEP_COUNTS = 128
# If some channel is as smooth as this, the link is too good to make such noise of another.
_SMOOTH_STEP_COUNTS = 8
# Of the samples. No view of the Earth from limb to limb is so even.
_STUCK_SHARE = 0.95
_MOSTLY_LOST_SHARE = 0.5


def _may_be_flat(
    swath: Swath, band: int, lines: NDArray[np.intp], level: NDArray[np.int16]
) -> Mask:
    """Night and saturation are flat in a solar channel, and so is cold cloud at 3.7 µm."""
    if swath.bands[band].wavelength_nm > LONG_WAVE_NM:
        return np.zeros(lines.size, np.bool_)
    is_dark = (level >= DARK_COUNTS[0]) & (level <= DARK_COUNTS[1])
    return np.asarray(swath.is_thermal(band)[lines] | is_dark | (level == MAX_COUNT))


def find_outages(swath: Swath, lines: NDArray[np.intp]) -> Mask:
    """As (band, line). Only these lines, and the living bands, are looked at."""
    bands, total, pixels = swath.counts.shape
    is_out = np.zeros((bands, total), np.bool_)
    living = swath.living_bands()
    if not living or lines.size == 0:
        return is_out
    columns = np.linspace(0, pixels - 2, _SAMPLE_PAIRS).astype(np.intp)
    left = swath.counts[np.ix_(np.array(living), lines, columns)].astype(np.int16)
    right = swath.counts[np.ix_(np.array(living), lines, columns + 1)].astype(np.int16)
    steps = np.median(np.abs(right - left), axis=2)
    is_noise = (steps > _NOISE_STEP_COUNTS) & (steps.min(axis=0) <= _SMOOTH_STEP_COUNTS)
    levels = np.median(left, axis=2).astype(np.int16)
    is_flat = (left == levels[..., None]).mean(axis=2) > _STUCK_SHARE
    for n, band in enumerate(living):
        is_stuck = is_flat[n] & ~_may_be_flat(swath, band, lines, levels[n])
        is_out[band, lines] = is_noise[n] | is_stuck
    for line in np.flatnonzero(is_out.any(axis=0)).tolist():
        # What the link lost reads zero, and is no fault of the instrument.
        if (lost := swath.lost(slice(line, line + 1))) is not None:
            is_out[:, line] &= lost[:, 0].mean(axis=1) < _MOSTLY_LOST_SHARE
    return is_out
