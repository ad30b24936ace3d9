"""The folder that a pass is written to."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from seastar_sdr.decoder.passes import Pass
from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.options import Options

REPORT_NAME = "report.json"
_OTHER_PASS = "pass_"
_FRAME_FILES = ("frames.raw16", "frames.tip", "frames.cadu", "frames.pcap")


def new_folder(parent: Path, start: datetime | None, label: str = "") -> Path:
    name = f"{(start or datetime.now(UTC)).astimezone(UTC):%Y%m%dT%H%M%SZ}{label}"
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise AssertionError("count() never ends")


def _earlier_files(folder: Path, *, with_others: bool = True) -> list[Path]:
    names, others = {*_FRAME_FILES, REPORT_NAME}, []
    with suppress(OSError, ValueError, LookupError, TypeError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        names.update(Path(name).name for name in report["files"])
        others = [Path(each["folder"]).name for each in report["other_passes"]] * with_others
    files = [folder / name for name in sorted(names) if (folder / name).is_file()]
    for name in (name for name in others if name.startswith(_OTHER_PASS)):
        files += _earlier_files(folder / name, with_others=False)
    return files


def name_for_other(flown: Pass, passes: Sequence[Pass]) -> str:
    number = next(n for n, each in enumerate(passes, 1) if each.store is flown.store)
    label = flown.summary.spacecraft or (flown.kind.name if flown.kind else "unknown")
    return f"{_OTHER_PASS}{number}_{label.replace(' ', '_')}"


def folder_for_other(folder: Path | None, flown: Pass, passes: Sequence[Pass]) -> Path | None:
    """With the pass's own frames in it. None where there is no room."""
    if folder is not None:
        with suppress(OSError):
            (own := folder / name_for_other(flown, passes)).mkdir(exist_ok=True)
            flown.store.save_as(own / flown.store.layout.file_name)
            return own
    return None


def prepare_folder(options: Options, start: datetime | None, inputs: Sequence[Path]) -> Path:
    """A folder that holds no pass. Only files that an earlier pass wrote are ever removed."""
    folder = options.output
    try:
        if folder is None:
            return new_folder(Path(), start)
        folder.mkdir(parents=True, exist_ok=True)
        earlier = _earlier_files(folder)
        if any(path.name in _FRAME_FILES and path.stat().st_size for path in earlier):
            if any(path.samefile(given) for path in earlier for given in inputs):
                raise OptionError(f"The input belongs to the pass in {folder}. Give another -o.")
            if not options.overwrite:
                raise OptionError(
                    f"{folder} already holds a pass. Give another -o, or --overwrite."
                )
            for path in earlier:
                path.unlink()
            for emptied in {path.parent for path in earlier} - {folder}:
                with suppress(OSError):
                    emptied.rmdir()
        # Better to learn now than after the pass that the folder cannot be written.
        (folder / REPORT_NAME).touch()
    except OSError as error:
        raise ReceiveError(
            f"Cannot write to {folder or Path.cwd()} ({error.strerror}). Choose another folder with -o."
        ) from error
    return folder
