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
}
RECORD = np.dtype({
    "names": list(_FIELDS),
    "offsets": [offset for offset, _ in _FIELDS.values()],
    "formats": [kind for _, kind in _FIELDS.values()],
    "itemsize": 775,
})  # fmt: skip

# 1980-01-06, and every day has 86,400 s: flight data shows no GPS leap-second offset.
ACS_EPOCH_UNIX_S = 315_964_800
_MAX_AGE_S = 60
_RADIUS_KM = (6900, 7300)
_MIN_TRACKED = 4


@dataclass(frozen=True)
class Fixes:
    """Inertial states, in km and km/s, one for each record. NaN marks an impossible one."""

    time_s: Array
    state: Array


def as_records(health_bytes: NDArray[np.uint8]) -> NDArray[np.void]:
    return np.ascontiguousarray(health_bytes).view(RECORD)[:, 0]


def _plausible(time_s: Array, state: Array, frame_time_s: Array) -> Fixes:
    radius_km, speed = (np.linalg.norm(part, axis=-1) for part in (state[:, :3], state[:, 3:]))
    sound = (
        (np.abs(time_s - frame_time_s) < _MAX_AGE_S)
        & (radius_km > _RADIUS_KM[0])
        & (radius_km < _RADIUS_KM[1])
        # The orbit is circular, though the ACS's idea of it can be well out.
        & (np.abs(speed * np.sqrt(radius_km / earth.GM_KM3_PER_S2) - 1) < 0.03)
        & (np.abs(earth.dot(state[:, :3], state[:, 3:])) < 0.03 * radius_km * speed)
    )
    return Fixes(np.where(sound, time_s, np.nan), np.where(sound[:, None], state, np.nan))


@np.errstate(all="ignore")
def gps_fixes(records: NDArray[np.void], frame_time_s: Array) -> Fixes:
    months = (records["gps_year"].astype(np.int64) - 1970) * 12 + records["gps_month"] - 1
    days = (
        months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        + records["gps_day"]
        - 1
    )
    time_s = (
        days * 86_400 + records["gps_clock"] @ [3600, 60, 1] + records["gps_nanoseconds"] * 1e-9
    )
    time_s[records["gps_tracked"] < _MIN_TRACKED] = np.nan
    fixed = records["gps_state_m"] / 1000
    state = np.hstack(earth.to_inertial(fixed[:, :3], fixed[:, 3:], time_s))
    return _plausible(time_s, state, frame_time_s)


@np.errstate(all="ignore")
def acs_fixes(records: NDArray[np.void], frame_time_s: Array) -> Fixes:
    return _plausible(
        records["acs_time_s"] + ACS_EPOCH_UNIX_S, records["acs_state_m"] / 1000, frame_time_s
    )


@dataclass(frozen=True)
class Packet:
    read: Callable[[NDArray[np.void], Array], Fixes]
    state_bytes: slice
    telling_bytes: list[int]
    """Those in which an error would move the map by over some metres."""


def _packet(
    read: Callable[[NDArray[np.void], Array], Fixes], state: str, time_bytes: range
) -> Packet:
    first = _FIELDS[state][0]
    return Packet(
        read, slice(first, first + 48), [*time_bytes, *(first + n for n in range(48) if n % 8 < 4)]
    )


GPS = _packet(gps_fixes, "gps_state_m", range(22, 32))
ACS = _packet(acs_fixes, "acs_state_m", range(236, 242))


@np.errstate(all="ignore")
def health_columns(health_bytes: NDArray[np.uint8], frame_time_s: Array) -> list[Column]:
    """As each frame has them, less the packets that cannot be right."""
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
