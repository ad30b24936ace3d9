"""The one way in which outputs are made, replaced and removed.

No output touches an input. A run names its inputs with `protecting`, and every function here
compares files by device and inode, so that links and other spellings make no difference. The list
is the whole process's, so runs on other threads respect it too.

A file appears whole or not at all: it is written in a hidden folder beside its place, and then
renamed. Only frame files and IQ recordings grow in place, so that a crash keeps what was received.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from seastar_sdr.errors import OptionError

Input = Path | int
"""A file's name, or an open descriptor such as standard input's."""

_DRAFTS_PREFIX = ".seastar-draft-"

# The inputs of each `protecting` block that is open, on any thread.
_protected: dict[object, list[Input]] = {}


class InputInTheWay(OptionError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is this run's input or recording, so it is not written over.")


@contextmanager
def protecting(inputs: Iterable[Input]) -> Iterator[None]:
    """Within this block, no function here replaces or removes any of these files."""
    key = object()
    _protected[key] = list(inputs)
    try:
        yield
    finally:
        del _protected[key]


def _status(file: Input) -> os.stat_result | None:
    with suppress(OSError, ValueError):
        return os.stat(file)  # noqa: PTH116 (Path has no form for a descriptor)
    return None


def is_input(path: Path) -> bool:
    output = _status(path)
    if output is None:
        return False
    # Looked up afresh, since an input such as a station's elements may be replaced meanwhile.
    for inputs in _protected.copy().values():
        for status in map(_status, inputs):
            if status is not None and os.path.samestat(status, output):
                return True
    return False


def check_free(path: Path) -> None:
    """Raise InputInTheWay if writing here would harm an input."""
    if is_input(path):
        raise InputInTheWay(path)


def remove(path: Path) -> None:
    """A link is removed, and not what it leads to."""
    check_free(path)
    path.unlink(missing_ok=True)


@contextmanager
def drafts_for(folder: Path) -> Iterator[Path]:
    """An empty folder to write in. What is not published from it is discarded."""
    drafts = folder / f"{_DRAFTS_PREFIX}{os.getpid()}-{os.urandom(4).hex()}"
    try:
        drafts.mkdir()
    except OSError as error:
        # The message should name the user's folder, and not the hidden one.
        error.filename = str(folder)
        raise
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def publish(draft: Path) -> None:
    """Move a finished file out of the drafts, to its place."""
    place = draft.parent.parent / draft.name
    check_free(place)
    # Otherwise a power cut can leave the new name on an empty file.
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(place)


def _is_abandoned(drafts: Path) -> bool:
    import psutil

    process_id = drafts.name.removeprefix(_DRAFTS_PREFIX).partition("-")[0]
    return process_id.isdecimal() and not psutil.pid_exists(int(process_id))


def discard_old_drafts(folder: Path) -> None:
    """Remove the drafts that a killed process left behind."""
    for drafts in folder.glob(f"{_DRAFTS_PREFIX}*"):
        if _is_abandoned(drafts) and not drafts.is_symlink():
            with suppress(OSError, InputInTheWay):
                for draft in drafts.iterdir():
                    remove(draft)
                drafts.rmdir()


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a draft to write, then publish it. A link at `path` is replaced, not written through."""
    check_free(path)
    with drafts_for(path.parent) as drafts:
        yield drafts / path.name
        publish(drafts / path.name)


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as draft:
        draft.write_bytes(content)


def _leads_elsewhere(path: Path) -> bool:
    """A link, a pipe or a device. Where the user names one, it is written through."""
    return path.is_symlink() or (path.exists() and not path.is_file())


def growing_file(path: Path) -> Path:
    """Make way for a file that the user named, and that is written in place."""
    check_free(path)
    if not _leads_elsewhere(path):
        remove(path)
    return path


@contextmanager
def named_file(path: Path) -> Iterator[Path]:
    """As `whole_file`, for a file that the user named, which may be a link, a pipe or a device.

    Files written beside the draft, such as SigMF metadata, are published with it.
    """
    check_free(path)
    if _leads_elsewhere(path):
        yield path
        return
    discard_old_drafts(path.parent)
    with drafts_for(path.parent) as drafts:
        yield drafts / path.name
        for draft in sorted(drafts.iterdir()):
            publish(draft)
