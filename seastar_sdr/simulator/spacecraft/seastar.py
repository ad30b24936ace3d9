"""Valid SeaStar minor frames, with the navigation, telemetry and scene of one flight."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framing.frame import unpack_ten_bit
from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.model import MAX_COUNT
from seastar_sdr.decoder.seastar import calibration, health, layout, navigation, scan, telemetry
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.scene import scene_at
from seastar_sdr.simulator.spacecraft.hrpt_frames import (
    MINOR_FRAMES,
    Frames,
    blank_frames,
    digitise,
    scan_batches,
)
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

# SeaWiFS is held at its aft tilt, which keeps sun glint out of the picture.
_TILT_DEG = 19.820
_ID_WORD = layout.ADDRESS << 3 | 0b011
# Yaw, pitch and roll sway as sines of these amplitudes, at different rates.
_SWAY_DEG = np.array([0.3, 0.2, -0.25])
_SWAY_S_PER_RAD = np.array([500, 700, 400])
# The Sun's light fades out over this much of its zenith angle, ending at the horizon.
_TWILIGHT_DEG = 4

# The health record is three packets. Each begins with its length and this signature.
_PACKET_SIGNATURE = bytes.fromhex("E101C11C0003")
_PACKET_LENGTHS_BY_OFFSET = {0: 170, 170: 296, 466: 200}
# How often the GPS receiver and the attitude control system (ACS) report, and how late.
_GPS_PERIOD_S = 10
_GPS_DELAY_S = 1
_ACS_PERIOD_S = 2
_ACS_DELAY_S = 2

# The second minor frame of each three has this in place of the instrument's telemetry.
_TELEMETRY_FILL = [0x088, 0x222]
_FLAGS_SET = {
    "servo_a_selected",
    "momentum_wheel_on",
    "servo_a_locked",
    "timing_a_selected",
    "tilt_a_on",
    "tilt_telemetry_on",
    "heaters_enabled",
    "analog_power_on",
    "tilt_platform_in_range",
    "tilt_base_in_range",
    "tilt_aft_aligned",
    "earth_mode",
    "momentum_wheel_a_at_speed",
}
_TEMPERATURE_C = 16
# Any other reading that is not a temperature is 0.
_READINGS = {
    "power_supply_a_current": 2.5,
    "analog_plus_15v": 15,
    "analog_minus_15v": -15,
    "logic_5v": 5,
    "servo_30v": 30,
    "servo_plus_21v": 21,
    "servo_minus_21v": -21,
    "servo_5v": 5,
    "momentum_wheel_speed": 1200,
    "tilt_platform_position": 53.3,
    "tilt_base_position": 220.3,
    "heater_28v": 26,
    "telescope_a_current": 0.11,
    "half_angle_a_current": 0.12,
    "momentum_wheel_a_current": 0.45,
}


def attitude_deg(time_s: Array) -> Array:
    """Yaw, pitch and roll, swaying slowly."""
    return _SWAY_DEG * np.sin(time_s[:, None] / _SWAY_S_PER_RAD)


def true_geometry(flight: Flight, frame_time_s: Array) -> Geometry:
    time_s = navigation.orbit_time_s(frame_time_s)
    position_km, velocity = flight.elements.state(time_s)
    axes = navigation.instrument_axes(
        position_km, velocity, attitude_deg(time_s), np.full(time_s.size, _TILT_DEG)
    )
    viewing = Viewing(frame_time_s, position_km, velocity, axes, navigation.LOOKS)
    return flight.with_true_attitude(viewing).at(ALL)


def _health_words(flight: Flight, time_s: Array) -> NDArray[np.uint16]:
    """The spacecraft's health record, with the latest GPS fix and ACS state at each time."""
    raw = np.zeros((time_s.size, health.RECORD.itemsize), np.uint8)
    for offset, length in _PACKET_LENGTHS_BY_OFFSET.items():
        header = length.to_bytes(2) + _PACKET_SIGNATURE
        raw[:, offset : offset + len(header)] = list(header)
    records = health.as_records(raw)
    gps_s = (time_s - _GPS_DELAY_S) // _GPS_PERIOD_S * _GPS_PERIOD_S
    acs_s = (time_s - _ACS_DELAY_S) // _ACS_PERIOD_S * _ACS_PERIOD_S
    for record, fix in zip(records, map(to_datetime, gps_s), strict=True):
        record["gps_year"], record["gps_month"], record["gps_day"] = fix.year, fix.month, fix.day
        record["gps_clock"] = fix.hour, fix.minute, fix.second
    records["simulator_mark"] = health.SIMULATOR_MARK
    records["gps_visible"] = 9
    records["gps_tracked"] = 6
    records["gps_dilution_tenths"] = 25
    records["gps_state_m"] = 1000 * np.hstack(flight.elements.state(gps_s))
    records["acs_time_s"] = acs_s - health.ACS_EPOCH_UNIX_S
    records["acs_state_m"] = 1000 * np.hstack(
        earth.to_inertial(*flight.elements.state(acs_s), acs_s)
    )
    records["attitude_deg"] = attitude_deg(acs_s)
    records["rates_deg_per_s"] = attitude_deg(acs_s + 0.5) - attitude_deg(acs_s - 0.5)
    return unpack_ten_bit(raw)


def _discrete_bytes() -> NDArray[np.uint8]:
    bits = []
    for name in telemetry.DISCRETES:
        is_set = name.lstrip("~") in _FLAGS_SET
        is_active_low = name.startswith("~")
        bits.append(is_set != is_active_low)
    return np.packbits(bits)


def _analog_counts() -> list[int]:
    counts = []
    for channel in telemetry.CHANNELS:
        # Only a thermistor has a current source.
        usual = _TEMPERATURE_C if channel.source_ma else 0
        reading = _READINGS.get(channel.name, usual)
        counts.append(max(round((reading - channel.intercept) / channel.slope), 0))
    return counts


def _telemetry_words(scans: NDArray[np.int64], time_ms: NDArray[np.int64]) -> NDArray[np.uint16]:
    fields = np.zeros((scans.size, layout.TELEMETRY.stop - layout.TELEMETRY.start), np.uint16)
    fields[:, telemetry.TIME_TAG] = (time_ms + round(1000 * scan.SCAN_S)) % 1000
    fields[:, telemetry.DISCRETE] = _discrete_bytes()
    fields[scans % 2 == 0, telemetry.DISCRETE.stop - 1] |= telemetry.MIRROR_SIDE_MASK
    fields[:, telemetry.ANALOG] = _analog_counts()
    fields[scans % MINOR_FRAMES == 1] = np.resize(_TELEMETRY_FILL, fields.shape[1])
    return fields


def _marker_pixel(marker: ArrayLike, scans: NDArray[np.int64]) -> NDArray[np.int64]:
    """A start or stop pixel. Each word is all ones or all zeros, and the last is the mirror's side."""
    bits = np.column_stack([np.tile(marker, (scans.size, 1)), scans % 2])
    return MAX_COUNT * bits


def _imagery(flight: Flight, time_s: Array, rng: np.random.Generator) -> NDArray[np.uint16]:
    """The scene, through the atmosphere and the instrument's response, as (line, word)."""
    every_line = slice(None)
    geometry = true_geometry(flight, time_s)
    scene = scene_at(geometry.latitude, geometry.longitude, flight.seed)
    air = Atmosphere(geometry, every_line)
    dark = np.tile(calibration.TYPICAL_DARK, (time_s.size, 1))
    response = calibration.SeawifsCalibration(np.zeros_like(dark), dark, time_s)
    daylight = np.clip((90 - geometry.solar_zenith) / _TWILIGHT_DEG, 0, 1)
    levels = []
    for index, band in enumerate(calibration.BANDS):
        surface = scene.reflectance(band.wavelength_nm, air.transmittance(index))
        top_of_atmosphere = daylight * air.add(surface, index)
        levels.append(response.counts_for(top_of_atmosphere, index, every_line))
    return digitise(np.stack(levels, axis=-1), rng).reshape(time_s.size, -1)


def frames(flight: Flight) -> Iterator[Frames]:
    rng = np.random.default_rng(flight.seed)
    for scans in scan_batches(flight.duration_s, layout.LINE_PERIOD_S):
        time_ms = np.rint(1000 * (flight.start_s + scans * layout.LINE_PERIOD_S)).astype(np.int64)
        batch = blank_frames(scans, _ID_WORD, time_ms, layout.TIME_CODE)
        has_health = scans % MINOR_FRAMES == 0
        batch[has_health, layout.HEALTH] = _health_words(flight, time_ms[has_health] / 1000)
        batch[:, layout.TELEMETRY] = _telemetry_words(scans, time_ms)
        batch[:, layout.START_PIXEL] = _marker_pixel(scan.EARTH_START, scans)
        batch[:, layout.STOP_PIXEL] = _marker_pixel(scan.EARTH_STOP, scans)
        batch[:, layout.DARK_PIXEL] = calibration.TYPICAL_DARK
        batch[:, layout.EARTH] = _imagery(flight, time_ms / 1000, rng)
        yield from batch
