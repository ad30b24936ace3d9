"""The Earth that simulated instruments look at: NASA's Blue Marble, with invented clouds and plankton."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from seastar_sdr.decoder.geolocation import Geometry, Grid
from seastar_sdr.products.basemap import blue_marble, is_land

_TEXTURE_CELLS = 1024
# Water's reflectance at 412, 443, 490, 510, 555 and 670 nm, when clear and when rich.
_WAVELENGTHS_NM = (412, 443, 490, 510, 555, 670, 700)
_CLEAR_WATER = (0.030, 0.026, 0.018, 0.011, 0.0048, 0.0005, 0)
_RICH_WATER = (0.010, 0.010, 0.012, 0.012, 0.0120, 0.0015, 0)
_HAZE = 0.008


@cache
def _texture(seed: int, slope: float) -> Grid:
    """Fractal noise of unit variance that tiles."""
    frequencies = np.hypot(
        *np.meshgrid(np.fft.rfftfreq(_TEXTURE_CELLS), np.fft.fftfreq(_TEXTURE_CELLS))
    )
    white = np.fft.rfft2(
        np.random.default_rng(seed).standard_normal((_TEXTURE_CELLS, _TEXTURE_CELLS))
    )
    noise = np.fft.irfft2(white * (frequencies + 3 / _TEXTURE_CELLS) ** -slope * (frequencies > 0))
    return (noise / noise.std()).astype(np.float32)


@cache
def _marble() -> list[NDArray[np.uint8]]:
    return [np.ascontiguousarray(colour) for colour in blue_marble().transpose(2, 0, 1)]


def _sample(picture: NDArray[np.generic], rows: Grid, columns: Grid) -> Grid:
    return map_coordinates(picture, [rows, columns], np.float32, order=1, mode="grid-wrap")


@dataclass(frozen=True)
class View:
    land: NDArray[np.bool_]
    colours: Sequence[Grid]
    """The land's red, green and blue reflectance."""
    richness: Grid
    cloud: Grid
    latitude: Grid

    def reflectance(self, wavelength_nm: float, transmittance: Grid | float = 1.0) -> Grid:
        red, green, blue = self.colours
        if wavelength_nm > 700:
            # Plants are bright in the near infrared.
            land = np.minimum(1.1 * red + 5 * np.maximum(green - 0.75 * red, 0) + 0.06, 0.9)
        else:
            shares = [np.interp(wavelength_nm, (450, 555, 670), row) for row in np.eye(3)]
            land = shares[0] * blue + shares[1] * green + shares[2] * red
        clear, rich = (
            np.interp(wavelength_nm, _WAVELENGTHS_NM, each) for each in (_CLEAR_WATER, _RICH_WATER)
        )
        surface = (
            np.where(self.land, land, clear + (rich - clear) * self.richness) * transmittance
            + _HAZE
        )
        return (surface + self.cloud * (0.72 - surface)).astype(np.float32)

    def temperature_k(self) -> Grid:
        sea = 301 - 32 * np.sin(np.radians(self.latitude)) ** 2 - 3 * self.richness
        surface = sea + self.land * (4 + 40 * np.minimum(self.colours[0], 0.4))
        return (surface + self.cloud * (235 - surface)).astype(np.float32)


def look(latitude_deg: Grid, longitude_deg: Grid, seed: int) -> View:
    def noise(kind: int, slope: float, cells_per_deg: float) -> Grid:
        return _sample(
            _texture(3 * seed + kind, slope),
            latitude_deg * cells_per_deg,
            longitude_deg * cells_per_deg * 0.8,
        )

    per_deg = _marble()[0].shape[0] / 180
    rows, columns = (90 - latitude_deg) * per_deg - 0.5, (longitude_deg + 180) * per_deg - 0.5
    # The Blue Marble has 7 km pixels, so finer detail is invented.
    detail = noise(0, 1.1, 80)
    colours = [
        (0.015 + 0.62 * (_sample(each, rows, columns) / 255) ** 2) * (1 + 0.09 * detail)
        for each in _marble()
    ]
    richness = 1 / (1 + np.exp(1.2 - 1.1 * noise(1, 2.0, 25)))
    cloud = np.clip(0.75 * (noise(2, 1.75, 25) + 0.13 * detail - 0.95), 0, 1)
    return View(is_land(latitude_deg, longitude_deg), colours, richness, cloud, latitude_deg)


def radiometer_levels(geometry: Geometry, wavelengths_nm: Sequence[float], seed: int) -> Grid:
    """Counts of a weather imager, as (line, pixel, band). In the thermal bands, cold counts high."""
    view = look(geometry.latitude, geometry.longitude, seed)
    sunlight = np.maximum(np.cos(np.radians(geometry.solar_zenith)), 0)
    coldness = 330 - view.temperature_k()
    bands = [
        40 + 1000 * sunlight * view.reflectance(nm)
        if nm < 3000
        else 200 + (5.5 + nm / 10_000) * coldness
        for nm in wavelengths_nm
    ]
    return np.stack(bands, axis=-1)
