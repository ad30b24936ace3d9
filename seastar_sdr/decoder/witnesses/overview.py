"""The swath in cells of about 15 km, made with no use of its position or of the Sun's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.tracking.earth import Array

# The satellite flies 13 km in this time.
ROW_S = 2.0
_COLUMNS = 96
# Of the scan, on each side. Further out, pixels are long and an error of attitude moves them far.
_MARGIN_SHARE = 0.07
# To save time, a cell is made from every third line, and five pixels of each.
_LINE_STEP = 3
_SAMPLES_PER_CELL = 5
_BATCH_LINES = 128 * _LINE_STEP
# No pass is longer than 17 minutes, so a line further than this from the middle has a wild time.
MAX_FROM_MIDDLE_S = 1000.0
# Neighbouring pixels of a picture differ by less, and random words by far more.
_NOISE_STEP_REFLECTANCE = 0.08
_NOISE_TEST_LINES = 16
_RED_NM = 650
_NEAR_INFRARED_NM = 880
# Added to NDVI's denominator, in reflectance, so that noise in the dark is not magnified.
_NDVI_DAMPING = 0.02


@dataclass(frozen=True)
class Overview:
    """Grids are (row, column), and NaN where nothing is known."""

    time_s: Array
    """Of each row, evenly spaced."""
    is_received: NDArray[np.bool_]
    pixels: NDArray[np.int64]
    """At the middle of each column."""
    red: Grid
    near_infrared: Grid
    """Both are reflectance times the cosine of the solar zenith angle."""
    kelvin: Grid

    @property
    def ndvi(self) -> Grid:
        """The vegetation index. Land is positive, water negative and cloud near zero."""
        total = np.abs(self.near_infrared + self.red)
        return (self.near_infrared - self.red) / (total + _NDVI_DAMPING)


def middle_line(time_s: Array, is_usable: NDArray[np.bool_]) -> int:
    """The usable line whose time is the median."""
    usable = np.flatnonzero(is_usable)
    return int(usable[np.argsort(time_s[usable])[usable.size // 2]])


def _is_noise(swath: Swath, band: int) -> bool:
    some_lines = slice(0, None, max(swath.counts.shape[1] // _NOISE_TEST_LINES, 1))
    steps = np.abs(np.diff(swath.reflectance(band, some_lines), axis=1))
    steps = steps[np.isfinite(steps)]
    return steps.size > 0 and bool(np.median(steps) > _NOISE_STEP_REFLECTANCE)


def overview_of(swath: Swath, is_located: NDArray[np.bool_]) -> Overview:
    _, lines, width = swath.counts.shape
    time_s = swath.timeline.time_s
    middle_s = time_s[middle_line(time_s, is_located)]
    is_usable = is_located & (np.abs(time_s - middle_s) < MAX_FROM_MIDDLE_S)
    first_s = time_s[is_usable].min()
    rows = ((time_s - first_s) // ROW_S).astype(np.int64)
    is_received = np.bincount(rows[is_usable]) > 0
    shape = is_received.size, _COLUMNS
    along_scan = np.linspace(_MARGIN_SHARE, 1 - _MARGIN_SHARE, _COLUMNS * _SAMPLES_PER_CELL)
    samples = along_scan * (width - 1)
    pixels = samples.round().astype(np.int64).reshape(_COLUMNS, _SAMPLES_PER_CELL)

    def cells(measure: Callable[[int, slice], Grid], band: int | None) -> Grid:
        if band is None:
            return np.full(shape, np.nan)
        totals, counts = np.zeros(shape), np.zeros(shape)
        for batch in batches(lines, _BATCH_LINES):
            some = slice(batch.start, batch.stop, _LINE_STEP)
            # The median, since one wrong bit can outweigh the whole of a dark cell.
            values = np.median(measure(band, some)[:, pixels], axis=-1)[is_usable[some]]
            own_rows = rows[some][is_usable[some]]
            np.add.at(totals, own_rows, np.nan_to_num(values))
            np.add.at(counts, own_rows, np.isfinite(values))
        return totals / np.where(counts > 0, counts, np.nan)

    def reflectance(wavelength_nm: float) -> Grid:
        band = swath.band_near(wavelength_nm)
        if band is not None and _is_noise(swath, band):
            band = None
        return cells(swath.reflectance, band)

    return Overview(
        time_s=first_s + ROW_S * (np.arange(is_received.size) + 0.5),
        is_received=is_received,
        pixels=pixels[:, _SAMPLES_PER_CELL // 2],
        red=reflectance(_RED_NM),
        near_infrared=reflectance(_NEAR_INFRARED_NM),
        kelvin=cells(swath.temperature, swath.infrared_band()),
    )
