"""The AVHRR, on whichever satellite: from its counts and references to a calibrated swath."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.avhrr_tables import COEFFICIENTS, STAND_IN, Coefficients
from seastar_sdr.decoder.instruments.radiometry import Thermal, line_through
from seastar_sdr.decoder.instruments.references import (
    Mask,
    Reals,
    Reference,
    ReferenceLimits,
    believable,
    consensus,
    local_mean,
    steadied,
)
from seastar_sdr.decoder.model import MAX_COUNT, Band, Column, Counts, Summary, Swath, Variable
from seastar_sdr.decoder.quality.judging import stray_references
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.tracking import earth

PIXELS = 2048
BANDS = (
    Band("630nm", 630),
    Band("862nm", 862),
    Band("3a_or_3b", 3740, other_nm=1610),
    Band("10800nm", 10_800, thermal=True),
    Band("12000nm", 12_000, thermal=True),
)
_FIRST_THERMAL = 2
_THERMAL_BANDS = (2, 3, 4)
# The four thermometers take turns, and every fifth line marks the cycle with a reading of nothing.
_THERMOMETER_CYCLE_LINES = 5
_MOST_MARK_COUNTS = 50
# Bit errors and gaps may hide a few marks, but not eight in a row.
_MOST_LINES_FROM_A_MARK = 20
# 279 to 310 K, for a blackbody that is kept near 290 K. The four may differ by 2 K.
_THERMOMETER = ReferenceLimits(_MOST_MARK_COUNTS + 1, 640, tolerance=40)
_USUAL_THERMOMETER_COUNT = 260.0
# The electronics clamp space near 990 counts. Twelve counts are about 1 K of a warm scene.
_SPACE = ReferenceLimits(940, MAX_COUNT - 1, tolerance=12)
_BLACKBODY_TOLERANCE_COUNTS = 12
# The gain puts count 0 near 335 K. With the thermometers, that says what the blackbody can read.
_FULL_SCALE_K = (300.0, 370.0)
_USUAL_AGE_YEARS = 5
# By band from 0. The electronics clamp cold space to these, on every AVHRR.
_SPACE_COUNTS = {0: 40, 1: 40, 3: 990, 4: 990}
_METHOD = (
    "AVHRR temperatures follow NOAA's KLM method, and reflectances the PATMOS-x coefficients as "
    "published with pygac."
)


class References(NamedTuple):
    """For each line."""

    space: Counts
    """As (line, view, band)."""
    blackbody: Counts
    thermometer: Counts
    ramp: Counts
    is_3a: NDArray[np.int8]


@dataclass(frozen=True)
class _Calibration:
    spacecraft: str
    is_3a: NDArray[np.bool_]
    solar_gains: Grid
    """As (band, line, 1)."""
    thermal_lines: list[Grid]
    references: list[Reference]

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band > _FIRST_THERMAL or (band == _FIRST_THERMAL and not self.is_3a.any()):
            return None
        dark, knee, low, high, *_ = COEFFICIENTS[self.spacecraft].solar[band]
        values = counts.astype(np.float32)
        percent = low * (values - dark) + (high - low) * np.maximum(values - knee, 0)
        return percent * self.solar_gains[band, lines]

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band < _FIRST_THERMAL or (band == _FIRST_THERMAL and self.is_3a.all()):
            return None
        at_zero, slope = self.thermal_lines[band - _FIRST_THERMAL][:, lines]
        return (
            COEFFICIENTS[self.spacecraft]
            .thermal[band - _FIRST_THERMAL]
            .kelvin(at_zero + slope * counts)
        )

    def radiance(self, counts: Counts, band: int, lines: slice) -> None:
        return None


def _read_thermometers(views: Counts, sound: Mask, timeline: Timeline) -> tuple[Reals, Reference]:
    """Their mean count on each line."""
    readings = np.where(np.isfinite(consensus(views)), np.median(views, axis=1), np.nan)
    zeros = np.flatnonzero(sound & (readings <= _MOST_MARK_COUNTS))
    # Zeros out of turn come from a thermometer that has failed.
    scans = timeline.scan_index[zeros]
    is_in_turn = np.diff(scans, prepend=scans[:1]) % _THERMOMETER_CYCLE_LINES == 0
    is_received = sound.copy()
    is_received[zeros[is_in_turn]] = False
    # Where the marks stop, the word is stuck, however likely its value.
    sound_lines = np.flatnonzero(sound)
    if sound_lines.size >= 2 * _THERMOMETER_CYCLE_LINES:
        is_zero = readings[sound_lines] <= _MOST_MARK_COUNTS
        is_near_mark = local_mean(is_zero, _MOST_LINES_FROM_A_MARK) > 0
        readings[sound_lines[~is_near_mark]] = np.nan
    is_believed = believable(readings, is_received, _THERMOMETER, timeline.time_s)
    verdict = Reference("blackbody's thermometers", _THERMAL_BANDS, is_received, is_believed)
    if sound.any() and not is_received.any():
        # The pass is so short that it holds only the mark. Nothing speaks of a fault.
        verdict = replace(verdict, is_received=sound, stand_in="A blackbody at 290 K")
        return np.full(sound.size, _USUAL_THERMOMETER_COUNT), verdict
    return steadied(readings, is_believed), verdict


def _blackbody_limits(channel: Thermal, space: Reals, blackbody_k: Reals) -> ReferenceLimits:
    share = channel.radiance(float(np.median(blackbody_k))) / channel.radiance(
        np.array(_FULL_SCALE_K)
    )
    lowest, highest = np.median(space) * (1 - share)
    return ReferenceLimits(max(lowest, 1), highest, _BLACKBODY_TOLERANCE_COUNTS)


def _calibrate_thermal(
    band: int,
    channel: Thermal,
    references: References,
    blackbody_k: Reals,
    sound: Mask,
    time_s: Reals,
) -> tuple[Grid, list[Reference]]:
    """The line through space and the blackbody, which is NaN if either is unknown."""
    readings = consensus(references.space[..., band])
    is_believed = believable(readings, sound, _SPACE, time_s)
    space = steadied(readings, is_believed)
    verdicts = [Reference("view of space", (band,), sound, is_believed)]

    blackbody = np.full(space.size, np.nan)
    if np.isfinite(space + blackbody_k).all():
        readings = consensus(references.blackbody[..., band - _FIRST_THERMAL])
        limits = _blackbody_limits(channel, space, blackbody_k)
        is_believed = believable(readings, sound, limits, time_s)
        blackbody = steadied(readings, is_believed)
        verdicts.append(Reference("view of the blackbody", (band,), sound, is_believed))
    radiances = channel.space_radiance, channel.radiance(blackbody_k)
    return line_through((space, blackbody), radiances), verdicts


def _solar_gains(table: Coefficients, timeline: Timeline, is_3a: Mask) -> Grid:
    """From percent at launch to reflectance on the day, as (band, line, 1)."""
    age_years = 1970 + timeline.time_s / (365.2425 * 86_400) - table.launch_year
    if not timeline.dated:
        age_years = np.full(age_years.size, _USUAL_AGE_YEARS)
    distance_au = earth.sun(timeline.time_s)[1]
    drifts = np.array([table.drift(band, age_years) for band in range(len(table.solar))])
    gains = drifts * distance_au**2 / 100
    gains[_FIRST_THERMAL, ~is_3a] = np.nan
    return gains.astype(np.float32)[..., None]


def _calibrate(swath: Swath, references: References, summary: Summary, sound: Mask) -> Reals:
    """Returns the blackbody's temperature."""
    spacecraft, timeline = summary.spacecraft or "", swath.timeline
    if spacecraft not in COEFFICIENTS:
        summary.warnings.append(f"The AVHRR is calibrated as if it were {STAND_IN}'s.")
        spacecraft = STAND_IN
    table, is_3a = COEFFICIENTS[spacecraft], references.is_3a > 0
    swath.shows_other = is_3a

    count, thermometers = _read_thermometers(references.thermometer, sound, timeline)
    blackbody_k = np.polynomial.polynomial.polyval(count, table.thermometer)
    thermal_lines, verdicts = [], [thermometers]
    for band, channel in zip(_THERMAL_BANDS, table.thermal, strict=True):
        is_thermal = swath.is_thermal(band)
        line, views = _calibrate_thermal(
            band, channel, references, blackbody_k, sound & is_thermal, timeline.time_s
        )
        line[:, ~is_thermal] = np.nan
        thermal_lines.append(line)
        verdicts += views

    gains = _solar_gains(table, timeline, is_3a)
    swath.calibration = _Calibration(spacecraft, is_3a, gains, thermal_lines, verdicts)
    swath.sea_terms = table.sea_terms
    summary.details["calibration"] = _METHOD
    return blackbody_k


def space_view_strays(
    references: References, error_rates: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """The lines whose view of space shows something else. Band 3 has two levels, so is left out."""
    views = references.space[..., list(_SPACE_COUNTS)]
    expected = np.broadcast_to(list(_SPACE_COUNTS.values()), views.shape[1:])
    return stray_references(views.reshape(len(views), -1), error_rates, expected.ravel())


def avhrr_swath(
    summary: Summary,
    counts: Counts,
    error_rates: NDArray[np.float64],
    references: References,
    sound: NDArray[np.bool_],
) -> Swath:
    """`sound` marks the lines whose references may be used."""
    assert summary.timeline is not None
    swath = Swath("AVHRR", BANDS, counts, summary.timeline, error_rates)
    blackbody_k = _calibrate(swath, references, summary, sound)
    space, blackbody, thermometer, ramp, is_3a = references
    meaning = "what band 3 is: 1610 nm (3A) or 3740 nm (3B)"
    turns, views = "blackbody thermometers in turn, then zeros", ("line", "view", "thermal_band")
    swath.variables = {
        "channel_3": Variable(("line",), is_3a, meaning, meanings={0: "3B", 1: "3A"}),
        "ramp": Variable(("line", "band"), ramp, "electronic ramp", "1"),
        "space_view": Variable(("line", "view", "band"), space, "counts of cold space", "1"),
        "blackbody_view": Variable(views, blackbody, "counts of the blackbody, bands 3 to 5", "1"),
        "thermometer": Variable(("line", "reading"), thermometer, turns, "1"),
    }
    swath.telemetry = [
        Column("channel_3a", is_3a),
        Column("thermometer", np.median(thermometer, axis=1), "counts"),
        Column("blackbody_temperature", blackbody_k.round(3), "K"),
    ]
    for name, each, first in (("space", space, 1), ("blackbody", blackbody, 3)):
        medians = enumerate(np.median(each, axis=1).T, first)
        swath.telemetry += [Column(f"band_{n}_{name}", view, "counts") for n, view in medians]
    return swath
