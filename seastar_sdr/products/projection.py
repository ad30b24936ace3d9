"""Lay a swath on an equal-area grid centred on itself, which knows no date line and no pole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pyproj import Proj

from seastar_sdr.decoder.geolocation import Geometry, Grid
from seastar_sdr.decoder.timeline import Timeline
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

    def resample(self, picture: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """A grey or RGB picture of the swath, as RGBA on the grid."""
        rgba = np.full((picture.shape[0] * picture.shape[1] + 1, 4), 255, np.uint8)
        rgba[:-1, :3], rgba[-1] = picture.reshape(len(rgba) - 1, -1), 0
        return rgba.view(np.uint32)[:, 0][self.source].view(np.uint8).reshape(*self.source.shape, 4)


@njit(cache=True, nogil=True)
def _paint(x: Grid, y: Grid, joins: NDArray[np.bool_], source: NDArray[np.int32]) -> None:
    """Fill the quadrilateral from each pixel to its neighbours, in steps smaller than a cell."""
    lines, pixels = x.shape
    for i in range(lines):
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
                        source[row, column] = (below if v > 0.5 else i) * pixels + j + (u > 0.5)


def centred_projection(latitude_deg: NDArray[Any], longitude_deg: NDArray[Any]) -> Proj:
    middle = np.nanmean(earth.vertical_at(latitude_deg, longitude_deg).reshape(-1, 3), axis=0)
    centre_deg = [round(float(angle), 2) for angle in earth.latitude_longitude(middle)]
    return Proj(proj="laea", lat_0=centre_deg[0], lon_0=centre_deg[1], datum="WGS84", units="m")


def longest_pass(geometry: Geometry, timeline: Timeline) -> NDArray[np.int64]:
    """The located lines of the pass that has most of them."""
    located = np.asarray(np.isfinite(geometry.latitude).any(axis=1))
    return max((lines[located[lines]] for lines in timeline.passes()), key=len)


def build_grid(geometry: Geometry, timeline: Timeline) -> MapGrid | None:
    lines = longest_pass(geometry, timeline)
    if lines.size == 0:
        return None
    projection = centred_projection(geometry.latitude[lines, ::64], geometry.longitude[lines, ::64])
    x, y = np.full((2, *geometry.latitude.shape), np.nan, np.float32)
    for batch in np.array_split(lines, -(-lines.size // 256)):
        x[batch], y[batch] = projection(geometry.longitude[batch], geometry.latitude[batch])
    x[np.isinf(x)] = y[np.isinf(y)] = np.nan
    west_m, east_m, south_m, north_m = (
        float(f(axis)) for axis in (x, y) for f in (np.nanmin, np.nanmax)
    )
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
    source = np.full(shape, -1, np.int32)
    steps_s = np.diff(timeline.time_s, append=np.inf)
    joins = (np.diff(timeline.scan_index, append=0) == 1) & (np.abs(steps_s) < 1)
    joins[:-1] &= np.isfinite(x[1:]).any(axis=1)
    _paint((x - west_m) / np.float32(cell_m), (north_m - y) / np.float32(cell_m), joins, source)
    return MapGrid(projection, west_m, north_m, cell_m, source)
