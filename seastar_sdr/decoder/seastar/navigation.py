"""Where SeaStar was and how it was turned, from its own downlink.

The orbit is a consensus estimate, as in RANSAC, except that every fix is tried and none is drawn at
random. Repeated copies of a fix are merged by a majority vote on each bit. Each fix is propagated
to the middle of the pass, where sound ones agree and corrupt ones scatter. The weighted median of
the largest agreeing set is then propagated to every line.

The attitude is that of the attitude control system (ACS), median-filtered and interpolated.

In: the state-of-health bytes of the first minor frames, and each line's time.
Out: for each line, Earth-fixed position (km) and velocity (km/s), and attitude (degrees).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import (
    X,
    Y,
    Z,
    orbit_axes,
    rotated,
    scan_looks,
    state_from_elements,
)
from seastar_sdr.decoder.seastar import layout
from seastar_sdr.decoder.seastar.health import ACS, ACS_EPOCH_UNIX_S, GPS, Packet, as_records
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, running_median, vote_bits
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

# These are NASA's, fitted in flight. The ICD has none of them.
ORBIT_LAG_S = 1.0
_MOUNTING_YAW_DEG = 0.08
_PIXEL_RAD = 1.5911e-3
_CENTRE_PIXEL = 642
_ALONG_TRACK_PIXELS = -1.2
LOOKS = scan_looks(
    (_CENTRE_PIXEL - np.arange(layout.PIXELS)) * _PIXEL_RAD, _ALONG_TRACK_PIXELS * _PIXEL_RAD
)


@dataclass(frozen=True)
class _ClockFault:
    first_day: str
    days: int
    offset_s: float = 0.0
    drift_s_per_day: float = 0.0


# NASA's corrections to the spacecraft's clock.
_CLOCK_FAULTS = (
    _ClockFault("1998-06-30", days=2, offset_s=8.0),
    _ClockFault("2002-09-26", days=3, offset_s=8.0),
    _ClockFault("2006-03-12", days=3, offset_s=-2.0),
    _ClockFault("2006-09-06", days=2, offset_s=-3.0),
    _ClockFault("2010-02-26", days=32, drift_s_per_day=0.41),
)

# Unless a reason is given, the limits below were tuned on simulation.

# Two fixes agree if they lead to states this near each other.
_SAME_ORBIT_KM = 3.0
# The orbit's period over 2π. It turns an error of velocity into the error of position it leads to.
_SECONDS_PER_RADIAN = 940
_STATE_TO_KM = np.array([1, 1, 1, _SECONDS_PER_RADIAN, _SECONDS_PER_RADIAN, _SECONDS_PER_RADIAN])
# Every pair of fixes is compared, so their number is bounded.
_MAX_CANDIDATES = 400
# A fix with fewer wrong bits expected than this has a vote for each copy. Any other has this weight,
# so that it counts only if three more bear it out.
_TRUSTED_WRONG_BITS, _DOUBTFUL_WEIGHT = 0.03, 0.3
# A new fix begins where this many standard deviations more bits change than errors explain.
_NEW_FIX_SIGMAS = 4
# This keeps the odds of a bit error under one.
_MOST_ERROR_RATE = 0.45

# The attitude is used only if the ACS's position is this near to the GPS fix.
_ACS_AGREES_KM = 5.0
# A larger angle is taken as corrupt.
_MAX_ATTITUDE_DEG = 15.0
# An attitude's own time is believed if it is this near the frame's. Otherwise it has the usual age.
_MAX_ACS_AGE_S, _USUAL_ACS_AGE_S = 10, 3.0
# In records on each side: of the vote on a noisy link, and of the median filter.
_ATTITUDE_VOTE_REACH, _ATTITUDE_MEDIAN_REACH = 7, 3

ACCURACY = {
    "broadcast": "About 5 km at the centre of the scan, and up to 55 km at its edges.",
    "zero": "5 to 25 km at the centre of the scan, and up to 115 km at its edges.",
}


@dataclass(frozen=True)
class Health:
    """The state-of-health fields of the first minor frames, with their times."""

    raw: NDArray[np.uint8]
    time_s: Array
    error_rates: NDArray[np.float64]

    def between(self, first_s: float, last_s: float) -> "Health":
        is_within = (self.time_s >= first_s) & (self.time_s <= last_s)
        return Health(self.raw[is_within], self.time_s[is_within], self.error_rates[is_within])


@dataclass(frozen=True)
class _VotedRecords:
    """One for each run of copies of a fix."""

    raw: NDArray[np.uint8]
    frame_time_s: Array
    copies: Array
    wrong_bits: Array
    """How many of the bits that matter are expected to be wrong after the vote."""


@dataclass(frozen=True)
class Navigation:
    position_km: Array
    velocity: Array
    attitude_deg: Array
    """Yaw, pitch and roll."""
    orbit_source: str
    attitude_source: str


def instrument_axes(
    position_km: Array, velocity: Array, attitude_deg: Array, tilt_deg: Array
) -> Array:
    """The scanner's axes for each line, by NASA's order of turns: pitch, roll, yaw, then tilt."""
    yaw_deg, pitch_deg, roll_deg = attitude_deg.T
    axes = orbit_axes(position_km, velocity)
    axes = rotated(axes, Y, pitch_deg)
    axes = rotated(axes, X, roll_deg)
    axes = rotated(axes, Z, yaw_deg + _MOUNTING_YAW_DEG)
    return rotated(axes, Y, -tilt_deg)


def orbit_time_s(frame_time_s: Array) -> Array:
    """The time at which to take the orbit for each frame."""
    time_s = frame_time_s + ORBIT_LAG_S
    for fault in _CLOCK_FAULTS:
        into_days = frame_time_s / 86_400 - np.datetime64(fault.first_day).astype(np.int64)
        is_during = (into_days >= 0) & (into_days < fault.days)
        time_s = time_s + np.where(is_during, fault.offset_s + fault.drift_s_per_day * into_days, 0)
    return time_s


def _vote_copies(health: Health, packet: Packet) -> _VotedRecords:
    """A fix is repeated until the next. Vote each run of copies into one record."""
    state_bits = np.unpackbits(health.raw[:, packet.state_bytes], axis=1)
    changed_bits = np.count_nonzero(state_bits[1:] != state_bits[:-1], axis=1)
    by_errors = 2 * health.error_rates[1:] * state_bits.shape[1]
    is_new_fix = changed_bits > by_errors + _NEW_FIX_SIGMAS * np.sqrt(by_errors)
    starts = np.r_[0, np.flatnonzero(is_new_fix) + 1]

    bits = np.unpackbits(health.raw, axis=1)
    copies = np.diff(starts, append=len(bits))
    # For each bit, the ones less the zeros. It is wrong with odds of (p / (1 − p)) ** |margin|.
    margins = 2 * np.add.reduceat(bits, starts, dtype=np.int32) - copies[:, None]
    significant_margins = np.abs(margins.reshape(starts.size, -1, 8)[:, packet.significant_bytes])
    rates = np.minimum(health.error_rates[starts], _MOST_ERROR_RATE)[:, None, None]
    return _VotedRecords(
        raw=np.packbits(margins > 0, axis=1),
        frame_time_s=health.time_s[starts],
        copies=copies.astype(np.float64),
        wrong_bits=((rates / (1 - rates)) ** significant_margins).sum(axis=(1, 2)),
    )


def _consensus_state(health: Health, packet: Packet, epoch_s: float) -> Array | None:
    """The inertial state at the epoch that most copies lead to, or None if there is no majority."""
    if health.time_s.size == 0:
        return None
    records = _vote_copies(health, packet)
    fixes = packet.read(as_records(records.raw), records.frame_time_s)
    plausible = np.flatnonzero(np.isfinite(fixes.time_s))
    if plausible.size == 0:
        return None
    best_first = np.argsort(records.wrong_bits[plausible], kind="stable")
    candidates = plausible[best_first[:_MAX_CANDIDATES]]

    states = earth.propagate(fixes.state[candidates], epoch_s - fixes.time_s[candidates])
    states_km = states * _STATE_TO_KM
    agrees = np.linalg.norm(states_km[:, None] - states_km, axis=-1) < _SAME_ORBIT_KM
    is_trusted = records.wrong_bits[candidates] < _TRUSTED_WRONG_BITS
    weights = np.where(is_trusted, records.copies[candidates], _DOUBTFUL_WEIGHT)
    is_inlier = agrees[np.argmax(agrees @ weights)]
    support = weights[is_inlier].sum()
    rival_support = (agrees @ np.where(is_inlier, 0, weights)).max()
    if support < 1 or support <= rival_support:
        return None
    return np.quantile(
        states[is_inlier], 0.5, axis=0, weights=weights[is_inlier], method="inverted_cdf"
    )


def _broadcast_attitude(health: Health, time_s: Array) -> Array | None:
    """Yaw, pitch and roll at these times, or None if no record is sound."""
    if health.time_s.size == 0:
        return None
    is_noisy = np.median(health.error_rates) > NOISY_ERROR_RATE
    reach = _ATTITUDE_VOTE_REACH if is_noisy else 0
    records = as_records(vote_bits(health.raw, reach, 0xFF).astype(np.uint8))
    # Corrupt bytes can spell NaN.
    with np.errstate(invalid="ignore"):
        attitude_deg = records["attitude_deg"].astype(np.float64)
        age_s = health.time_s - (records["acs_time_s"] + ACS_EPOCH_UNIX_S)
    is_sound = (np.abs(attitude_deg) < _MAX_ATTITUDE_DEG).all(axis=1) & (records["acs_time_s"] != 0)
    if not is_sound.any():
        return None
    measured_s = health.time_s - np.where(np.abs(age_s) < _MAX_ACS_AGE_S, age_s, _USUAL_ACS_AGE_S)
    measured_s, first_copies = np.unique(measured_s[is_sound].round(3), return_index=True)
    smooth_deg = running_median(attitude_deg[is_sound], _ATTITUDE_MEDIAN_REACH)[first_copies]
    return np.stack([np.interp(time_s, measured_s, each) for each in smooth_deg.T], axis=-1)


def _fault_of_acs(gps: Array | None, acs: Array | None) -> str | None:
    """The attitude is computed from the ACS's own position, so it is only as good as that."""
    if gps is None:
        return None
    if acs is None:
        return "The attitude system sent no position that agrees with GPS"
    apart_km = np.linalg.norm(gps[:3] - acs[:3])
    if apart_km > _ACS_AGREES_KM:
        return f"The attitude system's position is {apart_km:.0f} km from the GPS fix"
    return None


def navigate(
    health: Health, frame_time_s: Array, context: DecoderContext, warnings: list[str]
) -> Navigation | None:
    """For the lines of one pass: by GPS if possible, else by the ACS's vector, else by elements."""
    time_s = orbit_time_s(frame_time_s)
    epoch_s = float(np.median(time_s))
    gps = _consensus_state(health, GPS, epoch_s)
    acs = _consensus_state(health, ACS, epoch_s)
    broadcast = acs if gps is None else gps
    if broadcast is not None:
        orbit_source = "acs" if gps is None else "gps"
        states = earth.propagate(broadcast, time_s - epoch_s)
        position_km, velocity = earth.to_earth_fixed(states[:, :3], states[:, 3:], time_s)
    elif state := state_from_elements(context.elements, "SeaStar", time_s, warnings):
        orbit_source = "tle"
        position_km, velocity = state
    else:
        return None

    fault = _fault_of_acs(gps, acs)
    attitude_deg = None if fault else _broadcast_attitude(health, time_s)
    if attitude_deg is not None:
        return Navigation(position_km, velocity, attitude_deg, orbit_source, "broadcast")
    reason = fault or "No sound attitude was received"
    warnings.append(f"{reason}, so the map assumes zero attitude and is less accurate.")
    return Navigation(position_km, velocity, np.zeros_like(position_km), orbit_source, "zero")
