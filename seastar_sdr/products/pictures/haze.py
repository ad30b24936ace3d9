"""The light that clear air sends to a weather imager, by single scattering.

    reflectance = depth × phase(scattering angle) / (4 cos(solar zenith) cos(view zenith))

It is summed over molecules, with Rayleigh's phase function, and a thin haze, with Henyey and
Greenstein's. It serves only the pictures: the haze's depth is that of a clear day, and is not measured.
"""

from typing import NamedTuple

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid


class Depths(NamedTuple):
    """Optical depths."""

    molecules: float
    haze: float


RED = Depths(molecules=0.052, haze=0.1)
NEAR_INFRARED = Depths(molecules=0.018, haze=0.07)

# The haze's mean cosine of scattering.
_ASYMMETRY = 0.62
# Lower than this, a plane-parallel atmosphere overstates the path.
_LEAST_COSINE = 0.2
# Towards a low Sun, single scattering grows without bound, as real air's light does not.
_MAX_REFLECTANCE = 0.25


def path_reflectance(
    depths: Depths, sun_deg: Grid, view_deg: Grid, azimuth_apart_deg: Grid
) -> Grid:
    """The zenith angles, and the angle between the directions to the Sun and to the satellite."""
    sun_rad, view_rad = np.radians(sun_deg), np.radians(view_deg)
    across = np.sin(sun_rad) * np.sin(view_rad) * np.cos(np.radians(azimuth_apart_deg))
    scattering_cosine = -np.cos(sun_rad) * np.cos(view_rad) - across
    of_molecules = 0.75 * (1 + scattering_cosine**2)
    spread = 1 + _ASYMMETRY**2 - 2 * _ASYMMETRY * scattering_cosine
    of_haze = (1 - _ASYMMETRY**2) / spread**1.5

    cosines = np.maximum(np.cos(sun_rad), _LEAST_COSINE) * np.maximum(
        np.cos(view_rad), _LEAST_COSINE
    )
    reflectance = (depths.molecules * of_molecules + depths.haze * of_haze) / (4 * cosines)
    return np.minimum(reflectance, _MAX_REFLECTANCE).astype(np.float32)
