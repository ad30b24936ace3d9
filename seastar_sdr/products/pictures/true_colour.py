"""SeaWiFS as the eye would see it: Rayleigh-corrected, then tone-mapped."""

from collections.abc import Sequence

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere
from seastar_sdr.products.pictures.bands import BandPicture
from seastar_sdr.products.pictures.colours import Colours, power
from seastar_sdr.products.pictures.raster import Raster
from seastar_sdr.products.pictures.scene import Scene

# From 0: 670, 555 and 443 nm.
_RGB_BANDS = (5, 4, 1)

# The tone curve's constants are chosen for looks.
_BLACK_REFLECTANCE = 0.004
_KNEE_REFLECTANCE = 0.42
_TONE_GAIN = 1.38
_TONE_GAMMA = 0.6

# Tuned on flight data: at low angles a full correction turns land and cloud yellow. So the share
# that is applied falls with the air mass.
_SHARE_AT_NO_AIR_MASS = 1.06
_SHARE_PER_AIR_MASS = 0.045
_MIN_CORRECTION_SHARE = 0.7
# A white cloud is taken to stand above this share of the air.
_AIR_BELOW_CLOUD_SHARE = 0.5


def _tone_map(reflectance: Grid) -> Grid:
    """Reinhard's curve, x / (x + k), and a gamma. It lifts sea and land, and rolls off in cloud."""
    light = np.maximum(reflectance - _BLACK_REFLECTANCE, 0)
    return power(_TONE_GAIN * light / (light + _KNEE_REFLECTANCE), _TONE_GAMMA)


def _bands_to_show(swath: Swath) -> Sequence[int]:
    """If one of the three is dead, the picture is the grey of the living band nearest to the red."""
    if swath.dead_bands.isdisjoint(_RGB_BANDS):
        return _RGB_BANDS
    red = _RGB_BANDS[0]
    living = set(swath.living_bands())
    grey = min(living, key=lambda band: abs(band - red), default=red)
    return grey, grey, grey


class TrueColour:
    """Paints scenes. Rows with no position get a plain stretch."""

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        self._bands = _bands_to_show(raster.swath)
        self._plain = [BandPicture(raster.swath, band) for band in self._bands]

    def _stretched(self, rows: slice) -> list[Grid]:
        lines = self._raster.line_of_row[rows]
        greys = (each.grey(self._raster.bridged(each.levels, rows), lines) for each in self._plain)
        return [np.where(grey > 0, grey / np.float32(255), np.float32(np.nan)) for grey in greys]

    def _corrected(self, scene: Scene, air: Atmosphere) -> list[Grid]:
        share = _SHARE_AT_NO_AIR_MASS - _SHARE_PER_AIR_MASS * air.air_mass
        share = np.clip(share, _MIN_CORRECTION_SHARE, 1)
        colours = []
        for band in self._bands:
            corrected = air.remove(scene.reflectance(band), band, share)
            # A bright cloud is dimmed by less of the air, and would turn blue if fully corrected.
            air_below = np.clip(_AIR_BELOW_CLOUD_SHARE * corrected, 0, _AIR_BELOW_CLOUD_SHARE)
            transmittance = air.transmittance(band)
            colours.append(_tone_map(corrected / (transmittance + (1 - transmittance) * air_below)))
        return colours

    def __call__(self, scene: Scene) -> Colours:
        viewing, rows = self._raster.viewing, scene.rows
        if viewing is None:
            return self._stretched(rows)
        colours = self._corrected(scene, Atmosphere.over(viewing, rows))
        is_plain = (
            ~viewing.located[rows] | self._raster.swath.scrambled[self._raster.line_of_row[rows]]
        )
        if is_plain.any():
            for colour, plain in zip(colours, self._stretched(rows), strict=True):
                colour[is_plain] = plain[is_plain]
        return colours
