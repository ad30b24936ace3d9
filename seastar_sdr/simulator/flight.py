"""A sun-synchronous orbit through a chosen place and time, and its Doppler shift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.orbit import SIMULATED_DESIGNATOR, Elements
from seastar_sdr.tracking.satellites import Satellite

# From SGP4's day zero, 31 December 1949, to the Unix epoch.
_DAYS_1950_TO_1970 = 7306
# The J2 term turns a circular orbit once a year when cos(inclination) = −(radius / this)^3.5.
_SUN_SYNCHRONOUS_RADIUS_KM = 12_352
# All but circular.
_ECCENTRICITY = 1e-4
# The Doppler curve is interpolated between points this dense, up to a bound on their number.
_DOPPLER_POINTS_PER_S = 4
_MAX_DOPPLER_POINTS = 20_000


@dataclass(frozen=True)
class Flight:
    """What a frame generator needs to know."""

    elements: Elements
    start_s: float
    duration_s: float
    seed: int = 0
    errors: Correction = Correction()  # noqa: RUF009 (it is immutable)
    """Errors of clock and pointing that move the picture, but that the frames do not report."""

    def with_true_attitude(self, viewing: Viewing) -> Viewing:
        return viewing.corrected(self.errors) if any(self.errors) else viewing

    def tle(self) -> str:
        return "\n".join([self.elements.name, *export_tle(self.elements.record), ""])


def orbit_over(
    satellite: Satellite, height_km: float, latitude_deg: float, longitude_deg: float, unix_s: float
) -> Elements:
    """Southbound over the place at that time, or as near as the orbit's inclination allows."""
    radius_km = earth.RADIUS_KM + height_km
    inclination_rad = np.arccos(-((radius_km / _SUN_SYNCHRONOUS_RADIUS_KM) ** 3.5))
    # The argument of latitude is the angle along the orbit from the ascending node.
    sine = np.clip(np.sin(np.radians(latitude_deg)) / np.sin(inclination_rad), -1, 1)
    argument_rad = np.pi - np.arcsin(sine)
    east_of_node_rad = np.arctan2(
        np.cos(inclination_rad) * np.sin(argument_rad), np.cos(argument_rad)
    )
    right_ascension_rad = np.radians(longitude_deg) + earth.sidereal_rad(unix_s)
    node_rad = (right_ascension_rad - east_of_node_rad) % (2 * np.pi)
    mean_motion_rad_per_minute = 60 * np.sqrt(earth.GM_KM3_PER_S2 / radius_km**3)
    record = Satrec()
    record.sgp4init(
        WGS72,
        "i",  # SGP4's improved mode, as for a TLE.
        satellite.number,
        unix_s / earth.DAY_S + _DAYS_1950_TO_1970,
        0,  # There is no drag,
        0,  # so no first derivative of the mean motion,
        0,  # and no second.
        _ECCENTRICITY,
        0,  # The perigee is at the node, so the mean anomaly is the argument of latitude.
        inclination_rad,
        argument_rad,
        mean_motion_rad_per_minute,
        node_rad,
    )
    record.intldesg = SIMULATED_DESIGNATOR
    # Through text, so that the TLE written beside a recording is exactly this orbit.
    return Elements(satellite.name, Satrec.twoline2rv(*export_tle(record)))


def doppler_curve(
    elements: Elements,
    station_km: earth.Array,
    frequency_hz: float,
    start_s: float,
    duration_s: float,
) -> Callable[[float], float]:
    """The Doppler shift in hertz, as a function of the seconds since `start_s`."""
    # It runs a second past the end, since the last frame may overhang it.
    points = min(
        int(_DOPPLER_POINTS_PER_S * duration_s) + _DOPPLER_POINTS_PER_S + 1, _MAX_DOPPLER_POINTS
    )
    times_s = np.linspace(0, duration_s + 1, points)
    position_km, velocity = elements.state(start_s + times_s)
    range_rate_km_per_s = earth.dot(earth.unit(position_km - station_km), velocity)
    shifts_hz = -range_rate_km_per_s / earth.LIGHT_KM_PER_S * frequency_hz
    return lambda time_s: float(np.interp(time_s, times_s, shifts_hz))
