"""Valid SeaStar minor frames, with the navigation, telemetry and scene of one flight."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing.frame import unpack_ten_bit
from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.seastar import calibration, health, layout, navigation, scan, telemetry
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.scene import look
from seastar_sdr.simulator.spacecraft.hrpt_frames import (
    Frames,
    blank_frames,
    digitise,
    scan_batches,
)
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

_TILT_DEG = 19.820
_PACKET_SIGNATURE = bytes.fromhex("E101C11C0003")
_PACKET_LENGTHS = {0: 170, 170: 296, 466: 200}
_FLAGS_SET = {
    *("servo_a_selected", "momentum_wheel_on", "servo_a_locked", "timing_a_selected", "tilt_a_on"),
    *("tilt_telemetry_on", "heaters_enabled", "analog_power_on", "tilt_platform_in_range"),
    *("tilt_base_in_range", "tilt_aft_aligned", "earth_mode", "momentum_wheel_a_at_speed"),
}
# Temperatures are 16 °C, and whatever else is not named is 0.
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
    return np.array([0.3, 0.2, -0.25]) * np.sin(time_s[:, None] / np.array([500, 700, 400]))


def true_geometry(flight: Flight, frame_time_s: Array) -> Geometry:
    time_s = navigation.orbit_time_s(frame_time_s)
    position_km, velocity = flight.elements.state(time_s)
    axes = navigation.instrument_axes(
        position_km, velocity, attitude_deg(time_s), np.full(time_s.size, _TILT_DEG)
    )
    return flight.with_true_attitude(
        Viewing(frame_time_s, position_km, velocity, axes, navigation.LOOKS)
    ).at(ALL)


def _health_words(flight: Flight, time_s: Array) -> NDArray[np.uint16]:
    """GPS fixes come every 10 s and the attitude system's every 2 s, each a little late."""
    raw = np.zeros((time_s.size, health.RECORD.itemsize), np.uint8)
    for offset, length in _PACKET_LENGTHS.items():
        raw[:, offset : offset + 8] = list(length.to_bytes(2) + _PACKET_SIGNATURE)
    records = health.as_records(raw)
    gps_s, acs_s = (time_s - 1) // 10 * 10, (time_s - 2) // 2 * 2
    for record, fix in zip(records, map(to_datetime, gps_s), strict=True):
        record["gps_year"], record["gps_month"], record["gps_day"] = fix.year, fix.month, fix.day
        record["gps_clock"] = fix.hour, fix.minute, fix.second
    records["gps_visible"], records["gps_tracked"], records["gps_dilution_tenths"] = 9, 6, 25
    records["gps_state_m"] = 1000 * np.hstack(flight.elements.state(gps_s))
    records["acs_time_s"] = acs_s - health.ACS_EPOCH_UNIX_S
    records["acs_state_m"] = 1000 * np.hstack(
        earth.to_inertial(*flight.elements.state(acs_s), acs_s)
    )
    records["attitude_deg"] = attitude_deg(acs_s)
    records["rates_deg_per_s"] = attitude_deg(acs_s + 0.5) - attitude_deg(acs_s - 0.5)
    return unpack_ten_bit(raw)


def _telemetry_words(scans: NDArray[np.int64], time_ms: NDArray[np.int64]) -> NDArray[np.uint16]:
    fields = np.zeros((scans.size, layout.TELEMETRY.stop - layout.TELEMETRY.start), np.uint16)
    fields[:, telemetry.TIME_TAG] = (time_ms + round(1000 * scan.SCAN_S)) % 1000
    fields[:, telemetry.DISCRETE] = np.packbits(
        [(name.lstrip("~") in _FLAGS_SET) ^ name.startswith("~") for name in telemetry.DISCRETES]
    )
    fields[scans % 2 == 0, telemetry.DISCRETE.stop - 1] |= telemetry.MIRROR_SIDE_MASK
    fields[:, telemetry.ANALOG] = [
        max(
            round(
                (_READINGS.get(each.name, 16 if each.source_ma else 0) - each.intercept)
                / each.slope
            ),
            0,
        )
        for each in telemetry.CHANNELS
    ]
    fields[scans % 3 == 1] = [0x088, 0x222] * (fields.shape[1] // 2)
    return fields


def _imagery(flight: Flight, time_s: Array, rng: np.random.Generator) -> NDArray[np.uint16]:
    geometry = true_geometry(flight, time_s)
    view, air = (
        look(geometry.latitude, geometry.longitude, flight.seed),
        Atmosphere(geometry, slice(None)),
    )
    dark = np.tile(calibration.TYPICAL_DARK, (time_s.size, 1))
    response = calibration.SeawifsCalibration(np.zeros_like(dark), dark, time_s)
    daylight = np.clip((90 - geometry.solar_zenith) / 4, 0, 1)
    levels = [
        response.counts_for(
            daylight
            * air.add(view.reflectance(band.wavelength_nm, air.transmittance(index)), index),
            index,
            slice(None),
        )
        for index, band in enumerate(calibration.BANDS)
    ]
    return digitise(np.stack(levels, axis=-1), rng).reshape(time_s.size, -1)


def frames(flight: Flight) -> Iterator[Frames]:
    rng = np.random.default_rng(flight.seed)
    for scans in scan_batches(flight.duration_s, layout.LINE_PERIOD_S):
        time_ms = np.rint(1000 * (flight.start_s + scans * layout.LINE_PERIOD_S)).astype(np.int64)
        batch = blank_frames(scans, layout.ADDRESS << 3 | 0b011, time_ms, layout.TIME_CODE)
        batch[scans % 3 == 0, layout.HEALTH] = _health_words(flight, time_ms[scans % 3 == 0] / 1000)
        batch[:, layout.TELEMETRY] = _telemetry_words(scans, time_ms)
        for words, marker in (
            (layout.START_PIXEL, scan.EARTH_START),
            (layout.STOP_PIXEL, scan.EARTH_STOP),
        ):
            batch[:, words] = 0x3FF * np.column_stack([np.tile(marker, (scans.size, 1)), scans % 2])
        batch[:, layout.DARK_PIXEL] = calibration.TYPICAL_DARK
        batch[:, layout.EARTH] = _imagery(flight, time_ms / 1000, rng)
        yield from batch
