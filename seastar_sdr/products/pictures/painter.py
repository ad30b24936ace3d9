"""Choose the composites that a swath allows, and fill what each lacks from the next best."""

from dataclasses import replace

import numpy as np

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.pictures.colours import Colours, as_rgb, missing, to_picture
from seastar_sdr.products.pictures.composites import COMPOSITES, Composite
from seastar_sdr.products.pictures.raster import Raster
from seastar_sdr.products.pictures.scene import Scene, SceneMaker
from seastar_sdr.products.pictures.true_colour import TrueColour
from seastar_sdr.runtime.parallel import for_each

# A day picture needs more than this share of the swath to be lit, and a night picture less than this.
_LEAST_DAY_SHARE, _MOST_DAY_SHARE = 0.02, 0.98
# With less daylight than this, the night's pictures are ranked before the day's.
_MOSTLY_NIGHT_SHARE = 0.15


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

    def __init__(self, raster: Raster, *, may_paint_ground: bool = True) -> None:
        self._raster = raster
        self.scenes = SceneMaker(raster)
        possible = [
            each for each in _possible(self.scenes) if may_paint_ground or not each.paints_ground
        ]
        by_name = {each.name: each for each in possible}
        self._day = by_name.get("day")
        self._day_grey = by_name.get("day_grey")
        if self._day and self._day_grey:
            # It then only stands in for missing pixels.
            possible.remove(self._day_grey)
        self._infrared = by_name.get("night_infrared")
        self._night = next((each for each in possible if each.light != "day"), None)
        if self.scenes.day_share < _MOSTLY_NIGHT_SHARE:
            possible.sort(key=lambda each: each.light == "day")
        if not self.scenes.has("t11") and self.scenes.has("window"):
            # At 3.8 µm cloud is hard to tell from ground, so the measured picture leads.
            possible.sort(key=lambda each: each.paints_ground)
        if raster.swath.scrambled.all():
            possible = []
        elif raster.swath.has_ocean_colour_bands:
            possible = [Composite("true_colour", "True colour", "any", (), TrueColour(raster))]
        self.composites = possible

    def shows_painted_ground(self, composite: Composite) -> bool:
        if composite.fades and self._night and self.scenes.has_dusk:
            return self._night.paints_ground
        return composite.paints_ground

    def _stand_ins(self, composite: Composite) -> list[Composite]:
        """What is shown where a pixel lacks one of the composite's channels, the best first."""
        # With a legend, any other picture's colours would be read as values.
        if composite.scale or composite in (self._infrared, self._day_grey):
            return []
        if composite.light != "day":
            candidates = [self._infrared]
        elif self._day and composite is not self._day:
            candidates = [self._day]
        else:
            candidates = [self._infrared, self._day_grey]
        return [each for each in candidates if each]

    def _filled(self, composite: Composite, scene: Scene) -> Colours:
        """Kept with the scene, since the other composites fade into it or borrow from it."""
        if composite.name not in scene.painted:
            colours = composite.paint(scene)
            for stand_in in self._stand_ins(composite):
                if not (is_missing := missing(colours)).any():
                    break
                others = as_rgb(self._filled(stand_in, scene))
                colours = [
                    np.where(is_missing, other, own)
                    for other, own in zip(others, colours, strict=True)
                ]
            if composite not in (self._day, self._night, self._infrared):
                return colours
            scene.painted[composite.name] = colours
        return scene.painted[composite.name]

    def _faded(self, composite: Composite, night: Composite, scene: Scene) -> Colours:
        by_night = as_rgb(self._filled(night, scene))
        if scene.daylight.max() == 0:
            return by_night
        faded = []
        for dark, lit in zip(by_night, self._filled(composite, scene), strict=True):
            mixed = dark + scene.daylight * (lit - dark)
            if (lacks_one := np.isnan(mixed)).any():
                mixed = np.where(lacks_one, np.where(scene.daylight > 0.5, lit, dark), mixed)
            faded.append(mixed)
        return faded

    @np.errstate(invalid="ignore")
    def paint_scene(self, composite: Composite, scene: Scene) -> Picture:
        if composite.fades and self._night and scene.daylight.min() < 1:
            return to_picture(self._faded(composite, self._night, scene))
        colours = self._filled(composite, scene)
        is_for_night_only = composite.light == "night" and composite is not self._night
        if is_for_night_only and self._infrared and scene.daylight.max() > 0:
            # Reflected sunlight would give it false colours.
            (grey,) = self._filled(self._infrared, scene)
            colours = [each + scene.daylight * (grey - each) for each in colours]
        return to_picture(colours)

    def paint(self, composite: Composite) -> Picture:
        """With a row for each of the raster's."""
        picture = np.empty((self._raster.rows, self._raster.pixels, composite.colours), np.uint8)

        def paint_rows(rows: slice) -> None:
            picture[rows] = self.paint_scene(composite, self.scenes.of(rows))

        for_each(paint_rows, batches(len(picture)))
        return picture
