"""The AVHRR, on whichever satellite: from its counts and references to a calibrated swath.

The thermal channels have a two-point calibration on every line (`radiometry.py`), between cold space
and an internal blackbody whose temperature four thermometers give. Unlike in NOAA's KLM method, the
references are screened first (`references.py`), and the thermometers share one mean polynomial.

The solar channels have no reference on board. Their dual-gain response comes from a table, and is
corrected for the instrument's age and the Sun's distance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.avhrr_tables import COEFFICIENTS, STAND_IN, Coefficients
from seastar_sdr.decoder.instruments.radiometry import ThermalChannel, two_point_calibration
from seastar_sdr.decoder.instruments.references import (
    Mask,
    Reals,
    ReferenceLimits,
    ReferenceVerdict,
    believable,
    combine_views,
    local_mean,
    smoothed,
)
from seastar_sdr.decoder.model import MAX_COUNT, Band, Column, Counts, Summary, Swath, Variable
from seastar_sdr.decoder.quality.judging import stray_references
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.tracking import earth

PIXELS = 2048
BANDS = (
    Band("630nm", 630),
    Band("862nm", 862),
    Band("3a_or_3b", 3740, alternate_nm=1610),
    Band("10800nm", 10_800, thermal=True),
    Band("12000nm", 12_000, thermal=True),
)
# Bands count from 0. This one is solar (3A) on some lines and thermal (3B) on the rest.
_FIRST_THERMAL = 2
_THERMAL_BANDS = (2, 3, 4)
# The four thermometers take turns, and every fifth line marks the cycle with a reading of nothing.
_THERMOMETER_CYCLE_LINES = 5
_MAX_MARK_COUNTS = 50
# Bit errors and gaps may hide a few marks, but not eight in a row.
_MAX_LINES_FROM_A_MARK = 20
# 279 to 310 K, for a blackbody that is kept near 290 K. The four may differ by 2 K.
_THERMOMETER = ReferenceLimits(_MAX_MARK_COUNTS + 1, 640, tolerance=40)
# A blackbody at 290 K.
_USUAL_THERMOMETER_COUNT = 260.0
# The electronics clamp space near 990 counts. Twelve counts are about 1 K of a warm scene.
_SPACE = ReferenceLimits(940, MAX_COUNT - 1, tolerance=12)
_BLACKBODY_TOLERANCE_COUNTS = 12
# The gain puts count 0 near 335 K. With the thermometers, that says what the blackbody can read.
_FULL_SCALE_K = (300.0, 370.0)
# Assumed where the date is not known.
_USUAL_AGE_YEARS = 5
_YEAR_S = 365.2425 * 86_400
_UNIX_EPOCH_YEAR = 1970
# By band from 0. The electronics clamp cold space to these, on every AVHRR.
_SPACE_COUNTS = {0: 40, 1: 40, 3: 990, 4: 990}
_METHOD = (
    "AVHRR temperatures follow NOAA's KLM method, and reflectances the PATMOS-x coefficients as "
    "published with pygac."
)


class AvhrrReferences(NamedTuple):
    """For each line."""

    space: Counts
    blackbody: Counts
    """Both as (line, view, band). The blackbody has only the thermal bands."""
    thermometer: Counts
    """As (line, reading)."""
    ramp: Counts
    """As (line, band)."""
    is_3a: NDArray[np.int8]


@dataclass(frozen=True)
class _Calibration:
    spacecraft: str
    is_3a: NDArray[np.bool_]
    solar_gains: Grid
    """As (band, line, 1)."""
    two_point: list[Grid]
    """For each thermal band, what `two_point_calibration` gives."""
    references: list[ReferenceVerdict]

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band > _FIRST_THERMAL or (band == _FIRST_THERMAL and not self.is_3a.any()):
            return None
        channel = COEFFICIENTS[self.spacecraft].solar[band]
        values = counts.astype(np.float32)
        above_dark = values - channel.dark_count
        above_knee = np.maximum(values - channel.knee_count, 0)
        extra_slope = channel.percent_per_count_above - channel.percent_per_count_below
        percent = channel.percent_per_count_below * above_dark + extra_slope * above_knee
        return percent * self.solar_gains[band, lines]

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band < _FIRST_THERMAL or (band == _FIRST_THERMAL and self.is_3a.all()):
            return None
        intercept, slope = self.two_point[band - _FIRST_THERMAL][:, lines]
        channel = COEFFICIENTS[self.spacecraft].thermal[band - _FIRST_THERMAL]
        return channel.kelvin(intercept + slope * counts)

    def radiance(self, counts: Counts, band: int, lines: slice) -> None:
        return None


def _read_thermometers(
    views: Counts, sound: Mask, timeline: Timeline
) -> tuple[Reals, ReferenceVerdict]:
    """Their smoothed count on each line, and the verdict on them."""
    readings = np.where(np.isfinite(combine_views(views)), np.median(views, axis=1), np.nan)
    zeros = np.flatnonzero(sound & (readings <= _MAX_MARK_COUNTS))
    # Zeros out of turn come from a thermometer that has failed.
    scans = timeline.scan_index[zeros]
    is_in_turn = np.diff(scans, prepend=scans[:1]) % _THERMOMETER_CYCLE_LINES == 0
    is_received = sound.copy()
    is_received[zeros[is_in_turn]] = False
    # Where the marks stop, the word is stuck, however likely its value.
    sound_lines = np.flatnonzero(sound)
    if sound_lines.size >= 2 * _THERMOMETER_CYCLE_LINES:
        is_zero = readings[sound_lines] <= _MAX_MARK_COUNTS
        is_near_mark = local_mean(is_zero, _MAX_LINES_FROM_A_MARK) > 0
        readings[sound_lines[~is_near_mark]] = np.nan
    is_believed = believable(readings, is_received, _THERMOMETER, timeline.time_s)
    verdict = ReferenceVerdict("blackbody's thermometers", _THERMAL_BANDS, is_received, is_believed)
    if sound.any() and not is_received.any():
        # The pass is so short that it holds only the mark. Nothing speaks of a fault.
        verdict = replace(verdict, is_received=sound, stand_in="A blackbody at 290 K")
        return np.full(sound.size, _USUAL_THERMOMETER_COUNT), verdict
    return smoothed(readings, is_believed), verdict


def _blackbody_limits(channel: ThermalChannel, space: Reals, blackbody_k: Reals) -> ReferenceLimits:
    """Counts fall in proportion to radiance, from the level of space to 0 at full scale."""
    blackbody_radiance = channel.radiance(float(np.median(blackbody_k)))
    share_of_full_scale = blackbody_radiance / channel.radiance(np.array(_FULL_SCALE_K))
    lowest, highest = np.median(space) * (1 - share_of_full_scale)
    return ReferenceLimits(max(lowest, 1), highest, _BLACKBODY_TOLERANCE_COUNTS)


def _calibrate_thermal(
    band: int,
    channel: ThermalChannel,
    references: AvhrrReferences,
    blackbody_k: Reals,
    sound: Mask,
    time_s: Reals,
) -> tuple[Grid, list[ReferenceVerdict]]:
    """The two-point calibration, NaN if space or the blackbody is unknown, and the verdicts on those."""
    readings = combine_views(references.space[..., band])
    is_believed = believable(readings, sound, _SPACE, time_s)
    space = smoothed(readings, is_believed)
    verdicts = [ReferenceVerdict("view of space", (band,), sound, is_believed)]

    blackbody = np.full(space.size, np.nan)
    if np.isfinite(space + blackbody_k).all():
        readings = combine_views(references.blackbody[..., band - _FIRST_THERMAL])
        limits = _blackbody_limits(channel, space, blackbody_k)
        is_believed = believable(readings, sound, limits, time_s)
        blackbody = smoothed(readings, is_believed)
        verdicts.append(ReferenceVerdict("view of the blackbody", (band,), sound, is_believed))
    radiances = channel.space_radiance, channel.radiance(blackbody_k)
    return two_point_calibration((space, blackbody), radiances), verdicts


def _solar_gains(table: Coefficients, timeline: Timeline, is_3a: Mask) -> Grid:
    """From percent at launch to reflectance on the day, as (band, line, 1)."""
    age_years = _UNIX_EPOCH_YEAR + timeline.time_s / _YEAR_S - table.launch_year
    if not timeline.dated:
        age_years = np.full(age_years.size, _USUAL_AGE_YEARS)
    distance_au = earth.sun(timeline.time_s)[1]
    drifts = np.array([table.drift(band, age_years) for band in range(len(table.solar))])
    gains = drifts * distance_au**2 / 100
    gains[_FIRST_THERMAL, ~is_3a] = np.nan
    return gains.astype(np.float32)[..., None]


def _calibrate(swath: Swath, references: AvhrrReferences, summary: Summary, sound: Mask) -> Reals:
    """Returns the blackbody's temperature."""
    timeline = swath.timeline
    spacecraft = summary.spacecraft or ""
    if spacecraft not in COEFFICIENTS:
        summary.warnings.append(
            f"This AVHRR's own coefficients are not known, so it is calibrated as if it were {STAND_IN}'s."
        )
        spacecraft = STAND_IN
    table = COEFFICIENTS[spacecraft]
    is_3a = references.is_3a > 0
    swath.shows_other = is_3a

    count, thermometers = _read_thermometers(references.thermometer, sound, timeline)
    blackbody_k = np.polynomial.polynomial.polyval(count, table.thermometer)
    two_point = []
    verdicts = [thermometers]
    for band, channel in zip(_THERMAL_BANDS, table.thermal, strict=True):
        is_thermal = swath.is_thermal(band)
        coefficients, view_verdicts = _calibrate_thermal(
            band, channel, references, blackbody_k, sound & is_thermal, timeline.time_s
        )
        coefficients[:, ~is_thermal] = np.nan
        two_point.append(coefficients)
        verdicts += view_verdicts

    gains = _solar_gains(table, timeline, is_3a)
    swath.calibration = _Calibration(spacecraft, is_3a, gains, two_point, verdicts)
    swath.sea_terms = table.sea_terms
    summary.details["calibration"] = _METHOD
    return blackbody_k


def space_view_strays(
    references: AvhrrReferences, error_rates: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """The lines whose view of space shows something else. Band 3 has two levels, so is left out."""
    views = references.space[..., list(_SPACE_COUNTS)]
    expected = np.broadcast_to(list(_SPACE_COUNTS.values()), views.shape[1:])
    return stray_references(views.reshape(len(views), -1), error_rates, expected.ravel())


def avhrr_swath(
    summary: Summary,
    counts: Counts,
    error_rates: NDArray[np.float64],
    references: AvhrrReferences,
    sound: NDArray[np.bool_],
) -> Swath:
    """`sound` marks the lines whose references may be used."""
    assert summary.timeline is not None
    swath = Swath("AVHRR", BANDS, counts, summary.timeline, error_rates)
    blackbody_k = _calibrate(swath, references, summary, sound)
    swath.variables = _variables(references)
    swath.telemetry = _telemetry(references, blackbody_k)
    return swath


def _variables(references: AvhrrReferences) -> dict[str, Variable]:
    return {
        "channel_3": Variable(
            ("line",),
            references.is_3a,
            "what band 3 is: 1610 nm (3A) or 3740 nm (3B)",
            meanings={0: "3B", 1: "3A"},
        ),
        "ramp": Variable(("line", "band"), references.ramp, "electronic ramp", "1"),
        "space_view": Variable(
            ("line", "view", "band"), references.space, "counts of cold space", "1"
        ),
        "blackbody_view": Variable(
            ("line", "view", "thermal_band"),
            references.blackbody,
            "counts of the blackbody, bands 3 to 5",
            "1",
        ),
        "thermometer": Variable(
            ("line", "reading"),
            references.thermometer,
            "blackbody thermometers in turn, then zeros",
            "1",
        ),
    }


def _telemetry(references: AvhrrReferences, blackbody_k: Reals) -> list[Column]:
    columns = [
        Column("channel_3a", references.is_3a),
        Column("thermometer", np.median(references.thermometer, axis=1), "counts"),
        Column("blackbody_temperature", blackbody_k.round(3), "K"),
    ]
    for band, counts in enumerate(np.median(references.space, axis=1).T):
        columns.append(Column(f"band_{band + 1}_space", counts, "counts"))
    for band, counts in enumerate(np.median(references.blackbody, axis=1).T, _FIRST_THERMAL):
        columns.append(Column(f"band_{band + 1}_blackbody", counts, "counts"))
    return columns
