"""The live page's sky plot: where the satellite is, and its track from rise to set."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seastar_sdr.tracking.site import Aim

_STEP_S = 10
# Far enough back to hold the rise of a pass under way, and on to the other side of the day.
_BEHIND_S = 1200
_AHEAD_S = 13 * 3600
# A track is worked out again after this long, in case the elements have changed.
_KEPT_S = 600


@dataclass(frozen=True)
class _Track:
    rise_s: float
    set_s: float
    points_deg: list[list[float]]
    """Azimuth and elevation, a step apart."""


def _find_track(aim: Aim) -> _Track | None:
    """The track of the pass under way, or else of the next."""
    times_s = aim.unix_s + np.arange(-_BEHIND_S, _AHEAD_S, _STEP_S)
    look = aim.site.look(aim.elements, times_s)
    # The last sample before each crossing of the horizon. The crossing is interpolated from it.
    before = np.flatnonzero(np.diff(look.elevation_deg > 0))
    before_deg = look.elevation_deg[before]
    after_deg = look.elevation_deg[before + 1]
    crossings_s = times_s[before] + _STEP_S * before_deg / (before_deg - after_deg)
    coming_sets = np.flatnonzero((before_deg > 0) & (crossings_s > aim.unix_s))
    if coming_sets.size == 0 or coming_sets[0] == 0:
        return None
    setting = coming_sets[0]
    rising = setting - 1
    above_horizon = slice(before[rising] + 1, before[setting] + 1)
    points_deg = np.stack([look.azimuth_deg, look.elevation_deg], axis=-1)[above_horizon]
    return _Track(crossings_s[rising], crossings_s[setting], points_deg.round(1).tolist())


class SkyTrack:
    """Keeps the track between requests, since finding it takes thousands of SGP4 steps."""

    def __init__(self) -> None:
        self._satellite = ""
        self._made_s = 0.0
        self._track: _Track | None = None

    def _is_stale(self, aim: Aim) -> bool:
        has_set = self._track is not None and aim.unix_s > self._track.set_s
        is_old = abs(aim.unix_s - self._made_s) > _KEPT_S
        return has_set or is_old or aim.elements.name != self._satellite

    def describe(self, aim: Aim) -> dict[str, Any]:
        """The `pointing` entry of /status.json."""
        if self._is_stale(aim):
            self._track = _find_track(aim)
            self._satellite = aim.elements.name
            self._made_s = aim.unix_s
        track = self._track
        return {
            "satellite": aim.elements.name,
            "azimuth_deg": round(float(aim.look.azimuth_deg[0]), 1),
            "elevation_deg": round(float(aim.look.elevation_deg[0]), 1),
            "track": track.points_deg if track else [],
            "rises_in_s": round(track.rise_s - aim.unix_s) if track else None,
            "sets_in_s": round(track.set_s - aim.unix_s) if track else None,
        }
