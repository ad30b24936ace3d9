"""Swaths to 8-bit pictures, a line for each scan. A composite is a row of `COMPOSITES`.

The limits and gammas in each recipe only set how its picture looks, and enter no calibrated value.
Reflectances run from 0 to 1, and temperatures are in kelvin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.pictures.scene import Scene, SceneMaker
from seastar_sdr.products.pictures.true_colour import true_colour

Picture = NDArray[np.uint8]
Colours = Sequence[Grid]
"""Red, green and blue from 0 to 1, or grey alone. A pixel with a NaN in any of them is missing."""

# A scale is looked up in a table of this many colours, with one more entry, NaN, for no value.
_TABLE_STEPS = 1024
# A day picture needs more than this share of the swath to be lit, and a night picture less than this.
_LEAST_DAY_SHARE, _MOST_DAY_SHARE = 0.02, 0.98
# With less daylight than this, the night's pictures are ranked before the day's.
_MOSTLY_NIGHT_SHARE = 0.15
# Clear sea is no colder than its freezing point, and at most this much warmer at 11 µm than at 12.
_SEA_FREEZES_K, _MOST_SPLIT_WINDOW_K = 271, 3.5
# Clear land is darker than this in the red, greener than this by NDVI, and warmer than this.
_CLEAR_LAND_RED, _CLEAR_LAND_NDVI, _CLEAR_LAND_K = 0.4, 0.03, 268


@dataclass(frozen=True)
class Scale:
    """Colours for values, with a legend if it has a label."""

    stops: dict[float, str]
    label: str = ""

    def __call__(self, values: Grid) -> Colours:
        low, high = min(self.stops), max(self.stops)
        stops = sorted(self.stops)
        colours = np.array([list(bytes.fromhex(self.stops[each])) for each in stops]) / 255
        steps = np.linspace(low, high, _TABLE_STEPS)
        tables = [
            np.append(np.interp(steps, stops, primary), np.nan).astype(np.float32)
            for primary in colours.T
        ]
        last = _TABLE_STEPS - 1
        position = np.clip((values - low) * (last / (high - low)), 0, last)
        index = np.nan_to_num(position, nan=_TABLE_STEPS).astype(np.int16)
        return [table.take(index) for table in tables]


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


def _between(values: Grid, low: float, high: float, gamma: float = 1.0) -> Grid:
    """A contrast stretch: 0 at `low` and 1 at `high`, either of which may be the larger."""
    fraction = np.clip((values - low) * np.float32(1 / (high - low)), 0, 1)
    return fraction if gamma == 1 else fraction ** np.float32(1 / gamma)


def _missing(colours: Colours) -> NDArray[np.bool_]:
    is_missing = np.isnan(colours[0])
    for colour in colours[1:]:
        is_missing |= np.isnan(colour)
    return is_missing


def _as_rgb(colours: Colours) -> Colours:
    return colours if len(colours) == 3 else [colours[0]] * 3


def _mix(under: Colours, over: Colours, share: Grid) -> Colours:
    return [a + share * (b - a) for a, b in zip(_as_rgb(under), over, strict=True)]


def _masked(colours: Colours, keep: NDArray[np.bool_], scene: Scene) -> Colours:
    """What a quantity does not apply to is shown in plain grey infrared."""
    grey: Grid | np.float32 = np.float32(0.25)
    if scene.has("window"):
        grey = 0.12 + 0.6 * _between(scene.window, 305, 215)
    return [np.where(keep, each, grey) for each in colours]


def _lifelike(scene: Scene) -> Colours:
    """With only red and near infrared, their ratio says what a surface is, and so what colour."""
    red = np.maximum(scene.red - scene.haze, 0.012)
    near = np.maximum(scene.near - 0.35 * scene.haze, 0.002)
    # Cloud and snow are bright in both bands, or else cold and fairly bright. They get no tint.
    whiteness = _between(np.minimum(red, near), 0.38, 0.62)
    if scene.has("window"):
        whiteness = np.fmax(whiteness, _between(scene.window, 283, 265) * _between(red, 0.08, 0.25))
    ndvi = (near - red) / (near + red)
    colours = []
    for tint in _SURFACES(ndvi):
        light = red * (1 + (4 * tint - 1) * (1 - whiteness))
        # A Reinhard tone curve keeps detail in both dark sea and bright cloud.
        colours.append(np.minimum(1.25 * light / (light + 0.27), 1) ** np.float32(0.8))
    return colours


def _clouds_over_land(scene: Scene) -> Colours:
    cloud = _between(scene.window, scene.ground_k - 6, 215, 1.5)
    return [cloud * (0.55 + 0.45 * cloud) + (1 - cloud) * each for each in scene.marble]


def _sea_kelvin(scene: Scene) -> Colours:
    """The split-window method: T11 − T12 measures the water vapour that lowers T11."""
    difference_k = scene.t11 - scene.t12
    terms = np.array(scene.sea_terms, np.float32)
    kelvin = scene.t11 + np.polynomial.polynomial.polyval(difference_k, terms)
    is_possible = (
        (difference_k > 0) & (difference_k < _MOST_SPLIT_WINDOW_K) & (kelvin > _SEA_FREEZES_K)
    )
    is_clear = is_possible & scene.is_smooth & ~scene.is_bright
    return _masked(_SEA(kelvin), is_clear & ~scene.is_land, scene)


def _vegetation(scene: Scene) -> Colours:
    """The normalised difference vegetation index (NDVI), over clear land in daylight."""
    ndvi = (scene.near - scene.red) / np.maximum(scene.near + scene.red, 0.01)
    is_clear = (scene.red < _CLEAR_LAND_RED) & (ndvi > _CLEAR_LAND_NDVI)
    if scene.has("window"):
        is_clear &= scene.window > _CLEAR_LAND_K
    return _masked(_PLANTS(ndvi), is_clear & (scene.daylight > 0.5), scene)


# By NDVI, from water to forest. Each colour is a quarter of what it multiplies the red reflectance by.
_SURFACES = Scale({-0.5: "1c50d0", -0.25: "244c90", -0.06: "3c4148", 0.02: "404040",
                   0.1: "50402c", 0.25: "4c4426", 0.5: "3c5c26", 0.8: "48c040"})  # fmt: skip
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
)
_SEA = Scale({271: "30006c", 278: "1040d0", 285: "10b8d8", 291: "38c050", 296: "f0e020",
              301: "f06010", 306: "900010"}, "Sea temperature, K (approximate)")  # fmt: skip
_PLANTS = Scale({0: "8c6438", 0.15: "d8c088", 0.3: "c0d060", 0.5: "48a030", 0.75: "004818"}, "NDVI")

# The first that can be made is the best.
COMPOSITES = (
    Composite("day", "Daylight colour", "day", ("red", "near"), _lifelike, fades=True),
    Composite(
        "night_clouds",
        "Night cloud over the Blue Marble",
        "night",
        ("window", "marble"),
        _clouds_over_land,
    ),
    Composite("night_infrared", "Infrared", "any", ("infrared",), lambda s: [s.infrared]),
    Composite(
        "natural_colour",
        "Natural colour (1.6, 0.9, 0.6 µm)",
        "day",
        ("shortwave", "near", "red"),
        lambda s: [_between(each, 0, 1.05, 1.8) for each in (s.shortwave, s.near, s.red)],
        fades=True,
    ),
    Composite(
        "clouds",
        "Cloud: low is yellow, high is white or blue",
        "day",
        ("red", "near", "t11"),
        lambda s: [
            _between(s.red, 0, 0.72, 1.3),
            _between(s.near, 0, 0.7, 1.3),
            _between(s.t11, 323, 203),
        ],
        fades=True,
    ),
    Composite(
        "night_microphysics",
        "Night microphysics",
        "night",
        ("t37", "t11", "t12"),
        lambda s: [
            _between(s.t12 - s.t11, -4, 2),
            _between(s.t11 - s.t37, 0, 10),
            _between(s.t11, 243, 293),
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
TRUE_COLOUR = Composite("true_colour", "True colour", "any", (), lambda _: [])
TITLES = {each.name: each.title for each in (TRUE_COLOUR, *COMPOSITES)}


def _possible(scenes: SceneMaker) -> list[Composite]:
    """The rows of the table that the swath's channels and light allow."""
    is_lit_for = {
        "day": scenes.day_share > _LEAST_DAY_SHARE,
        "night": scenes.day_share < _MOST_DAY_SHARE,
        "any": True,
    }
    possible = []
    for each in COMPOSITES:
        if is_lit_for[each.light] and all(map(scenes.has, each.needs)):
            is_uncalibrated = "infrared" in each.needs and not scenes.has("window")
            possible.append(
                replace(each, title=f"{each.title}, uncalibrated") if is_uncalibrated else each
            )
    return possible


class Painter:
    """The composites that a swath's channels and light allow, the best first."""

    def __init__(self, swath: Swath) -> None:
        self._swath = swath
        self._scenes = SceneMaker(swath)
        possible = _possible(self._scenes)
        by_name = {each.name: each for each in possible}
        self._day = by_name.get("day")
        self._infrared = by_name.get("night_infrared")
        self._night = next((each for each in possible if each.light != "day"), None)
        if self._scenes.day_share < _MOSTLY_NIGHT_SHARE:
            possible.sort(key=lambda each: each.light == "day")
        if not self._scenes.has("t11") and self._scenes.has("window"):
            # At 3.8 µm cloud is hard to tell from ground, so the measured picture leads.
            possible.sort(key=lambda each: each.name == "night_clouds")
        if swath.scrambled.all():
            possible = []
        elif swath.has_ocean_colour_bands:
            possible = [TRUE_COLOUR]
        self.composites = possible

    def _stand_in(self, composite: Composite) -> Composite | None:
        """What is shown where a pixel lacks one of the composite's channels."""
        # With a legend, any other picture's colours would be read as values.
        if composite.scale or composite is self._infrared:
            return None
        if composite.light == "day" and composite is not self._day:
            return self._day
        return self._infrared

    def _filled(self, composite: Composite, scene: Scene) -> Colours:
        """With no NaN: a missing pixel is the stand-in's, or else black."""
        colours = composite.paint(scene)
        is_missing = _missing(colours)
        if not is_missing.any():
            return colours
        if (stand_in := self._stand_in(composite)) is None:
            return [np.where(is_missing, np.float32(0), colour) for colour in colours]
        others = _as_rgb(self._filled(stand_in, scene))
        return [
            np.where(is_missing, other, own) for other, own in zip(others, colours, strict=True)
        ]

    @np.errstate(invalid="ignore")
    def _colours(self, composite: Composite, scene: Scene) -> Colours:
        colours = self._filled(composite, scene)
        if composite.fades and self._night and scene.daylight.min() < 1:
            return _mix(self._filled(self._night, scene), colours, scene.daylight)
        if composite.light == "night" and composite is not self._night:
            return [each * (1 - scene.daylight) for each in colours]
        return colours

    def paint(self, composite: Composite) -> Picture:
        if composite is TRUE_COLOUR:
            return true_colour(self._swath)
        picture = None
        for lines in batches(self._swath.counts.shape[1]):
            colours = self._colours(composite, self._scenes.of(lines))
            if picture is None:
                picture = np.empty((*self._swath.counts.shape[1:], len(colours)), np.uint8)
            for n, colour in enumerate(colours):
                picture[lines, :, n] = np.clip(colour, 0, 1) * np.float32(255) + np.float32(0.5)
        assert picture is not None
        return picture if picture.shape[2] == 3 else picture[..., 0]
