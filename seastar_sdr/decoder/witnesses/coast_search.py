"""Find the time from the picture: normalised cross-correlation with the land mask along the orbit.

A wrong clock slides the swath along the strip of ground that the satellite sweeps. So the strip's
land mask m is drawn once, on the overview's grid, and the overview p is slid down it by FFT:

    score(lag) = |Σ p(row, column) m(row + lag, column)| / sqrt(Σ p² m²)

Both are high-pass filtered, which leaves only shorelines. The denominator is the numerator's
standard deviation if their signs were unrelated, so a strip with more coast gains nothing by it.
The absolute value is taken since land may be warmer or colder than the sea. The scores of the day's
and the night's parts are added in quadrature. A peak is only a proposal, which `coast.py` verifies.

In: an overview, and a range of errors in seconds. Out: peaks, scored in standard deviations.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter

from seastar_sdr.decoder.geolocation.basemap import land_fraction
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import ALL
from seastar_sdr.decoder.witnesses.overview import ROW_S, Overview
from seastar_sdr.decoder.witnesses.testimony import Shift
from seastar_sdr.decoder.witnesses.track import GroundTrack, with_earth_turned_back
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.earth import Array

# The high-pass filter takes away the mean of a square of this side, which is about 70 km.
_FILTER_CELLS = 5
# In the red. Above the first a cell is in daylight, and above the second it is cloud.
_LIT_REFLECTANCE = 0.015
_CLOUD_REFLECTANCE = 0.4
_COLD_CLOUD_K = 250.0
# The steps that a shore makes. Larger ones are clipped, so that cloud edges count for no more.
_SHORE_NDVI = 0.1
_SHORE_K = 1.5
# Added to Σ p² m², so that a few cells which happen to match make no peak.
_VARIANCE_FLOOR = 0.5
# Tuned: where the coast is plain enough to be fitted, its peak is higher than this.
_MIN_SCORE = 5.0
# A peak is the highest score in this many rows, which is half a minute.
_PEAK_ROWS = 15
# Of lags tried at once, to bound the memory.
_BATCH_S = 8000.0


class Peak(NamedTuple):
    score: float
    shift: Shift


def _high_pass(values: Grid) -> Grid:
    """Zero where the value is NaN."""
    is_known = np.isfinite(values)
    known = np.where(is_known, values, 0)
    weights = uniform_filter(is_known.astype(np.float64), _FILTER_CELLS)
    means = uniform_filter(known, _FILTER_CELLS) / np.maximum(weights, 1e-6)
    return np.where(is_known, known - means, 0)


def _shoreline_pictures(overview: Overview) -> list[Grid]:
    """p, from -1 to 1: one by NDVI where it is day, and one by temperature where it is night."""
    is_lit = (overview.red > _LIT_REFLECTANCE) & np.isfinite(overview.near_infrared)
    is_cloud = (overview.red > _CLOUD_REFLECTANCE) | (overview.kelvin < _COLD_CLOUD_K)
    by_day = np.where(~is_cloud & is_lit, overview.ndvi / _SHORE_NDVI, np.nan)
    by_night = np.where(~is_cloud & ~is_lit, overview.kelvin / _SHORE_K, np.nan)
    pictures = (np.clip(_high_pass(each), -1, 1) for each in (by_day, by_night))
    # With only a few cells of shore, a picture could not reach the least score.
    return [each.astype(np.float32) for each in pictures if np.square(each).sum() > _MIN_SCORE**2]


def _cross_correlate(picture: Grid, strip: Grid) -> Array:
    """Σ picture(row, column) strip(row + lag, column), for each lag at which it fits inside."""
    length = fft.next_fast_len(len(strip), real=True)
    spectra = fft.rfft(strip, length, axis=0) * fft.rfft(picture, length, axis=0).conj()
    return np.asarray(fft.irfft(spectra.sum(axis=1), length)[: len(strip) - len(picture) + 1])


def _peaks(shores: list[Grid], land: Grid) -> Iterator[tuple[float, int]]:
    """Scores, with their rows."""
    mask = land - uniform_filter(land, _FILTER_CELLS)
    scores: NDArray[np.float64] = np.zeros(len(land) - len(shores[0]) + 1)
    for picture in shores:
        variances = np.maximum(_cross_correlate(picture**2, mask**2), 0) + _VARIANCE_FLOOR
        scores = np.hypot(scores, _cross_correlate(picture, mask) / np.sqrt(variances))
    is_peak = (scores == maximum_filter1d(scores, _PEAK_ROWS)) & (scores > _MIN_SCORE)
    return ((float(scores[row]), int(row)) for row in np.flatnonzero(is_peak))


def search(
    overview: Overview,
    track: GroundTrack,
    middle_s: float,
    reach_s: float,
    *,
    of_orbit: bool = False,
) -> list[Peak]:
    """Among errors of the clock, or else of the orbit, within `reach_s` of `middle_s`."""
    shores = _shoreline_pictures(overview)
    if not shores:
        return []
    peaks = []
    for first_s in np.arange(middle_s - reach_s, middle_s + reach_s, _BATCH_S):
        lags = round(min(_BATCH_S, middle_s + reach_s - first_s) / ROW_S)
        time_s = overview.time_s[0] + first_s + ROW_S * np.arange(lags + overview.time_s.size)
        with suppress(ReceiveError):
            viewing = track.at_times(time_s)
            if of_orbit:
                # The Earth's rotation is exact only for the middle lag, so the reach must be short.
                viewing = with_earth_turned_back(viewing, middle_s)
            geometry = viewing.at(ALL, overview.pixels, angles=False)
            for score, row in _peaks(shores, land_fraction(geometry.latitude, geometry.longitude)):
                lag_s = float(first_s + ROW_S * row)
                shift = Shift(orbit_s=lag_s) if of_orbit else Shift(clock_s=lag_s)
                peaks.append(Peak(score, shift))
    return peaks
