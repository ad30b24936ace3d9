"""The folder that a pass is written to."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.options import Options

REPORT_NAME = "report.json"
_FRAME_FILES = ("frames.raw16", "frames.tip", "frames.cadu", "frames.pcap")


def new_folder(parent: Path, start: datetime | None, label: str = "") -> Path:
    name = f"{(start or datetime.now(UTC)).astimezone(UTC):%Y%m%dT%H%M%SZ}{label}"
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise AssertionError("count() never ends")


def _earlier_files(folder: Path) -> list[Path]:
    names = {*_FRAME_FILES, REPORT_NAME}
    with suppress(OSError, ValueError, LookupError, TypeError):
        names.update(
            Path(name).name for name in json.loads((folder / REPORT_NAME).read_bytes())["files"]
        )
    return [folder / name for name in sorted(names) if (folder / name).is_file()]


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
        # Better to learn now than after the pass that the folder cannot be written.
        (folder / REPORT_NAME).touch()
    except OSError as error:
        raise ReceiveError(
            f"Cannot write to {folder or Path.cwd()} ({error.strerror}). Choose another folder with -o."
        ) from error
    return folder
