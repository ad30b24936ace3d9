"""SeaWiFS as the eye would see it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere

_BANDS = (5, 4, 1)


def stretch(counts: Counts, gamma: float = 0.7, *, invert: bool = False) -> NDArray[np.uint8]:
    """Between the band's darkest and brightest half percent."""
    sample = counts[:: max(len(counts) // 256, 1), ::3]
    # Lost pixels and idle channels read as zero.
    low, high = np.percentile(sample[sample > 0] if sample.any() else [0], [0.5, 99.5])
    fraction = np.clip((np.arange(MAX_COUNT + 1) - low) / max(high - low, 8), 0, 1)
    table = np.rint(255 * (1 - fraction if invert else fraction) ** gamma).astype(np.uint8)
    table[0] = 0
    return np.concatenate([table[counts[lines]] for lines in batches(len(counts))])


def _tone(reflectance: Grid) -> NDArray[np.uint8]:
    """Lifts the sea and land, which are dark, and rolls off through the clouds."""
    light = np.fmax(reflectance - 0.004, 0)
    return (255 * np.minimum(1.32 * light / (light + 0.3), 1) ** 0.62).astype(np.uint8)


def true_colour(swath: Swath) -> NDArray[np.uint8]:
    """670, 555 and 443 nm, less the air's blue. Lines with no position get a plain stretch.

    If one of the three is dead, the picture is the grey of the living band nearest to 670 nm.
    """
    bands: Sequence[int] = _BANDS
    if swath.dead_bands.intersection(_BANDS):
        living = set(range(len(swath.bands))) - swath.dead_bands
        bands = 3 * [min(living, key=lambda band: abs(band - _BANDS[0]), default=_BANDS[0])]
    picture = np.stack([stretch(swath.counts_to_draw(band)) for band in bands], axis=-1)
    if (viewing := swath.viewing) is None:
        return picture
    for lines in batches(len(picture)):
        air, located = Atmosphere(viewing.at(lines), slice(None)), viewing.located[lines]
        # Tuned on flight data: at low angles a full correction turns land and cloud yellow.
        share = np.clip(1.06 - 0.045 * air.air_mass, 0.7, 1)
        for colour, band in enumerate(bands):
            seen = air.remove(swath.reflectance(band, lines), band, share)
            # A bright cloud stands above much of the air, and would turn blue if fully corrected.
            dimming = air.transmittance(band)
            dimming += (1 - dimming) * np.clip(0.5 * seen, 0, 0.5)
            picture[lines][located, :, colour] = _tone(seen / dimming)[located]
    return picture
