"""The MSU-MR imager: from its scan lines, by whichever downlink they came, to a swath."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing.frame import Bytes, unpack_ten_bit
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.geolocation.viewing import Correction
from seastar_sdr.decoder.instruments.registration import Shift
from seastar_sdr.decoder.meteor import calibration, layout
from seastar_sdr.decoder.model import (
    MAX_COUNT,
    Band,
    Column,
    Counts,
    RoughLine,
    Summary,
    Swath,
    Variable,
)
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines, stray_references

NO_DATE = "The lines carry no date, and the file gave none. --date adds it."

# Nothing is published. These are SatDump's fitted figures.
_SWEEP_DEG = 110.4
_MOUNTINGS = {
    "Meteor-M N2": Correction(roll_deg=2.3),
    "Meteor-M N2-3": Correction(time_s=-0.5, roll_deg=-0.19),
    "Meteor-M N2-4": Correction(roll_deg=-0.2, yaw_deg=0.2),
}
BANDS = (
    *(Band(f"{nm}nm", nm) for nm in (600, 900, 1700)),
    *(Band(f"{nm}nm", nm, thermal=True) for nm in (3800, 11_000, 12_000)),
)
# Against band 2, by band from 0. They were measured on real passes, but for N2-3's band 4, which is
# SatDump's. None is known for the other bands, or for N2 and N2-2.
USUAL_SHIFTS = {
    "Meteor-M N2-3": {0: Shift(-0.37, -0.23), 2: Shift(-0.2, -0.75), 3: Shift(1.6, 1.6)},
    "Meteor-M N2-4": {0: Shift(-0.42, 0.95), 2: Shift(0, -0.1), 3: Shift(2.1, -1.2)},
}
_LINEAR_SIMULATOR_SHIFTS = {3: Shift(2, 0)}
HEIGHT_AND_LINE_KM = (820.0, 1.0)

# The live picture shows 0.9 µm by day, and 11 µm by night. It falls back on the others in turn.
_LIVE_SOLAR_BANDS, _LIVE_THERMAL_BANDS = (1, 0, 2), (4, 3, 5)


class Lines(NamedTuple):
    counts: Counts
    headers: Bytes
    """As (line, byte): all that comes before the pixels in a line of HRPT."""
    has_header: NDArray[np.bool_]
    error_rates: NDArray[np.float64]


def scanner(pixels: int) -> Scanner:
    """For so many pixels from the middle of the scan."""
    sweep_deg = _SWEEP_DEG * (pixels - 1) / (layout.PIXELS - 1)
    return Scanner(pixels, sweep_deg, layout.LINE_PERIOD_S * sweep_deg / 360, _MOUNTINGS)


def rough_line(counts: Counts) -> RoughLine:
    """From one line's counts, as (band, pixel)."""

    def first_sent(bands: tuple[int, ...]) -> Counts:
        return counts[next((band for band in bands if counts[band].any()), bands[0])]

    return RoughLine(first_sent(_LIVE_SOLAR_BANDS), MAX_COUNT - first_sent(_LIVE_THERMAL_BANDS))


def swath_of(
    lines: Lines, evidence: Evidence, scanner: Scanner, summary: Summary, context: DecoderContext
) -> Swath:
    """Judged, calibrated and located. What the references show is added to the evidence."""
    counts, headers, has_header, error_rates = lines
    timeline = summary.timeline
    assert timeline is not None
    references = unpack_ten_bit(headers[:, layout.REFERENCES]).reshape(-1, layout.BANDS, 2)
    views = references.reshape(len(references), -1)
    usual = np.median(views[has_header], axis=0) if has_header.any() else None
    strays = stray_references(views, error_rates, usual) & has_header
    verdict = judge_lines(counts, replace(evidence, has_stray_references=strays))

    sound = has_header & verdict.is_sound & ~verdict.begins_damaged
    response = calibration.calibrate(
        counts, references, headers, sound, error_rates, timeline.time_s
    )
    bands = tuple(
        replace(each, rises_with_warmth=each.thermal and response.rises_with_warmth)
        for each in BANDS
    )
    swath = Swath(
        "MSU-MR",
        bands,
        counts,
        timeline,
        error_rates,
        sweep_deg=scanner.sweep_deg,
        height_and_line_km=HEIGHT_AND_LINE_KM,
    )
    verdict.apply_to(swath, summary)
    swath.calibration = response
    summary.details["calibration"] = calibration.CAVEAT
    summary.details["response_curves"] = [each.for_report() for each in response.responses]
    if any(each.is_overruled and each.mode for each in response.responses):
        summary.warnings.append(
            "The pixels do not follow the response curve that their headers name, so the one that "
            "they show was used. Reflectances may be wrong."
        )
    shifts = USUAL_SHIFTS.get(summary.spacecraft or "", {})
    if has_header.any() and calibration.is_from_linear_simulator(headers[has_header]):
        shifts = _LINEAR_SIMULATOR_SHIFTS
    swath.usual_shifts = tuple(shifts.get(band, Shift()) for band in range(layout.BANDS))
    swath.confidence = evidence.confidence
    swath.viewing = locate_by_elements(summary, context, scanner, "--date")

    swath.variables = {
        "references": Variable(
            ("line", "band", "reference"), references, "white and black, or cold and warm", "1"
        ),
        "housekeeping": Variable(
            ("line", "byte"), headers[:, layout.HOUSEKEEPING], "housekeeping bytes, as sent"
        ),
    }
    swath.telemetry = [
        *_reference_columns(references, sound),
        *calibration.housekeeping_columns(headers, sound),
    ]
    return swath


def _reference_columns(references: Counts, sound: NDArray[np.bool_]) -> list[Column]:
    readings = np.where(sound[:, None, None], references, np.nan)
    columns = []
    for index, band in enumerate(BANDS):
        names = ("cold", "warm") if band.thermal else ("white", "black")
        for name, values in zip(names, readings[:, index].T, strict=True):
            columns.append(Column(f"band_{index + 1}_{name}", values, "counts"))
    return columns
