"""What is drawn over a map: coasts, borders, a graticule, cities and the station.

Every line and word is light with a dark casing, so that it can be read over both cloud and sea.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.maps.cities import large_cities
from seastar_sdr.products.maps.geography import Geography, GraticuleLine, Points
from seastar_sdr.products.pictures.lettering import BACKGROUND_RGB, font
from seastar_sdr.tracking.site import Site

_Box = tuple[float, float, float, float]

# Pillow does not smooth lines, so they are drawn this much larger and then reduced.
_OVERSAMPLING = 2
_STRIP_ROWS = 256
# Lines are drawn in these inks, which stand for RGBA colours.
_GRATICULE, _CASING, _BORDER, _COAST = range(1, 5)
_PALETTE = bytes.fromhex("00000000 808ea0d7 0a0c10a0 ff8c78ff ffe26eff")
_INK_BITS = 4
# In the larger pixels.
_GRATICULE_WIDTH, _LINE_WIDTH, _CASING_WIDTH = 1, 2, 6

_LABEL_RGB = (214, 222, 232)
_STATION_RGB = (255, 59, 48)
# The font is this share of the map's longer side, and no smaller than this.
_FONT_SHARE, _SMALLEST_FONT_PX = 1 / 120, 14
# In heights of the font: the casing of a letter, a city's dot and the station's mark, the gap
# between a mark and its name, and the room that a name keeps clear around it.
_CASING_EMS, _DOT_EMS, _STATION_EMS, _GAP_EMS, _CLEAR_EMS = 0.1, 0.2, 0.55, 0.3, 1.2
_MAX_CITIES = 45


@cache
def _blends() -> NDArray[np.uint32]:
    """The mean RGBA of each two by two inks, which are the four digits of its index."""
    palette = np.frombuffer(_PALETTE, np.uint8).reshape(-1, 4)
    digits = (
        np.arange(1 << 4 * _INK_BITS)[:, None] >> _INK_BITS * np.arange(4) & (1 << _INK_BITS) - 1
    )
    squares = palette.take(digits, axis=0, mode="clip").reshape(-1, 2, 4)
    return np.asarray(Image.fromarray(squares).reduce(2)).view(np.uint32).ravel()


def _lines(geography: Geography, graticule: list[GraticuleLine]) -> Image.Image:
    grid = geography.grid
    inks = Image.new("L", (_OVERSAMPLING * grid.columns, _OVERSAMPLING * grid.rows))
    pen = ImageDraw.Draw(inks)

    def enlarged(pieces: list[Points]) -> list[list[float]]:
        return [(_OVERSAMPLING * (piece + 0.5)).ravel().tolist() for piece in pieces]

    coasts, borders = enlarged(geography.coasts(detailed=True)), enlarged(geography.borders())
    for pieces, ink, width in (
        (
            enlarged([each for line in graticule for each in line.pieces]),
            _GRATICULE,
            _GRATICULE_WIDTH,
        ),
        (coasts + borders, _CASING, _CASING_WIDTH),
        (borders, _BORDER, _LINE_WIDTH),
        (coasts, _COAST, _LINE_WIDTH),
    ):
        for piece in pieces:
            pen.line(piece, ink, width)

    rgba = np.empty((grid.rows, grid.columns), np.uint32)
    for rows in batches(grid.rows, _STRIP_ROWS):
        strip = inks.crop((0, _OVERSAMPLING * rows.start, inks.width, _OVERSAMPLING * rows.stop))
        # Two inks side by side make one 16-bit number, and those of two rows fit in one too.
        pairs = np.asarray(strip).view("<u2")
        _blends().take(pairs[::2] | pairs[1::2] << _INK_BITS, out=rgba[rows], mode="wrap")
    return Image.fromarray(rgba[..., None].view(np.uint8)).copy()


class _Labeller:
    """Writes names on the overlay, but none over another or off the edge."""

    def __init__(self, overlay: Image.Image) -> None:
        self._width, self._height = overlay.size
        self._pen = ImageDraw.Draw(overlay)
        self._em = max(_FONT_SHARE * max(overlay.size), _SMALLEST_FONT_PX)
        self._font = font(self._em)
        self._taken: list[_Box] = []

    def _write(
        self, x: float, y: float, text: str, colour: tuple[int, int, int], clear_ems: float
    ) -> bool:
        """From the middle of its left end. Returns whether there was room."""
        left, top, right, bottom = (
            x,
            y - self._em / 2,
            x + self._font.getlength(text),
            y + self._em / 2,
        )
        if not (left > 0 and top > 0 and right < self._width and bottom < self._height):
            return False
        clear = clear_ems * self._em
        for other_left, other_top, other_right, other_bottom in self._taken:
            is_beside = left - clear > other_right or right + clear < other_left
            if not (is_beside or top - clear > other_bottom or bottom + clear < other_top):
                return False
        self._taken.append((left, top, right, bottom))
        casing = round(_CASING_EMS * self._em)
        self._pen.text(
            (x, y), text, colour, self._font, "lm", stroke_width=casing, stroke_fill=BACKGROUND_RGB
        )
        return True

    def station(self, x: float, y: float) -> None:
        radius = _STATION_EMS * self._em
        self._pen.regular_polygon((x, y, radius), 3, fill=_STATION_RGB, outline="white", width=2)
        self._write(x + radius + _GAP_EMS * self._em, y, "Station", (255, 255, 255), 0)

    def city(self, x: float, y: float, name: str) -> bool:
        radius = _DOT_EMS * self._em
        if not self._write(x + radius + _GAP_EMS * self._em, y, name, (255, 255, 255), _CLEAR_EMS):
            return False
        self._pen.ellipse((x - radius, y - radius, x + radius, y + radius), "white", BACKGROUND_RGB)
        return True

    def graticule_line(self, line: GraticuleLine) -> None:
        """Parallels are named at the left, and meridians at the bottom."""
        x, y = np.concatenate(line.pieces).T
        is_inside = (x > 0) & (x < self._width) & (y > self._em) & (y < self._height - self._em)
        if is_inside.any():
            x, y = x[is_inside], y[is_inside]
            place = np.argmax(y) if line.is_meridian else np.argmin(x)
            self._write(x[place] + _GAP_EMS * self._em, y[place], line.label, _LABEL_RGB, _GAP_EMS)


def draw_overlay(geography: Geography, site: Site | None) -> Image.Image:
    """As RGBA, with a pixel for each cell of the geography's grid."""
    graticule = geography.graticule()
    overlay = _lines(geography, graticule)
    labeller = _Labeller(overlay)
    if site:
        ((x, y),) = geography.to_cells(np.array([[site.longitude_deg, site.latitude_deg]]))
        if np.isfinite(x):
            labeller.station(x, y)
    for line in sorted(graticule, key=lambda line: not line.is_meridian):
        labeller.graticule_line(line)

    cities = large_cities()
    places = geography.to_cells(
        np.array([(each.longitude_deg, each.latitude_deg) for each in cities])
    )
    named = 0
    for city, (x, y) in zip(cities, places.tolist(), strict=True):
        if named < _MAX_CITIES and np.isfinite(x):
            named += labeller.city(x, y, city.name)
    return overlay
