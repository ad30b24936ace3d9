"""A place on the ground, and how a satellite looks from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.satellites import BY_NUMBER

# The Sun's centre at sunrise and sunset, allowing for its radius and for refraction.
_SUNSET_ELEVATION_DEG = -0.83


class LookAngles(NamedTuple):
    """Look angles and range rate, with one value for each time asked for."""

    azimuth_deg: Array
    elevation_deg: Array
    range_rate_km_per_s: Array

    def doppler_hz(self, frequency_hz: float) -> Array:
        """The first-order Doppler shift, which is positive while the satellite approaches."""
        return -self.range_rate_km_per_s / earth.LIGHT_KM_PER_S * frequency_hz


@dataclass(frozen=True)
class Site:
    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    @property
    def _up(self) -> Array:
        return earth.vertical_at(self.latitude_deg, self.longitude_deg)

    def look(self, elements: Elements, unix_s: ArrayLike) -> LookAngles:
        """The angles are geometric: refraction is left out."""
        return self.look_at(*elements.state(unix_s))

    def look_at(self, position_km: Array, velocity: Array) -> LookAngles:
        """From a satellite's Earth-fixed state."""
        height_km = self._up * self.height_m / 1000
        direction = earth.unit(position_km - earth.surface_km(self._up) - height_km)
        zenith_deg, azimuth_deg = earth.zenith_azimuth(self._up, direction)
        return LookAngles(azimuth_deg % 360, 90 - zenith_deg, earth.dot(direction, velocity))

    def aim(self, elements: Elements, unix_s: float, centre_hz: float | None = None) -> "Aim":
        return Aim(self, elements, unix_s, self.look(elements, unix_s), centre_hz)

    def is_daylight(self, unix_s: float) -> bool:
        to_sun, _ = earth.sun(unix_s)
        return bool(earth.dot(self._up, to_sun) > np.sin(np.radians(_SUNSET_ELEVATION_DEG)))


@dataclass(frozen=True)
class Aim:
    """Where to point at one moment, for one of our satellites."""

    site: Site
    elements: Elements
    unix_s: float
    look: LookAngles
    centre_hz: float | None = None
    """Where the radio is tuned, which tells the downlink."""

    def __str__(self) -> str:
        look = self.look
        frequency_hz = BY_NUMBER[self.elements.number].frequency_near(self.centre_hz)
        doppler_khz = look.doppler_hz(frequency_hz)[0] / 1e3
        return (
            f"{self.elements.name}: azimuth {look.azimuth_deg[0]:.0f}°, "
            f"elevation {look.elevation_deg[0]:.0f}°, expected {doppler_khz:+.1f} kHz"
        )
