"""SeaWiFS as the eye would see it: Rayleigh-corrected, then tone-mapped."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere

# From 0: 670, 555 and 443 nm.
_RGB_BANDS = (5, 4, 1)

# The stretch ignores the darkest and brightest half percent of a sample of the pixels.
_STRETCH_PERCENTILES = (0.5, 99.5)
_SAMPLE_LINES = 256
_SAMPLE_STEP_PIXELS = 3
# So that a flat band's noise is not stretched into a picture.
_MIN_STRETCH_COUNTS = 8
SOLAR_GAMMA = 0.7
"""Lifts the dark sea and land of a reflective band."""

# The tone curve's constants are chosen for looks.
_BLACK_REFLECTANCE = 0.004
_KNEE_REFLECTANCE = 0.3
_TONE_GAIN = 1.32
_TONE_GAMMA = 0.62

# Tuned on flight data: at low angles a full correction turns land and cloud yellow. So the share
# that is applied falls with the air mass.
_SHARE_AT_NO_AIR_MASS = 1.06
_SHARE_PER_AIR_MASS = 0.045
_MIN_CORRECTION_SHARE = 0.7
# A white cloud is taken to stand above this share of the air.
_AIR_BELOW_CLOUD_SHARE = 0.5


def stretch(
    counts: Counts, gamma: float = SOLAR_GAMMA, *, invert: bool = False
) -> NDArray[np.uint8]:
    """A percentile contrast stretch, by a look-up table."""
    sample = counts[:: max(len(counts) // _SAMPLE_LINES, 1), ::_SAMPLE_STEP_PIXELS]
    # Lost pixels and idle channels read as zero.
    low, high = np.percentile(sample[sample > 0] if sample.any() else [0], _STRETCH_PERCENTILES)
    span = max(high - low, _MIN_STRETCH_COUNTS)
    fraction = np.clip((np.arange(MAX_COUNT + 1) - low) / span, 0, 1)
    if invert:
        fraction = 1 - fraction
    table = np.rint(255 * fraction**gamma).astype(np.uint8)
    table[0] = 0
    return np.concatenate([table[counts[lines]] for lines in batches(len(counts))])


def _tone_map(reflectance: Grid) -> NDArray[np.uint8]:
    """Reinhard's curve, x / (x + k), and a gamma. It lifts sea and land, and rolls off in cloud."""
    light = np.fmax(reflectance - _BLACK_REFLECTANCE, 0)
    compressed = np.minimum(_TONE_GAIN * light / (light + _KNEE_REFLECTANCE), 1)
    return (255 * compressed**_TONE_GAMMA).astype(np.uint8)


def _bands_to_show(swath: Swath) -> Sequence[int]:
    """If one of the three is dead, the picture is the grey of the living band nearest to the red."""
    if swath.dead_bands.isdisjoint(_RGB_BANDS):
        return _RGB_BANDS
    red = _RGB_BANDS[0]
    living = set(range(len(swath.bands))) - swath.dead_bands
    grey = min(living, key=lambda band: abs(band - red), default=red)
    return grey, grey, grey


def true_colour(swath: Swath) -> NDArray[np.uint8]:
    """As (line, pixel, colour). Lines with no position get a plain stretch."""
    bands = _bands_to_show(swath)
    picture = np.stack([stretch(swath.counts_to_draw(band)) for band in bands], axis=-1)
    viewing = swath.viewing
    if viewing is None:
        return picture
    for lines in batches(len(picture)):
        air = Atmosphere(viewing.at(lines), slice(None))
        is_located = viewing.located[lines]
        share = _SHARE_AT_NO_AIR_MASS - _SHARE_PER_AIR_MASS * air.air_mass
        share = np.clip(share, _MIN_CORRECTION_SHARE, 1)
        for colour, band in enumerate(bands):
            corrected = air.remove(swath.reflectance(band, lines), band, share)
            # A bright cloud is dimmed by less of the air, and would turn blue if fully corrected.
            air_below = np.clip(_AIR_BELOW_CLOUD_SHARE * corrected, 0, _AIR_BELOW_CLOUD_SHARE)
            transmittance = air.transmittance(band)
            transmittance += (1 - transmittance) * air_below
            picture[lines][is_located, :, colour] = _tone_map(corrected / transmittance)[is_located]
    return picture
