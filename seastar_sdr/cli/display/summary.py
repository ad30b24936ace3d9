"""The few lines that end a reception."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seastar_sdr.text.quantities import count_text

if TYPE_CHECKING:
    from seastar_sdr.pipeline import Report

Row = tuple[str, str]
"""A label, and the text beside it."""

_ORBIT_SOURCES = {
    "tle": "orbital elements (TLE)",
    "gps": "the spacecraft's GPS",
    "acs": "the spacecraft's state vector",
}
_CHECKS = {
    "confirmed": "Other evidence in the pass confirms it.",
    "unchecked": "The pass holds too little other evidence to confirm it.",
}


def _headline(report: "Report") -> str:
    text = str(report["title"])
    spacecraft = report["spacecraft"]
    if spacecraft and spacecraft not in text:
        text += f" from {spacecraft}"
    text += f": {count_text(report['frames'], 'frame')}"
    if "lines" in report:
        text += f", {count_text(report['lines'], 'scan line')}"
    if report["gaps"]:
        text += f", {count_text(len(report['gaps']), 'gap')} ({report['missing']} missing)"
    return text


def _signal_figures(report: "Report") -> list[str]:
    figures = []
    if report["median_ebn0_db"] is not None:
        offsets_hz = [hz for hz in report["signal"]["carrier_offset_hz"] if hz is not None]
        figures.append(f"Eb/N0 {report['median_ebn0_db']:.1f} dB")
        figures.append(f"carrier {offsets_hz[0] / 1e3:+.1f} to {offsets_hz[-1] / 1e3:+.1f} kHz")
    if report["sync_error_rate"] is not None:
        figures.append(f"bit errors {100 * report['sync_error_rate']:.2g}%")
    if "carrier_offset_ppm" in report:
        figures.append(f"offset {report['carrier_offset_ppm']:+.1f} ppm")
    return figures


def _position_rows(geolocation: dict[str, Any]) -> Iterator[Row]:
    if geolocation["check"] == "contradicted":
        yield "Position", "None is given, because it is contradicted by other evidence in the pass."
        return
    source = _ORBIT_SOURCES[geolocation["source"]]
    yield "Position", f"From {source}. {_CHECKS[geolocation['check']]}"
    yield "Accuracy", geolocation["accuracy"]


def _finding_rows(report: "Report") -> Iterator[Row]:
    if report["start_time"]:
        yield "Time", f"{report['start_time']} to {report['end_time']}"
    if figures := _signal_figures(report):
        yield "Signal", ", ".join(figures)
    tip = report.get("tip")
    if tip and tip["frames"]:
        yield "Parity", f"{tip['parity_passed']} of {tip['frames']} TIP frames pass"
    if geolocation := report.get("geolocation"):
        yield from _position_rows(geolocation)
    if note := report.get("repair", {}).get("note"):
        yield "Repair", note
    for finding in report["interference"]:
        yield "Site", finding["text"]
    for warning in report["warnings"]:
        yield "Warning", warning


def _file_rows(report: "Report", folder: Path) -> Iterator[Row]:
    for other in report["other_passes"]:
        sender = other["spacecraft"] or other["downlink"] or "unknown"
        frames = count_text(other["frames"], "frame")
        yield "Also", f"{sender}, {frames}, in {folder / other['folder']}"
    files = report["files"]
    yield "Frames", str(folder / files[0])
    pictures = [name for name in files if name.endswith(".png")]
    if pictures:
        yield "Picture", str(folder / pictures[0])
    report_name = "report.html" if "report.html" in files else "report.json"
    yield "Report", str(folder / report_name)


def print_summary(report: "Report", folder: Path | None, say: Callable[[str], None]) -> None:
    if report["downlink"]:
        say(_headline(report))
        for label, text in [*_finding_rows(report), *_file_rows(report, folder or Path())]:
            say(f"  {label:<8} {text}")
    if report["failure"]:
        say(f"seastar-sdr: {report['failure']}")
