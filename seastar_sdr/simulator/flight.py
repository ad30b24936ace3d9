"""A sun-synchronous orbit through a chosen place and time, and its Doppler shift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.satellites import Satellite

_DAYS_1950_TO_1970 = 7306


@dataclass(frozen=True)
class Flight:
    """What a frame generator needs to know."""

    elements: Elements
    start_s: float
    duration_s: float
    seed: int = 0
    errors: Correction = Correction()  # noqa: RUF009 (it is immutable)
    """Of pointing, which nothing in the frames gives away."""

    def with_true_attitude(self, viewing: Viewing) -> Viewing:
        return viewing.corrected(self.errors) if any(self.errors) else viewing

    def tle(self) -> str:
        return "\n".join([self.elements.name, *export_tle(self.elements.record), ""])


def orbit_over(
    satellite: Satellite, height_km: float, latitude_deg: float, longitude_deg: float, unix_s: float
) -> Elements:
    """Southbound over the place at that time, or as near as the orbit's inclination allows."""
    radius_km = earth.RADIUS_KM + height_km
    # The inclination at which the Earth's bulge turns the orbit once a year.
    inclination = np.arccos(-((radius_km / 12_352) ** 3.5))
    along = np.pi - np.arcsin(
        np.clip(np.sin(np.radians(latitude_deg)) / np.sin(inclination), -1, 1)
    )
    from_node = np.arctan2(np.cos(inclination) * np.sin(along), np.cos(along))
    node = (np.radians(longitude_deg) + earth.sidereal_rad(unix_s) - from_node) % (2 * np.pi)
    rad_per_minute = 60 * np.sqrt(earth.GM_KM3_PER_S2 / radius_km**3)
    record = Satrec()
    epoch_days = unix_s / 86_400 + _DAYS_1950_TO_1970
    record.sgp4init(
        WGS72,
        "i",
        satellite.number,
        epoch_days,
        0,
        0,
        0,
        1e-4,
        0,
        inclination,
        along,
        rad_per_minute,
        node,
    )
    record.intldesg = "00000A"
    # Through text, so that the TLE written beside a recording is exactly the orbit flown.
    return Elements(satellite.name, Satrec.twoline2rv(*export_tle(record)))


def doppler_curve(
    elements: Elements,
    station_km: earth.Array,
    frequency_hz: float,
    start_s: float,
    duration_s: float,
) -> Callable[[float], float]:
    """Against seconds from `start_s`."""
    times_s = np.linspace(0, duration_s + 1, min(int(4 * duration_s) + 5, 20_000))
    position_km, velocity = elements.state(start_s + times_s)
    shifts_hz = (
        -earth.dot(earth.unit(position_km - station_km), velocity)
        / earth.LIGHT_KM_PER_S
        * frequency_hz
    )
    return lambda time_s: float(np.interp(time_s, times_s, shifts_hz))
