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

from framing.files.recognition import FRAME_SUFFIXES
from sdr.source import Warn
from seastar_sdr.errors import ReceiveError
from seastar_sdr.text.text_files import read_text

MAX_INPUTS = 10_000

SATDUMP_DATASET = "dataset.json"
_MAX_DATASET_BYTES = 1 << 20
_REPORT = "report.json"
_MAX_REPORT_BYTES = 64 << 20
_OUR_FRAME_STEMS = ("frames", "more_frames", "more_frames_2")
_SATDUMP_STEM = re.compile(r"(noaa|meteor|metop)[a-z0-9_-]*_(a?hrpt|dsb|lrpt)")
# The best form of a pass comes first.
_FRAME_SUFFIXES = (
    ".raw16",
    ".cadu",
    ".vcdu",
    ".hpt",
    ".hmf",
    ".frm",
    ".tip",
    ".pcap",
    ".soft",
    ".s",
)
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff")
_DOCUMENT_SUFFIXES = (".pdf", ".html", ".md", ".log")
_DATA_SUFFIXES = (".json", ".cbor", ".xml", ".nc", ".db", ".tle", ".sigmf-meta", ".npy")
_SCRIPT_SUFFIXES = (".py", ".sh", ".toml", ".ini")
_OTHER_SUFFIXES = _PICTURE_SUFFIXES + _DOCUMENT_SUFFIXES + _DATA_SUFFIXES + _SCRIPT_SUFFIXES

_MAX_SATELLITE_NAME_CHARACTERS = 40
# Unix times in 1979 and 2191. One outside them is a placeholder, or damage.
_EARLIEST_TIMESTAMP_S = 3e8
_LATEST_TIMESTAMP_S = 7e9


def is_named_as_frames(path: Path) -> bool:
    return path.suffix.lower() in FRAME_SUFFIXES


def _ignore_warning(warning: str) -> None:
    """For a walk that only asks what a folder holds."""


def _json_object(path: Path, max_bytes: int) -> dict[str, Any]:
    """Empty if the file is absent, damaged or something else."""
    with suppress(ReceiveError, ValueError, RecursionError):
        if path.is_file():
            found = json.loads(read_text(path, max_bytes))
            if isinstance(found, dict):
                return found
    return {}


def _derived_names(folder: Path) -> set[str]:
    """If we wrote a pass here: the files and subfolders that only repeat its frame file."""
    report = _json_object(folder / _REPORT, _MAX_REPORT_BYTES)
    with suppress(LookupError, TypeError, ValueError, AttributeError, OSError):
        if str(report["software"]).startswith("seastar-sdr"):
            frames, *products = report["files"]
            others = [each["folder"] for each in report.get("other_passes", [])]
            if (folder / frames).is_file():
                return {name for name in [*products, *others] if not name.startswith("more_")}
    return set()


def _satdump_frame_files(folder: Path) -> list[Path]:
    """The forms of the one pass that a dataset.json here is about, the best first."""
    if not (folder / SATDUMP_DATASET).is_file():
        return []
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _FRAME_SUFFIXES and path.is_file()
    ]
    # SatDump names them after the downlink, as in noaa_hrpt.raw16.
    named_by_satdump = [path for path in files if _SATDUMP_STEM.fullmatch(path.stem)]
    files = named_by_satdump or files
    if len({path.stem for path in files}) > 1:
        return []
    return sorted(files, key=lambda path: _FRAME_SUFFIXES.index(path.suffix.lower()))


def _dataset_describes(path: Path) -> bool:
    """Whether a dataset.json lies beside this file, and is about it rather than another."""
    if not (path.parent / SATDUMP_DATASET).is_file():
        return False
    stems = {each.stem for each in _satdump_frame_files(path.parent)}
    if stems:
        return path.stem in stems
    return len(_first_two_inputs(path.parent)) <= 1


def dataset_beside(path: Path) -> tuple[str | None, datetime | None]:
    """The satellite and the time that SatDump noted, if they are this file's."""
    satellite = None
    time = None
    with suppress(ValueError, LookupError, TypeError, OverflowError, OSError):
        if not _dataset_describes(path):
            return None, None
        dataset = _json_object(path.parent / SATDUMP_DATASET, _MAX_DATASET_BYTES)
        if dataset.get("satellite"):
            satellite = str(dataset["satellite"])[:_MAX_SATELLITE_NAME_CHARACTERS]
        timestamp_s = float(dataset["timestamp"])
        if _EARLIEST_TIMESTAMP_S < timestamp_s < _LATEST_TIMESTAMP_S:
            time = datetime.fromtimestamp(timestamp_s, UTC)
    return satellite, time


def _is_prose(path: Path) -> bool:
    """A .txt or .csv file that is not hex text."""
    from sdr.unpacking.hex_text import HEAD_BYTES, is_hex_text

    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() in (".txt", ".csv") and not is_hex_text(file.read(HEAD_BYTES))
    return False


def _passed_over(folder: Path, names: list[str]) -> set[str]:
    """Names that are hidden, or that only repeat a frame file in this folder."""
    skipped = {name for name in names if name.startswith(".")}
    skipped |= _derived_names(folder)
    with suppress(OSError):
        skipped |= {path.name for path in _satdump_frame_files(folder)[1:]}
    return skipped


def _walk(folder: Path, output: Path | None, warn: Warn = _ignore_warning) -> Iterator[Path]:
    """Every input under `folder`. `warn` is told of each place that may hold some, but is not read."""

    def warn_unreadable(error: OSError) -> None:
        warn(f"{error.filename} cannot be read ({error.strerror}), so it is left out.")

    for parent, subfolders, names in os.walk(folder, onerror=warn_unreadable):
        here = Path(parent)
        skipped = _passed_over(here, subfolders + names)
        # Changing the list in place tells os.walk where to go on.
        subfolders[:] = sorted(
            name for name in subfolders if name not in skipped and (here / name).resolve() != output
        )
        for name in subfolders:
            path = here / name
            if path.is_symlink():
                warn(
                    f"{path} is a link to a folder, so it is left out. Decode that folder by itself."
                )
        for name in sorted(names):
            if name in skipped or name.lower().endswith(_OTHER_SUFFIXES):
                continue
            path = here / name
            if not path.is_file():
                warn(f"{path} is a broken link, a pipe or a device, so it is left out.")
            elif not _is_prose(path):
                yield path


def _first_two_inputs(folder: Path) -> list[Path]:
    """Enough to tell whether there is just one, without walking a whole archive."""
    return list(islice(_walk(folder, None), 2))


def frames_inside(folder: Path) -> Path | None:
    """The frame file, if SatDump or we wrote this folder for one pass and it holds no other input."""
    if not any((folder / name).is_file() for name in (SATDUMP_DATASET, _REPORT)):
        return None
    inputs = _first_two_inputs(folder)
    if len(inputs) != 1:
        return None
    path = inputs[0]
    if path.parent == folder and path.suffix.lower() in _FRAME_SUFFIXES:
        return path
    return None


def _holds_inputs(output: Path) -> bool:
    """Besides the frame files that an earlier run wrote there."""
    return any(path.stem not in _OUR_FRAME_STEMS for path in _walk(output, None))


def inputs_in(folder: Path, output: Path, warn: Warn = _ignore_warning) -> list[Path]:
    """The inputs in a folder and its subfolders, except for those in the output folder."""
    if output.resolve().is_relative_to(folder.resolve()) and _holds_inputs(output):
        warn(f"The inputs in {output} are left out, since it is the output. Give another -o.")
    found = list(islice(_walk(folder, output.resolve(), warn), MAX_INPUTS + 1))
    if len(found) > MAX_INPUTS:
        raise ReceiveError(f"{folder} holds over {MAX_INPUTS:,} files. Name a smaller folder.")
    if not found:
        raise ReceiveError(f"{folder} is a folder with no recording or frame file in it.")
    return found
