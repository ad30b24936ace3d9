"""Geodesy: the WGS 84 ellipsoid, the Earth's rotation and gravity, and the Sun's direction.

Vectors lie along the last axis, and any other axes broadcast. Positions are in km, velocities in
km/s and times in Unix seconds. Two frames are used:

- Earth-fixed (ECEF): x through Greenwich on the equator, z through the north pole.
- Inertial (TEME, the frame of SGP4): the same, turned back about z by the sidereal angle.

Polar motion is left out, and UTC stands in for UT1. A place on the ground is usually carried as
its `up` vector, the ellipsoid's unit normal (the n-vector). Unlike latitude and longitude, it has
no singularity at the poles and no jump at 180°.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]

RADIUS_KM = 6378.137
"""At the equator."""
FLATTENING = 1 / 298.257223563
POLAR_RATIO_SQUARED = (1 - FLATTENING) ** 2
"""The square of the polar radius over the equatorial radius."""
SPIN_RAD_PER_S = 7.29211585494e-5
GM_KM3_PER_S2 = 398_600.4418
LIGHT_KM_PER_S = 299_792.458
DAY_S = 86_400

_ECCENTRICITY2 = 1 - POLAR_RATIO_SQUARED
# The second zonal harmonic of gravity: the pull of the equatorial bulge.
_J2 = 1.08262668e-3
# Noon on 1 January 2000, from which the astronomical series below count their days.
_J2000_UNIX_S = 946_728_000
# Over 20 minutes this gives steps of 25 s, about 1.5° of a low orbit.
_PROPAGATION_STEPS = 48
# Each iteration shrinks the error by the squared eccentricity, a factor of 150, or better.
_GEODETIC_ITERATIONS = 4


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...k,...k->...", a, b)


def _days_since_j2000(unix_s: ArrayLike) -> Array:
    return (np.asarray(unix_s) - _J2000_UNIX_S) / DAY_S


def sidereal_rad(unix_s: ArrayLike) -> Array:
    """Greenwich mean sidereal time. Taking UTC for UT1 costs at most 0.4 km on the ground."""
    return np.radians((280.46061837 + 360.98564736629 * _days_since_j2000(unix_s)) % 360)


def rotate_about_z(vectors: Array, angle_rad: ArrayLike) -> Array:
    """Rotate the vectors anticlockwise, as seen from the north."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def spin_velocity(position_km: Array) -> Array:
    """ω × r: what the Earth's rotation adds to an Earth-relative velocity."""
    return np.cross([0, 0, SPIN_RAD_PER_S], position_km)


def to_earth_fixed(position_km: Array, velocity: Array, unix_s: ArrayLike) -> tuple[Array, Array]:
    """From an inertial state to Earth-fixed position and Earth-relative velocity."""
    angle_rad = -sidereal_rad(unix_s)
    fixed_km = rotate_about_z(position_km, angle_rad)
    return fixed_km, rotate_about_z(velocity, angle_rad) - spin_velocity(fixed_km)


def to_inertial(position_km: Array, velocity: Array, unix_s: ArrayLike) -> tuple[Array, Array]:
    """The inverse of `to_earth_fixed`."""
    angle_rad = sidereal_rad(unix_s)
    inertial_velocity = velocity + spin_velocity(position_km)
    return rotate_about_z(position_km, angle_rad), rotate_about_z(inertial_velocity, angle_rad)


def _state_derivative(state: Array) -> Array:
    """Velocity and acceleration, under the gravity of a point mass plus the J2 term."""
    position_km = state[..., :3]
    radius_km = np.linalg.norm(position_km, axis=-1, keepdims=True)
    point_mass = -GM_KM3_PER_S2 * position_km / radius_km**3
    latitude_term = [1, 1, 3] - 5 * (position_km[..., 2:] / radius_km) ** 2
    acceleration = point_mass * (1 + 1.5 * _J2 * (RADIUS_KM / radius_km) ** 2 * latitude_term)
    return np.concatenate([state[..., 3:], acceleration], axis=-1)


def propagate(state: Array, elapsed_s: Array, steps: int = _PROPAGATION_STEPS) -> Array:
    """Advance inertial states by fourth-order Runge-Kutta. Good to 0.2 km over 20 minutes.

    A state is six values: position, then velocity. Drag and gravity beyond J2 are left out.
    """
    step_s = elapsed_s[..., None] / steps
    state = state + np.zeros_like(step_s)  # One copy of the state for each elapsed time.
    for _ in range(steps):
        k1 = _state_derivative(state)
        k2 = _state_derivative(state + step_s / 2 * k1)
        k3 = _state_derivative(state + step_s / 2 * k2)
        k4 = _state_derivative(state + step_s * k3)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def _prime_vertical_km(sin_latitude: Array) -> Array:
    """N, the distance along the normal from the ellipsoid to the polar axis."""
    return RADIUS_KM / np.sqrt(1 - _ECCENTRICITY2 * sin_latitude**2)


def vertical(position_km: Array) -> Array:
    """The `up` vector through a point at any height, by fixed-point iteration on its latitude."""
    x, y, z = np.moveaxis(position_km, -1, 0)
    up = unit(position_km)
    for _ in range(_GEODETIC_ITERATIONS):
        sin_latitude = up[..., 2]
        # The normal meets the polar axis this far beyond the Earth's centre.
        beyond_km = _ECCENTRICITY2 * _prime_vertical_km(sin_latitude) * sin_latitude
        up = unit(np.stack([x, y, z + beyond_km], axis=-1))
    return up


def latitude_longitude(up: Array) -> tuple[Array, Array]:
    """Geodetic latitude and longitude in degrees, from an `up` vector."""
    x, y, z = np.moveaxis(up, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def vertical_at(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Array:
    """The `up` vector at a geodetic latitude and longitude."""
    latitude_rad, longitude_rad = np.radians(latitude_deg), np.radians(longitude_deg)
    cos_latitude = np.cos(latitude_rad)
    x = cos_latitude * np.cos(longitude_rad)
    y = cos_latitude * np.sin(longitude_rad)
    return np.stack([x, y, np.sin(latitude_rad)], axis=-1)


def surface_km(up: Array) -> Array:
    """The Earth-fixed position of the point on the ellipsoid that has this `up` vector."""
    return _prime_vertical_km(up[..., 2:]) * up * [1, 1, POLAR_RATIO_SQUARED]


def zenith_azimuth(up: Array, direction: Array) -> tuple[Array, Array]:
    """The angles of a unit direction, in degrees. Azimuth is clockwise from north, 0 to 360."""
    upward = dot(up, direction)
    # Both are the true component times the cosine of the latitude, which the arctangent ignores.
    east = up[..., 0] * direction[..., 1] - up[..., 1] * direction[..., 0]
    north = direction[..., 2] - upward * up[..., 2]
    zenith_deg = np.degrees(np.arccos(np.clip(upward, -1, 1)))
    azimuth_deg = np.degrees(np.arctan2(-east, -north)) + 180
    return zenith_deg, azimuth_deg


def sun(unix_s: ArrayLike) -> tuple[Array, Array]:
    """The Earth-fixed direction to the Sun, good to 0.01°, and its distance in AU.

    This is the usual low-precision solar ephemeris: the mean longitude, plus two terms of the
    equation of the centre.
    """
    days = _days_since_j2000(unix_s)
    anomaly_rad = np.radians(357.528 + 0.9856003 * days)
    mean_longitude_deg = 280.460 + 0.9856474 * days
    longitude_rad = np.radians(
        mean_longitude_deg + 1.915 * np.sin(anomaly_rad) + 0.020 * np.sin(2 * anomaly_rad)
    )
    obliquity_rad = np.radians(23.439 - 4e-7 * days)
    x = np.cos(longitude_rad)
    y = np.cos(obliquity_rad) * np.sin(longitude_rad)
    z = np.sin(obliquity_rad) * np.sin(longitude_rad)
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly_rad) - 0.00014 * np.cos(2 * anomaly_rad)
    return rotate_about_z(np.stack([x, y, z], axis=-1), -sidereal_rad(unix_s)), distance_au
