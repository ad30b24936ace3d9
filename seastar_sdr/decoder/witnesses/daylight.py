"""Daylight as a witness: the visible channels are lit where the Sun is up, and only there."""

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.witnesses.overview import Overview
from seastar_sdr.decoder.witnesses.testimony import Testimony

OBJECTION = "the light in the picture does not fit the Sun's height"

# High cloud and the air itself are lit until the Sun is about this far below the horizon.
_TWILIGHT_DEG = 8.0
# Twice the reflectance of a white cloud, to allow for glint.
_BRIGHTEST = 2.0
# Reflectance from stray light, against solar zenith angle. It falls as the satellite itself goes
# into shadow, to less than that of clear sea by day.
_DUSK_DEG, _STRAY_LIGHT = (100.0, 120.0), (0.04, 0.015)
# With the Sun this high, the air alone reflects several times this much red light.
_FULL_DAY_DEG, _DARKEST_RED = 75.0, 0.003
# Of the cells. A stretch of damaged lines, or sunlight inside the scanner, spoils fewer.
_MOST_WRONG = 0.25


def testify(overview: Overview, geometry: Geometry) -> Testimony:
    """`geometry` is of the overview's cells."""
    light, zenith_deg = np.fmax(overview.red, overview.near_infrared), geometry.solar_zenith
    is_known = np.isfinite(light) & np.isfinite(zenith_deg)
    if not is_known.any():
        return Testimony.SILENT
    sunlight = np.maximum(np.cos(np.radians(zenith_deg - _TWILIGHT_DEG)), 0)
    is_too_bright = light > np.interp(zenith_deg, _DUSK_DEG, _STRAY_LIGHT) + _BRIGHTEST * sunlight
    # Clear sea is black in the near infrared, so darkness counts only where the red is known.
    is_too_dark = (zenith_deg < _FULL_DAY_DEG) & (light < _DARKEST_RED) & np.isfinite(overview.red)
    wrong_share = (is_too_bright | is_too_dark)[is_known].mean()
    return Testimony.CONTRADICTS if wrong_share > _MOST_WRONG else Testimony.AGREES
