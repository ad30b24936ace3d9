"""Which files in a folder are inputs, and what SatDump's own folders say of theirs."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from sdr.source import Warn
from seastar_sdr.errors import ReceiveError
from seastar_sdr.text.text_files import read_text

MAX_INPUTS = 10_000

_DATASET = "dataset.json"
_MAX_DATASET_BYTES = 1 << 20
_REPORT = "report.json"
_MAX_REPORT_BYTES = 64 << 20
_OUR_FRAME_STEMS = ("frames", "more_frames")
_SATDUMPS_STEM = re.compile(r"(noaa|meteor|metop)[a-z_]*_(a?hrpt|dsb)")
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


def _unheard(warning: str) -> None:
    """For a walk that only asks what a folder holds."""


def _json_object(path: Path, max_bytes: int) -> dict[str, Any]:
    """Empty if the file is absent, damaged or something else."""
    with suppress(ReceiveError, ValueError, RecursionError):
        if path.is_file() and isinstance(found := json.loads(read_text(path, max_bytes)), dict):
            return found
    return {}


def _made_from_frames(folder: Path) -> set[str]:
    """If we wrote a pass here: the files and subfolders that only repeat its frame file."""
    report = _json_object(folder / _REPORT, _MAX_REPORT_BYTES)
    with suppress(LookupError, TypeError, ValueError, AttributeError, OSError):
        if str(report["software"]).startswith("seastar-sdr"):
            frames, *products = report["files"]
            others = [each["folder"] for each in report.get("other_passes", [])]
            if (folder / frames).is_file():
                return {name for name in [*products, *others] if not name.startswith("more_")}
    return set()


def _satdumps_frames(folder: Path) -> list[Path]:
    """The forms of the one pass that a dataset.json here is about, the best first."""
    if not (folder / _DATASET).is_file():
        return []
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _FRAME_SUFFIXES and path.is_file()
    ]
    # SatDump names them after the downlink, as in noaa_hrpt.raw16.
    files = [path for path in files if _SATDUMPS_STEM.fullmatch(path.stem)] or files
    if len({path.stem for path in files}) > 1:
        return []
    return sorted(files, key=lambda path: _FRAME_SUFFIXES.index(path.suffix.lower()))


def dataset_beside(path: Path) -> tuple[str | None, datetime | None]:
    """The satellite and the time that SatDump noted, if they are this file's."""
    satellite = time = None
    with suppress(ValueError, LookupError, TypeError, OverflowError, OSError):
        if not (path.parent / _DATASET).is_file():
            return None, None
        stems = {each.stem for each in _satdumps_frames(path.parent)}
        if stems and path.stem not in stems:
            return None, None
        if not stems and sum(1 for _ in islice(_walk(path.parent, None), 2)) > 1:
            return None, None
        dataset = _json_object(path.parent / _DATASET, _MAX_DATASET_BYTES)
        satellite = str(dataset["satellite"])[:40] if dataset.get("satellite") else None
        if 3e8 < float(dataset["timestamp"]) < 7e9:
            time = datetime.fromtimestamp(float(dataset["timestamp"]), UTC)
    return satellite, time


def _is_prose(path: Path) -> bool:
    from sdr.unpacking.hex_text import HEAD_BYTES, is_hex_text

    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() in (".txt", ".csv") and not is_hex_text(file.read(HEAD_BYTES))
    return False


def _walk(folder: Path, output: Path | None, warn: Warn = _unheard) -> Iterator[Path]:
    """`warn` hears of each place that may hold inputs, but is not read."""

    def warn_unreadable(error: OSError) -> None:
        warn(f"{error.filename} cannot be read ({error.strerror}), so it is left out.")

    for parent, folders, names in os.walk(folder, onerror=warn_unreadable):
        here = Path(parent)
        repeats = _made_from_frames(here)
        with suppress(OSError):
            repeats |= {path.name for path in _satdumps_frames(here)[1:]}
        folders[:] = sorted(
            each
            for each in folders
            if each[0] != "." and each not in repeats and (here / each).resolve() != output
        )
        for link in filter(Path.is_symlink, (here / each for each in folders)):
            warn(f"{link} is a link to a folder, so it is left out. Decode that folder by itself.")
        for name in sorted(names):
            if name[0] == "." or name in repeats or name.lower().endswith(_NOT_INPUTS):
                continue
            path = here / name
            if not path.is_file():
                warn(f"{path} is a broken link, a pipe or a device, so it is left out.")
            elif not _is_prose(path):
                yield path


def frames_inside(folder: Path) -> Path | None:
    """The frame file, if SatDump or we wrote this folder for one pass and it holds no other input."""
    if not any((folder / name).is_file() for name in (_DATASET, _REPORT)):
        return None
    inputs = list(islice(_walk(folder, None), 2))
    is_one_pass = len(inputs) == 1 and inputs[0].parent == folder
    return inputs[0] if is_one_pass and inputs[0].suffix.lower() in _FRAME_SUFFIXES else None


def _holds_inputs(output: Path) -> bool:
    """Besides the frame files that an earlier run wrote there."""
    return any(path.stem not in _OUR_FRAME_STEMS for path in _walk(output, None))


def inputs_in(folder: Path, output: Path, warn: Warn = _unheard) -> list[Path]:
    """In all its subfolders too, but for the one that is being written."""
    if output.resolve().is_relative_to(folder.resolve()) and _holds_inputs(output):
        warn(f"The inputs in {output} are left out, since it is the output. Give another -o.")
    found = list(islice(_walk(folder, output.resolve(), warn), MAX_INPUTS + 1))
    if len(found) > MAX_INPUTS:
        raise ReceiveError(f"{folder} holds over {MAX_INPUTS:,} files. Name a smaller folder.")
    if not found:
        raise ReceiveError(f"{folder} is a folder with no recording or frame file in it.")
    return found
