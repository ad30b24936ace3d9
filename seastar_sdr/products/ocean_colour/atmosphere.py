"""Rayleigh and ozone correction of the SeaWiFS bands.

    measured = (surface + path) · ozone transmittance · cos(solar zenith)

The path reflectance is the air's own: multiple scattering from `rayleigh.py`, plus single scattering
by way of a Fresnel reflection off a flat sea. Ozone absorbs by the Beer-Lambert law, at a fixed
amount. Aerosols are not modelled, so haze stays in the surface term.

In and out: reflectances as (line, pixel). Bands count from 0.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing
from seastar_sdr.products.ocean_colour.rayleigh import MAX_ZENITH_DEG, reflection_table, table_entry

# Optical depths for each band, from 412 to 865 nm.
_RAYLEIGH_DEPTH = (0.3139, 0.2341, 0.1561, 0.1324, 0.0942, 0.0439, 0.0257, 0.0155)
_OZONE_DEPTH_PER_1000_DU = (0.00103, 0.00400, 0.02536, 0.04200, 0.09338, 0.04685, 0.00837, 0.00485)
# A typical column: 320 Dobson units.
_OZONE_1000_DU = 0.32
_WATER_REFRACTIVE_INDEX = 1.34
# The phase function's 3/4, times the 1/4 of single-scattering reflectance.
_SINGLE_SCATTERING_FACTOR = 3 / 16
# Multiplying by it is several times as fast as `np.radians`.
_RAD_PER_DEG = np.float32(np.pi / 180)


def _fresnel_reflectance(cosine: Grid) -> Grid:
    """Of water, for unpolarised light: the mean of the s and p polarisations."""
    index = _WATER_REFRACTIVE_INDEX
    refracted_cosine = np.sqrt(1 - (1 - cosine**2) / index**2)
    s_amplitude = (cosine - index * refracted_cosine) / (cosine + index * refracted_cosine)
    p_amplitude = (index * cosine - refracted_cosine) / (index * cosine + refracted_cosine)
    return (s_amplitude**2 + p_amplitude**2) / 2


class Atmosphere:
    """Over some lines of a swath. Pixels with no position get the largest zenith angles."""

    def __init__(self, geometry: Geometry, lines: slice) -> None:
        sun_deg = np.fmin(geometry.solar_zenith[lines], MAX_ZENITH_DEG)
        view_deg = np.fmin(geometry.sensor_zenith[lines], MAX_ZENITH_DEG)
        self._entry = table_entry(sun_deg, view_deg)
        sun_rad, view_rad = sun_deg * _RAD_PER_DEG, view_deg * _RAD_PER_DEG
        self.sun_cosine = np.cos(sun_rad)
        view_cosine = np.cos(view_rad)
        self.air_mass = 1 / self.sun_cosine + 1 / view_cosine
        self._cosines = self.sun_cosine * view_cosine

        # The relative azimuth is zero when looking towards the Sun's reflection.
        apart_deg = np.nan_to_num(geometry.solar_azimuth[lines] - geometry.sensor_azimuth[lines])
        self._cos_azimuth = -np.cos(apart_deg * _RAD_PER_DEG)
        self._cos_twice_azimuth = 2 * self._cos_azimuth**2 - 1

        sines = np.sin(sun_rad) * np.sin(view_rad)
        glint_cosine = self._cosines + sines * self._cos_azimuth
        # Light may be reflected before it is scattered, or after.
        fresnel = _fresnel_reflectance(self.sun_cosine) + _fresnel_reflectance(view_cosine)
        self._via_sea_per_depth = fresnel * _SINGLE_SCATTERING_FACTOR * (1 + glint_cosine**2)

    @classmethod
    def over(cls, viewing: Viewing, lines: slice) -> "Atmosphere":
        return cls(viewing.at(lines), slice(None))

    def _path_reflectance(self, band: int) -> Grid:
        depth = _RAYLEIGH_DEPTH[band]
        table = reflection_table(depth)
        from_air = (
            table[0].take(self._entry, mode="wrap")
            + table[1].take(self._entry, mode="wrap") * self._cos_azimuth
            + table[2].take(self._entry, mode="wrap") * self._cos_twice_azimuth
        )
        via_sea = self._via_sea_per_depth * depth * self.transmittance(band)
        return (from_air + via_sea) / self._cosines

    def _ozone_transmittance(self, band: int) -> Grid:
        return np.exp(-_OZONE_1000_DU * _OZONE_DEPTH_PER_1000_DU[band] * self.air_mass)

    def transmittance(self, band: int) -> Grid:
        """Diffuse, down and up again. Half of what is scattered still goes on its way."""
        return np.exp(-_RAYLEIGH_DEPTH[band] / 2 * self.air_mass)

    def remove(self, reflectance: Grid, band: int, share: Grid | float = 1.0) -> Grid:
        """From a calibration's reflectance to what the surface, cloud and haze contribute.

        `share` is how much of the path reflectance to take away.
        """
        without_ozone = reflectance / (self.sun_cosine * self._ozone_transmittance(band))
        return without_ozone - share * self._path_reflectance(band)

    def add(self, contribution: Grid, band: int) -> Grid:
        """The inverse of `remove`, for the simulator."""
        with_air = contribution + self._path_reflectance(band)
        return with_air * self.sun_cosine * self._ozone_transmittance(band)
