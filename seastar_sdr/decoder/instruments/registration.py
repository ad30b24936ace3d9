"""Resample a band so that it lies on the reference band, by bilinear interpolation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.tracking.earth import RADIUS_KM


class Shift(NamedTuple):
    """What the reference band shows at (pixel, line), this band shows so much further on.

    That is under the satellite. The bands look at slightly different angles, so the shift in lines
    grows with the slant range.
    """

    pixels: float = 0.0
    lines: float = 0.0


def _split(shift: float) -> tuple[int, int, np.float32]:
    """The nearer whole shift, the further one, and the further one's weight."""
    near = round(shift)
    return near, near + int(np.sign(shift - near)), np.float32(abs(shift - near))


def _mix(near: Grid, far: Grid, far_weight: Grid | np.float32) -> Grid:
    """Where the far value is NaN the near one stands alone, so that holes do not grow."""
    change = far - near
    change *= far_weight
    if np.isnan(change.sum()):
        change[np.isnan(change)] = 0
    change += near
    return change


def _moved_left(values: Grid, pixels: int) -> Grid:
    """The pixel at the edge is repeated."""
    if pixels == 0:
        return values
    moved = np.empty_like(values)
    if pixels > 0:
        moved[:, :-pixels] = values[:, pixels:]
        moved[:, -pixels:] = values[:, -1:]
    else:
        moved[:, -pixels:] = values[:, :pixels]
        moved[:, :-pixels] = values[:, :1]
    return moved


def relative_slant_range(sweep_deg: float, height_km: float, pixels: int) -> NDArray[np.float64]:
    """The distance to each pixel's ground, over the height. It is about 2 at the ends of a scan."""
    scan_rad = np.radians(sweep_deg / 2) * np.linspace(-1, 1, pixels)
    orbit_km = RADIUS_KM + height_km
    half_chord_km = np.sqrt(RADIUS_KM**2 - (orbit_km * np.sin(scan_rad)) ** 2)
    return np.asarray((orbit_km * np.cos(scan_rad) - half_chord_km) / height_km)


def _lines_at(scan_index: NDArray[np.int64], scans: int) -> NDArray[np.intp]:
    """A missing scan gives way to the next one back towards the line's own."""
    if scans > 0:
        return np.searchsorted(scan_index, scan_index + scans, "right") - 1
    return np.searchsorted(scan_index, scan_index + scans)


class _Columns(NamedTuple):
    """Neighbouring pixels of the scan whose shift lies between the same two lines."""

    pixels: slice
    near_lines: NDArray[np.intp]
    far_lines: NDArray[np.intp]
    """For each line, the two that it is made from."""
    far_weights: Grid
    """For each pixel."""
    is_seen: NDArray[np.bool_]
    """Whether the nearer of those scans was received."""


@dataclass(frozen=True)
class Registration:
    """Where the band never saw a place, as at the swath's edges, its nearest view stands in."""

    shift_pixels: float
    columns: tuple[_Columns, ...]

    @classmethod
    def of(
        cls, shift_pixels: float, shifts_lines: NDArray[np.float64], scan_index: NDArray[np.int64]
    ) -> "Registration":
        """There is a shift along the track for each pixel of the scan."""
        nears = np.rint(shifts_lines).astype(int)
        fars = nears + np.sign(shifts_lines - nears).astype(int)
        changes = np.flatnonzero((np.diff(nears) != 0) | (np.diff(fars) != 0)) + 1
        columns = []
        for first, stop in pairwise([0, *changes.tolist(), nears.size]):
            near, far = int(nears[first]), int(fars[first])
            near_lines, far_lines = _lines_at(scan_index, near), _lines_at(scan_index, far)
            has_far = scan_index[far_lines] == scan_index + far
            columns.append(
                _Columns(
                    pixels=slice(first, stop),
                    near_lines=near_lines,
                    far_lines=np.where(has_far, far_lines, near_lines),
                    far_weights=np.abs(shifts_lines[first:stop] - near).astype(np.float32),
                    is_seen=scan_index[near_lines] == scan_index + near,
                )
            )
        return cls(shift_pixels, tuple(columns))

    def lines_needed(self, lines: slice) -> slice:
        sources = [(each.near_lines[lines], each.far_lines[lines]) for each in self.columns]
        return slice(int(np.min(sources)), int(np.max(sources)) + 1)

    def resample(self, values: Grid, lines: slice) -> Grid:
        """These lines, from the `values` of `lines_needed`."""
        first = self.lines_needed(lines).start
        parts = []
        for each in self.columns:
            near = values[each.near_lines[lines] - first, each.pixels]
            far = values[each.far_lines[lines] - first, each.pixels]
            parts.append(_mix(near, far, each.far_weights))
        moved = np.hstack(parts)
        near_pixels, far_pixels, far_weight = _split(self.shift_pixels)
        if not far_weight:
            return _moved_left(moved, near_pixels)
        return _mix(_moved_left(moved, near_pixels), _moved_left(moved, far_pixels), far_weight)

    def blank_unseen(self, values: Grid, lines: slice) -> None:
        """Put NaN in place of the stand-ins."""
        for each in self.columns:
            values[~each.is_seen[lines], each.pixels] = np.nan
        pixels = round(self.shift_pixels)
        values[:, : max(-pixels, 0)] = np.nan
        values[:, values.shape[1] - max(pixels, 0) :] = np.nan
