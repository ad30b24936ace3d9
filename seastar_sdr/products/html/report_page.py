"""report.html: the page that a person opens after a pass."""

from concurrent.futures import ThreadPoolExecutor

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


def _facts(report: Report) -> list[tuple[str, str]]:
    facts = [("Frames", f"{report['frames']:,}")]
    if report["start_time"]:
        clock = [
            str(each).rpartition("T")[2][:8] for each in (report["start_time"], report["end_time"])
        ]
        facts += [("UTC", " to ".join(clock)), ("Missing lines", f"{report['missing']:,}")]
    if report["median_ebn0_db"] is not None:
        facts.append(("Median Eb/N0", f"{report['median_ebn0_db']:.1f} dB"))
    if report["sync_error_rate"] is not None:
        facts.append(("Bit errors", f"{100 * report['sync_error_rate']:.2g}%"))
    if tip := report.get("tip"):
        facts.append(("TIP parity", f"{tip['parity_passed']:,} of {tip['frames']:,} pass"))
    if "carrier_offset_ppm" in report:
        facts.append(("Carrier offset", f"{report['carrier_offset_ppm']:+.1f} ppm"))
    return facts


def _notes(report: Report) -> list[str]:
    notes = [report.get("repair", {}).get("note"), report.get("calibration")]
    if where := report.get("geolocation"):
        notes.insert(
            0,
            f"Positions are from {_ORBIT_SOURCES[where['source']]}, "
            f"with {where['attitude']} attitude. {where['accuracy']}",
        )
    if "chlorophyll.png" in report["files"]:
        notes.append(f"Chlorophyll: {CAVEAT}")
    return list(filter(None, notes))


def _telemetry(swath: Swath) -> list[list[str]]:
    rows = []
    for column in swath.telemetry:
        if column.values.dtype.kind != "U" and column.units != "unix":
            values = column.values[np.isfinite(column.values)].astype(np.float64)
            if values.size:
                figures = [f"{figure:.4g}" for figure in np.percentile(values, [0, 50, 100])]
                rows.append(
                    [column.name.replace("_", " "), *figures, column.units.replace("deg", "°")]
                )
    return rows


def write(context: ProductContext) -> None:
    report, swath = context.report, context.swath

    def embedded(names: list[str], longest_px: int) -> list[tuple[str, str, str]]:
        stems = (name.removesuffix(".png").removesuffix(WIDE) for name in names)
        labels = (_TITLES.get(stem) or stem.replace("_", " ").capitalize() for stem in stems)
        with ThreadPoolExecutor(2) as pool:
            small = pool.map(lambda name: thumbnail(context.folder / name, longest_px), names)
            return list(zip(names, labels, (data_url("jpeg", each) for each in small), strict=True))

    files = [name for name in report["files"] if name.endswith(".png")]
    pictures = [name for name in files if name.replace(".png", f"{WIDE}.png") not in files]
    pictures.sort(key=lambda name: (name != "map.png", WIDE not in name))
    charts = signal_charts(report["signal"])
    if swath and (track := ground_track(swath)):
        charts["Ground track and swath"] = track
    day = (report["start_time"] or "").rpartition("T")[0]
    page = render(
        "report.html",
        report=report,
        heading=", ".join(filter(None, [report["spacecraft"] or report["title"], day])),
        facts=_facts(report),
        notes=[*_notes(report), *([context.sounding.comment] if context.sounding else [])],
        simulated=[note for note in report["source"]["notes"] if "simulator" in note],
        pictures=embedded([name for name in pictures if not name.startswith("band")], 1800),
        bands=embedded([name for name in pictures if name.startswith("band")], 520),
        charts={title: data_url("svg+xml", svg) for title, svg in charts.items()},
        telemetry=_telemetry(swath) if swath else [],
    )
    context.new_file("report.html").write_bytes(page)
