"""Where SeaStar was and how it was turned, from its own downlink."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.geometry import (
    X,
    Y,
    Z,
    orbit_axes,
    scan_looks,
    state_from_elements,
    turned,
)
from seastar_sdr.decoder.seastar import layout
from seastar_sdr.decoder.seastar.health import ACS, ACS_EPOCH_UNIX_S, GPS, Packet, as_records
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, running_median, vote_bits
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

# These four are NASA's, fitted in flight; the ICD has none of them.
ORBIT_LAG_S = 1.0
_MOUNTING_YAW_DEG = 0.08
_PIXEL_RAD = 1.5911e-3
LOOKS = scan_looks((642 - np.arange(layout.PIXELS)) * _PIXEL_RAD, -1.2 * _PIXEL_RAD)

# NASA's corrections to the spacecraft clock: first day, days, seconds, and seconds more per day.
_CLOCK_FAULTS = (
    ("1998-06-30", 2, 8.0, 0.0),
    ("2002-09-26", 3, 8.0, 0.0),
    ("2006-03-12", 3, -2.0, 0.0),
    ("2006-09-06", 2, -3.0, 0.0),
    ("2010-02-26", 32, 0.0, 0.41),
)
_SAME_ORBIT_KM = 3.0
_ACS_AGREES_KM = 5.0
_SECONDS_PER_RADIAN = 940
_MAX_CANDIDATES = 400
_TRUSTED_DOUBT = 0.03
_MAX_ATTITUDE_DEG = 15.0
_USUAL_ACS_AGE_S = 3.0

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
    yaw, pitch, roll = attitude_deg.T
    body = turned(turned(orbit_axes(position_km, velocity), Y, pitch), X, roll)
    return turned(turned(body, Z, yaw + _MOUNTING_YAW_DEG), Y, -tilt_deg)


def orbit_time_s(frame_time_s: Array) -> Array:
    time_s = frame_time_s + ORBIT_LAG_S
    for first_day, days, offset_s, ramp_s in _CLOCK_FAULTS:
        into_days = frame_time_s / 86_400 - np.datetime64(first_day).astype(np.int64)
        time_s = time_s + np.where(
            (into_days >= 0) & (into_days < days), offset_s + ramp_s * into_days, 0
        )
    return time_s


def _vote_copies(health: Health, packet: Packet) -> tuple[NDArray[np.uint8], Array, Array, Array]:
    """A fix is repeated until the next. Vote each run of copies into one record.

    Returns the records, their frame times, their numbers of copies, and how many of the bits that
    matter are expected to be wrong still.
    """
    bits = np.unpackbits(health.raw, axis=1)
    state = np.unpackbits(health.raw[:, packet.state_bytes], axis=1)
    by_chance = 2 * health.error_rates[1:] * state.shape[1]
    changes = np.count_nonzero(state[1:] != state[:-1], axis=1) > by_chance + 4 * np.sqrt(by_chance)
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    copies = np.diff(starts, append=len(bits))
    margins = 2 * np.add.reduceat(bits, starts, dtype=np.int32) - copies[:, None]
    telling = np.abs(margins.reshape(starts.size, -1, 8)[:, packet.telling_bytes])
    odds = np.minimum(health.error_rates[starts], 0.45)[:, None, None]
    doubt = ((odds / (1 - odds)) ** telling).sum(axis=(1, 2))
    return np.packbits(margins > 0, axis=1), health.time_s[starts], copies.astype(np.float64), doubt


def _agreed_state(health: Health, packet: Packet, epoch_s: float) -> Array | None:
    """The state at the epoch that most copies lead to. A corrupt fix leads somewhere by itself."""
    raw, time_s, copies, doubt = _vote_copies(health, packet)
    fixes = packet.read(as_records(raw), time_s)
    sound = np.flatnonzero(np.isfinite(fixes.time_s))
    if sound.size == 0:
        return None
    sound = sound[np.argsort(doubt[sound], kind="stable")[:_MAX_CANDIDATES]]
    states = earth.propagate(fixes.state[sound], epoch_s - fixes.time_s[sound])
    scaled = states * [1, 1, 1, *3 * [_SECONDS_PER_RADIAN]]
    agrees = np.linalg.norm(scaled[:, None] - scaled, axis=-1) < _SAME_ORBIT_KM
    # A doubtful fix counts only if others bear it out.
    weights = np.where(doubt[sound] < _TRUSTED_DOUBT, copies[sound], 0.3)
    largest = agrees[np.argmax(agrees @ weights)]
    support = weights[largest].sum()
    if support < 1 or support <= (agrees @ (weights * ~largest)).max():
        return None
    return np.quantile(
        states[largest], 0.5, axis=0, weights=weights[largest], method="inverted_cdf"
    )


def _broadcast_attitude(health: Health, time_s: Array) -> Array | None:
    noisy = np.median(health.error_rates) > NOISY_ERROR_RATE
    records = as_records(vote_bits(health.raw, 7 if noisy else 0, 0xFF).astype(np.uint8))
    with np.errstate(invalid="ignore"):
        attitude_deg = records["attitude_deg"].astype(np.float64)
        age_s = health.time_s - (records["acs_time_s"] + ACS_EPOCH_UNIX_S)
    sound = (np.abs(attitude_deg) < _MAX_ATTITUDE_DEG).all(axis=1) & (records["acs_time_s"] != 0)
    if not sound.any():
        return None
    at_s = health.time_s - np.where(np.abs(age_s) < 10, age_s, _USUAL_ACS_AGE_S)
    at_s, first = np.unique(at_s[sound].round(3), return_index=True)
    steady_deg = running_median(attitude_deg[sound], 3)[first]
    return np.stack([np.interp(time_s, at_s, angle_deg) for angle_deg in steady_deg.T], axis=-1)


def navigate(
    health: Health, frame_time_s: Array, context: Context, warnings: list[str]
) -> Navigation | None:
    """For the lines of one pass: by GPS if possible, else by the ICD's vector, else by elements."""
    time_s = orbit_time_s(frame_time_s)
    epoch_s = float(np.median(time_s))
    gps, acs = (
        _agreed_state(health, packet, epoch_s) if health.time_s.size else None
        for packet in (GPS, ACS)
    )
    own = acs if gps is None else gps
    if own is not None:
        states = earth.propagate(own, time_s - epoch_s)
        position_km, velocity = earth.to_earth_fixed(states[:, :3], states[:, 3:], time_s)
    elif state := state_from_elements(context.elements, "SeaStar", time_s, warnings):
        position_km, velocity = state
    else:
        return None

    attitude_deg = _broadcast_attitude(health, time_s) if health.time_s.size else None
    problem = "No sound attitude was received"
    # The attitude is computed from the ACS's own position, so it is only as good as that.
    if gps is not None:
        if acs is None:
            attitude_deg = None
            problem = "The attitude system sent no position that agrees with GPS"
        elif (apart_km := np.linalg.norm(gps[:3] - acs[:3])) > _ACS_AGREES_KM:
            attitude_deg = None
            problem = f"The attitude system's position is {apart_km:.0f} km from the GPS fix"
    if attitude_deg is None:
        warnings.append(f"{problem}, so the map assumes zero attitude and is less accurate.")
    return Navigation(
        position_km,
        velocity,
        np.zeros_like(position_km) if attitude_deg is None else attitude_deg,
        orbit_source="tle" if own is None else "acs" if gps is None else "gps",
        attitude_source="zero" if attitude_deg is None else "broadcast",
    )
