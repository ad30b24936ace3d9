"""Coastlines and a graticule on matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from PIL import Image
from pyproj import Proj

from seastar_sdr.products.basemap import coastlines
from seastar_sdr.products.projection import MapGrid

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
    return np.where(near[:, None], np.stack([x, y], axis=-1), np.nan)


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


def map_figure(grid: MapGrid, rgba: NDArray[np.uint8], title: str, footer_px: int = 0) -> Figure:
    """`footer_px` leaves room below, as for a colour scale."""
    west, east, south, north = grid.extent_m
    # A few lines of swath still get some geography around them.
    spare_x, spare_y = (max(8e5 - span, 0) / 2 for span in (east - west, north - south))
    extent = west - spare_x, east + spare_x, south - spare_y, north + spare_y
    width_m, height_m = extent[1] - extent[0], extent[3] - extent[2]
    px_per_m = min(_LONGEST_SIDE_PX / max(width_m, height_m), 2 / grid.cell_m)
    width_px, height_px = width_m * px_per_m, height_m * px_per_m
    total_px = height_px + _TITLE_PX + footer_px
    figure = Figure(figsize=(width_px / _DPI, total_px / _DPI), dpi=_DPI, facecolor=_BACKGROUND)
    axes = figure.add_axes(
        (0, footer_px / total_px, 1, height_px / total_px), facecolor=_BACKGROUND
    )
    size = max(round((east - west) * px_per_m), 1), max(round((north - south) * px_per_m), 1)
    picture = Image.fromarray(rgba).resize(size, Image.Resampling.BILINEAR)
    axes.imshow(np.asarray(picture), extent=grid.extent_m, interpolation="nearest")
    draw_geography(axes, grid.projection, extent, "#ffe9a8", detailed=True)
    size_pt = min(13, 1.7 * 72 * width_px / _DPI / len(title))
    style: dict[str, Any] = {"color": "white", "fontsize": size_pt, "va": "center"}
    figure.text(0.01, 1 - _TITLE_PX / 2 / total_px, title, parse_math=False, **style)
    return figure
