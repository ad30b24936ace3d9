"""The AVHRR, on whichever satellite: from its counts and references to a calibrated swath."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.avhrr_tables import COEFFICIENTS, STAND_IN
from seastar_sdr.decoder.geolocation import Grid
from seastar_sdr.decoder.model import Band, Column, Counts, Summary, Swath, Variable
from seastar_sdr.decoder.quality.judging import stray_references
from seastar_sdr.decoder.radiometry import Reals, line_through, steadied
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
# The thermometers take turns with a reading of nothing.
_LEAST_THERMOMETER_COUNT = 50
_LEAST_SPAN_COUNTS = 50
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


def _middle(views: NDArray[np.integer]) -> Reals:
    """The mean of each line's views, without those that a bit error has thrown far."""
    median = np.median(views, axis=1, keepdims=True)
    return np.where(np.abs(views - median) <= 6, views, median).mean(axis=1)


@dataclass(frozen=True)
class _Calibration:
    spacecraft: str
    is_3a: NDArray[np.bool_]
    solar_gains: Grid
    """As (band, line, 1)."""
    thermal_lines: list[Grid]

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


def _calibrate(
    swath: Swath, references: References, summary: Summary, sound: NDArray[np.bool_]
) -> Reals:
    """Returns the blackbody's temperature."""
    spacecraft, timeline = summary.spacecraft or "", swath.timeline
    if spacecraft not in COEFFICIENTS:
        summary.warnings.append(f"The AVHRR is calibrated as if it were {STAND_IN}'s.")
        spacecraft = STAND_IN
    table, is_3a = COEFFICIENTS[spacecraft], references.is_3a > 0
    readings = np.median(references.thermometer, axis=1)
    count = steadied(readings, sound & (readings > _LEAST_THERMOMETER_COUNT))
    blackbody_k = np.polynomial.polynomial.polyval(count, table.thermometer)
    thermal_lines = []
    for n, channel in enumerate(table.thermal):
        band, usable = _FIRST_THERMAL + n, sound & (~is_3a if n == 0 else True)
        space, warm = (
            steadied(_middle(each), usable)
            for each in (references.space[..., band], references.blackbody[..., n])
        )
        line = line_through((space, warm), (channel.space_radiance, channel.radiance(blackbody_k)))
        line[:, is_3a & (n == 0)] = np.nan
        thermal_lines.append(line)
        if (
            usable.any()
            and not np.median(space - warm) > _LEAST_SPAN_COUNTS
            and not (n == 0 and is_3a.any())
        ):
            swath.dead_bands.add(band)
    years = 1970 + timeline.time_s / (365.2425 * 86_400) - table.launch_year
    years = years if timeline.dated else np.full(years.size, _USUAL_AGE_YEARS)
    # A wrong year must not make nonsense of the drift.
    years, distance_au = np.clip(years, 0, 28), earth.sun(timeline.time_s)[1]
    gains = (
        np.array([1 + (s1 * years + s2 * years**2) / 100 for *_, s1, s2 in table.solar])
        * distance_au**2
        / 100
    )
    gains[_FIRST_THERMAL, ~is_3a] = np.nan
    swath.calibration = _Calibration(
        spacecraft, is_3a, gains.astype(np.float32)[..., None], thermal_lines
    )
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
    """`sound` marks the lines whose references were received."""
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
