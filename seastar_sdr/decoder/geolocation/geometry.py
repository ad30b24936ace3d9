"""Direct georeferencing: intersect each pixel's line of sight with the Earth's ellipsoid.

With the spacecraft at p and a line of sight u, the ground point is p + t u, where t is the nearer
root of the ellipsoid's equation (x² + y²) / a² + z² / b² = 1. The height of the terrain and the
air's refraction are left out.

In: for each line, a time, an Earth-fixed position in km and the instrument's axes; for each pixel,
a unit vector in those axes. Out: geodetic latitude and longitude, and the angles of the Sun and
the satellite, in degrees as (line, pixel).
"""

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
# Small enough for the processor's cache.
_BATCH_PIXELS = 1 << 15
_RADIUS_KM = earth.RADIUS_KM
# a² / b², for the equatorial radius a and the polar radius b.
_AXIS_RATIO_SQUARED = 1 / earth.POLAR_RATIO_SQUARED
# arctan(x) / x as a polynomial in x², highest power first, to 2e-8 for x up to 1 (Abramowitz and
# Stegun, 4.4.49).
_ARCTAN_TERMS = (
    0.0028662257, -0.0161657367, 0.0429096138, -0.0752896400, 0.1065626393,
    -0.1420889944, 0.1999355085, -0.3333314528, 1.0,
)  # fmt: skip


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


def rotated(axes: Array, about: int, angle_deg: ArrayLike) -> Array:
    """Axes turned right-handed about one of themselves."""
    angle_rad = np.radians(np.asarray(angle_deg))[..., None]
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    first, second = (about + 1) % 3, (about + 2) % 3
    out = axes.copy()
    out[..., first] = cosine * axes[..., first] + sine * axes[..., second]
    out[..., second] = cosine * axes[..., second] - sine * axes[..., first]
    return out


def scan_looks(right_rad: Array, forward_rad: ArrayLike = 0.0) -> Array:
    """Lines of sight at these angles from the nadir, as unit vectors in the instrument's axes."""
    forward = np.sin(forward_rad) + np.zeros_like(right_rad)
    in_plane = np.sqrt(1 - forward**2)
    return np.stack([forward, in_plane * np.sin(right_rad), in_plane * np.cos(right_rad)], axis=-1)


@njit(cache=True, nogil=True, error_model="numpy")
def _intersect_ellipsoid(
    position: Array, sweep: Array, axes: Array, looks: Array, along: Array
) -> NDArray[np.float32]:
    """Two unit vectors at each ground point, as (2, xyz, line, pixel).

    The first is the local vertical, which is NaN where the ray misses the Earth. The second points
    back to the satellite. Lengths in here are in equatorial radii.
    """
    out = np.empty((2, 3, len(axes), len(looks)), np.float32)
    for line in range(len(axes)):
        rotation = axes[line]
        start, travel = position[line], sweep[line]
        for pixel in range(len(looks)):
            # The line of sight (u, v, w), Earth-fixed.
            forward, right, down = looks[pixel, X], looks[pixel, Y], looks[pixel, Z]
            u = rotation[X, X] * forward + rotation[X, Y] * right + rotation[X, Z] * down
            v = rotation[Y, X] * forward + rotation[Y, Y] * right + rotation[Y, Z] * down
            w = rotation[Z, X] * forward + rotation[Z, Y] * right + rotation[Z, Z] * down

            # The spacecraft (x, y, z), at the moment of this pixel.
            x = start[X] + along[pixel] * travel[X]
            y = start[Y] + along[pixel] * travel[Y]
            z = start[Z] + along[pixel] * travel[Z]

            # The range t solves: quadratic t² + 2 linear t + constant = 0.
            quadratic = u * u + v * v + w * w * _AXIS_RATIO_SQUARED
            linear = x * u + y * v + z * w * _AXIS_RATIO_SQUARED
            constant = x * x + y * y + z * z * _AXIS_RATIO_SQUARED - 1
            root = np.sqrt(linear * linear - quadratic * constant)
            slant_range = (-linear - root) / quadratic if linear < 0 else np.nan

            normal_x = x + slant_range * u
            normal_y = y + slant_range * v
            normal_z = (z + slant_range * w) * _AXIS_RATIO_SQUARED
            scale = 1 / np.sqrt(normal_x * normal_x + normal_y * normal_y + normal_z * normal_z)
            out[0, X, line, pixel] = normal_x * scale
            out[0, Y, line, pixel] = normal_y * scale
            out[0, Z, line, pixel] = normal_z * scale
            out[1, X, line, pixel] = -u
            out[1, Y, line, pixel] = -v
            out[1, Z, line, pixel] = -w
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_angles_deg(y: Grid, x: Grid, out: Grid) -> None:
    for n in range(out.size):
        rise, run = abs(y[n]), abs(x[n])
        is_steep = rise > run
        slope = (run if is_steep else rise) / ((rise if is_steep else run) + np.float32(1e-37))
        series = np.float32(0)
        for k in range(len(_ARCTAN_TERMS)):
            series = series * slope * slope + np.float32(_ARCTAN_TERMS[k])
        angle_deg = series * slope * np.float32(180 / np.pi)
        angle_deg = np.float32(90) - angle_deg if is_steep else angle_deg
        angle_deg = np.float32(180) - angle_deg if x[n] < 0 else angle_deg
        out[n] = -angle_deg if y[n] < 0 else angle_deg


def _angle_deg(y: Grid, x: Grid) -> Grid:
    """`np.arctan2`, in degrees. numpy vectorises its own on few processors."""
    out = np.empty(y.shape, np.float32)
    _fill_angles_deg(y.ravel(), x.ravel(), out.ravel())
    return out


def _zenith_azimuth(up: Grid, direction: Grid) -> tuple[Grid, Grid]:
    """In degrees, with azimuth clockwise from north. Vectors run along the first axis."""
    zenith_cosine = up[X] * direction[X] + up[Y] * direction[Y] + up[Z] * direction[Z]
    # Both are the true component times the cosine of the latitude, which cancels in their ratio.
    east = up[X] * direction[Y] - up[Y] * direction[X]
    north = direction[Z] - zenith_cosine * up[Z]
    zenith_sine = np.sqrt(np.maximum(1 - zenith_cosine * zenith_cosine, 0))
    return _angle_deg(zenith_sine, zenith_cosine), _angle_deg(-east, -north) + 180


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

    Without `angles`, those of the Sun and the sensor are left empty.
    """
    if sweep_km is None or along is None:
        sweep_km = np.zeros_like(position_km)
        along = np.zeros(len(looks))
    shape = len(time_s), len(looks)
    latitude, longitude = np.empty((2, *shape), np.float32)
    angles_shape = shape if angles else (0, 0)
    solar_zenith, solar_azimuth = np.empty((2, *angles_shape), np.float32)
    sensor_zenith, sensor_azimuth = np.empty((2, *angles_shape), np.float32)
    to_sun = earth.sun(time_s)[0].astype(np.float32) if angles else None

    batch_lines = max(_BATCH_PIXELS // max(len(looks), 1), 1)
    for first in range(0, len(time_s), batch_lines):
        lines = slice(first, first + batch_lines)
        inputs = (
            position_km[lines] / _RADIUS_KM,
            sweep_km[lines] / _RADIUS_KM,
            axes[lines],
            looks,
            along,
        )
        # Copies of one type and layout, so that numba compiles the kernel only once.
        up, to_sensor = _intersect_ellipsoid(
            *(np.array(each, np.float64, order="C") for each in inputs)
        )
        latitude[lines] = _angle_deg(up[Z], np.sqrt(up[X] ** 2 + up[Y] ** 2))
        longitude[lines] = _angle_deg(up[Y], up[X])
        if to_sun is not None:
            sun = to_sun[lines].T[..., None]
            solar_zenith[lines], solar_azimuth[lines] = _zenith_azimuth(up, sun)
            sensor_zenith[lines], sensor_azimuth[lines] = _zenith_azimuth(up, to_sensor)
    track = np.stack(earth.latitude_longitude(earth.vertical(position_km)), axis=-1)
    return Geometry(
        latitude, longitude, solar_zenith, solar_azimuth, sensor_zenith, sensor_azimuth, track
    )


def interpolate_across(sketched: Grid, pixels: int) -> Grid:
    """Linear interpolation along each line, from a few evenly spaced pixels to all of them."""
    # Just short of the last column, which has none to its right.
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
    """Earth-fixed position and velocity, by the set nearest in time.

    Says in `warnings` why there is none, or why to doubt it.
    """
    if not sets:
        return None
    middle_s = float(np.median(time_s))
    try:
        elements = choose_elements(sets, spacecraft, middle_s)
        if elements is None:
            held = ", ".join(sorted({each.name for each in sets})[:4])
            warnings.append(
                f"No elements for {spacecraft or 'this spacecraft'} among those given ({held}). "
                "Give --tle a file that has them."
            )
            return None
        age_days = elements.age_days(middle_s)
        if age_days > STALE_DAYS:
            warnings.append(
                f"The TLE is {age_days:.0f} days from the pass, so the map may be far out. "
                "Give --tle elements from nearer the time."
            )
        return elements.state(time_s)
    except ReceiveError as error:
        warnings.append(str(error))
        return None
