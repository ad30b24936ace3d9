"""The sensor model: the orbit and attitude for each line, and the line of sight for each pixel.

Positions for a whole pass would fill the memory, so they are worked out from this as they are
needed, a few lines at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import (
    Geometry,
    X,
    Y,
    Z,
    locate,
    orbit_axes,
    rotated,
    scan_looks,
)
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

Index = slice | NDArray[np.integer[Any]]

ALL = slice(None)
# Small enough for the processor's cache.
BATCH_LINES = 64
SKETCH_PIXELS = 33
"""Enough to interpolate the Sun's angles from. It is odd, so that one is at the scan's middle."""


class Correction(NamedTuple):
    """Positive roll looks left and pitch forwards; positive yaw moves the first pixel aft."""

    time_s: float = 0.0
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0
    sweep_percent: float = 0.0


def batches(lines: int, size: int = BATCH_LINES) -> Iterator[slice]:
    """Consecutive slices that cover so many lines."""
    return (slice(first, min(first + size, lines)) for first in range(0, lines, size))


@dataclass(frozen=True)
class Viewing:
    """A row for each line, NaN where it cannot be placed."""

    time_s: Array
    position_km: Array
    velocity: Array
    """Both are Earth-fixed, as (line, xyz). The velocity is in km/s."""
    axes: Array
    """As (line, 3, 3): the rotation from the instrument's axes to Earth-fixed ones."""
    looks: Array
    """As (pixel, xyz): each line of sight, in the instrument's axes."""
    sweep_s: float = 0.0
    """From a line's first pixel to its last."""
    doubt: Correction = Correction()  # noqa: RUF009 (it is immutable)
    """The coastline fit's prior: the standard deviation to expect of each correction."""
    at_times: "Callable[[Array], Viewing] | None" = None
    """How it would have looked at other Unix times, where that follows from the orbit alone."""

    def at(self, lines: Index, pixels: Index = ALL, *, angles: bool = True) -> Geometry:
        along = np.linspace(0, 1, len(self.looks))[pixels]
        sweep_km = self.velocity[lines] * self.sweep_s if self.sweep_s else None
        return locate(
            self.time_s[lines],
            self.position_km[lines],
            self.axes[lines],
            self.looks[pixels],
            sweep_km,
            along,
            angles=angles,
        )

    @cached_property
    def coarse_geometry(self) -> Geometry:
        """Of every line, at a few pixels evenly spaced from the first to the last."""
        pixels = np.linspace(0, len(self.looks) - 1, SKETCH_PIXELS).round().astype(int)
        return self.at(ALL, pixels)

    @cached_property
    def located(self) -> NDArray[np.bool_]:
        """Which lines have a position."""
        return np.asarray(np.isfinite(self.coarse_geometry.latitude).any(axis=1))

    @property
    def attitude(self) -> Array:
        """As (line, 3, 3): the rotation from the instrument's axes to the orbit's."""
        return orbit_axes(self.position_km, self.velocity).swapaxes(1, 2) @ self.axes

    def part(self, lines: Index) -> "Viewing":
        return Viewing(
            self.time_s[lines],
            self.position_km[lines],
            self.velocity[lines],
            self.axes[lines],
            self.looks,
            self.sweep_s,
            self.doubt,
        )

    def propagated(self, seconds: Array) -> "Viewing":
        """Each line further along the orbit, with the same attitude and the same time stamp."""
        inertial = np.hstack(earth.to_inertial(self.position_km, self.velocity, self.time_s))
        later = earth.propagate(inertial, seconds, steps=1)
        position_km, velocity = earth.to_earth_fixed(
            later[:, :3], later[:, 3:], self.time_s + seconds
        )
        axes = orbit_axes(position_km, velocity) @ self.attitude
        return replace(self, position_km=position_km, velocity=velocity, axes=axes)

    def corrected(self, by: Correction) -> "Viewing":
        moved = self.propagated(np.full(self.time_s.size, by.time_s)) if by.time_s else self

        orbit = orbit_axes(moved.position_km, moved.velocity)
        turned_orbit = rotated(orbit, Z, by.yaw_deg)
        turned_orbit = rotated(turned_orbit, Y, by.pitch_deg)
        turned_orbit = rotated(turned_orbit, X, by.roll_deg)
        axes = turned_orbit @ orbit.swapaxes(1, 2) @ moved.axes

        right_rad = np.arctan2(self.looks[:, Y], self.looks[:, Z]) * (1 + by.sweep_percent / 100)
        looks = scan_looks(right_rad, np.arcsin(self.looks[:, X]))
        return replace(moved, axes=axes, looks=looks)
