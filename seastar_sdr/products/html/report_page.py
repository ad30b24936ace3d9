"""report.html: the page that a person opens after a pass."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.html.charts import ground_track, signal_charts
from seastar_sdr.products.html.rendering import data_url, render, thumbnail
from seastar_sdr.products.ocean_colour.chlorophyll import CAVEAT
from seastar_sdr.products.pictures.composites import TITLES
from seastar_sdr.products.pictures.swath_pictures import WIDE
from seastar_sdr.products.report import Report

_TITLES = TITLES | {"mtvza": "MTVZA sounder", "mhs": "MHS sounder"}
_ORBIT_SOURCES = {
    "gps": "the spacecraft's GPS",
    "acs": "the spacecraft's state vector",
    "tle": "orbital elements",
}
# The longer side of a picture as it is embedded. The page links to the full size.
_PICTURE_PX = 1800
_BAND_PX = 520


class _Embedded(NamedTuple):
    file_name: str
    label: str
    url: str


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


def _pictures_to_show(files: list[str]) -> list[str]:
    """The map, then the widened pictures, then those that have no widened form."""
    pictures = [name for name in files if name.endswith(".png")]
    shown = [name for name in pictures if name.replace(".png", f"{WIDE}.png") not in pictures]
    return sorted(shown, key=lambda name: (name != "map.png", WIDE not in name))


def _embed(folder: Path, names: list[str], longest_px: int) -> list[_Embedded]:
    def embedded(name: str) -> _Embedded:
        stem = name.removesuffix(".png").removesuffix(WIDE)
        label = _TITLES.get(stem) or stem.replace("_", " ").capitalize()
        return _Embedded(name, label, data_url("jpeg", thumbnail(folder / name, longest_px)))

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(embedded, names))


def _heading(report: Report) -> str:
    day = (report["start_time"] or "").rpartition("T")[0]
    parts = report["spacecraft"] or report["title"], day
    return ", ".join(part for part in parts if part)


def write(context: ProductContext) -> None:
    report = context.report
    swath = context.swath
    shown = _pictures_to_show(report["files"])
    bands = [name for name in shown if name.startswith("band")]
    pictures = [name for name in shown if name not in bands]
    charts = signal_charts(report["signal"])
    if swath and (track := ground_track(swath)):
        charts["Ground track and swath"] = track
    page = render(
        "report.html",
        report=report,
        heading=_heading(report),
        facts=_facts(report),
        notes=_notes(context),
        simulated=[note for note in report["source"]["notes"] if "simulator" in note],
        pictures=_embed(context.folder, pictures, _PICTURE_PX),
        bands=_embed(context.folder, bands, _BAND_PX),
        charts={title: data_url("svg+xml", svg) for title, svg in charts.items()},
        telemetry=_telemetry(swath) if swath else [],
    )
    context.new_file("report.html").write_bytes(page)
