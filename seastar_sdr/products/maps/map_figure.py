"""Coastlines, borders and a graticule on matplotlib axes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from PIL import Image
from pyproj import Proj

from seastar_sdr.decoder.geolocation.basemap import borders, coastlines
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.maps.projection import MapGrid
from seastar_sdr.runtime.allocator import release_freed_blocks
from seastar_sdr.tracking.site import Site

Extent = tuple[float, float, float, float]

_BACKGROUND = "#10161f"
_LONGEST_SIDE_PX = 2400
_DPI = 150
_TITLE_PX = 64


def _projected(
    projection: Proj, points: NDArray[np.floating], extent: Extent
) -> NDArray[np.float64]:
    """With NaN for what lies well outside, which also breaks lines that would cross the antipode."""
    x, y = projection(points[:, 0], points[:, 1])
    west, east, south, north = extent
    near = (x > west - 3e5) & (x < east + 3e5) & (y > south - 3e5) & (y < north + 3e5)
    # One NaN makes a break. matplotlib would copy the rest of the world many times over.
    kept = near | np.r_[True, near[:-1]]
    return np.where(near[kept, None], np.stack([x[kept], y[kept]], axis=-1), np.nan)


def _degrees(angle: int, positive: str, negative: str) -> str:
    return f"{abs(angle)}°{'' if angle % 180 == 0 else positive if angle > 0 else negative}"


def draw_geography(
    axes: Axes, projection: Proj, extent: Extent, colour: str, *, detailed: bool
) -> None:
    west, east, south, north = extent
    shores = np.vstack(
        [part for line in coastlines(detailed=detailed) for part in (line, [[np.nan] * 2])]
    )
    axes.plot(*_projected(projection, shores, extent).T, color=colour, linewidth=0.45, alpha=0.9)

    if detailed:
        lines_between = np.vstack([part for line in borders() for part in (line, [[np.nan] * 2])])
        axes.plot(
            *_projected(projection, lines_between, extent).T,
            color="#ff9e8a",
            linewidth=0.4,
            alpha=0.85,
        )

    step = 5 if max(east - west, north - south) < 4e6 else 10
    sweep = np.linspace(-1, 1, 2881)
    lines = {
        _degrees(lat, "N", "S"): np.stack([180 * sweep, lat + 0 * sweep], -1)
        for lat in range(step - 90, 90, step)
    }
    # Meridians crowd together near a pole.
    meridian_step = step * (3 if abs(projection(0, 0, inverse=True)[1]) > 65 else 1)
    for lon in range(-180, 180, meridian_step):
        lines[" " + _degrees(lon, "E", "W")] = np.stack([lon + 0 * sweep, (90 - step) * sweep], -1)
    placed = {label: _projected(projection, points, extent) for label, points in lines.items()}
    axes.add_collection(
        LineCollection(list(placed.values()), colors="#9aa5b1", linewidths=0.4, alpha=0.55)
    )
    inset = 0.004 * max(east - west, north - south)
    for label, points in placed.items():
        x, y = points.T
        inside = points[
            (x > west + inset)
            & (x < east - 12 * inset)
            & (y > south + inset)
            & (y < north - 6 * inset)
        ]
        if len(inside):
            # Parallels are named at the left, and meridians at the bottom.
            at = inside[np.argmin(inside[:, int(label.startswith(" "))])]
            if not label.startswith(" ") and at[1] < south + 8 * inset:
                # It leaves by the bottom edge, among the meridians' names.
                continue
            outline = [withStroke(linewidth=1.5, foreground=axes.get_facecolor())]
            axes.text(
                at[0], at[1], label, color=colour, fontsize=8, va="bottom", path_effects=outline
            )
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], aspect="equal")


class MapSheet:
    """matplotlib draws only the lines and words, since it would take ten times the picture's memory."""

    def __init__(self, grid: MapGrid, title: str, site: Site | None, footer_px: int = 0) -> None:
        """`footer_px` leaves room below, as for a colour scale."""
        west, east, south, north = grid.extent_m
        # A few lines of swath still get some geography around them.
        spare_x, spare_y = (max(8e5 - span, 0) / 2 for span in (east - west, north - south))
        extent = west - spare_x, east + spare_x, south - spare_y, north + spare_y
        width_m, height_m = extent[1] - extent[0], extent[3] - extent[2]
        px_per_m = min(_LONGEST_SIDE_PX / max(width_m, height_m), 2 / grid.cell_m)
        width_px, height_px = round(width_m * px_per_m), round(height_m * px_per_m)
        self._grid, self._corner = (
            grid,
            (round(spare_x * px_per_m), _TITLE_PX + round(spare_y * px_per_m)),
        )
        self._size = (
            max(round((east - west) * px_per_m), 1),
            max(round((north - south) * px_per_m), 1),
        )
        total_px = height_px + _TITLE_PX + footer_px
        self.figure = Figure(
            figsize=((width_px + 0.01) / _DPI, (total_px + 0.01) / _DPI), dpi=_DPI, facecolor="none"
        )
        axes = self.figure.add_axes(
            (0, footer_px / total_px, 1, height_px / total_px), facecolor=_BACKGROUND
        )
        axes.patch.set_visible(False)
        draw_geography(axes, grid.projection, extent, "#ffe9a8", detailed=True)
        if site:
            x, y = grid.projection(site.longitude_deg, site.latitude_deg)
            axes.plot(x, y, "^", markersize=9, color="#ff3b30", markeredgecolor="white")
            outline = [withStroke(linewidth=2, foreground=_BACKGROUND)]
            axes.annotate(
                "Station",
                (x, y),
                (7, 5),
                textcoords="offset points",
                color="white",
                path_effects=outline,
            )
        style: dict[str, Any] = {"color": "white", "va": "center"}
        style["fontsize"] = min(13, 1.7 * 72 * width_px / _DPI / len(title))
        self.figure.text(0.01, 1 - _TITLE_PX / 2 / total_px, title, parse_math=False, **style)

    def save(self, picture: NDArray[np.uint8], path: Path) -> None:
        canvas = FigureCanvasAgg(self.figure)
        sheet = Image.new("RGB", canvas.get_width_height(), _BACKGROUND)
        (width, height), cells = self._size, len(self._grid.source)
        for rows in batches(height, 128):
            top, bottom = rows.start * cells / height, rows.stop * cells / height
            own = slice(max(int(top) - 4, 0), int(bottom) + 5)
            strip = Image.fromarray(self._grid.resample(picture, own))
            box = 0, top - own.start, strip.width, min(bottom - own.start, strip.height)
            strip = strip.resize((width, rows.stop - rows.start), Image.Resampling.BILINEAR, box)
            sheet.paste(strip, (self._corner[0], self._corner[1] + rows.start), strip)
        # Drawing is the peak of a pass's memory.
        del picture
        release_freed_blocks()
        canvas.draw()
        lines = Image.frombuffer("RGBA", sheet.size, canvas.buffer_rgba())
        sheet.paste(lines, mask=lines)
        sheet.save(path, compress_level=3)
        self.figure.clear()
