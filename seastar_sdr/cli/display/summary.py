"""The few lines that end a reception."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seastar_sdr.pipeline import Report


def _headline(report: "Report") -> str:
    spacecraft = report["spacecraft"]
    sender = f" from {spacecraft}" if spacecraft and spacecraft not in str(report["title"]) else ""
    text = f"{report['title']}{sender}: {report['frames']} frame{'s' * (report['frames'] != 1)}"
    if "lines" in report:
        text += f", {report['lines']} scan lines"
    if gaps := len(report["gaps"]):
        text += f", {gaps} gap{'s' * (gaps != 1)} ({report['missing']} missing)"
    return text


def _position(where: dict[str, Any]) -> str:
    if where["check"] == "contradicted":
        return "contradicted, so none is given"
    return f"from {where['source'].upper()}, {where['check']}. {where['accuracy']}"


def _rows(report: "Report", folder: Path) -> list[tuple[str, str]]:
    rows = []
    if report["start_time"]:
        rows.append(("Time", f"{report['start_time']} to {report['end_time']}"))
    quality = []
    if report["median_ebn0_db"] is not None:
        offsets_hz = [hz for hz in report["signal"]["carrier_offset_hz"] if hz is not None]
        quality.append(f"Eb/N0 {report['median_ebn0_db']:.1f} dB")
        quality.append(f"carrier {offsets_hz[0] / 1e3:+.1f} to {offsets_hz[-1] / 1e3:+.1f} kHz")
    if report["sync_error_rate"] is not None:
        quality.append(f"bit errors {100 * report['sync_error_rate']:.2g}%")
    if "carrier_offset_ppm" in report:
        quality.append(f"offset {report['carrier_offset_ppm']:+.1f} ppm")
    if quality:
        rows.append(("Signal", ", ".join(quality)))
    if (tip := report.get("tip")) and tip["frames"]:
        rows.append(("Parity", f"{tip['parity_passed']} of {tip['frames']} TIP frames pass"))
    if where := report.get("geolocation"):
        rows.append(("Position", _position(where)))
    if note := report.get("repair", {}).get("note"):
        rows.append(("Repair", note))
    rows += [("Site", found["text"]) for found in report["interference"]]
    rows += [("Warning", warning) for warning in report["warnings"]]
    for other in report["other_passes"]:
        what = other["spacecraft"] or other["downlink"] or "unknown"
        rows.append(("Also", f"{what}, {other['frames']} frames, in {folder / other['folder']}"))
    rows.append(("Frames", str(folder / report["files"][0])))
    if picture := next((name for name in report["files"] if name.endswith(".png")), None):
        rows.append(("Picture", str(folder / picture)))
    rows.append(
        (
            "Report",
            str(folder / ("report.html" if "report.html" in report["files"] else "report.json")),
        )
    )
    return rows


def print_summary(report: "Report", folder: Path | None, say: Callable[[str], None]) -> None:
    if report["downlink"]:
        say(_headline(report))
        for label, text in _rows(report, folder or Path()):
            say(f"  {label:<8} {text}")
    if report["failure"]:
        say(f"seastar-sdr: {report['failure']}")
