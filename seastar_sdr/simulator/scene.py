"""The Earth that simulated instruments look at: NASA's Blue Marble, with invented clouds and plankton."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from seastar_sdr.decoder.geolocation.basemap import blue_marble_at, is_land
from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid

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
        if wavelength_nm > 1500:
            # Soil is bright here, and plants and ice cloud are not.
            surface = self.land * np.minimum(0.1 + 1.3 * red, 0.6) * (blue < 0.4) + _HAZE / 2
            return (surface + self.cloud * (0.5 - 0.2 * self.cloud - surface)).astype(np.float32)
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

    # The Blue Marble has 7 km pixels, so finer detail is invented.
    detail = noise(0, 1.1, 80)
    marble = blue_marble_at(latitude_deg, longitude_deg)
    colours = list((0.015 + 0.62 * marble**2) * (1 + 0.09 * detail))
    richness = 1 / (1 + np.exp(1.2 - 1.1 * noise(1, 2.0, 25)))
    cloud = np.clip(0.75 * (noise(2, 1.75, 25) + 0.13 * detail - 0.95), 0, 1)
    return View(is_land(latitude_deg, longitude_deg), colours, richness, cloud, latitude_deg)


def radiometer_scene(geometry: Geometry, wavelengths_nm: Sequence[float], seed: int) -> list[Grid]:
    """For each band of a weather imager: reflectance times the sun's cosine, or else kelvin."""
    view = look(geometry.latitude, geometry.longitude, seed)
    sunlight, kelvin = (
        np.maximum(np.cos(np.radians(geometry.solar_zenith)), 0),
        view.temperature_k(),
    )
    # Water vapour dims 12 µm more than 11, and thin cloud dims it more still.
    dimming_k: dict[int, NDArray[np.floating] | float] = {
        3: -6 * view.cloud * (1 - view.cloud) + 0.5,
        10: 1.5,
        11: 1.5,
        12: 2.6 + 6 * view.cloud * (1 - view.cloud),
    }
    return [
        sunlight * (view.reflectance(nm) + 0.03 * (nm < 700))
        if nm < 3000
        else kelvin - dimming_k[int(nm // 1000)]
        for nm in wavelengths_nm
    ]
