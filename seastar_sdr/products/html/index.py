"""An index page of passes, rebuilt from their folders, which are its only state."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from seastar_sdr.output_files import write_whole
from seastar_sdr.products.folder import REPORT_NAME
from seastar_sdr.products.html.rendering import render, thumbnail

Entry = dict[str, Any]
"""What the template shows of one pass."""

DATED_FOLDER = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)\d\dZ_?(.*)")
_THUMBNAIL = "thumbnail.jpg"
_THUMBNAIL_PX = 640
_UNFINISHED = (
    "Not finished: still under way, or interrupted. Any frames in its folder can be decoded."
)


def entries_for(folder: Path, output: Path) -> list[Entry]:
    """The folder's pass, and any others that came with it."""
    entry = _entry_from_name(folder, output)
    others = []
    # A report that is missing or damaged leaves the entry as far as it got.
    with suppress(OSError, ValueError, LookupError, TypeError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        _add_report(entry, report)
        entry["thumbnail"] = _update_thumbnail(folder, report["files"])
        others = [folder / Path(each["folder"]).name for each in report.get("other_passes", [])]
    # Whatever a report says, only folders inside its own are read.
    inside = [each for each in others if each.parent == folder and each.name != ".."]
    return [entry, *(entries_for(each, output)[0] for each in inside)]


def _entry_from_name(folder: Path, output: Path) -> Entry:
    place = folder.relative_to(output).as_posix()
    entry = {"folder": place, "time": "", "satellite": place, "failure": _UNFINISHED}
    if dated := DATED_FOLDER.fullmatch(folder.name):
        year, month, day, hour, minute, satellite = dated.groups()
        entry["time"] = f"{year}-{month}-{day} {hour}:{minute} UTC"
        entry["satellite"] = satellite.replace("_", " ")
    return entry


def _add_report(entry: Entry, report: dict[str, Any]) -> None:
    facts = [f"{report['frames']:,} frames"]
    if predicted := report.get("pass"):
        entry["satellite"] = predicted["satellite"]
        facts.insert(0, f"peak {predicted['peak_elevation_deg']:.0f}°")
    elif report["title"]:
        start_time = report["start_time"]
        entry["satellite"] = report["spacecraft"] or report["title"]
        entry["time"] = _to_the_minute(start_time) if start_time else ""
        facts.insert(0, entry["folder"])
    if report["median_ebn0_db"] is not None:
        facts.append(f"Eb/N0 {report['median_ebn0_db']:.1f} dB")
    page = "report.html" if "report.html" in report["files"] else REPORT_NAME
    entry.update(failure=report["failure"], facts=", ".join(facts), page=page)


def _to_the_minute(iso_time: str) -> str:
    without_seconds = iso_time[: -len(":00.000Z")]
    return f"{without_seconds.replace('T', ' ')} UTC"


def _update_thumbnail(folder: Path, files: list[str]) -> str | None:
    """Returns its name, or None if the pass has no picture."""
    name = next((Path(each).name for each in files if each.endswith(".png")), None)
    if not name:
        return None
    picture = folder / name
    small = folder / _THUMBNAIL
    if not small.exists() or small.stat().st_mtime < picture.stat().st_mtime:
        write_whole(small, thumbnail(picture, _THUMBNAIL_PX))
    return _THUMBNAIL


def write_index(
    output: Path,
    passes: Sequence[Entry],
    *,
    more: int = 0,
    coming: Sequence[Sequence[str]] = (),
    warnings: Sequence[str] = (),
) -> None:
    """`more` counts the passes that are not listed."""
    page = render(
        "index.html", warnings=warnings, total=len(passes) + more, passes=passes, coming=coming
    )
    write_whole(output / "index.html", page)
