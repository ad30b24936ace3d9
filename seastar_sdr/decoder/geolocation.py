"""From a spacecraft's state and a scan pattern to places on the Earth, and the angles there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array, dot, unit
from seastar_sdr.tracking.orbit import STALE_DAYS, Elements, nearest
from seastar_sdr.tracking.satellites import find_satellite

# As (line, pixel), and float32 where it is kept.
Grid = Array

X, Y, Z = range(3)
_BATCH_LINES = 32
_SPHERE_SCALE = np.array([1, 1, earth.POLAR_RATIO2**-0.5]) / earth.RADIUS_KM


@dataclass(frozen=True)
class Geometry:
    """Degrees, as (line, pixel); NaN where a line cannot be placed."""

    latitude: Grid
    longitude: Grid
    solar_zenith: Grid
    solar_azimuth: Grid
    sensor_zenith: Grid
    sensor_azimuth: Grid
    track: Array
    """Latitude and longitude under the spacecraft, for each line."""


def orbit_axes(position_km: Array, velocity: Array) -> Array:
    """Columns X forward, Y right and Z to the geodetic nadir, from an Earth-fixed state."""
    down = -earth.vertical(position_km)
    right = unit(np.cross(down, velocity + earth.spin_velocity(position_km)))
    return np.stack([np.cross(right, down), right, down], axis=-1)


def turned(axes: Array, about: int, angle_deg: ArrayLike) -> Array:
    """Axes turned right-handed about one of themselves."""
    angle_rad = np.radians(np.asarray(angle_deg))[..., None]
    a, b = (about + 1) % 3, (about + 2) % 3
    out = axes.copy()
    out[..., a] = np.cos(angle_rad) * axes[..., a] + np.sin(angle_rad) * axes[..., b]
    out[..., b] = np.cos(angle_rad) * axes[..., b] - np.sin(angle_rad) * axes[..., a]
    return out


def scan_looks(right_rad: Array, forward_rad: ArrayLike = 0.0) -> Array:
    """Unit vectors in the instrument's axes."""
    forward = np.sin(forward_rad) + 0 * right_rad
    across = np.sqrt(1 - forward**2)
    return np.stack([forward, across * np.sin(right_rad), across * np.cos(right_rad)], axis=-1)


def _verticals(position_km: Array, looks: Array) -> Array:
    """Of the points where rays meet the ellipsoid; NaN where they miss it."""
    origin, ray = position_km * _SPHERE_SCALE, looks * _SPHERE_SCALE
    a, b, c = dot(ray, ray), dot(origin, ray), dot(origin, origin) - 1
    with np.errstate(invalid="ignore"):
        distance_km = np.where(b < 0, (-b - np.sqrt(b * b - a * c)) / a, np.nan)
    return unit(((origin + distance_km[..., None] * ray) * _SPHERE_SCALE).astype(np.float32))


def locate(
    time_s: Array, position_km: Array, axes: Array, looks: Array, sweep_km: Array | None = None
) -> Geometry:
    """`sweep_km` is how far the spacecraft moves from a line's first pixel to its last."""
    grids = np.empty((6, len(time_s), len(looks)), np.float32)
    to_sun = earth.sun(time_s)[0].astype(np.float32)
    along = np.linspace(0, 1, len(looks))[:, None]
    for first in range(0, len(time_s), _BATCH_LINES):
        lines = slice(first, first + _BATCH_LINES)
        rays = looks @ axes[lines].swapaxes(1, 2)
        origins_km = position_km[lines, None] + (
            0 if sweep_km is None else sweep_km[lines, None] * along
        )
        up = _verticals(origins_km, rays)
        grids[:2, lines] = earth.latitude_longitude(up)
        grids[2:4, lines] = earth.zenith_azimuth(up, to_sun[lines, None])
        grids[4:, lines] = earth.zenith_azimuth(up, -rays.astype(np.float32))
    track = np.stack(earth.latitude_longitude(earth.vertical(position_km)), axis=-1)
    return Geometry(grids[0], grids[1], grids[2], grids[3], grids[4], grids[5], track)


def state_from_elements(
    sets: Sequence[Elements], spacecraft: str | None, time_s: Array, warnings: list[str]
) -> tuple[Array, Array] | None:
    """By the set nearest in time. Says in `warnings` why there is none, or why to doubt it."""
    if not sets:
        return None
    middle_s = float(np.median(time_s))
    try:
        numbers = (
            {each.number for each in sets}
            if spacecraft is None
            else {find_satellite(spacecraft).number}
        )
        elements = nearest(sets, numbers.pop(), middle_s) if len(numbers) == 1 else None
        if elements is None:
            held = ", ".join(sorted({each.name for each in sets})[:4])
            warnings.append(
                f"No elements for {spacecraft or 'this spacecraft'} among those given ({held})."
            )
            return None
        if (age_days := elements.age_days(middle_s)) > STALE_DAYS:
            warnings.append(
                f"The TLE is {age_days:.0f} days from the pass, so the map may be far out. "
                "Give --tle elements from nearer the time."
            )
        return elements.state(time_s)
    except ReceiveError as error:
        warnings.append(str(error))
        return None
