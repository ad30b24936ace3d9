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
MIRROR_SIDE_MASK = 0x10

# Measured in flight; rounding them to 20° would cost kilometres.
_ALIGNED_TILT_DEG = {
    "tilt_nadir_aligned": 0.0,
    "tilt_aft_aligned": 19.820,
    "tilt_forward_aligned": -19.925,
}
_MOTOR_RANGE_DEG = (48, 225)


def linkage_tilt_deg(platform_deg: Values, base_deg: Values) -> Values:
    """Solve the tilt mechanism's linkage. Positive looks aft."""
    alpha, beta = np.radians(base_deg + 78.5), np.radians(0.964 * platform_deg + 235)
    p = np.sqrt(7.088**2 + 1.025**2 - 2 * 7.088 * 1.025 * np.cos(alpha))
    q = np.sqrt(6**2 + 1.025**2 - 2 * 6 * 1.025 * np.cos(beta))
    between = np.arccos(np.clip((p**2 + q**2 - 4.07**2) / (2 * p * q), -1, 1))
    return (
        np.degrees(
            between - np.arcsin(1.025 * np.sin(alpha) / p) - np.arcsin(1.025 * np.sin(beta) / q)
        )
        - 35.068
    )


def precise_temperature_c(counts: Values, source_ma: Values, postamp_counts: Values) -> Values:
    """Appendix D."""
    volts, postamp_volts = counts * 5.12 / 256, postamp_counts * 5.12 / 256
    card_c = (5 - postamp_volts) * 40 / 3
    effective_kohm = volts / (source_ma - 0.0013 * (card_c - 20))
    with np.errstate(all="ignore"):
        return 5398.94 / np.log(254_898 * 16.2 * effective_kohm / (16.2 - effective_kohm)) - 341


class Telemetry:
    """From the fields of minor frames 1 and 3, the only ones that carry any."""

    def __init__(self, fields: Integers, error_rates: NDArray[np.float64]) -> None:
        discrete = vote_by_noise(fields[:, DISCRETE], error_rates, clean_reach=1)
        # This bit changes with every scan, so its neighbours cannot vote on it.
        discrete[:, 2] = (
            discrete[:, 2] & ~MIRROR_SIDE_MASK | fields[:, DISCRETE.stop - 1] & MIRROR_SIDE_MASK
        )
        bits = np.unpackbits(discrete.astype(np.uint8), axis=1).T.astype(np.bool_)
        self.flags = {
            name.lstrip("~"): bit ^ name.startswith("~")
            for name, bit in zip(DISCRETES, bits, strict=False)
        }
        self._counts = running_median(vote_by_noise(fields[:, ANALOG], error_rates, 0) & 0xFF, 2)
        self._in_range = (self._counts >= _VALID_COUNTS[0]) & (self._counts <= _VALID_COUNTS[1])

    def analog(self, name: str) -> Values:
        channel = CHANNELS[_INDEX[name]]
        return channel.slope * self._counts[:, _INDEX[name]] + channel.intercept

    def tilt_deg(self) -> Values:
        """NaN where neither the flags nor the motors can be believed."""
        motors_deg = self.analog("tilt_platform_position"), self.analog("tilt_base_position")
        in_travel = np.all(
            [(each >= _MOTOR_RANGE_DEG[0]) & (each <= _MOTOR_RANGE_DEG[1]) for each in motors_deg],
            0,
        )
        solved_deg = np.where(in_travel, linkage_tilt_deg(*motors_deg), np.nan)
        tilt_deg = solved_deg.copy()
        alone = np.sum([self.flags[name] for name in _ALIGNED_TILT_DEG], axis=0) == 1
        for name, aligned_deg in _ALIGNED_TILT_DEG.items():
            # NASA allows 0.25°. Nadir gets more, as there is no flight sample to check it against.
            contradicted = np.abs(solved_deg - aligned_deg) > (0.25 if aligned_deg else 1.5)
            tilt_deg[self.flags[name] & alone & ~contradicted] = aligned_deg
        return tilt_deg

    def out_of_range(self) -> list[str]:
        """Channels outside Table A-3a on most frames, less those of the side that is switched off."""
        idle = "_b_" if self.flags["servo_a_selected"].mean() >= 0.5 else "_a_"
        outside = self._in_range.mean(axis=0) < 0.5
        return [
            each.name
            for each, out in zip(CHANNELS, outside, strict=True)
            if out and idle not in each.name
        ]

    def columns(self) -> list[Column]:
        columns = [Column(name, flag.astype(np.float64)) for name, flag in self.flags.items()]
        columns += [Column(each.name, self.analog(each.name), each.units) for each in CHANNELS]
        for index, channel in enumerate(CHANNELS):
            if channel.source_ma:
                # The ICD sends no bit for the telemetry side. We take it to follow the timing side.
                source_ma = np.where(self.flags["timing_a_selected"], *channel.source_ma)
                exact = precise_temperature_c(
                    self._counts[:, index],
                    source_ma,
                    self._counts[:, _INDEX["postamp_temperature"]],
                )
                columns.append(
                    Column(
                        f"{channel.name}_precise",
                        np.where(self._in_range[:, index], exact, np.nan),
                        "degC",
                    )
                )
        names = np.array(list(_INDEX))
        return [
            *columns,
            Column("out_of_range", np.array([" ".join(names[~row]) for row in self._in_range])),
        ]
