"""The station's index page, rebuilt from the pass folders, which are its only state."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from seastar_sdr.decoder.timeline import to_datetime
from seastar_sdr.products.folder import REPORT_NAME
from seastar_sdr.products.html import render, thumbnail
from seastar_sdr.station.schedule import Slot

_THUMBNAIL = "thumbnail.jpg"
_LISTED_PASSES = 300
_LISTED_SLOTS = 5
_FOLDER_NAME = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)\d\dZ_?(.*)")


def _entry(folder: Path, name: re.Match[str]) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "folder": folder.name,
        "time": "{}-{}-{} {}:{} UTC".format(*name.groups()),
        "satellite": name[6].replace("_", " "),
        "failure": "Not finished: still under way, or interrupted. Any frames in its folder can be decoded.",
    }
    with suppress(OSError, ValueError, LookupError, TypeError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        facts = [f"{report['frames']:,} frames"]
        if flown := report.get("pass"):
            entry["satellite"] = flown["satellite"]
            facts.insert(0, f"peak {flown['peak_elevation_deg']:.0f}°")
        if report["median_ebn0_db"] is not None:
            facts.append(f"Eb/N0 {report['median_ebn0_db']:.1f} dB")
        page = "report.html" if "report.html" in report["files"] else REPORT_NAME
        entry |= {"failure": report["failure"], "facts": ", ".join(facts), "page": page}
        picture = next((Path(each).name for each in report["files"] if each.endswith(".png")), None)
        if picture and not (folder / _THUMBNAIL).exists():
            (folder / _THUMBNAIL).write_bytes(thumbnail(folder / picture, 640))
        entry["thumbnail"] = picture and _THUMBNAIL
    return entry


def _row(slot: Slot) -> tuple[str, ...]:
    start, minutes = to_datetime(slot.start_s), (slot.stop_s - slot.start_s) / 60
    peak = f"{slot.flyover.peak_elevation_deg:.0f}°"
    return slot.flyover.elements.name, f"{start:%m-%d %H:%M}", f"{minutes:.0f}", peak


def write_index(output: Path, coming: Sequence[Slot], warnings: Sequence[str]) -> None:
    names = {path: _FOLDER_NAME.fullmatch(path.name) for path in output.iterdir() if path.is_dir()}
    folders = [(path, name) for path, name in sorted(names.items(), reverse=True) if name]
    passes = [_entry(*each) for each in folders[:_LISTED_PASSES]]
    rows = [_row(slot) for slot in coming[:_LISTED_SLOTS]]
    page = render("index.html", warnings=warnings, total=len(folders), passes=passes, coming=rows)
    # Whoever is looking at the page never sees half of it.
    draft = output / "index.draft"
    draft.write_bytes(page)
    draft.replace(output / "index.html")
