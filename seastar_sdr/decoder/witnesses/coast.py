"""The coast as a witness. It is the only one that sees the ground, so it outranks the rest."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import land_fraction
from seastar_sdr.decoder.geolocation.coastline_fit import FINE_SIZE, CoastlineFit, fit_coastline
from seastar_sdr.decoder.geolocation.geometry import Geometry
from seastar_sdr.decoder.model import Swath
from seastar_sdr.decoder.witnesses.overview import Overview
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.decoder.witnesses.track import GroundTrack
from seastar_sdr.errors import ReceiveError

OBJECTION = "the land and sea in the picture are not where the map has them"

# Clocks are searched for errors up to a day and a time zone, and elements up to ten minutes.
NEAR_S, FAR_S, _ORBIT_REACH_S = 1200.0, 26 * 3600.0, 600.0
# Over this much of an error of the orbit, the Earth turns by less than a cell.
_ORBIT_STEP_S = 30.0
# A clock may be a little out as well as the date.
_AROUND_DATE_S = 120.0
_MOST_FITS = 3
# Of the best peak's score.
_RIVAL_SHARE = 0.8

# With the Sun lower, the air's own light hides the colour of the ground.
_HIGH_SUN_DEG = 70.0
# Greenness, and reflectance under an overhead sun. Cloud, snow, ice and desert are neither.
_PLANTS_GREENNESS, _PLANTS_BRIGHTEST_RED = 0.2, 0.2
_WATER_GREENNESS, _WATER_BRIGHTEST_NEAR = -0.12, 0.05
# A cell is far from any shore if the mask is the same for about 50 km all round.
_MARGIN_CELLS = 4
# Cells of about 250 km² each, and their share of those that are plainly plants or water.
_LEAST_WRONG_CELLS, _MOST_WRONG = 100, 0.2


@dataclass(frozen=True)
class Sighting:
    shift: Shift
    fit: CoastlineFit

    @property
    def clock_s(self) -> float:
        return self.shift.clock_s + self.fit.correction.time_s


def _all_around(is_so: NDArray[np.bool_]) -> NDArray[np.bool_]:
    padded = np.pad(is_so, _MARGIN_CELLS, mode="edge")
    side = 2 * _MARGIN_CELLS + 1
    return np.asarray(sliding_window_view(padded, (side, side)).all(axis=(2, 3)))


def testify(overview: Overview, geometry: Geometry) -> Testimony:
    """Where no coast was matched: are there plants in open sea, or is there clear water inland?"""
    sun = np.cos(np.radians(geometry.solar_zenith))
    is_lit, greenness = geometry.solar_zenith < _HIGH_SUN_DEG, overview.greenness
    is_plants = (greenness > _PLANTS_GREENNESS) & (overview.red < _PLANTS_BRIGHTEST_RED * sun)
    is_water = (greenness < _WATER_GREENNESS) & (
        overview.near_infrared < _WATER_BRIGHTEST_NEAR * sun
    )
    land = land_fraction(geometry.latitude, geometry.longitude)
    is_wrong = (is_plants & _all_around(land < 0.01)) | (is_water & _all_around(land > 0.99))
    wrong = np.count_nonzero(is_wrong & is_lit)
    plain = np.count_nonzero((is_plants | is_water) & is_lit)
    if wrong >= _LEAST_WRONG_CELLS and wrong > _MOST_WRONG * plain:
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
    if swath.counts.shape[1] < FINE_SIZE:
        return None
    # Its scipy takes a third of a second to import, which a confirmed pass should not pay.
    from seastar_sdr.decoder.witnesses.coast_search import search

    peaks = search(overview, track, 0.0, reach_s)
    for date_s in dates_s:
        if abs(date_s) > reach_s:
            peaks += search(overview, track, date_s, _AROUND_DATE_S)
    if swath.viewing and swath.viewing.at_times:
        ahead_s = np.arange(-_ORBIT_REACH_S, _ORBIT_REACH_S + 1, _ORBIT_STEP_S).tolist()
        of_orbit = [
            peak
            for each in ahead_s
            for peak in search(overview, track, each, _ORBIT_STEP_S / 2, of_orbit=True)
        ]
        peaks += sorted(of_orbit, reverse=True)[:1]
    peaks.sort(reverse=True)
    rivals = [each.shift for each in peaks if each.score > _RIVAL_SHARE * peaks[0].score]
    # Lines with wild times are held near the rest, where the elements are known to work.
    time_s = np.clip(swath.timeline.time_s, overview.time_s[0] - 2, overview.time_s[-1] + 2)
    sightings = []
    for shift in [each for each in rivals[: 4 * _MOST_FITS] if is_possible(each)][:_MOST_FITS]:
        with suppress(ReceiveError):
            fit = fit_coastline(swath, track.viewing(time_s, shift), keeps_time=False)
            if fit and fit.is_firm:
                sightings.append(Sighting(shift, fit))
    return max(sightings, key=lambda each: each.fit.support, default=None)
