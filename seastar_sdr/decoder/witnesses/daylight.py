"""Daylight as a witness: the visible channels are lit where the Sun is up, and only there.

Each cell's reflectance is held between a floor and a ceiling that depend on the solar zenith angle.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.witnesses.overview import Overview
from seastar_sdr.decoder.witnesses.testimony import Testimony

OBJECTION = "the light in the picture does not fit the Sun's height"

# High cloud and the air itself are lit until the Sun is about this far below the horizon.
_TWILIGHT_DEG = 8.0
# Twice the reflectance of a white cloud, to allow for glint.
_MAX_REFLECTANCE = 2.0
# Reflectance from stray light, at two solar zenith angles. It falls as the satellite itself goes
# into shadow, to less than that of clear sea by day.
_STRAY_LIGHT_ZENITHS_DEG = (100.0, 120.0)
_STRAY_LIGHT_REFLECTANCES = (0.04, 0.015)
# With the Sun this high, the air alone reflects several times this much red light.
_FULL_DAY_ZENITH_DEG = 75.0
_MIN_DAY_REFLECTANCE = 0.003
# Of the cells. A stretch of damaged lines, or sunlight inside the scanner, spoils fewer.
_MAX_WRONG_SHARE = 0.25


def testify(overview: Overview, geometry: Geometry) -> Testimony:
    """`geometry` is of the overview's cells."""
    reflectance = np.fmax(overview.red, overview.near_infrared)
    zenith_deg = geometry.solar_zenith
    is_known = np.isfinite(reflectance) & np.isfinite(zenith_deg)
    if not is_known.any():
        return Testimony.SILENT

    sunlight = np.maximum(np.cos(np.radians(zenith_deg - _TWILIGHT_DEG)), 0)
    stray_light = np.interp(zenith_deg, _STRAY_LIGHT_ZENITHS_DEG, _STRAY_LIGHT_REFLECTANCES)
    is_too_bright = reflectance > stray_light + _MAX_REFLECTANCE * sunlight

    is_too_dark = (zenith_deg < _FULL_DAY_ZENITH_DEG) & (reflectance < _MIN_DAY_REFLECTANCE)
    # Clear sea is black in the near infrared, so darkness counts only where the red is known.
    is_too_dark &= np.isfinite(overview.red)

    wrong_share = (is_too_bright | is_too_dark)[is_known].mean()
    return Testimony.CONTRADICTS if wrong_share > _MAX_WRONG_SHARE else Testimony.AGREES
