"""Resample a swath's pictures to a Lambert azimuthal equal-area grid, by a triangle mesh.

The projection is centred on the swath, so neither the date line nor a pole is a special case. The
usual way searches for each cell's nearest pixel. We project only a coarse mesh of pixels, and
interpolate across its triangles, as a graphics card maps a texture. That gives every cell its place
in the swath to a fraction of a pixel, for a grid of any size and a strip of it at a time.

In: a `Raster`. Out: its `Footprint`, which puts pictures on a `MapGrid`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pyproj import Proj

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing
from seastar_sdr.decoder.splitting import lines_by_pass
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.pictures.raster import MAX_LINE_PERIOD_S, Raster
from seastar_sdr.tracking import earth

# Between the mesh's nodes. Interpolation is then right to a tenth of a pixel, even at the edges.
_MESH_STEP_ROWS = _MESH_STEP_PIXELS = 8
# Every imager of ours scans about six times a second.
_LINE_PERIOD_S = 0.16
# A larger triangle has been stretched by a wild position, and is left out.
_MAX_TRIANGLE_M = 4e5
# Rounding must leave no crack between two triangles.
_EDGE_TOLERANCE = 1e-4
# Of the fixed-point weights that interpolate between pixels.
_WEIGHT_BITS = 8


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

    def grown(self, x_m: float, y_m: float) -> "Extent":
        """By so much on each side."""
        return Extent(self.west_m - x_m, self.east_m + x_m, self.south_m - y_m, self.north_m + y_m)


@dataclass(frozen=True)
class MapGrid:
    west_m: float
    north_m: float
    cell_m: float
    rows: int
    columns: int

    @classmethod
    def over(cls, extent: Extent, cell_m: float) -> "MapGrid":
        rows, columns = round(extent.height_m / cell_m), round(extent.width_m / cell_m)
        return cls(round(extent.west_m), round(extent.north_m), cell_m, rows, columns)

    @property
    def extent(self) -> Extent:
        east_m = self.west_m + self.columns * self.cell_m
        return Extent(self.west_m, east_m, self.north_m - self.rows * self.cell_m, self.north_m)

    def strip(self, rows: slice) -> "MapGrid":
        north_m = self.north_m - rows.start * self.cell_m
        return replace(self, north_m=north_m, rows=rows.stop - rows.start)

    def finer(self, times: int) -> "MapGrid":
        return MapGrid(
            self.west_m, self.north_m, self.cell_m / times, self.rows * times, self.columns * times
        )

    def to_cells(self, x_m: Grid, y_m: Grid) -> tuple[Grid, Grid]:
        """Columns and rows, counted so that the centres of cells are whole numbers."""
        return (x_m - self.west_m) / self.cell_m - 0.5, (self.north_m - y_m) / self.cell_m - 0.5


@njit(cache=True, nogil=True, error_model="numpy")
def _rasterise(
    x: Grid, y: Grid, node_rows: Grid, node_pixels: Grid, max_cells: float, places: Grid
) -> None:
    """Give each cell inside the mesh its row and pixel in the raster, by barycentric coordinates.

    `x` and `y` are the nodes' places in cells, as (band of the mesh, its top or bottom, node).
    """
    _, rows, columns = places.shape
    for band in range(len(x)):
        for node in range(x.shape[2] - 1):
            # A quadrilateral is two triangles. Each has a corner from which one side runs along the
            # scan, and one along the track.
            for side in range(2):
                own, other = node + side, node + 1 - side
                x0, y0 = x[band, side, own], y[band, side, own]
                scan_x, scan_y = x[band, side, other] - x0, y[band, side, other] - y0
                track_x, track_y = x[band, 1 - side, own] - x0, y[band, 1 - side, own] - y0
                # A NaN fails this too.
                if not abs(scan_x) + abs(scan_y) + abs(track_x) + abs(track_y) < max_cells:
                    continue
                top = max(int(y0 + min(0.0, scan_y, track_y)), 0)
                bottom = min(int(y0 + max(0.0, scan_y, track_y)) + 1, rows)
                left = max(int(x0 + min(0.0, scan_x, track_x)), 0)
                right = min(int(x0 + max(0.0, scan_x, track_x)) + 1, columns)
                per_area = 1 / (scan_x * track_y - scan_y * track_x)
                row_span = node_rows[band, 1 - side] - node_rows[band, side]
                pixel_span = node_pixels[other] - node_pixels[own]
                for row in range(top, bottom):
                    for column in range(left, right):
                        # Cramer's rule gives the cell's share of each side.
                        u = ((column - x0) * track_y - (row - y0) * track_x) * per_area
                        v = ((row - y0) * scan_x - (column - x0) * scan_y) * per_area
                        if min(u, v, 1 - u - v) > -_EDGE_TOLERANCE:
                            places[0, row, column] = node_rows[band, side] + v * row_span
                            places[1, row, column] = node_pixels[own] + u * pixel_span


@njit(cache=True, nogil=True)
def _sample(picture: Picture, reduction: int, places: Grid, rgba: NDArray[np.uint8]) -> None:
    """Bilinear interpolation. Cells off the swath, or whose nearest pixel has no data, are left."""
    rows, pixels, colours = picture.shape
    whole = 1 << _WEIGHT_BITS
    # In fixed point, for a picture whose pixels are each the mean of several of the raster's.
    scale, offset = whole / reduction, whole * (0.5 / reduction - 0.5)
    for row in range(places.shape[1]):
        for column in range(places.shape[2]):
            if np.isnan(places[0, row, column]):
                continue
            y = min(max(int(places[0, row, column] * scale + offset), 0), whole * (rows - 1))
            x = min(max(int(places[1, row, column] * scale + offset), 0), whole * (pixels - 1))
            top, down = y >> _WEIGHT_BITS, y & (whole - 1)
            left, across = x >> _WEIGHT_BITS, x & (whole - 1)
            bottom, right = top + (down > 0), left + (across > 0)
            upper_least = min(picture[top, left, 0], picture[top, right, 0])
            if min(upper_least, picture[bottom, left, 0], picture[bottom, right, 0]) == 0:
                top = bottom = (y + whole // 2) >> _WEIGHT_BITS
                left = right = (x + whole // 2) >> _WEIGHT_BITS
                if picture[top, left, 0] == 0:
                    continue
            for primary in range(3):
                c = min(primary, colours - 1)
                upper = picture[top, left, c] * (whole - across) + picture[top, right, c] * across
                lower = picture[bottom, left, c] * (whole - across)
                lower += picture[bottom, right, c] * across
                total = upper * (whole - down) + lower * down + whole**2 // 2
                rgba[row, column, primary] = total >> (2 * _WEIGHT_BITS)
            rgba[row, column, 3] = 255


@dataclass(frozen=True)
class Footprint:
    """The mesh, as bands that each lie between two rows of nodes."""

    centre_deg: tuple[float, float]
    """The projection's latitude and longitude."""
    x_m: Grid
    y_m: Grid
    """As (band, its top or bottom, node)."""
    node_rows: Grid
    node_pixels: Grid
    """The nodes' places in the raster, as (band, its top or bottom) and as (node)."""

    @property
    def projection(self) -> Proj:
        return projection_about(self.centre_deg)

    @property
    def extent(self) -> Extent:
        x_m, y_m = self.x_m, self.y_m
        return Extent(*(float(end(each)) for each in (x_m, y_m) for end in (np.nanmin, np.nanmax)))

    def places(self, grid: MapGrid) -> Grid:
        """Each cell's row and pixel in the raster, as (2, row, column). NaN is off the swath."""
        x, y = grid.to_cells(self.x_m, self.y_m)
        places = np.full((2, grid.rows, grid.columns), np.nan, np.float32)
        max_cells = _MAX_TRIANGLE_M / grid.cell_m
        _rasterise(x, y, self.node_rows, self.node_pixels, max_cells, places)
        return places


def resample(picture: Picture, places: Grid, reduction: int = 1) -> NDArray[np.uint8]:
    """As RGBA, which is transparent where there is no data."""
    rgba = np.zeros((*places.shape[1:], 4), np.uint8)
    _sample(picture, reduction, places, rgba)
    return rgba


def projection_about(centre_deg: tuple[float, float]) -> Proj:
    latitude_deg, longitude_deg = centre_deg
    return Proj(proj="laea", lat_0=latitude_deg, lon_0=longitude_deg, ellps="WGS84")


def centre_of(latitude_deg: NDArray[Any], longitude_deg: NDArray[Any]) -> tuple[float, float]:
    middle = np.nanmean(earth.vertical_at(latitude_deg, longitude_deg).reshape(-1, 3), axis=0)
    centre_latitude_deg, centre_longitude_deg = earth.latitude_longitude(middle)
    return round(float(centre_latitude_deg), 2), round(float(centre_longitude_deg), 2)


def longest_pass(viewing: Viewing) -> NDArray[np.int64]:
    """The located lines of the pass that has most of them."""
    passes = lines_by_pass(np.asarray(viewing.time_s, np.float64))
    return max((lines[viewing.located[lines]] for lines in passes), key=len)


def _node_rows(rows: NDArray[np.int64], time_s: Grid) -> Grid:
    """The top and bottom of each band. Every unbroken run of rows reaches half a row beyond its ends."""
    is_break = (np.diff(rows) != 1) | (np.abs(np.diff(time_s[rows])) > MAX_LINE_PERIOD_S)
    bands = []
    for run in np.split(rows, np.flatnonzero(is_break) + 1):
        # A hair less than half, so that an end rounds to the run's own row.
        nodes = np.r_[run[0] - 0.499, run[_MESH_STEP_ROWS:-1:_MESH_STEP_ROWS], run[-1] + 0.499]
        bands.append(np.stack([nodes[:-1], nodes[1:]], axis=1))
    return np.concatenate(bands)


def footprint_of(raster: Raster) -> Footprint | None:
    """Of the longest pass. None if no line has a position."""
    viewing = raster.viewing
    if viewing is None or (rows := longest_pass(viewing)).size == 0:
        return None
    node_rows = _node_rows(rows, viewing.time_s)
    node_pixels = np.union1d(np.arange(0, raster.pixels, _MESH_STEP_PIXELS), raster.pixels - 1)

    distinct_rows, which = np.unique(node_rows.ravel(), return_inverse=True)
    nearest = distinct_rows.round().astype(np.int64)
    at_nodes = viewing.part(nearest).propagated((distinct_rows - nearest) * _LINE_PERIOD_S)
    geometry = at_nodes.at(slice(None), node_pixels, angles=False)
    centre_deg = centre_of(geometry.latitude, geometry.longitude)
    projected_m = np.array(projection_about(centre_deg)(geometry.longitude, geometry.latitude))
    projected_m[~np.isfinite(projected_m)] = np.nan
    x_m, y_m = projected_m[:, which].reshape(2, *node_rows.shape, -1)
    return Footprint(centre_deg, x_m, y_m, node_rows, node_pixels.astype(np.float64))
