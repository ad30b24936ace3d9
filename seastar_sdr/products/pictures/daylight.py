"""Lifelike colour from an imager that has no green or blue band.

1. The air's own light is taken out of the red and the near infrared. It is single scattering by
   molecules (Rayleigh's phase function) and by haze (Henyey and Greenstein's), along the true paths
   from the Sun and to the satellite. So the swath's edges are as clear as its middle.
2. The red band gives the brightness, and tints are added to it in proportion to how far a pixel is
   water, plants or soil. The tints are linear in reflectance, as the mixing of cloud with ground is.
   So thin cloud only makes the ground's colour paler, and thick cloud is grey.
3. A tone curve lifts the dark ground, and keeps a steady slope through the cloud.

The constants are chosen for looks, on real passes. None enters a calibrated value.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.products.pictures.colours import Colours, between
from seastar_sdr.products.pictures.scene import Scene

# What is left of the darkest water once the air is taken out.
_LEAST_RED, _LEAST_NEAR = 0.012, 0.001
# The light that each surface adds to red, green and blue, for each unit of its amount.
_WATER_TINT = (-0.006, 0.014, 0.062)
_PLANT_TINT = (-0.045, 0.17, -0.085)
_SOIL_TINT = (0.26, 0.03, -0.2)
# Water is dark in the near infrared, and darker there than in the red while the air is left in.
_WATER_NEAR, _CLEAR_WATER_NEAR = 0.24, 0.03
_WATER_NDVI, _CLEAR_WATER_NDVI = 0.1, -0.08
# Cloud is a little brighter in the near infrared than in the red, with no plants to it.
_CLOUD_NEAR_OVER_RED = 1.06
# At 1.6 µm, soil is brighter than this mixture of the other two bands. Plants and cloud are not.
_SOIL_NEAR_SHARE, _SOIL_RED_SHARE = 0.35, 0.6
# More would make dark ground garish.
_MOST_SOIL_PER_RED = 1.3
# Without that band, soil is what is a little green by NDVI, and warm.
_SOIL_NDVI = (0.0, 0.07, 0.2, 0.5)
_SOIL_PER_RED = 0.6
_COLD_SOIL_K, _WARM_SOIL_K = 272, 290
# With no temperature either, it is as likely to be thin cloud over plants.
_UNSURE_SOIL_SHARE = 0.35

# The tone curve is a square root, of light that is first compressed as by Reinhard.
_KNEE_REFLECTANCE = 3.0
_WHITE_REFLECTANCE = 0.98


def _soil_by_ndvi(scene: Scene, red: Grid, ndvi: Grid) -> Grid:
    soil = _SOIL_PER_RED * red * between(ndvi, *_SOIL_NDVI[:2]) * between(ndvi, *_SOIL_NDVI[:1:-1])
    if scene.has("window"):
        # fmin makes a pixel that lacks its temperature count as warm.
        soil *= np.fmin(between(scene.window, _COLD_SOIL_K, _WARM_SOIL_K), 1)
        return soil
    return _UNSURE_SOIL_SHARE * soil


def _soil(scene: Scene, red: Grid, near: Grid, ndvi: Grid) -> Grid:
    if not scene.has("shortwave"):
        return _soil_by_ndvi(scene, red, ndvi)
    excess = scene.shortwave - _SOIL_NEAR_SHARE * near - _SOIL_RED_SHARE * red
    soil = np.minimum(np.maximum(excess, 0), _MOST_SOIL_PER_RED * red)
    if (lacks_band := np.isnan(soil)).any():
        soil = np.where(lacks_band, _soil_by_ndvi(scene, red, ndvi), soil)
    return soil


def _tone_map(light: Grid) -> Grid:
    light = np.maximum(light, 0)
    gain = (_WHITE_REFLECTANCE + _KNEE_REFLECTANCE) / _WHITE_REFLECTANCE
    return np.sqrt(gain * light / (light + _KNEE_REFLECTANCE))


def lifelike(scene: Scene) -> Colours:
    red = np.maximum(scene.clear_red, _LEAST_RED)
    near = np.maximum(scene.clear_near, _LEAST_NEAR)
    ndvi = (near - red) / (near + red)

    water = between(near, _WATER_NEAR, _CLEAR_WATER_NEAR)
    ndvi_with_air = (scene.near - scene.red) / np.maximum(scene.near + scene.red, _LEAST_RED)
    water *= between(ndvi_with_air, _WATER_NDVI, _CLEAR_WATER_NDVI)
    plants = np.maximum(near - _CLOUD_NEAR_OVER_RED * red, 0)
    soil = _soil(scene, red, near, ndvi) * (1 - water)
    return [
        _tone_map(red + of_water * water + of_plants * plants + of_soil * soil)
        for of_water, of_plants, of_soil in zip(_WATER_TINT, _PLANT_TINT, _SOIL_TINT, strict=True)
    ]
