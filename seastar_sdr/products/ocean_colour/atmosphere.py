"""Rayleigh scattering and ozone over the SeaWiFS bands.

Multiple scattering is solved by doubling, without polarisation, at standard pressure.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid

_RAYLEIGH_DEPTH = (0.3139, 0.2341, 0.1561, 0.1324, 0.0942, 0.0439, 0.0257, 0.0155)
_OZONE_DEPTH_PER_1000_DU = (0.00103, 0.00400, 0.02536, 0.04200, 0.09338, 0.04685, 0.00837, 0.00485)
_OZONE_1000_DU = 0.32
_MAX_ZENITH_DEG = 86
_STEPS_PER_DEG = 2
_DOUBLINGS = 18
_WATER_INDEX = 1.34


def _phase_terms(mu: NDArray[np.float64], sign: int) -> NDArray[np.float64]:
    """Fourier terms in azimuth of the phase function; `sign` is -1 for reflection."""
    product, sines = sign * np.outer(mu, mu), np.outer(*2 * [np.sqrt(1 - mu**2)])
    return 0.75 * np.stack([1 + product**2 + sines**2 / 2, product * sines, sines**2 / 4])


@cache
def _reflection_table(band: int) -> Grid:
    """Fourier terms of reflectance times both zenith cosines, as (term, sun step × view step)."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    wanted = np.cos(np.radians(np.arange(_MAX_ZENITH_DEG * _STEPS_PER_DEG + 1) / _STEPS_PER_DEG))
    mu = np.concatenate([(nodes + 1) / 2, wanted])
    inner, flux = slice(nodes.size), mu[: nodes.size] * weights

    def through(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
        return (a[..., inner] * flux) @ b[:, inner]

    depth = _RAYLEIGH_DEPTH[band] / 2**_DOUBLINGS
    reflect, transmit = (
        depth * _phase_terms(mu, sign) / (4 * np.outer(mu, mu)) for sign in (-1, 1)
    )
    for _ in range(_DOUBLINGS):
        direct = np.exp(-depth / mu)
        bounce = through(reflect, reflect)
        bounces = bounce + through(bounce, bounce)
        down = transmit + bounces * direct + through(bounces, transmit)
        up = reflect * direct + through(reflect, down)
        reflect = reflect + direct[:, None] * up + through(transmit, up)
        transmit = direct[:, None] * down + transmit * direct + through(transmit, down)
        depth *= 2
    table = reflect[:, nodes.size :, nodes.size :] * np.outer(wanted, wanted)
    return (table * np.array([1, 2, 2])[:, None, None]).reshape(3, -1).astype(np.float32)


def _fresnel(mu: Grid) -> Grid:
    inside = np.sqrt(1 - (1 - mu**2) / _WATER_INDEX**2)
    across = (mu - _WATER_INDEX * inside) / (mu + _WATER_INDEX * inside)
    along = (_WATER_INDEX * mu - inside) / (_WATER_INDEX * mu + inside)
    return (across**2 + along**2) / 2


class Atmosphere:
    """Over some lines of a swath. Pixels with no position get the night's angles."""

    def __init__(self, geometry: Geometry, lines: slice) -> None:
        sun_deg = np.fmin(geometry.solar_zenith[lines], _MAX_ZENITH_DEG)
        view_deg = np.fmin(geometry.sensor_zenith[lines], _MAX_ZENITH_DEG)
        self.sun_cosine, view_cosine = np.cos(np.radians(sun_deg)), np.cos(np.radians(view_deg))
        self.air_mass = 1 / self.sun_cosine + 1 / view_cosine
        self._cosines = self.sun_cosine * view_cosine
        sun_step, view_step = (
            np.rint(deg * _STEPS_PER_DEG).astype(np.intp) for deg in (sun_deg, view_deg)
        )
        self._entry = sun_step * (_MAX_ZENITH_DEG * _STEPS_PER_DEG + 1) + view_step
        # The azimuth is zero when looking towards the Sun's reflection.
        self._cos_1 = -np.cos(
            np.radians(
                np.nan_to_num(geometry.solar_azimuth[lines] - geometry.sensor_azimuth[lines])
            )
        )
        self._cos_2 = 2 * self._cos_1**2 - 1
        glint_cosine = (
            self._cosines + np.sin(np.radians(sun_deg)) * np.sin(np.radians(view_deg)) * self._cos_1
        )
        self._off_the_sea = (
            (_fresnel(self.sun_cosine) + _fresnel(view_cosine)) * 0.1875 * (1 + glint_cosine**2)
        )

    def _path(self, band: int) -> Grid:
        table = _reflection_table(band)
        terms = (
            table[0][self._entry]
            + table[1][self._entry] * self._cos_1
            + table[2][self._entry] * self._cos_2
        )
        return (
            terms + self._off_the_sea * _RAYLEIGH_DEPTH[band] * self.transmittance(band)
        ) / self._cosines

    def _ozone(self, band: int) -> Grid:
        return np.exp(-_OZONE_1000_DU * _OZONE_DEPTH_PER_1000_DU[band] * self.air_mass)

    def transmittance(self, band: int) -> Grid:
        """Down and up again. Half of what is scattered still goes on its way."""
        return np.exp(-_RAYLEIGH_DEPTH[band] / 2 * self.air_mass)

    def remove(self, reflectance: Grid, band: int, share: Grid | float = 1.0) -> Grid:
        """From a calibration's reflectance to what the surface, cloud and haze contribute."""
        return reflectance / (self.sun_cosine * self._ozone(band)) - share * self._path(band)

    def add(self, contribution: Grid, band: int) -> Grid:
        return (contribution + self._path(band)) * self.sun_cosine * self._ozone(band)
