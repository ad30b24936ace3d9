"""SeaWiFS instrument telemetry in engineering units (ICD Tables A-3, A-3a and Appendix D)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Column
from seastar_sdr.decoder.voting import Integers, running_median, vote_by_noise

Values = NDArray[np.float64]

# Word offsets within the 44-word field.
TIME_TAG = 3
DISCRETE = slice(4, 7)
ANALOG = slice(7, 39)


@dataclass(frozen=True)
class TelemetryPoint:
    """An analog channel. Its value is slope × counts + intercept."""

    name: str
    units: str
    slope: float
    intercept: float = 0.0
    source_ma: tuple[float, float] | None = None
    """A thermistor's current at 20 °C, on the primary and the redundant side."""


def _thermistor(name: str, primary_ma: float, redundant_ma: float) -> TelemetryPoint:
    return TelemetryPoint(
        f"{name}_temperature", "degC", -0.2667, 66.667, (primary_ma, redundant_ma)
    )


# In the frame's order. Table D-1 lists the thermistors in another, so they are matched by name.
CHANNELS = (
    _thermistor("band_1_2_focal_plane", 0.493, 0.484),
    _thermistor("band_3_4_focal_plane", 0.492, np.nan),  # The redundant sensor is open-circuit.
    _thermistor("band_5_6_focal_plane", 0.491, 0.497),
    _thermistor("band_7_8_focal_plane", 0.486, 0.492),
    _thermistor("telescope_motor", 0.492, 0.483),
    _thermistor("tilt_base", 0.475, 0.496),
    _thermistor("tilt_platform", 0.489, 0.515),
    _thermistor("half_angle_motor", 0.485, 0.478),
    TelemetryPoint("power_supply_a_current", "A", 0.02, 0.26),
    TelemetryPoint("power_supply_b_current", "A", 0.02, 0.26),
    TelemetryPoint("analog_plus_15v", "V", 0.075),
    TelemetryPoint("analog_minus_15v", "V", -0.075),
    TelemetryPoint("logic_5v", "V", 0.025),
    _thermistor("power_supply", 0.483, 0.502),
    _thermistor("postamp", 0.473, 0.512),
    _thermistor("servo_driver", 0.481, 0.510),
    TelemetryPoint("servo_30v", "V", 0.15),
    TelemetryPoint("servo_plus_21v", "V", 0.1044),
    TelemetryPoint("servo_minus_21v", "V", -0.1044),
    TelemetryPoint("servo_5v", "V", 0.025),
    TelemetryPoint("momentum_wheel_speed", "rpm", 8.52, -377),
    TelemetryPoint("tilt_platform_position", "deg", 1.44),
    TelemetryPoint("tilt_base_position", "deg", 1.44),
    TelemetryPoint("heater_28v", "V", 0.14),
    TelemetryPoint("telescope_a_current", "A", 0.0024),
    TelemetryPoint("telescope_b_current", "A", 0.0024),
    TelemetryPoint("half_angle_a_current", "A", 0.0024),
    TelemetryPoint("half_angle_b_current", "A", 0.0024),
    TelemetryPoint("servo_a_phase_error", "mrad", 0.01, -1.25),
    TelemetryPoint("servo_b_phase_error", "mrad", 0.01, -1.25),
    TelemetryPoint("momentum_wheel_a_current", "A", 0.016),
    TelemetryPoint("momentum_wheel_b_current", "A", 0.016),
)
_INDEX = {channel.name: index for index, channel in enumerate(CHANNELS)}
# Every row of Table A-3a is these two counts, between which the clamping circuit is linear.
_VALID_COUNTS = (25, 225)

# Highest bit first, eight to a word. A name that starts with ~ is true when its bit is 0.
DISCRETES = (
    *("servo_a_selected", "momentum_wheel_on", "~servo_a_locked", "~servo_b_locked"),
    *("timing_a_selected", "tilt_a_on", "tilt_b_on", "tilt_telemetry_on"),
    *("stow_on", "~stow_aligned", "heaters_enabled", "~solar_door_release_powered"),
    *("analog_power_on", "tilt_platform_in_range", "tilt_base_in_range", "~tilt_nadir_aligned"),
    *("~tilt_aft_aligned", "~tilt_forward_aligned", "earth_mode", "half_angle_mirror_side_2"),
    *("image_data_sync", "~momentum_wheel_a_at_speed", "~momentum_wheel_b_at_speed"),
)
MIRROR_SIDE_WORD, MIRROR_SIDE_MASK = DISCRETE.stop - 1, 0x10

# Measured in flight; rounding them to 20° would cost kilometres.
_ALIGNED_TILT_DEG = {
    "tilt_nadir_aligned": 0.0,
    "tilt_aft_aligned": 19.820,
    "tilt_forward_aligned": -19.925,
}
# How near the linkage must put the tilt for an "aligned" flag to be believed. NASA allows 0.25°.
# Nadir gets more, as there is no flight sample to check it against.
_ALIGNED_WITHIN_DEG, _NADIR_WITHIN_DEG = 0.25, 1.5
# A motor angle outside this travel is taken as corrupt.
_LEAST_MOTOR_DEG, _MOST_MOTOR_DEG = 48, 225

# The tilt linkage: each motor turns a crank, and a link joins the cranks' ends. Only the ratios of
# the lengths matter. The first two are from the pivot to each motor's shaft.
_TO_BASE_MOTOR, _TO_PLATFORM_MOTOR, _CRANK, _LINK = 7.088, 6, 1.025, 4.07
_BASE_ZERO_DEG, _PLATFORM_ZERO_DEG, _PLATFORM_SCALE = 78.5, 235, 0.964
_NADIR_LINKAGE_DEG = 35.068

# Appendix D. The thermistor has a resistor across it, and is fed by a current source that drifts
# with the temperature of its own card.
_FULL_SCALE_V, _FULL_SCALE_COUNTS = 5.12, 256
_SOURCE_DRIFT_MA_PER_C, _SOURCE_REFERENCE_C = 0.0013, 20
_SHUNT_KOHM = 16.2

# Analog channels are a running median over this many frames on each side.
_ANALOG_REACH_FRAMES = 2


def _crank_end(to_motor: float, crank_rad: Values) -> tuple[Values, Values]:
    """Its distance from the pivot (law of cosines), and its angle from the motor (law of sines)."""
    distance = np.sqrt(to_motor**2 + _CRANK**2 - 2 * to_motor * _CRANK * np.cos(crank_rad))
    return distance, np.arcsin(_CRANK * np.sin(crank_rad) / distance)


def linkage_tilt_deg(platform_deg: Values, base_deg: Values) -> Values:
    """The tilt that these motor angles give. Positive looks aft."""
    base_crank_rad = np.radians(base_deg + _BASE_ZERO_DEG)
    platform_crank_rad = np.radians(_PLATFORM_SCALE * platform_deg + _PLATFORM_ZERO_DEG)
    to_base_end, base_end_rad = _crank_end(_TO_BASE_MOTOR, base_crank_rad)
    to_platform_end, platform_end_rad = _crank_end(_TO_PLATFORM_MOTOR, platform_crank_rad)
    cosine = (to_base_end**2 + to_platform_end**2 - _LINK**2) / (2 * to_base_end * to_platform_end)
    between_ends_rad = np.arccos(np.clip(cosine, -1, 1))
    return np.degrees(between_ends_rad - base_end_rad - platform_end_rad) - _NADIR_LINKAGE_DEG


def precise_temperature_c(counts: Values, source_ma: Values, postamp_counts: Values) -> Values:
    """A thermistor's temperature by Appendix D, whose fitted curves the bare numbers belong to."""
    volts = counts * _FULL_SCALE_V / _FULL_SCALE_COUNTS
    postamp_volts = postamp_counts * _FULL_SCALE_V / _FULL_SCALE_COUNTS
    card_c = (5 - postamp_volts) * 40 / 3
    current_ma = source_ma - _SOURCE_DRIFT_MA_PER_C * (card_c - _SOURCE_REFERENCE_C)
    parallel_kohm = volts / current_ma
    with np.errstate(all="ignore"):
        # This is 254,898 times the resistance of the thermistor without its shunt.
        scaled = 254_898 * _SHUNT_KOHM * parallel_kohm / (_SHUNT_KOHM - parallel_kohm)
        return 5398.94 / np.log(scaled) - 341


class Telemetry:
    """From the fields of minor frames 1 and 3, the only ones that carry any."""

    def __init__(self, fields: Integers, error_rates: NDArray[np.float64]) -> None:
        discrete = vote_by_noise(fields[:, DISCRETE], error_rates, clean_reach=1)
        # This bit changes with every scan, so its neighbours cannot vote on it.
        discrete[:, -1] &= ~MIRROR_SIDE_MASK
        discrete[:, -1] |= fields[:, MIRROR_SIDE_WORD] & MIRROR_SIDE_MASK
        bits = np.unpackbits(discrete.astype(np.uint8), axis=1).T.astype(np.bool_)
        self.flags: dict[str, NDArray[np.bool_]] = {}
        for name, bit in zip(DISCRETES, bits, strict=False):
            self.flags[name.lstrip("~")] = ~bit if name.startswith("~") else bit

        analog_counts = vote_by_noise(fields[:, ANALOG], error_rates, clean_reach=0) & 0xFF
        self._counts = running_median(analog_counts, _ANALOG_REACH_FRAMES)
        self._in_range = (self._counts >= _VALID_COUNTS[0]) & (self._counts <= _VALID_COUNTS[1])

    def analog(self, name: str) -> Values:
        channel = CHANNELS[_INDEX[name]]
        return channel.slope * self._counts[:, _INDEX[name]] + channel.intercept

    def tilt_deg(self) -> Values:
        """NaN where neither the flags nor the motors can be believed."""
        platform_deg = self.analog("tilt_platform_position")
        base_deg = self.analog("tilt_base_position")
        motors_deg = np.stack([platform_deg, base_deg])
        is_in_travel = ((motors_deg >= _LEAST_MOTOR_DEG) & (motors_deg <= _MOST_MOTOR_DEG)).all(0)
        linkage_deg = np.where(is_in_travel, linkage_tilt_deg(platform_deg, base_deg), np.nan)

        # A flag is more exact than the linkage, so it is used where nothing contradicts it.
        tilt_deg = linkage_deg.copy()
        has_one_flag = np.sum([self.flags[name] for name in _ALIGNED_TILT_DEG], axis=0) == 1
        for name, aligned_deg in _ALIGNED_TILT_DEG.items():
            within_deg = _NADIR_WITHIN_DEG if aligned_deg == 0 else _ALIGNED_WITHIN_DEG
            is_contradicted = np.abs(linkage_deg - aligned_deg) > within_deg
            tilt_deg[self.flags[name] & has_one_flag & ~is_contradicted] = aligned_deg
        return tilt_deg

    def out_of_range(self) -> list[str]:
        """Channels outside Table A-3a on most frames, less those of the side that is switched off."""
        idle_side = "_b_" if self.flags["servo_a_selected"].mean() >= 0.5 else "_a_"
        mostly_outside = np.flatnonzero(self._in_range.mean(axis=0) < 0.5)
        names = [CHANNELS[index].name for index in mostly_outside]
        return [name for name in names if idle_side not in name]

    def columns(self) -> list[Column]:
        """For telemetry.csv."""
        columns = [Column(name, flag.astype(np.float64)) for name, flag in self.flags.items()]
        columns += [Column(each.name, self.analog(each.name), each.units) for each in CHANNELS]
        postamp_counts = self._counts[:, _INDEX["postamp_temperature"]]
        for index, channel in enumerate(CHANNELS):
            if channel.source_ma:
                # The ICD sends no bit for the telemetry side. We take it to follow the timing side.
                source_ma = np.where(self.flags["timing_a_selected"], *channel.source_ma)
                precise_c = precise_temperature_c(self._counts[:, index], source_ma, postamp_counts)
                precise_c = np.where(self._in_range[:, index], precise_c, np.nan)
                columns.append(Column(f"{channel.name}_precise", precise_c, "degC"))
        names = np.array(list(_INDEX))
        outside = [" ".join(names[~in_range]) for in_range in self._in_range]
        columns.append(Column("out_of_range", np.array(outside)))
        return columns
