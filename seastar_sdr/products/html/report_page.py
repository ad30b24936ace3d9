"""report.html: the page that a person opens after a pass."""

from typing import Any

import numpy as np

from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.html.charts import ground_track, signal_charts
from seastar_sdr.products.html.rendering import data_url, render, thumbnail
from seastar_sdr.products.html.views import View, band_views, composite_views
from seastar_sdr.products.ocean_colour.chlorophyll import CAVEAT
from seastar_sdr.products.pictures.raster import MAX_BRIDGED_LINES
from seastar_sdr.products.report import Report

_ORBIT_SOURCES = {
    "gps": "the spacecraft's GPS",
    "acs": "the spacecraft's state vector",
    "tle": "orbital elements",
}
_SOUNDER_PX = 1800


def _time_of_day(iso_time: str | None) -> str:
    return str(iso_time).rpartition("T")[2][: len("00:00:00")]


def _facts(report: Report) -> list[tuple[str, str]]:
    facts = [("Frames", f"{report['frames']:,}")]
    if report["start_time"]:
        start = _time_of_day(report["start_time"])
        end = _time_of_day(report["end_time"])
        facts.append(("UTC", f"{start} to {end}"))
        facts.append(("Missing lines", f"{report['missing']:,}"))
    if report["median_ebn0_db"] is not None:
        facts.append(("Median Eb/N0", f"{report['median_ebn0_db']:.1f} dB"))
    if report["sync_error_rate"] is not None:
        facts.append(("Bit errors", f"{100 * report['sync_error_rate']:.2g}%"))
    if tip := report.get("tip"):
        facts.append(("TIP parity", f"{tip['parity_passed']:,} of {tip['frames']:,} pass"))
    if "carrier_offset_ppm" in report:
        facts.append(("Carrier offset", f"{report['carrier_offset_ppm']:+.1f} ppm"))
    return facts


def _curves_text(curves: list[dict[str, Any]]) -> str:
    by_histogram = {
        "confirms": "as its histogram confirms",
        "overrules": "by its histogram, against what was expected",
        "silent": "unconfirmed",
    }
    parts = (f"band {c['band']} {c['curve']}, {by_histogram[c['histogram']]}" for c in curves)
    return f"Response curves: {'; '.join(parts)}."


def _shifts_text(shifts: list[dict[str, Any]]) -> str:
    sources = {"measured": "measured", "table": "its usual shift"}
    parts = (
        f"band {each['band']} by {each['pixels']:+g} pixels and {each['lines']:+g} lines "
        f"({sources[each['source']]})"
        for each in shifts
    )
    return f"Aligned with band 2: {'; '.join(parts)}."


def _notes(context: ProductContext) -> list[str]:
    report = context.report
    notes = []
    if geolocation := report.get("geolocation"):
        notes.append(
            f"Positions are from {_ORBIT_SOURCES[geolocation['source']]}, "
            f"with {geolocation['attitude']} attitude. {geolocation['accuracy']}"
        )
    if repair_note := report.get("repair", {}).get("note"):
        notes.append(repair_note)
    if calibration := report.get("calibration"):
        notes.append(calibration)
    if curves := report.get("response_curves"):
        notes.append(_curves_text(curves))
    if shifts := [
        each for each in report.get("band_shifts", []) if each["pixels"] or each["lines"]
    ]:
        notes.append(_shifts_text(shifts))
    if bridged := report.get("bridged_lines"):
        notes.append(
            f"Maps and composites bridge gaps of up to {MAX_BRIDGED_LINES} lines by interpolation, "
            f"on {bridged:,} lines in all. The data files and the bands' pictures are not bridged."
        )
    if "chlorophyll.png" in report["files"]:
        notes.append(f"Chlorophyll: {CAVEAT}")
    if context.sounding:
        notes.append(context.sounding.comment)
    return notes


def _telemetry(swath: Swath) -> list[list[str]]:
    """A row for each numeric column: its name, least, median, most and unit."""
    rows = []
    for column in swath.telemetry:
        is_text = column.values.dtype.kind == "U"
        if is_text or column.units == "unix":
            continue
        values = column.values[np.isfinite(column.values)].astype(np.float64)
        if values.size == 0:
            continue
        figures = [f"{figure:.4g}" for figure in np.percentile(values, [0, 50, 100])]
        rows.append([column.name.replace("_", " "), *figures, column.units.replace("deg", "°")])
    return rows


def _sounder_view(context: ProductContext) -> View | None:
    if context.sounding is None:
        return None
    name = f"{context.sounding.instrument.lower()}.png"
    if name not in context.report["files"]:
        return None
    url = data_url("jpeg", thumbnail(context.folder / name, _SOUNDER_PX))
    return View(f"{context.sounding.instrument} sounder", name, url)


def _heading(report: Report) -> str:
    day = (report["start_time"] or "").rpartition("T")[0]
    parts = report["spacecraft"] or report["title"], day
    return ", ".join(part for part in parts if part)


def write(context: ProductContext) -> None:
    report = context.report
    swath = context.swath
    views, overlay = composite_views(context)
    charts = signal_charts(report["signal"])
    if swath and swath.viewing and (track := ground_track(swath.viewing)):
        charts["Ground track and swath"] = track
    page = render(
        "report.html",
        report=report,
        heading=_heading(report),
        facts=_facts(report),
        notes=_notes(context),
        views=views,
        overlay=overlay,
        bands=band_views(context),
        sounder=_sounder_view(context),
        charts={title: data_url("svg+xml", svg) for title, svg in charts.items()},
        telemetry=_telemetry(swath) if swath else [],
    )
    context.new_file("report.html").write_bytes(page)
