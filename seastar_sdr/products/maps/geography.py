"""Coastlines, borders and a graticule on matplotlib axes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from pyproj import Proj

from seastar_sdr.decoder.geolocation.basemap import borders, coastlines
from seastar_sdr.products.maps.projection import Extent

Points = NDArray[np.floating]
"""As (point, 2). A NaN row breaks the line."""

_BORDER_COLOUR = "#ff9e8a"
_GRATICULE_COLOUR = "#9aa5b1"
# Points this far outside the map are kept, so that lines run right up to its edge.
_OVERHANG_M = 3e5

# A map that is larger than this gets the coarser graticule.
_LARGE_MAP_M = 4e6
_FINE_STEP_DEG = 5
_COARSE_STEP_DEG = 10
# Meridians crowd together near a pole, so there only every third is drawn.
_POLAR_LATITUDE_DEG = 65
_POLAR_THINNING = 3
# A point for every eighth of a degree along a parallel.
_GRATICULE_POINTS = 2881

# Labels keep this share of the map's size from its left and bottom edges. The others are in those
# insets: room for a label's width and height, and the band that the meridians' labels fill.
_INSET_SHARE = 0.004
_LABEL_WIDTH_INSETS = 12
_LABEL_HEIGHT_INSETS = 6
_MERIDIAN_LABELS_INSETS = 8


class _GraticuleLine(NamedTuple):
    label: str
    is_meridian: bool
    points_m: Points


def draw_geography(
    axes: Axes, projection: Proj, extent: Extent, colour: str, *, detailed: bool
) -> None:
    """Borders are drawn only if `detailed`."""
    shores_m = _projected(projection, _joined(coastlines(detailed=detailed)), extent)
    axes.plot(*shores_m.T, color=colour, linewidth=0.45, alpha=0.9)
    if detailed:
        borders_m = _projected(projection, _joined(borders()), extent)
        axes.plot(*borders_m.T, color=_BORDER_COLOUR, linewidth=0.4, alpha=0.85)

    graticule = _graticule(projection, extent)
    lines_m = [line.points_m for line in graticule]
    axes.add_collection(
        LineCollection(lines_m, colors=_GRATICULE_COLOUR, linewidths=0.4, alpha=0.55)
    )
    for line in graticule:
        _label(axes, line, extent, colour)
    axes.set(
        xlim=(extent.west_m, extent.east_m),
        ylim=(extent.south_m, extent.north_m),
        xticks=[],
        yticks=[],
        aspect="equal",
    )


def _joined(lines: Iterable[Points]) -> Points:
    """One line with breaks, which is far quicker to project and draw than many."""
    line_break = np.full((1, 2), np.nan)
    return np.vstack([part for line in lines for part in (line, line_break)])


def _projected(projection: Proj, points_deg: Points, extent: Extent) -> Points:
    """With NaN for what lies well outside, which also breaks lines that would cross the antipode."""
    x, y = projection(points_deg[:, 0], points_deg[:, 1])
    is_near = (x > extent.west_m - _OVERHANG_M) & (x < extent.east_m + _OVERHANG_M)
    is_near &= (y > extent.south_m - _OVERHANG_M) & (y < extent.north_m + _OVERHANG_M)
    # One NaN makes a break. matplotlib would copy the rest of the world many times over.
    is_kept = is_near | np.r_[True, is_near[:-1]]
    return np.where(is_near[is_kept, None], np.stack([x[is_kept], y[is_kept]], axis=-1), np.nan)


def _degrees_text(angle_deg: int, positive: str, negative: str) -> str:
    if angle_deg % 180 == 0:
        return f"{abs(angle_deg)}°"
    return f"{abs(angle_deg)}°{positive if angle_deg > 0 else negative}"


def _graticule(projection: Proj, extent: Extent) -> list[_GraticuleLine]:
    step_deg = _FINE_STEP_DEG if extent.longer_side_m < _LARGE_MAP_M else _COARSE_STEP_DEG
    _, centre_latitude_deg = projection(0, 0, inverse=True)
    is_polar = abs(centre_latitude_deg) > _POLAR_LATITUDE_DEG
    meridian_step_deg = step_deg * _POLAR_THINNING if is_polar else step_deg
    along = np.linspace(-1, 1, _GRATICULE_POINTS)

    lines = []
    for latitude_deg in range(step_deg - 90, 90, step_deg):
        points_deg = np.stack([180 * along, np.full_like(along, latitude_deg)], -1)
        label = _degrees_text(latitude_deg, "N", "S")
        points_m = _projected(projection, points_deg, extent)
        lines.append(_GraticuleLine(label, is_meridian=False, points_m=points_m))
    for longitude_deg in range(-180, 180, meridian_step_deg):
        points_deg = np.stack([np.full_like(along, longitude_deg), (90 - step_deg) * along], -1)
        # The space keeps the label off its line.
        label = " " + _degrees_text(longitude_deg, "E", "W")
        points_m = _projected(projection, points_deg, extent)
        lines.append(_GraticuleLine(label, is_meridian=True, points_m=points_m))
    return lines


def _label(axes: Axes, line: _GraticuleLine, extent: Extent, colour: str) -> None:
    """Parallels are named at the left, and meridians at the bottom."""
    inset_m = _INSET_SHARE * extent.longer_side_m
    x, y = line.points_m.T
    has_room = (x > extent.west_m + inset_m) & (y > extent.south_m + inset_m)
    has_room &= x < extent.east_m - _LABEL_WIDTH_INSETS * inset_m
    has_room &= y < extent.north_m - _LABEL_HEIGHT_INSETS * inset_m
    if not has_room.any():
        return
    x, y = x[has_room], y[has_room]
    place = np.argmin(y) if line.is_meridian else np.argmin(x)
    if not line.is_meridian and y[place] < extent.south_m + _MERIDIAN_LABELS_INSETS * inset_m:
        # It leaves by the bottom edge, among the meridians' names.
        return
    outline = [withStroke(linewidth=1.5, foreground=axes.get_facecolor())]
    axes.text(
        x[place], y[place], line.label, color=colour, fontsize=8, va="bottom", path_effects=outline
    )
