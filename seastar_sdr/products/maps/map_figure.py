"""A finished map: the swath's picture, with geography, the station and a title over it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from PIL import Image
from pyproj import Proj

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.maps.geography import draw_geography
from seastar_sdr.products.maps.projection import Extent, MapGrid
from seastar_sdr.runtime.allocator import release_freed_blocks
from seastar_sdr.tracking.site import Site

_BACKGROUND_COLOUR = "#10161f"
_COAST_COLOUR = "#ffe9a8"
_STATION_COLOUR = "#ff3b30"

# A few lines of swath still get this much geography around them.
_MIN_SIDE_M = 8e5
_LONGEST_SIDE_PX = 2400
# A small swath is enlarged no further, since that would only blur it.
_MAX_PX_PER_CELL = 2
_DPI = 150
_POINTS_PER_INCH = 72
# matplotlib rounds a figure's size down, so it is asked for a little more.
_ROUNDING_PX = 0.01

_TITLE_PX = 64
_TITLE_POINTS = 13
# About so many characters fit in a width equal to the font's size.
_CHARACTERS_PER_EM = 1.7

# The picture is resized a strip at a time, to save memory. The filter needs rows beyond each strip.
_STRIP_ROWS = 128
_FILTER_MARGIN_CELLS = 4


class MapSheet:
    """matplotlib draws only the lines and words, since it would take ten times the picture's memory."""

    def __init__(self, grid: MapGrid, title: str, site: Site | None, footer_px: int = 0) -> None:
        """`footer_px` leaves room below, as for a colour scale."""
        self._grid = grid
        swath = grid.extent
        pad_x_m = max(_MIN_SIDE_M - swath.width_m, 0) / 2
        pad_y_m = max(_MIN_SIDE_M - swath.height_m, 0) / 2
        extent = Extent(
            west_m=swath.west_m - pad_x_m,
            east_m=swath.east_m + pad_x_m,
            south_m=swath.south_m - pad_y_m,
            north_m=swath.north_m + pad_y_m,
        )
        px_per_m = min(_LONGEST_SIDE_PX / extent.longer_side_m, _MAX_PX_PER_CELL / grid.cell_m)
        self._picture_left_px = round(pad_x_m * px_per_m)
        self._picture_top_px = _TITLE_PX + round(pad_y_m * px_per_m)
        self._picture_width_px = max(round(swath.width_m * px_per_m), 1)
        self._picture_height_px = max(round(swath.height_m * px_per_m), 1)

        width_px = round(extent.width_m * px_per_m)
        map_height_px = round(extent.height_m * px_per_m)
        height_px = map_height_px + _TITLE_PX + footer_px
        size_in = (width_px + _ROUNDING_PX) / _DPI, (height_px + _ROUNDING_PX) / _DPI
        self.figure = Figure(figsize=size_in, dpi=_DPI, facecolor="none")
        axes = self.figure.add_axes(
            (0, footer_px / height_px, 1, map_height_px / height_px), facecolor=_BACKGROUND_COLOUR
        )
        axes.patch.set_visible(False)
        draw_geography(axes, grid.projection, extent, _COAST_COLOUR, detailed=True)
        if site:
            _mark_station(axes, grid.projection, site)
        self._add_title(title, width_px, height_px)

    def _add_title(self, title: str, width_px: int, height_px: int) -> None:
        fitting_points = _CHARACTERS_PER_EM * _POINTS_PER_INCH * width_px / _DPI / len(title)
        self.figure.text(
            0.01,
            1 - _TITLE_PX / 2 / height_px,
            title,
            parse_math=False,
            color="white",
            va="center",
            fontsize=min(_TITLE_POINTS, fitting_points),
        )

    def save(self, picture: NDArray[np.uint8], path: Path) -> None:
        """`picture` is of the swath, as (line, pixel) with or without colours."""
        canvas = FigureCanvasAgg(self.figure)
        sheet = Image.new("RGB", canvas.get_width_height(), _BACKGROUND_COLOUR)
        for rows in batches(self._picture_height_px, _STRIP_ROWS):
            strip = self._resized_strip(picture, rows)
            sheet.paste(strip, (self._picture_left_px, self._picture_top_px + rows.start), strip)
        # Drawing is the peak of a pass's memory.
        del picture
        release_freed_blocks()
        canvas.draw()
        overlay = Image.frombuffer("RGBA", sheet.size, canvas.buffer_rgba())
        sheet.paste(overlay, mask=overlay)
        sheet.save(path, compress_level=3)
        self.figure.clear()

    def _resized_strip(self, picture: NDArray[np.uint8], rows: slice) -> Image.Image:
        """These rows of the projected picture at the sheet's scale, as RGBA."""
        grid_rows = len(self._grid.source)
        top_cell = rows.start * grid_rows / self._picture_height_px
        bottom_cell = rows.stop * grid_rows / self._picture_height_px
        first = max(int(top_cell) - _FILTER_MARGIN_CELLS, 0)
        stop = int(bottom_cell) + 1 + _FILTER_MARGIN_CELLS
        strip = Image.fromarray(self._grid.resample(picture, slice(first, stop)))
        box = 0, top_cell - first, strip.width, min(bottom_cell - first, strip.height)
        size = self._picture_width_px, rows.stop - rows.start
        return strip.resize(size, Image.Resampling.BILINEAR, box)


def _mark_station(axes: Axes, projection: Proj, site: Site) -> None:
    x, y = projection(site.longitude_deg, site.latitude_deg)
    axes.plot(x, y, "^", markersize=9, color=_STATION_COLOUR, markeredgecolor="white")
    outline = [withStroke(linewidth=2, foreground=_BACKGROUND_COLOUR)]
    axes.annotate(
        "Station", (x, y), (7, 5), textcoords="offset points", color="white", path_effects=outline
    )
