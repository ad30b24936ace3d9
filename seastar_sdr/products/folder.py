"""The folder that a pass is written to."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from seastar_sdr import output_files
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.errors import OptionError, ReceiveError, describe
from seastar_sdr.options import Options

REPORT_NAME = "report.json"
_OTHER_PASS = "pass_"


def new_folder(parent: Path, start: datetime | None, label: str = "") -> Path:
    """Make a folder that is named by the UTC start, with a number added if that name is taken."""
    name = f"{(start or datetime.now(UTC)).astimezone(UTC):%Y%m%dT%H%M%SZ}{label}"
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise AssertionError("count() never ends")


def _listed_in_report(folder: Path) -> tuple[list[str], list[str]]:
    """The names of the pass's files, and of the folders of the other passes."""
    files, others = [], []
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        files = [Path(name).name for name in report["files"]]
        others = [Path(each["folder"]).name for each in report["other_passes"]]
    return files, [name for name in others if name.startswith(_OTHER_PASS)]


def _files_of_pass(folder: Path, frame_names: Sequence[str]) -> list[Path]:
    """The report is last, so that it still lists the rest if their removal is interrupted."""
    listed, _ = _listed_in_report(folder)
    names = [*sorted({*frame_names, *listed} - {REPORT_NAME}), REPORT_NAME]
    return [folder / name for name in names if (folder / name).is_file()]


def _remove_earlier_pass(folder: Path, frame_names: Sequence[str]) -> None:
    """With the other passes that came with it. If one of their files is an input, nothing goes."""
    _, names = _listed_in_report(folder)
    others = [folder / name for name in names]
    files = [path for each in (*others, folder) for path in _files_of_pass(each, frame_names)]
    for path in files:
        output_files.check_free(path)
    for path in files:
        output_files.remove(path)
    for other in others:
        output_files.discard_old_drafts(other)
        with suppress(OSError):
            other.rmdir()


def name_for_other(satellite_pass: ReceivedPass, passes: Sequence[ReceivedPass]) -> str:
    """The folder's name for a pass that is not the main one, such as pass_2_NOAA-19."""
    number = next(n for n, each in enumerate(passes, 1) if each.store is satellite_pass.store)
    downlink_name = satellite_pass.downlink.name if satellite_pass.downlink else "unknown"
    label = satellite_pass.summary.spacecraft or downlink_name
    return f"{_OTHER_PASS}{number}_{label.replace(' ', '_')}"


def folder_for_other(
    folder: Path, satellite_pass: ReceivedPass, passes: Sequence[ReceivedPass]
) -> Path:
    """Make the folder of a pass that is not the main one, and copy its own frames into it."""
    own = folder / name_for_other(satellite_pass, passes)
    own.mkdir(exist_ok=True)
    output_files.check_free(own / REPORT_NAME)
    with output_files.whole_file(own / satellite_pass.store.layout.file_name) as draft:
        satellite_pass.store.save_as(draft)
    return own


def _clear(folder: Path, frame_names: Sequence[str], may_overwrite: bool) -> None:
    frame_files = [folder / name for name in frame_names]
    needed = [*frame_files, folder / REPORT_NAME]
    for path in needed:
        output_files.check_free(path)
    if any(path.is_file() and path.stat().st_size for path in frame_files):
        if not may_overwrite:
            raise OptionError(f"{folder} already holds a pass. Give another -o, or --overwrite.")
        _remove_earlier_pass(folder, frame_names)
    # What is left of these is empty, a dead link, or the report of a pass with no frames.
    for path in needed:
        output_files.remove(path)
    output_files.discard_old_drafts(folder)


def prepare_folder(options: Options, start: datetime | None, frame_names: Sequence[str]) -> Path:
    """A folder that holds no pass. Only files that an earlier pass wrote are ever removed.

    `frame_names` are the names of every downlink's frame file, by which an earlier pass is known.
    """
    folder = options.output
    try:
        if folder is None:
            return new_folder(Path(), start)
        folder.mkdir(parents=True, exist_ok=True)
        _clear(folder, frame_names, options.overwrite)
        # Better to learn now than after the pass that the folder cannot be written.
        with output_files.drafts_for(folder):
            return folder
    except output_files.InputInTheWay as error:
        raise OptionError(f"{error} Give another -o.") from error
    except OSError as error:
        raise ReceiveError(
            f"Cannot write to {folder or Path.cwd()} ({describe(error)}). "
            "Choose another folder with -o."
        ) from error
