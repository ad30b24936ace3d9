"""SigMF archives. Members are read in place, and never written to disk."""

import posixpath
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from sdr.recording import Extent, Recording, join_recordings
from sdr.sigmf import DATA_SUFFIX, MAX_META_BYTES, META_SUFFIX, parse_sigmf
from sdr.source import SourceError
from sdr.stored import ZIP_MAGIC, Stored, open_member
from sdr.unpacking import check_expansion, unpacking

_MAX_MEMBERS = 1000
_MAX_RECORDINGS = 50
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
    EOFError,
    OverflowError,
    OSError,
)

Member = tuple[str, Extent]


def is_archive(head: bytes) -> bool:
    return head[257:262] == b"ustar" or head.startswith(ZIP_MAGIC)


def _zip_members(path: Path) -> Iterator[Member]:
    with zipfile.ZipFile(path) as archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it uses an unusual compression")
            # Opening it now brings damage to light before anything is received.
            archive.open(member).close()
            yield (
                member.filename,
                Extent(
                    unpacking(path, partial(open_member, member)), 0, member.file_size, packed=True
                ),
            )


def _tar_members(stored: Stored) -> Iterator[Member]:
    stream: Any
    # An archive that was cut short still has the members before the cut.
    with (
        (stored.unpack or unpacking(stored.path, lambda file: file))() as stream,
        tarfile.open(fileobj=stream, mode="r:") as archive,
        suppress(tarfile.ReadError),
    ):
        for member in archive:
            if member.size < 0:
                raise ValueError("a member has a negative size")
            yield member.name, stored.extent(member.offset_data, member.size)


def _recording(path: Path, name: str, members: dict[str, Extent]) -> Recording:
    def find_data(dataset: str | None) -> Extent:
        own = name[: -len(META_SUFFIX)] + DATA_SUFFIX
        wanted = posixpath.join(posixpath.dirname(name), dataset.lower()) if dataset else own
        if wanted not in members and own not in members:
            raise SourceError(
                f"{path.name} holds metadata, but its data file is missing. Pack both."
            )
        return members.get(wanted) or members[own]

    meta = members[name]
    with meta.open() as stream:
        stream.seek(meta.offset)
        return parse_sigmf(
            stream.read(min(meta.size or 0, MAX_META_BYTES + 1)), path.name, find_data
        )


def read_archive(stored: Stored, head: bytes) -> Recording:
    """The recordings at the highest sample rate, in the order of their names, as one."""
    path = stored.path
    try:
        listing = _zip_members(path) if head.startswith(ZIP_MAGIC) else _tar_members(stored)
        members = {name.lower(): extent for name, extent in islice(listing, _MAX_MEMBERS)}
        # macOS adds a "._" twin of each file to the archives that it makes.
        names = sorted(
            name for name in members if name.endswith(META_SUFFIX) and "/._" not in f"/{name}"
        )
        if len(names) > _MAX_RECORDINGS:
            raise ValueError(f"it holds over {_MAX_RECORDINGS} recordings")
        recordings = [_recording(path, name, members) for name in names]
    except _DAMAGE as error:
        raise SourceError(
            f"{path.name} cannot be read as a SigMF archive ({error}). Unpack it yourself."
        ) from error
    if not recordings:
        raise SourceError(
            f"{path.name} is an archive of several files, and no SigMF recording. Unpack it first."
        )
    best = max(recordings, key=lambda each: each.rate_hz or 0)
    alike = [
        each
        for each in recordings
        if (each.rate_hz, each.sample_format) == (best.rate_hz, best.sample_format)
    ]
    left = len(recordings) - len(alike)
    notes = (f"{left} recording(s) of another rate or type in {path.name} were left out.",) * bool(
        left
    )
    return replace(join_recordings(alike), notes=best.notes + notes)
