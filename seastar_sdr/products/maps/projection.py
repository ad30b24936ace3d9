"""Nearest-neighbour resampling of a swath to a Lambert azimuthal equal-area grid.

The projection is centred on the swath, so neither the date line nor a pole is a special case. The
usual way searches for each cell's nearest pixel. We use forward mapping, which needs no search:
the patch between each pixel and its neighbours is rasterised onto the grid.

In: a swath's `Viewing`. Out: for each cell, the index of the pixel that it shows.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pyproj import Proj

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.decoder.splitting import lines_by_pass
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.tracking import earth

# The imagers' resolution under the satellite.
_FINEST_CELL_M = 1100.0
# Bounds the memory. A longer pass gets larger cells.
_MAX_CELLS = 16e6
# The grid's bounds come from only a few pixels of each line.
_MARGIN_CELLS = 8
# More than one, so that a slanting patch misses no cell.
_STEPS_PER_CELL = 1.5
# Bounds the work on a patch that a wild position has stretched.
_MAX_STEPS = 48
# Lines that are further apart are not joined, whatever their scan numbers say.
_MAX_LINE_INTERVAL_S = 1
# The projection is slow and smooth, so it is given only every fourth pixel.
_PROJECTED_STEP_PIXELS = 4
_BATCH_LINES = 256


class Extent(NamedTuple):
    """A rectangle in the projection's metres."""

    west_m: float
    east_m: float
    south_m: float
    north_m: float

    @property
    def width_m(self) -> float:
        return self.east_m - self.west_m

    @property
    def height_m(self) -> float:
        return self.north_m - self.south_m

    @property
    def longer_side_m(self) -> float:
        return max(self.width_m, self.height_m)


@dataclass(frozen=True)
class MapGrid:
    projection: Proj
    west_m: float
    north_m: float
    cell_m: float
    source: NDArray[np.int32]
    """For each cell, the nearest pixel's index in the flattened swath, or -1."""

    @property
    def extent(self) -> Extent:
        rows, columns = self.source.shape
        return Extent(
            west_m=self.west_m,
            east_m=self.west_m + columns * self.cell_m,
            south_m=self.north_m - rows * self.cell_m,
            north_m=self.north_m,
        )

    def resample(self, picture: NDArray[np.uint8], rows: slice) -> NDArray[np.uint8]:
        """A grey or RGB picture of the swath, as RGBA on these rows of the grid."""
        source = self.source[rows]
        rgba = np.empty((*source.shape, 4), np.uint8)
        rgba[..., :3] = picture.reshape(picture.shape[0] * picture.shape[1], -1).take(source, 0)
        rgba[..., 3] = 255
        # All four bytes at once: cells off the swath are transparent.
        rgba.view(np.uint32)[source < 0] = 0
        return rgba


@njit(cache=True, nogil=True)
def _rasterise(
    x: Grid,
    y: Grid,
    is_used: NDArray[np.bool_],
    joins_next: NDArray[np.bool_],
    first_line: int,
    source: NDArray[np.int32],
) -> None:
    """Fill the parallelogram from each pixel to its neighbours, in steps smaller than a cell.

    `x` and `y` are each pixel's column and row on the grid, for the lines from `first_line` on.
    """
    pixels = x.shape[1]
    for line in np.flatnonzero(is_used):
        below = line + 1 if joins_next[line] else line
        for pixel in range(pixels - 1):
            x0, y0 = x[line, pixel], y[line, pixel]
            if not np.isfinite(x0 + x[line, pixel + 1] + x[below, pixel]):
                continue
            # The sides: u is along the scan, and v along the track.
            ux, uy = x[line, pixel + 1] - x0, y[line, pixel + 1] - y0
            vx, vy = x[below, pixel] - x0, y[below, pixel] - y0
            u_steps = min(int(_STEPS_PER_CELL * np.sqrt(ux * ux + uy * uy)) + 1, _MAX_STEPS)
            v_steps = min(int(_STEPS_PER_CELL * np.sqrt(vx * vx + vy * vy)) + 1, _MAX_STEPS)
            for u_step in range(u_steps):
                for v_step in range(v_steps):
                    u, v = u_step / u_steps, v_step / v_steps
                    row = int(y0 + u * uy + v * vy)
                    column = int(x0 + u * ux + v * vx)
                    if 0 <= row < source.shape[0] and 0 <= column < source.shape[1]:
                        nearest_line = below if v > 0.5 else line
                        nearest_pixel = pixel + 1 if u > 0.5 else pixel
                        source[row, column] = (first_line + nearest_line) * pixels + nearest_pixel


def centred_projection(latitude_deg: NDArray[Any], longitude_deg: NDArray[Any]) -> Proj:
    middle = np.nanmean(earth.vertical_at(latitude_deg, longitude_deg).reshape(-1, 3), axis=0)
    centre_deg = [round(float(angle), 2) for angle in earth.latitude_longitude(middle)]
    return Proj(proj="laea", lat_0=centre_deg[0], lon_0=centre_deg[1], datum="WGS84", units="m")


def longest_pass(viewing: Viewing, timeline: Timeline) -> NDArray[np.int64]:
    """The located lines of the pass that has most of them."""
    return max((lines[viewing.located[lines]] for lines in lines_by_pass(timeline.time_s)), key=len)


def build_grid(viewing: Viewing, timeline: Timeline) -> MapGrid | None:
    """For the longest pass. None if no line has a position."""
    lines = longest_pass(viewing, timeline)
    if lines.size == 0:
        return None
    grid = _empty_grid(
        viewing.coarse_geometry.latitude[lines], viewing.coarse_geometry.longitude[lines]
    )

    is_used = np.isin(np.arange(timeline.time_s.size), lines)
    joins_next = np.diff(timeline.scan_index, append=0) == 1
    joins_next &= np.abs(np.diff(timeline.time_s, append=np.inf)) < _MAX_LINE_INTERVAL_S
    joins_next[:-1] &= is_used[1:]
    for batch in batches(is_used.size, _BATCH_LINES):
        # One line more, for the last to join.
        x, y = _grid_coordinates(grid, viewing, slice(batch.start, batch.stop + 1))
        _rasterise(x, y, is_used[batch], joins_next[batch], batch.start, grid.source)
    return grid


def _empty_grid(latitude_deg: Grid, longitude_deg: Grid) -> MapGrid:
    """One that covers these places."""
    projection = centred_projection(latitude_deg, longitude_deg)
    points_m = np.array(projection(longitude_deg, latitude_deg)).reshape(2, -1)
    points_m = points_m[:, np.isfinite(points_m).all(axis=0)]
    west_m, south_m = points_m.min(axis=1)
    east_m, north_m = points_m.max(axis=1)

    area_m2 = (east_m - west_m) * (north_m - south_m)
    cell_m = max(_FINEST_CELL_M, float(np.ceil(np.sqrt(area_m2 / _MAX_CELLS))))
    west_m = round(west_m - _MARGIN_CELLS * cell_m)
    north_m = round(north_m + _MARGIN_CELLS * cell_m)
    rows = int((north_m - south_m) / cell_m) + _MARGIN_CELLS
    columns = int((east_m - west_m) / cell_m) + _MARGIN_CELLS
    return MapGrid(projection, west_m, north_m, cell_m, np.full((rows, columns), -1, np.int32))


def _grid_coordinates(grid: MapGrid, viewing: Viewing, lines: slice) -> tuple[Grid, Grid]:
    """The fractional column and row of each pixel of these lines."""
    pixels = np.arange(len(viewing.looks))
    projected = np.union1d(pixels[::_PROJECTED_STEP_PIXELS], pixels[-1])
    geometry = viewing.at(lines, projected, angles=False)
    x_m, y_m = grid.projection(geometry.longitude, geometry.latitude)

    def at_every_pixel(cells: Grid) -> Grid:
        return np.array([np.interp(pixels, projected, line) for line in cells], np.float32)

    columns = at_every_pixel((x_m - grid.west_m) / grid.cell_m)
    rows = at_every_pixel((grid.north_m - y_m) / grid.cell_m)
    return columns, rows
