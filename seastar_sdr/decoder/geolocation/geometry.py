"""From a spacecraft's state and a scan pattern to places on the Earth, and the angles there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array, unit
from seastar_sdr.tracking.orbit import STALE_DAYS, Elements, nearest
from seastar_sdr.tracking.satellites import find_satellite

# As (line, pixel), and float32 where it is kept.
Grid = Array

X, Y, Z = range(3)
_BATCH_PIXELS = 1 << 15
_RADIUS_KM, _STRETCH2 = earth.RADIUS_KM, 1 / earth.POLAR_RATIO2
_DEG = np.float32(180 / np.pi)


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


@njit(cache=True, nogil=True, error_model="numpy")
def _ground(
    position_km: Array, sweep_km: Array, axes: Array, looks: Array, along: Array
) -> NDArray[np.float32]:
    """As (2, 3, line, pixel): the vertical where each ray meets the ellipsoid, or NaN, and the way back."""
    out = np.empty((2, 3, len(axes), len(looks)), np.float32)
    for i in range(len(axes)):
        m, start, move = axes[i], position_km[i] / _RADIUS_KM, sweep_km[i] / _RADIUS_KM
        for j in range(len(looks)):
            a, b, c = looks[j, 0], looks[j, 1], looks[j, 2]
            u, v = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c, m[1, 0] * a + m[1, 1] * b + m[1, 2] * c
            w = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c
            x, y, z = (
                start[0] + along[j] * move[0],
                start[1] + along[j] * move[1],
                start[2] + along[j] * move[2],
            )
            square, towards = u * u + v * v + w * w * _STRETCH2, x * u + y * v + z * w * _STRETCH2
            root = np.sqrt(towards * towards - square * (x * x + y * y + z * z * _STRETCH2 - 1))
            far = (-towards - root) / square if towards < 0 else np.nan
            x, y, z = x + far * u, y + far * v, (z + far * w) * _STRETCH2
            scale = 1 / np.sqrt(x * x + y * y + z * z)
            out[0, 0, i, j], out[0, 1, i, j], out[0, 2, i, j] = x * scale, y * scale, z * scale
            out[1, 0, i, j], out[1, 1, i, j], out[1, 2, i, j] = -u, -v, -w
    return out


def _zenith_azimuth(up: Grid, way: Grid) -> tuple[Grid, Grid]:
    """In degrees, with azimuth clockwise from north. Vectors run along the first axis."""
    height = up[X] * way[X] + up[Y] * way[Y] + up[Z] * way[Z]
    # Both are the true component times the cosine of the latitude.
    east, north = up[X] * way[Y] - up[Y] * way[X], way[Z] - height * up[Z]
    return np.arccos(np.clip(height, -1, 1)) * _DEG, np.arctan2(-east, -north) * _DEG + 180


def locate(
    time_s: Array,
    position_km: Array,
    axes: Array,
    looks: Array,
    sweep_km: Array | None = None,
    along: Array | None = None,
    *,
    angles: bool = True,
) -> Geometry:
    """The spacecraft moves by `sweep_km` during a line, and each look is `along` that fraction of it.

    Without `angles`, those are left empty.
    """
    grids = np.empty((6 if angles else 2, len(time_s), len(looks)), np.float32)
    to_sun, step = (
        earth.sun(time_s)[0].astype(np.float32),
        max(_BATCH_PIXELS // max(len(looks), 1), 1),
    )
    sweep_km, along = (
        (0 * position_km, looks[:, X]) if sweep_km is None or along is None else (sweep_km, along)
    )
    for first in range(0, len(time_s), step):
        lines = slice(first, first + step)
        parts = position_km[lines], sweep_km[lines], axes[lines], looks, along
        up, back = _ground(*(np.array(each, np.float64, order="C") for each in parts))
        grids[0, lines] = np.arctan2(up[Z], np.sqrt(up[X] ** 2 + up[Y] ** 2)) * _DEG
        grids[1, lines] = np.arctan2(up[Y], up[X]) * _DEG
        if angles:
            grids[2:4, lines] = _zenith_azimuth(up, to_sun[lines].T[..., None])
            grids[4:, lines] = _zenith_azimuth(up, back)
    track = np.stack(earth.latitude_longitude(earth.vertical(position_km)), axis=-1)
    a, b, c, d = grids[2:] if angles else np.empty((4, 0, 0), np.float32)
    return Geometry(grids[0], grids[1], a, b, c, d, track)


def across(sketched: Grid, pixels: int) -> Grid:
    """Something smooth, from a few pixels of each line to all of them."""
    places = np.linspace(0, sketched.shape[1] - 1.0001, pixels, dtype=np.float32)
    left = places.astype(np.intp)
    return sketched.take(left, 1) + np.diff(sketched, axis=1).take(left, 1) * (places % 1)


def choose_elements(
    sets: Sequence[Elements], spacecraft: str | None, unix_s: float
) -> Elements | None:
    """The set nearest in time. An unknown spacecraft is taken for the only one that there is."""
    if spacecraft is not None:
        return nearest(sets, find_satellite(spacecraft).number, unix_s)
    numbers = {each.number for each in sets}
    return nearest(sets, numbers.pop(), unix_s) if len(numbers) == 1 else None


def state_from_elements(
    sets: Sequence[Elements], spacecraft: str | None, time_s: Array, warnings: list[str]
) -> tuple[Array, Array] | None:
    """By the set nearest in time. Says in `warnings` why there is none, or why to doubt it."""
    if not sets:
        return None
    middle_s = float(np.median(time_s))
    try:
        elements = choose_elements(sets, spacecraft, middle_s)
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
