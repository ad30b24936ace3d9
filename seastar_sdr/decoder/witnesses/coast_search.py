"""Find the time from the picture: normalised cross-correlation with the land mask along the orbit.

A wrong clock slides the swath along the strip of ground that the satellite sweeps. So the strip's
land mask m is drawn once, on the overview's grid, and the overview p is slid down it by FFT:

    score(lag) = |Σ p(row, column) m(row + lag, column)| / sqrt(Σ p² m²)

Both are high-pass filtered, which leaves only shorelines. The denominator is the numerator's
standard deviation if their signs were unrelated, so a strip with more coast gains nothing by it.
The size is taken since land may be warmer or colder than the sea. A peak is only a proposal.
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

_FILTER_CELLS = 5
# Reflectances: above the first a cell is in daylight, and above the second it is cloud.
_LIT, _BRIGHT_CLOUD = 0.015, 0.4
_COLD_CLOUD_K = 250.0
# Steps of greenness and of temperature that a shore makes. Larger ones count for no more.
_SHORE_GREENNESS, _SHORE_K = 0.1, 1.5
# Added to Σ p² m², so that a few cells which happen to match make no peak.
_FEW_CELLS = 0.5
# Tuned: where the coast is plain enough to be fitted, its peak is higher than this.
_LEAST_SCORE = 5.0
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


def shores_of(overview: Overview) -> list[Grid]:
    """From -1 to 1: by greenness where it is day, and by temperature where it is night."""
    is_lit = (overview.red > _LIT) & np.isfinite(overview.near_infrared)
    is_clear = ~(overview.red > _BRIGHT_CLOUD) & ~(overview.kelvin < _COLD_CLOUD_K)
    by_day = np.where(is_clear & is_lit, overview.greenness / _SHORE_GREENNESS, np.nan)
    by_night = np.where(is_clear & ~is_lit, overview.kelvin / _SHORE_K, np.nan)
    pictures = (np.clip(_high_pass(each), -1, 1) for each in (by_day, by_night))
    return [each.astype(np.float32) for each in pictures if np.square(each).sum() > _LEAST_SCORE**2]


def _slide(picture: Grid, strip: Grid) -> Array:
    """Σ picture(row, column) strip(row + lag, column), for each lag at which it fits inside."""
    length = fft.next_fast_len(len(strip), real=True)
    spectra = fft.rfft(strip, length, axis=0) * fft.rfft(picture, length, axis=0).conj()
    return np.asarray(fft.irfft(spectra.sum(axis=1), length)[: len(strip) - len(picture) + 1])


def _peaks(shores: list[Grid], land: Grid) -> Iterator[tuple[float, int]]:
    """Scores, with their rows."""
    mask = land - uniform_filter(land, _FILTER_CELLS)
    scores: NDArray[np.float64] = np.zeros(len(land) - len(shores[0]) + 1)
    for picture in shores:
        variances = np.maximum(_slide(picture**2, mask**2), 0) + _FEW_CELLS
        scores = np.hypot(scores, _slide(picture, mask) / np.sqrt(variances))
    is_peak = (scores == maximum_filter1d(scores, _PEAK_ROWS)) & (scores > _LEAST_SCORE)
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
    shores, peaks = shores_of(overview), []
    if not shores:
        return []
    for first_s in np.arange(middle_s - reach_s, middle_s + reach_s, _BATCH_S):
        lags = round(min(_BATCH_S, middle_s + reach_s - first_s) / ROW_S)
        time_s = overview.time_s[0] + first_s + ROW_S * np.arange(lags + overview.time_s.size)
        with suppress(ReceiveError):
            viewing = track.at_times(time_s)
            if of_orbit:
                # Right for the middle lag, so the reach must be short.
                viewing = with_earth_turned_back(viewing, middle_s)
            geometry = viewing.at(ALL, overview.pixels, angles=False)
            for score, row in _peaks(shores, land_fraction(geometry.latitude, geometry.longitude)):
                lag_s = float(first_s + ROW_S * row)
                peaks.append(Peak(score, Shift(orbit_s=lag_s) if of_orbit else Shift(lag_s)))
    return peaks
