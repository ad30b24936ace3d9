"""Lay a swath on an equal-area grid centred on itself, which knows no date line and no pole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pyproj import Proj

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.tracking import earth

_FINEST_CELL_M = 1100.0
_MAX_CELLS = 16e6
_MARGIN_CELLS = 8
_MAX_STEPS = 48


@dataclass(frozen=True)
class MapGrid:
    projection: Proj
    west_m: float
    north_m: float
    cell_m: float
    source: NDArray[np.int32]
    """For each cell, the nearest pixel's index in the flattened swath, or -1."""

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        rows, columns = self.source.shape
        return (
            self.west_m,
            self.west_m + columns * self.cell_m,
            self.north_m - rows * self.cell_m,
            self.north_m,
        )

    def resample(self, picture: NDArray[np.uint8], rows: slice) -> NDArray[np.uint8]:
        """A grey or RGB picture of the swath, as RGBA on these rows of the grid."""
        source = self.source[rows]
        rgba = np.empty((*source.shape, 4), np.uint8)
        rgba[..., :3] = picture.reshape(picture.shape[0] * picture.shape[1], -1).take(source, 0)
        rgba[..., 3] = 255
        rgba.view(np.uint32)[source < 0] = 0
        return rgba


@njit(cache=True, nogil=True)
def _paint(
    x: Grid,
    y: Grid,
    is_used: NDArray[np.bool_],
    joins: NDArray[np.bool_],
    first: int,
    source: NDArray[np.int32],
) -> None:
    """Fill the quadrilateral from each pixel to its neighbours, in steps smaller than a cell."""
    pixels = x.shape[1]
    for i in np.flatnonzero(is_used):
        below = i + 1 if joins[i] else i
        for j in range(pixels - 1):
            if not np.isfinite(x[i, j] + x[i, j + 1] + x[below, j]):
                continue
            ux, uy = x[i, j + 1] - x[i, j], y[i, j + 1] - y[i, j]
            vx, vy = x[below, j] - x[i, j], y[below, j] - y[i, j]
            across = min(int(1.5 * np.sqrt(ux * ux + uy * uy)) + 1, _MAX_STEPS)
            along = min(int(1.5 * np.sqrt(vx * vx + vy * vy)) + 1, _MAX_STEPS)
            for a in range(across):
                for b in range(along):
                    u, v = a / across, b / along
                    row, column = int(y[i, j] + u * uy + v * vy), int(x[i, j] + u * ux + v * vx)
                    if 0 <= row < source.shape[0] and 0 <= column < source.shape[1]:
                        source[row, column] = (
                            (first + (below if v > 0.5 else i)) * pixels + j + (u > 0.5)
                        )


def centred_projection(latitude_deg: NDArray[Any], longitude_deg: NDArray[Any]) -> Proj:
    middle = np.nanmean(earth.vertical_at(latitude_deg, longitude_deg).reshape(-1, 3), axis=0)
    centre_deg = [round(float(angle), 2) for angle in earth.latitude_longitude(middle)]
    return Proj(proj="laea", lat_0=centre_deg[0], lon_0=centre_deg[1], datum="WGS84", units="m")


def longest_pass(viewing: Viewing, timeline: Timeline) -> NDArray[np.int64]:
    """The located lines of the pass that has most of them."""
    return max((lines[viewing.located[lines]] for lines in timeline.passes()), key=len)


def build_grid(viewing: Viewing, timeline: Timeline) -> MapGrid | None:
    lines, sketch = longest_pass(viewing, timeline), viewing.sketch
    if lines.size == 0:
        return None
    projection = centred_projection(sketch.latitude[lines], sketch.longitude[lines])
    outline = np.array(projection(sketch.longitude[lines], sketch.latitude[lines])).reshape(2, -1)
    outline = outline[:, np.isfinite(outline).all(axis=0)]
    (west_m, south_m), (east_m, north_m) = outline.min(axis=1), outline.max(axis=1)
    cell_m = max(
        _FINEST_CELL_M,
        float(np.ceil(np.sqrt((east_m - west_m) * (north_m - south_m) / _MAX_CELLS))),
    )
    west_m, north_m = (
        round(west_m - _MARGIN_CELLS * cell_m),
        round(north_m + _MARGIN_CELLS * cell_m),
    )
    shape = [
        int(span_m / cell_m) + _MARGIN_CELLS for span_m in (north_m - south_m, east_m - west_m)
    ]
    source, is_used = np.full(shape, -1, np.int32), np.isin(np.arange(timeline.time_s.size), lines)
    joins = (np.diff(timeline.scan_index, append=0) == 1) & (
        np.abs(np.diff(timeline.time_s, append=np.inf)) < 1
    )
    joins[:-1] &= is_used[1:]
    # The projection is slow and smooth, so it is given only every fourth pixel.
    pixels = len(viewing.looks)
    some = np.unique(np.r_[0:pixels:4, pixels - 1])
    for own in batches(is_used.size, 256):
        geometry = viewing.at(slice(own.start, own.stop + 1), some, angles=False)
        x, y = projection(geometry.longitude, geometry.latitude)
        cells = (x - west_m) / cell_m, (north_m - y) / cell_m
        x, y = (
            np.array([np.interp(np.arange(pixels), some, row) for row in each], np.float32)
            for each in cells
        )
        _paint(x, y, is_used[own], joins[own], own.start, source)
    return MapGrid(projection, west_m, north_m, cell_m, source)
