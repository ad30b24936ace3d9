"""The recipes that turn a weather imager's channels to colours. Each is a row of `COMPOSITES`.

The limits and gammas in each recipe only set how its picture looks, and enter no calibrated value.
Reflectances run from 0 to 1, and temperatures are in kelvin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.products.pictures.colours import Colours, Scale, between
from seastar_sdr.products.pictures.daylight import lifelike
from seastar_sdr.products.pictures.scene import Scene

# Clear sea is no colder than its freezing point, and at most this much warmer at 11 µm than at 12.
_SEA_FREEZES_K, _MOST_SPLIT_WINDOW_K = 271, 3.5
# Clear land is darker than this in the red, greener than this by NDVI, and warmer than this.
_CLEAR_LAND_RED, _CLEAR_LAND_NDVI, _CLEAR_LAND_K = 0.4, 0.03, 268


@dataclass(frozen=True)
class Composite:
    name: str
    title: str
    light: Literal["day", "night", "any"]
    needs: tuple[str, ...]
    """Attributes of a Scene."""
    paint: Callable[[Scene], Colours]
    scale: Scale | None = None
    fades: bool = False
    """Into the night's best picture, across the terminator."""
    colours: int = 3
    """Or 1, for grey."""

    @property
    def paints_ground(self) -> bool:
        return "marble" in self.needs


def _masked(scale: Scale, values: Grid, keep: NDArray[np.bool_], scene: Scene) -> Colours:
    """What a quantity does not apply to is shown in plain grey: infrared, or else the red."""
    if scene.has("window"):
        grey = 0.12 + 0.6 * between(scene.window, 305, 215)
    else:
        grey = 0.12 + 0.6 * between(scene.red, 0, 1)
    if not keep.any():
        return [grey] * 3
    colours = [grey.copy() for _ in range(3)]
    for colour, on_scale in zip(colours, scale(values[keep]), strict=True):
        colour[keep] = on_scale
    return colours


def _clouds_over_land(scene: Scene) -> Colours:
    cloud = between(scene.window, scene.ground_k - 6, 215, 1.5)
    return [cloud * (0.55 + 0.45 * cloud) + (1 - cloud) * each for each in scene.marble]


def _sea_kelvin(scene: Scene) -> Colours:
    """The split-window method: T11 − T12 measures the water vapour that lowers T11."""
    difference_k = scene.t11 - scene.t12
    assert scene.sea_terms is not None
    constant, linear, square = scene.sea_terms
    kelvin = scene.t11 + constant + difference_k * (linear + difference_k * square)
    is_possible = (
        (difference_k > 0) & (difference_k < _MOST_SPLIT_WINDOW_K) & (kelvin > _SEA_FREEZES_K)
    )
    is_clear = is_possible & scene.is_smooth & ~scene.is_bright
    return _masked(_SEA, kelvin, is_clear & ~scene.is_land, scene)


def _vegetation(scene: Scene) -> Colours:
    """The normalised difference vegetation index (NDVI), over clear land in daylight."""
    ndvi = (scene.near - scene.red) / np.maximum(scene.near + scene.red, 0.01)
    is_clear = (scene.red < _CLEAR_LAND_RED) & (ndvi > _CLEAR_LAND_NDVI)
    if scene.has("window"):
        is_clear &= scene.window > _CLEAR_LAND_K
    return _masked(_PLANTS, ndvi, is_clear & (scene.daylight > 0.5), scene)


_KELVIN = Scale(
    {
        193: "d00000",
        208: "ffff00",
        223: "00c000",
        238: "0080ff",
        252.8: "0000a0",
        253: "ffffff",
        303: "101010",
    },
    "Brightness temperature, K",
    ticks=range(200, 301, 10),
)
_SEA = Scale(
    {
        271: "30006c",
        278: "1040d0",
        285: "10b8d8",
        291: "38c050",
        296: "f0e020",
        301: "f06010",
        306: "900010",
    },
    "Sea temperature, K (approximate). Grey: land or cloud.",
    ticks=range(275, 306, 5),
)
_PLANTS = Scale(
    {0: "8c6438", 0.15: "d8c088", 0.3: "c0d060", 0.5: "48a030", 0.75: "004818"},
    "NDVI. Grey: water, cloud or night.",
    ticks=[tenths / 10 for tenths in range(8)],
)

# The first that can be made is the best.
COMPOSITES = (
    Composite("day", "Daylight colour", "day", ("red", "near"), lifelike, fades=True),
    Composite(
        "night_clouds",
        "Night cloud over the Blue Marble",
        "night",
        ("window", "marble"),
        _clouds_over_land,
    ),
    Composite(
        "night_infrared", "Infrared", "any", ("infrared",), lambda s: [s.infrared], colours=1
    ),
    Composite(
        "day_grey",
        "Daylight, from one channel",
        "day",
        ("visible",),
        lambda s: [between(s.visible, 0, 0.95, 1.8)],
        colours=1,
    ),
    Composite(
        "natural_colour",
        "Natural colour (1.6, 0.9, 0.6 µm)",
        "day",
        ("shortwave", "near", "red"),
        lambda s: [
            between(each, 0, 1.05, 1.8) for each in (s.shortwave, s.clear_near, s.clear_red)
        ],
        fades=True,
    ),
    Composite(
        "clouds",
        "Cloud: low is yellow, high is white or blue",
        "day",
        ("red", "near", "t11"),
        lambda s: [
            between(s.clear_red, 0, 0.95, 1.5),
            between(s.clear_near, 0, 0.95, 1.5),
            between(s.t11, 323, 203),
        ],
        fades=True,
    ),
    Composite(
        "night_microphysics",
        "Night microphysics",
        "night",
        ("t37", "t11", "t12"),
        lambda s: [
            between(s.t12 - s.t11, -4, 2),
            between(s.t11 - s.t37, 0, 10),
            between(s.t11, 243, 293),
        ],
    ),
    Composite(
        "coloured_infrared",
        "Coloured infrared",
        "any",
        ("window",),
        lambda s: _KELVIN(s.window),
        _KELVIN,
    ),
    Composite("ndvi", "Vegetation", "day", ("red", "near"), _vegetation, _PLANTS),
    Composite(
        "sea_temperature",
        "Sea temperature",
        "any",
        ("t11", "t12", "sea_terms", "is_land"),
        _sea_kelvin,
        _SEA,
    ),
)
