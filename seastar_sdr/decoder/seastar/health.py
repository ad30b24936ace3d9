"""The GPS and attitude-control (ACS) packets in minor frame 1's state of health.

Offsets count bytes within the field: Table A-2's byte N is offset N − 16. The ICD does not
describe the GPS packet; its layout is that of NASA's Level-0 software.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Column
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array

# Each field's offset and numpy type. A state is a position in m, then a velocity in m/s.
_FIELDS = {
    "gps_month": (22, "u1"),
    "gps_day": (23, "u1"),
    "gps_year": (24, ">u2"),
    "gps_clock": (26, "3u1"),
    "gps_nanoseconds": (30, ">i4"),
    "gps_dilution_tenths": (56, ">u2"),
    "gps_visible": (59, "u1"),
    "gps_tracked": (60, "u1"),
    "gps_state_m": (112, "(6,)>f8"),
    "rates_deg_per_s": (200, "(3,)>f4"),
    "acs_time_s": (236, ">f8"),
    "attitude_deg": (264, "(3,)>f4"),
    "acs_state_m": (276, "(6,)>f8"),
    # After the last packet, where only our simulator writes anything.
    "simulator_mark": (760, "S9"),
}
RECORD = np.dtype({
    "names": list(_FIELDS),
    "offsets": [offset for offset, _ in _FIELDS.values()],
    "formats": [kind for _, kind in _FIELDS.values()],
    "itemsize": 775,
})  # fmt: skip

SIMULATOR_MARK = b"SIMULATED"

# 1980-01-06, and every day has 86,400 s: flight data shows no GPS leap-second offset.
ACS_EPOCH_UNIX_S = 315_964_800
# A fix is possible if it is recent, and of a nearly circular orbit at about SeaStar's 705 km.
_MAX_AGE_S = 60
_LEAST_RADIUS_KM, _MOST_RADIUS_KM = 6900, 7300
# As a share of the circular speed. It is wide, because the ACS's idea of the orbit can be well out.
_SPEED_TOLERANCE = 0.03
# GPS needs four satellites for a position and a time.
_MIN_TRACKED = 4
# A state is six doubles. Only the first four bytes of each can move it by over some metres.
_STATE_BYTES, _DOUBLE_BYTES, _SIGNIFICANT_BYTES = 48, 8, 4


@dataclass(frozen=True)
class Fixes:
    """Inertial states, in km and km/s, one for each record. NaN marks an impossible one."""

    time_s: Array
    state: Array


def as_records(health_bytes: NDArray[np.uint8]) -> NDArray[np.void]:
    return np.ascontiguousarray(health_bytes).view(RECORD)[:, 0]


def _plausible(time_s: Array, state: Array, frame_time_s: Array) -> Fixes:
    position_km, velocity = state[:, :3], state[:, 3:]
    radius_km = np.linalg.norm(position_km, axis=-1)
    speed = np.linalg.norm(velocity, axis=-1)
    share_of_circular_speed = speed * np.sqrt(radius_km / earth.GM_KM3_PER_S2)
    is_level = np.abs(earth.dot(position_km, velocity)) < _SPEED_TOLERANCE * radius_km * speed
    is_possible = (
        (np.abs(time_s - frame_time_s) < _MAX_AGE_S)
        & (radius_km > _LEAST_RADIUS_KM)
        & (radius_km < _MOST_RADIUS_KM)
        & (np.abs(share_of_circular_speed - 1) < _SPEED_TOLERANCE)
        & is_level
    )
    return Fixes(
        time_s=np.where(is_possible, time_s, np.nan),
        state=np.where(is_possible[:, None], state, np.nan),
    )


@np.errstate(all="ignore")
def gps_fixes(records: NDArray[np.void], frame_time_s: Array) -> Fixes:
    months = (records["gps_year"].astype(np.int64) - 1970) * 12 + records["gps_month"] - 1
    first_of_month = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = first_of_month + records["gps_day"] - 1
    of_day_s = records["gps_clock"] @ [3600, 60, 1]
    time_s = days * 86_400 + of_day_s + records["gps_nanoseconds"] * 1e-9
    time_s[records["gps_tracked"] < _MIN_TRACKED] = np.nan
    earth_fixed = records["gps_state_m"] / 1000
    state = np.hstack(earth.to_inertial(earth_fixed[:, :3], earth_fixed[:, 3:], time_s))
    return _plausible(time_s, state, frame_time_s)


@np.errstate(all="ignore")
def acs_fixes(records: NDArray[np.void], frame_time_s: Array) -> Fixes:
    return _plausible(
        records["acs_time_s"] + ACS_EPOCH_UNIX_S, records["acs_state_m"] / 1000, frame_time_s
    )


@dataclass(frozen=True)
class Packet:
    """One of the two sources of the orbit."""

    read: Callable[[NDArray[np.void], Array], Fixes]
    state_bytes: slice
    significant_bytes: list[int]
    """Those in which an error would move the map by over some metres."""


def _packet(
    read: Callable[[NDArray[np.void], Array], Fixes], state: str, time_bytes: range
) -> Packet:
    first, _ = _FIELDS[state]
    leading = [first + n for n in range(_STATE_BYTES) if n % _DOUBLE_BYTES < _SIGNIFICANT_BYTES]
    return Packet(read, slice(first, first + _STATE_BYTES), [*time_bytes, *leading])


GPS = _packet(gps_fixes, "gps_state_m", time_bytes=range(22, 32))
ACS = _packet(acs_fixes, "acs_state_m", time_bytes=range(236, 242))


@np.errstate(all="ignore")
def health_columns(health_bytes: NDArray[np.uint8], frame_time_s: Array) -> list[Column]:
    """For telemetry.csv: the packets as each frame has them, less those that cannot be right."""
    records = as_records(health_bytes)
    gps, acs = gps_fixes(records, frame_time_s), acs_fixes(records, frame_time_s)

    def columns(
        fixes: Fixes, names: Iterable[str], values: NDArray[Any], units: str
    ) -> list[Column]:
        kept = np.where(np.isfinite(fixes.time_s)[:, None], values.astype(np.float64), np.nan)
        return [Column(name, each, units) for name, each in zip(names, kept.T, strict=True)]

    turns = ("yaw", "pitch", "roll")
    quality = np.stack(
        [records["gps_visible"], records["gps_tracked"], records["gps_dilution_tenths"] / 10], -1
    )
    found = [
        *columns(acs, turns, records["attitude_deg"], "deg"),
        *columns(acs, (f"{turn}_rate" for turn in turns), records["rates_deg_per_s"], "deg/s"),
        *columns(gps, ("gps_visible", "gps_tracked", "gps_dilution"), quality, ""),
    ]
    for name, fixes in (("acs", acs), ("gps", gps)):
        state = records[f"{name}_state_m"] / 1000
        found.append(Column(f"{name}_time", fixes.time_s, "unix"))
        found += columns(fixes, (f"{name}_{axis}" for axis in "xyz"), state[:, :3], "km")
        found += columns(fixes, (f"{name}_v{axis}" for axis in "xyz"), state[:, 3:], "km/s")
    return found
