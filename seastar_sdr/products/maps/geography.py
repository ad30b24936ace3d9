"""Coastlines, borders and a graticule, as lines in the cells of a map."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import borders, coastlines
from seastar_sdr.products.maps.projection import MapGrid, projection_about
from seastar_sdr.tracking import earth

Points = NDArray[np.floating]
"""As (point, 2). In degrees they are longitude and latitude, and a NaN row breaks the line."""

# Points this far outside the map are kept, so that lines run right up to its edge.
_OVERHANG_M = 3e5
# A map that is larger than this gets the coarser graticule.
_LARGE_MAP_M = 4e6
_FINE_STEP_DEG = 5
_COARSE_STEP_DEG = 10
# Meridians crowd together near a pole, so there only every third is drawn.
_POLAR_LATITUDE_DEG = 65
_POLAR_THINNING = 3
# A point for every quarter of a degree along a parallel.
_GRATICULE_POINTS = 1441


class GraticuleLine(NamedTuple):
    label: str
    is_meridian: bool
    pieces: list[Points]


def _degrees_text(angle_deg: int, positive: str, negative: str) -> str:
    if angle_deg % 180 == 0:
        return f"{abs(angle_deg)}°"
    return f"{abs(angle_deg)}°{positive if angle_deg > 0 else negative}"


def _pieces(cells: Points) -> list[Points]:
    """The unbroken parts of a line."""
    edges = np.flatnonzero(np.diff(np.isfinite(cells[:, 0]), prepend=False, append=False))
    return [cells[first:stop] for first, stop in edges.reshape(-1, 2) if stop - first > 1]


class Geography:
    def __init__(self, centre_deg: tuple[float, float], grid: MapGrid) -> None:
        self.grid = grid
        self._centre_deg = centre_deg
        self._projection = projection_about(centre_deg)
        self._near = grid.extent.grown(_OVERHANG_M, _OVERHANG_M)
        # In this projection, the distance from the centre is the chord of the angle from it.
        west_m, east_m, south_m, north_m = np.abs(self._near)
        chord = np.hypot(max(west_m, east_m), max(south_m, north_m)) / (1000 * earth.RADIUS_KM)
        self._least_cosine = 1 - chord**2 / 2

    def to_cells(self, points_deg: Points) -> Points:
        """Columns and rows. NaN for what lies well outside, and so for what is round the back."""
        longitude_rad, latitude_rad = np.radians(points_deg.T, dtype=np.float32)
        centre_latitude_rad, centre_longitude_rad = np.radians(self._centre_deg, dtype=np.float32)
        across = np.cos(latitude_rad) * np.cos(longitude_rad - centre_longitude_rad)
        cosine = np.sin(latitude_rad) * np.sin(centre_latitude_rad)
        cosine += across * np.cos(centre_latitude_rad)
        # The projection is slow, so it is spared the rest of the world.
        tried = np.flatnonzero(cosine > self._least_cosine)
        x_m, y_m = np.array(self._projection(*points_deg[tried].T.astype(np.float64)))

        near = self._near
        is_near = (x_m > near.west_m) & (x_m < near.east_m)
        is_near &= (y_m > near.south_m) & (y_m < near.north_m)
        cells = np.full(points_deg.shape, np.nan)
        cells[tried[is_near]] = np.transpose(self.grid.to_cells(x_m[is_near], y_m[is_near]))
        return cells

    def coasts(self, *, detailed: bool) -> list[Points]:
        return _pieces(self.to_cells(coastlines(detailed=detailed)))

    def borders(self) -> list[Points]:
        return _pieces(self.to_cells(borders()))

    def graticule(self) -> list[GraticuleLine]:
        is_large = self.grid.extent.longer_side_m > _LARGE_MAP_M
        step_deg = _COARSE_STEP_DEG if is_large else _FINE_STEP_DEG
        is_polar = abs(self._centre_deg[0]) > _POLAR_LATITUDE_DEG
        meridian_step_deg = step_deg * _POLAR_THINNING if is_polar else step_deg
        along = np.linspace(-1, 1, _GRATICULE_POINTS)

        latitudes_deg = np.arange(step_deg - 90, 90, step_deg)
        longitudes_deg = np.arange(-180, 180, meridian_step_deg)
        parallels = np.broadcast_arrays(180 * along, latitudes_deg[:, None])
        meridians = np.broadcast_arrays(longitudes_deg[:, None], (90 - step_deg) * along)
        points_deg = np.concatenate([np.stack(parallels, -1), np.stack(meridians, -1)])
        cells = self.to_cells(points_deg.reshape(-1, 2)).reshape(points_deg.shape)

        labels = [_degrees_text(each, "N", "S") for each in latitudes_deg.tolist()]
        labels += [_degrees_text(each, "E", "W") for each in longitudes_deg.tolist()]
        is_shown = np.isfinite(cells[..., 0]).any(axis=1)
        lines = [
            GraticuleLine(labels[n], n >= latitudes_deg.size, _pieces(cells[n]))
            for n in np.flatnonzero(is_shown).tolist()
        ]
        return [line for line in lines if line.pieces]
