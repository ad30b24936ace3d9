"""The Earth that simulated instruments see: NASA's Blue Marble, with invented clouds and plankton.

The scene only has to look plausible, and to have the fine detail and the likeness between bands
that repair and the quality checks rely on. It is no physical model: the numbers in the formulas
below were chosen for that, and none is measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from seastar_sdr.decoder.geolocation.basemap import blue_marble_at, is_land
from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid

_TEXTURE_CELLS = 1024
# A texture's spectrum levels off below this many cycles to a tile, so no one feature dominates.
_KNEE_CYCLES = 3
# Makes a texture's cells about square on the ground at middle latitudes.
_LONGITUDE_SCALE = 0.8

# Water's reflectance at these wavelengths, when clear and when rich in plankton.
_WAVELENGTHS_NM = (412, 443, 490, 510, 555, 670, 700)
_CLEAR_WATER = (0.030, 0.026, 0.018, 0.011, 0.0048, 0.0005, 0)
_RICH_WATER = (0.010, 0.010, 0.012, 0.012, 0.0120, 0.0015, 0)
# Where the Blue Marble's blue, green and red are taken to lie.
_MARBLE_NM = (450, 555, 670)
# Where each part of the spectrum begins.
_NEAR_INFRARED_NM = 700
_SHORT_WAVE_INFRARED_NM = 1500
_THERMAL_NM = 3000

_HAZE_REFLECTANCE = 0.008
# The scattering of clear air, which a weather imager's visible band sees.
_AIR_REFLECTANCE = 0.03
_CLOUD_REFLECTANCE = 0.72
_CLOUD_TOP_K = 235


@cache
def _texture(seed: int, slope: float) -> Grid:
    """Fractal noise that tiles, of unit variance, with an amplitude spectrum of f^−slope."""
    cells = _TEXTURE_CELLS
    frequencies = np.hypot(*np.meshgrid(np.fft.rfftfreq(cells), np.fft.fftfreq(cells)))
    white = np.fft.rfft2(np.random.default_rng(seed).standard_normal((cells, cells)))
    spectrum = white * (frequencies + _KNEE_CYCLES / cells) ** -slope
    spectrum[0, 0] = 0
    noise = np.fft.irfft2(spectrum)
    return (noise / noise.std()).astype(np.float32)


def _sample(picture: NDArray[np.generic], rows: Grid, columns: Grid) -> Grid:
    return map_coordinates(picture, [rows, columns], np.float32, order=1, mode="grid-wrap")


@dataclass(frozen=True)
class SimulatedScene:
    """What lies under each pixel. Every array is (line, pixel)."""

    is_land: NDArray[np.bool_]
    colours: Sequence[Grid]
    """The land's red, green and blue reflectance."""
    plankton: Grid
    """From 0 for clear water to 1 for rich."""
    cloud: Grid
    """The cloud's opacity, from 0 to 1."""
    latitude_deg: Grid

    def _land_reflectance(self, wavelength_nm: float) -> Grid:
        red, green, blue = self.colours
        if wavelength_nm > _NEAR_INFRARED_NM:
            # Plants are bright in the near infrared.
            vegetation = np.maximum(green - 0.75 * red, 0)
            return np.minimum(1.1 * red + 5 * vegetation + 0.06, 0.9)
        weights = [np.interp(wavelength_nm, _MARBLE_NM, row) for row in np.eye(3)]
        return weights[0] * blue + weights[1] * green + weights[2] * red

    def _water_reflectance(self, wavelength_nm: float) -> Grid:
        clear = np.interp(wavelength_nm, _WAVELENGTHS_NM, _CLEAR_WATER)
        rich = np.interp(wavelength_nm, _WAVELENGTHS_NM, _RICH_WATER)
        return clear + (rich - clear) * self.plankton

    def _short_wave_infrared_reflectance(self) -> Grid:
        """Soil is bright here. Water, snow, plants and ice cloud are not."""
        red, _, blue = self.colours
        is_snow_free_land = self.is_land & (blue < 0.4)
        soil = np.minimum(0.1 + 1.3 * red, 0.6)
        surface = np.where(is_snow_free_land, soil, 0) + _HAZE_REFLECTANCE / 2
        cloud_top = 0.5 - 0.2 * self.cloud
        return (surface + self.cloud * (cloud_top - surface)).astype(np.float32)

    def reflectance(self, wavelength_nm: float, transmittance: Grid | float = 1.0) -> Grid:
        if wavelength_nm > _SHORT_WAVE_INFRARED_NM:
            return self._short_wave_infrared_reflectance()
        land = self._land_reflectance(wavelength_nm)
        water = self._water_reflectance(wavelength_nm)
        surface = np.where(self.is_land, land, water) * transmittance + _HAZE_REFLECTANCE
        return (surface + self.cloud * (_CLOUD_REFLECTANCE - surface)).astype(np.float32)

    def temperature_k(self) -> Grid:
        """The sea cools towards the poles, and red land, which is desert, is hottest."""
        sea_k = 301 - 32 * np.sin(np.radians(self.latitude_deg)) ** 2 - 3 * self.plankton
        land_excess_k = 4 + 40 * np.minimum(self.colours[0], 0.4)
        surface_k = sea_k + np.where(self.is_land, land_excess_k, 0)
        return (surface_k + self.cloud * (_CLOUD_TOP_K - surface_k)).astype(np.float32)


def scene_at(latitude_deg: Grid, longitude_deg: Grid, seed: int) -> SimulatedScene:
    def fractal(layer: int, *, slope: float, cells_per_deg: float) -> Grid:
        rows = latitude_deg * cells_per_deg
        columns = longitude_deg * cells_per_deg * _LONGITUDE_SCALE
        return _sample(_texture(3 * seed + layer, slope), rows, columns)

    # The Blue Marble has 7 km pixels, so finer detail is invented.
    detail = fractal(0, slope=1.1, cells_per_deg=80)
    blooms = fractal(1, slope=2.0, cells_per_deg=25)
    weather = fractal(2, slope=1.75, cells_per_deg=25)
    # Squaring roughly undoes the picture's gamma.
    marble_reflectance = 0.015 + 0.62 * blue_marble_at(latitude_deg, longitude_deg) ** 2
    return SimulatedScene(
        is_land=is_land(latitude_deg, longitude_deg),
        colours=list(marble_reflectance * (1 + 0.09 * detail)),
        plankton=1 / (1 + np.exp(1.2 - 1.1 * blooms)),
        cloud=np.clip(0.75 * (weather + 0.13 * detail - 0.95), 0, 1),
        latitude_deg=latitude_deg,
    )


def _dimming_k(wavelength_nm: float, cloud: Grid) -> NDArray[np.floating] | float:
    """How much colder than the scene a thermal band reads.

    Water vapour dims 12 µm more than 11 µm. Thin cloud dims 12 µm further, and brightens 3.7 µm.
    """
    thin_cloud_k = 6 * cloud * (1 - cloud)
    if wavelength_nm < 10_000:
        return 0.5 - thin_cloud_k
    if wavelength_nm < 12_000:
        return 1.5
    return 2.6 + thin_cloud_k


def radiometer_scene(geometry: Geometry, wavelengths_nm: Sequence[float], seed: int) -> list[Grid]:
    """What each band of a weather imager sees.

    For a solar band that is reflectance times the cosine of the solar zenith angle. For a thermal
    band it is brightness temperature, in kelvin.
    """
    scene = scene_at(geometry.latitude, geometry.longitude, seed)
    sunlight = np.maximum(np.cos(np.radians(geometry.solar_zenith)), 0)
    temperature_k = scene.temperature_k()
    bands = []
    for wavelength_nm in wavelengths_nm:
        if wavelength_nm >= _THERMAL_NM:
            bands.append(temperature_k - _dimming_k(wavelength_nm, scene.cloud))
        else:
            air = _AIR_REFLECTANCE if wavelength_nm < _NEAR_INFRARED_NM else 0.0
            bands.append(sunlight * (scene.reflectance(wavelength_nm) + air))
    return bands
