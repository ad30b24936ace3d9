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

DATED_FOLDER = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)\d\dZ_?(.*)")
_THUMBNAIL = "thumbnail.jpg"
_UNFINISHED = (
    "Not finished: still under way, or interrupted. Any frames in its folder can be decoded."
)


def entries_for(folder: Path, output: Path) -> list[Entry]:
    """The folder's pass, and any others that came with it."""
    place, named = folder.relative_to(output).as_posix(), DATED_FOLDER.fullmatch(folder.name)
    entry: Entry = {
        "folder": place,
        "time": "{}-{}-{} {}:{} UTC".format(*named.groups()) if named else "",
        "satellite": named[6].replace("_", " ") if named else place,
        "failure": _UNFINISHED,
    }
    others = []
    with suppress(OSError, ValueError, LookupError, TypeError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        facts = [f"{report['frames']:,} frames"]
        if satellite_pass := report.get("pass"):
            entry["satellite"] = satellite_pass["satellite"]
            facts.insert(0, f"peak {satellite_pass['peak_elevation_deg']:.0f}°")
        elif report["title"]:
            start = report["start_time"] or ""
            entry["satellite"] = report["spacecraft"] or report["title"]
            entry["time"] = start and f"{start[:-8].replace('T', ' ')} UTC"
            facts.insert(0, place)
        if report["median_ebn0_db"] is not None:
            facts.append(f"Eb/N0 {report['median_ebn0_db']:.1f} dB")
        page = "report.html" if "report.html" in report["files"] else REPORT_NAME
        entry |= {"failure": report["failure"], "facts": ", ".join(facts), "page": page}
        picture = next((Path(each).name for each in report["files"] if each.endswith(".png")), None)
        small = folder / _THUMBNAIL
        if picture and not (
            small.exists() and small.stat().st_mtime >= (folder / picture).stat().st_mtime
        ):
            write_whole(small, thumbnail(folder / picture, 640))
        entry["thumbnail"] = picture and _THUMBNAIL
        others = [folder / Path(each["folder"]).name for each in report.get("other_passes", [])]
    return [
        entry,
        *(
            entries_for(each, output)[0]
            for each in others
            if each.parent == folder and each.name != ".."
        ),
    ]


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
