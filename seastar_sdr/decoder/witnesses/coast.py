"""The coast as a witness. It is the only one that sees the ground, so it outranks the rest.

`testify` is a quick test for gross errors, by classifying cells as plants or water. `find_elsewhere`
searches for the true time: cross-correlation along the orbit proposes errors (`coast_search.py`),
and the coastline fit verifies the best of them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import land_fraction
from seastar_sdr.decoder.geolocation.coastline_fit import MIN_LINES, CoastlineFit, fit_coastline
from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.model import Swath
from seastar_sdr.decoder.witnesses.overview import ROW_S, Overview
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.decoder.witnesses.track import GroundTrack
from seastar_sdr.errors import ReceiveError

OBJECTION = "the land and sea in the picture are not where the map has them"

# How far the clock's error is searched: a little, or for a day and a time zone.
NEAR_REACH_S = 1200.0
FAR_REACH_S = 26 * 3600.0
# Elements are searched for up to ten minutes of error, in steps over which the Earth turns by less
# than a cell.
_ORBIT_REACH_S = 600.0
_ORBIT_STEP_S = 30.0
# A clock may be a little out as well as the date.
_AROUND_DATE_S = 120.0
# A peak is verified if it has this share of the best one's score. Tuned.
_RIVAL_SCORE_SHARE = 0.8
# These bound the time taken, of which the fits are most.
_MAX_RIVALS = 12
_MAX_FITS = 3

# With the Sun lower, the air's own light hides the colour of the ground.
_MAX_SOLAR_ZENITH_DEG = 70.0
# Reflectances are as under an overhead sun. Cloud, snow, ice and desert are neither class.
_PLANTS_MIN_NDVI = 0.2
_PLANTS_MAX_RED = 0.2
_WATER_MAX_NDVI = -0.12
_WATER_MAX_NEAR_INFRARED = 0.05
# A cell is far from any shore if the land fraction is beyond these for about 50 km all round.
_ALL_SEA = 0.01
_ALL_LAND = 0.99
_MARGIN_CELLS = 4
# To contradict takes so many wrong cells, of about 250 km² each, and this share of the classified.
_MIN_WRONG_CELLS = 100
_MAX_WRONG_SHARE = 0.2


@dataclass(frozen=True)
class Sighting:
    """A hypothesis under which the coast is firmly matched."""

    shift: Shift
    fit: CoastlineFit

    @property
    def along_track_s(self) -> float:
        """The whole error, of clock and orbit together."""
        return self.shift.clock_s + self.fit.correction.time_s + self.shift.orbit_s


def _eroded(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Binary erosion: the cells that are set, along with all those around them."""
    padded = np.pad(mask, _MARGIN_CELLS, mode="edge")
    side = 2 * _MARGIN_CELLS + 1
    return np.asarray(sliding_window_view(padded, (side, side)).all(axis=(2, 3)))


def testify(overview: Overview, geometry: Geometry) -> Testimony:
    """Where no coast was matched: are there plants in open sea, or is there clear water inland?"""
    sun_cosine = np.cos(np.radians(geometry.solar_zenith))
    is_lit = geometry.solar_zenith < _MAX_SOLAR_ZENITH_DEG
    ndvi = overview.ndvi
    is_plants = is_lit & (ndvi > _PLANTS_MIN_NDVI)
    is_plants &= overview.red < _PLANTS_MAX_RED * sun_cosine
    is_water = is_lit & (ndvi < _WATER_MAX_NDVI)
    is_water &= overview.near_infrared < _WATER_MAX_NEAR_INFRARED * sun_cosine

    land = land_fraction(geometry.latitude, geometry.longitude)
    is_open_sea = _eroded(land < _ALL_SEA)
    is_inland = _eroded(land > _ALL_LAND)
    wrong_cells = np.count_nonzero((is_plants & is_open_sea) | (is_water & is_inland))
    classified_cells = np.count_nonzero(is_plants | is_water)
    if wrong_cells >= _MIN_WRONG_CELLS and wrong_cells > _MAX_WRONG_SHARE * classified_cells:
        return Testimony.CONTRADICTS
    return Testimony.SILENT


def find_elsewhere(
    swath: Swath,
    overview: Overview,
    track: GroundTrack,
    reach_s: float,
    dates_s: Sequence[float],
    is_possible: Callable[[Shift], bool],
) -> Sighting | None:
    """The error of clock, date or orbit with which the coast is firmly matched, if there is one."""
    if swath.counts.shape[1] < MIN_LINES:
        return None
    rivals = _propose_shifts(swath, overview, track, reach_s, dates_s)
    possible = [shift for shift in rivals if is_possible(shift)]

    # Lines with wild times are held near the rest, where the elements are known to work.
    time_s = np.clip(swath.timeline.time_s, overview.time_s[0] - ROW_S, overview.time_s[-1] + ROW_S)
    sightings = []
    for shift in possible[:_MAX_FITS]:
        with suppress(ReceiveError):
            fit = fit_coastline(swath, track.viewing(time_s, shift), keeps_time=False)
            if fit and fit.is_firm:
                sightings.append(Sighting(shift, fit))
    return max(sightings, key=lambda each: each.fit.support, default=None)


def _propose_shifts(
    swath: Swath, overview: Overview, track: GroundTrack, reach_s: float, dates_s: Sequence[float]
) -> list[Shift]:
    """Those of the highest correlation peaks, the best first."""
    # Its scipy takes a third of a second to import, which a confirmed pass should not pay.
    from seastar_sdr.decoder.witnesses.coast_search import search

    peaks = search(overview, track, 0.0, reach_s)
    for date_s in dates_s:
        if abs(date_s) > reach_s:
            peaks += search(overview, track, date_s, _AROUND_DATE_S)

    follows_from_elements = swath.viewing is not None and swath.viewing.at_times is not None
    if follows_from_elements:
        orbit_peaks = []
        for ahead_s in np.arange(-_ORBIT_REACH_S, _ORBIT_REACH_S + 1, _ORBIT_STEP_S).tolist():
            orbit_peaks += search(overview, track, ahead_s, _ORBIT_STEP_S / 2, of_orbit=True)
        if orbit_peaks:
            peaks.append(max(orbit_peaks))

    peaks.sort(reverse=True)
    rivals = [each.shift for each in peaks if each.score > _RIVAL_SCORE_SHARE * peaks[0].score]
    return rivals[:_MAX_RIVALS]
