"""Which files in a folder are inputs, and what SatDump's own folders say of theirs."""

import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from seastar_sdr.basics.text_files import read_text
from seastar_sdr.errors import ReceiveError

MAX_INPUTS = 10_000

_DATASET = "dataset.json"
_MAX_DATASET_BYTES = 1 << 20
_FRAME_SUFFIXES = (".raw16", ".cadu", ".vcdu", ".hpt", ".hmf", ".frm", ".tip", ".pcap", ".soft")
_NOT_INPUTS = (
    *(
        ".png",
        ".jpg",
        ".jpeg",
        ".gif",
        ".tif",
        ".tiff",
        ".pdf",
        ".html",
        ".json",
        ".cbor",
        ".xml",
        ".nc",
    ),
    *(".md", ".log", ".toml", ".ini", ".db", ".tle", ".sigmf-meta", ".npy", ".py", ".sh"),
)


def frames_inside(folder: Path) -> Path | None:
    """The frame file, if this is the folder that SatDump or we wrote for one pass."""
    if not any((folder / name).is_file() for name in (_DATASET, "report.json")):
        return None
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _FRAME_SUFFIXES and path.is_file()
    ]
    return min(
        files, key=lambda path: (_FRAME_SUFFIXES.index(path.suffix.lower()), path), default=None
    )


def dataset_beside(path: Path) -> tuple[str | None, datetime | None]:
    """The satellite and the time that SatDump noted."""
    satellite = time = None
    with suppress(
        ReceiveError, ValueError, LookupError, TypeError, OverflowError, OSError, RecursionError
    ):
        dataset = dict(json.loads(read_text(path.parent / _DATASET, _MAX_DATASET_BYTES)))
        satellite = str(dataset["satellite"])[:40] if dataset.get("satellite") else None
        if 3e8 < float(dataset["timestamp"]) < 7e9:
            time = datetime.fromtimestamp(float(dataset["timestamp"]), UTC)
    return satellite, time


def _is_prose(path: Path) -> bool:
    from sdr.hex_text import is_hex_text

    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() in (".txt", ".csv") and not is_hex_text(file.read(1 << 14))
    return False


def inputs_in(folder: Path, output: Path) -> list[Path]:
    """In all its subfolders too, but for the one that is being written."""
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        here = Path(parent)
        folders[:] = sorted(
            each
            for each in folders
            if each[0] != "." and (here / each).resolve() != output.resolve()
        )
        if frames := frames_inside(here):
            folders.clear()
            found.append(frames)
        else:
            paths = (
                here / name
                for name in sorted(names)
                if name[0] != "." and not name.lower().endswith(_NOT_INPUTS)
            )
            found += (path for path in paths if path.is_file() and not _is_prose(path))
        if len(found) > MAX_INPUTS:
            raise ReceiveError(f"{folder} holds over {MAX_INPUTS:,} files. Name a smaller folder.")
    if not found:
        raise ReceiveError(f"{folder} is a folder with no recording or frame file in it.")
    return found
