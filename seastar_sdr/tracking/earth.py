"""The Earth's shape and turning, and the Sun. Vectors lie along the last axis, in km."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]

RADIUS_KM = 6378.137
FLATTENING = 1 / 298.257223563
POLAR_RATIO2 = (1 - FLATTENING) ** 2
SPIN_RAD_PER_S = 7.29211585494e-5
GM_KM3_PER_S2 = 398_600.4418
LIGHT_KM_PER_S = 299_792.458

_J2 = 1.08262668e-3
_J2000_UNIX_S = 946_728_000
_PROPAGATION_STEPS = 48


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...k,...k->...", a, b)


def sidereal_rad(unix_s: ArrayLike) -> Array:
    """Greenwich mean sidereal angle. Taking UTC for UT1 costs at most 0.4 km on the ground."""
    days = (np.asarray(unix_s) - _J2000_UNIX_S) / 86_400
    return np.radians((280.46061837 + 360.98564736629 * days) % 360)


def turn_about_z(vectors: Array, angle_rad: ArrayLike) -> Array:
    x, y, z = np.moveaxis(vectors, -1, 0)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def spin_velocity(position_km: Array) -> Array:
    """What the Earth's turning adds to an Earth-relative velocity."""
    return np.cross([0, 0, SPIN_RAD_PER_S], position_km)


def to_earth_fixed(position_km: Array, velocity: Array, unix_s: ArrayLike) -> tuple[Array, Array]:
    """From inertial axes of date to Earth-fixed position and Earth-relative velocity."""
    angle_rad = -sidereal_rad(unix_s)
    fixed_km = turn_about_z(position_km, angle_rad)
    return fixed_km, turn_about_z(velocity, angle_rad) - spin_velocity(fixed_km)


def to_inertial(position_km: Array, velocity: Array, unix_s: ArrayLike) -> tuple[Array, Array]:
    angle_rad = sidereal_rad(unix_s)
    return turn_about_z(position_km, angle_rad), turn_about_z(
        velocity + spin_velocity(position_km), angle_rad
    )


def propagate(state: Array, elapsed_s: Array, steps: int = _PROPAGATION_STEPS) -> Array:
    """Move inertial (position, velocity) rows under J2 gravity. Good to 0.2 km over 20 minutes."""

    def rate(now: Array) -> Array:
        position = now[..., :3]
        radius = np.linalg.norm(position, axis=-1, keepdims=True)
        oblate = [1, 1, 3] - 5 * (position[..., 2:] / radius) ** 2
        pull = (
            -GM_KM3_PER_S2
            * position
            / radius**3
            * (1 + 1.5 * _J2 * (RADIUS_KM / radius) ** 2 * oblate)
        )
        return np.concatenate([now[..., 3:], pull], axis=-1)

    step_s = elapsed_s[..., None] / steps
    state = state + 0 * step_s
    for _ in range(steps):
        k1 = rate(state)
        k2 = rate(state + step_s / 2 * k1)
        k3 = rate(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rate(state + step_s * k3))
    return state


def vertical(position_km: Array) -> Array:
    """The ellipsoid's upward normal through a point at any height."""
    x, y, z = np.moveaxis(position_km, -1, 0)
    up = unit(position_km)
    for _ in range(4):
        sine = up[..., 2]
        normal_km = RADIUS_KM / np.sqrt(1 - (1 - POLAR_RATIO2) * sine**2)
        up = unit(np.stack([x, y, z + (1 - POLAR_RATIO2) * normal_km * sine], axis=-1))
    return up


def latitude_longitude(up: Array) -> tuple[Array, Array]:
    """In degrees, of the place with this vertical."""
    x, y, z = np.moveaxis(up, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def vertical_at(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Array:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    across = np.cos(latitude)
    return np.stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], axis=-1
    )


def surface_km(up: Array) -> Array:
    """The point of the ellipsoid that has this vertical."""
    normal_km = RADIUS_KM / np.sqrt(1 - (1 - POLAR_RATIO2) * up[..., 2:] ** 2)
    return normal_km * up * [1, 1, POLAR_RATIO2]


def zenith_azimuth(up: Array, direction: Array) -> tuple[Array, Array]:
    """Of a unit direction, in degrees; azimuth is clockwise from north, 0 to 360."""
    height = dot(up, direction)
    # Both are the true component times the cosine of the latitude.
    east = up[..., 0] * direction[..., 1] - up[..., 1] * direction[..., 0]
    north = direction[..., 2] - height * up[..., 2]
    return np.degrees(np.arccos(np.clip(height, -1, 1))), np.degrees(
        np.arctan2(-east, -north)
    ) + 180


def sun(unix_s: ArrayLike) -> tuple[Array, Array]:
    """Earth-fixed direction to the Sun, good to 0.01°, and its distance in AU."""
    days = (np.asarray(unix_s) - _J2000_UNIX_S) / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    tilt = np.radians(23.439 - 4e-7 * days)
    inertial = np.stack(
        [np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)], -1
    )
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return turn_about_z(inertial, -sidereal_rad(unix_s)), distance_au
