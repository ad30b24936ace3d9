"""Resample a band so that it lies on the reference band, by bilinear interpolation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid


class Shift(NamedTuple):
    """What the reference band shows at (pixel, line), this band shows so much further on."""

    pixels: float = 0.0
    lines: float = 0.0


def _split(shift: float) -> tuple[int, int, np.float32]:
    """The nearer whole shift, the further one, and the further one's weight."""
    near = round(shift)
    return near, near + int(np.sign(shift - near)), np.float32(abs(shift - near))


def _mix(near: Grid, far: Grid, far_weight: np.float32) -> Grid:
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


@dataclass(frozen=True)
class Registration:
    """Where the band never saw a place, as at the swath's edges, its nearest view stands in."""

    shift: Shift
    near_lines: NDArray[np.intp]
    far_lines: NDArray[np.intp]
    """For each line, the two that it is made from."""
    is_seen: NDArray[np.bool_]
    """Whether the nearer of those scans was received."""

    @classmethod
    def of(cls, shift: Shift, scan_index: NDArray[np.int64]) -> "Registration":
        def lines_at(scans: int) -> NDArray[np.intp]:
            """A missing scan gives way to the next one back towards the line's own."""
            if scans > 0:
                return np.searchsorted(scan_index, scan_index + scans, "right") - 1
            return np.searchsorted(scan_index, scan_index + scans)

        near, far, _ = _split(shift.lines)
        near_lines, far_lines = lines_at(near), lines_at(far)
        has_far = scan_index[far_lines] == scan_index + far
        is_seen = scan_index[near_lines] == scan_index + near
        return cls(shift, near_lines, np.where(has_far, far_lines, near_lines), is_seen)

    def lines_needed(self, lines: slice) -> slice:
        sources = np.r_[self.near_lines[lines], self.far_lines[lines]]
        return slice(int(sources.min()), int(sources.max()) + 1)

    def resample(self, values: Grid, lines: slice) -> Grid:
        """These lines, from the `values` of `lines_needed`."""
        first = self.lines_needed(lines).start
        moved = values[self.near_lines[lines] - first]
        if far_weight := _split(self.shift.lines)[2]:
            moved = _mix(moved, values[self.far_lines[lines] - first], far_weight)
        near, far, far_weight = _split(self.shift.pixels)
        if not far_weight:
            return _moved_left(moved, near)
        return _mix(_moved_left(moved, near), _moved_left(moved, far), far_weight)

    def blank_unseen(self, values: Grid, lines: slice) -> None:
        """Put NaN in place of the stand-ins."""
        values[~self.is_seen[lines]] = np.nan
        pixels = round(self.shift.pixels)
        values[:, : max(-pixels, 0)] = np.nan
        values[:, values.shape[1] - max(pixels, 0) :] = np.nan
