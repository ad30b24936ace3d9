"""SigMF archives. Members are read in place, and never written to disk."""

import posixpath
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdr.recordings.recording import ByteExtent, Recording, join_recordings
from sdr.recordings.sigmf import DATA_SUFFIX, MAX_META_BYTES, META_SUFFIX, parse_sigmf
from sdr.source import SourceError, Warn
from sdr.unpacking import zips
from sdr.unpacking.decompression import cut_short, unpacking
from sdr.unpacking.stored import Stored

# The listing is held in memory.
_MAX_MEMBERS = 100_000
# Each recording in a compressed archive means unpacking all that lies before it.
_MAX_RECORDINGS = 50
_DAMAGE = tarfile.TarError, *zips.DAMAGE
_TAR_MAGIC_OFFSET = 257
# Office documents are zip archives too, and hold one of these.
_OFFICE_MEMBERS = ("[content_types].xml", "mimetype")


def is_archive(head: bytes) -> bool:
    return head.startswith(b"ustar", _TAR_MAGIC_OFFSET) or head.startswith(zips.MAGIC)


def _tar_members(stored: Stored) -> Iterator[zips.Member]:
    saw_end_mark = False

    class Header(tarfile.TarInfo):
        """tarfile takes a cut or damaged header for the end. The true end is a block of zeros."""

        @classmethod
        def frombuf(cls, buf: Any, encoding: str, errors: str) -> Any:
            nonlocal saw_end_mark
            saw_end_mark = buf == bytes(tarfile.BLOCKSIZE)
            return super().frombuf(buf, encoding, errors)

    stream: Any
    opener = stored.unpack or unpacking(stored.path, lambda file: file, stored.warn)
    with (
        opener() as stream,
        tarfile.open(fileobj=stream, mode="r:", tarinfo=Header) as archive,
    ):
        with suppress(tarfile.ReadError):
            for member in archive:
                if member.size < 0:
                    raise ValueError("a member has a negative size")
                yield member.name, stored.extent(member.offset_data, member.size)
        if not saw_end_mark:
            stored.warn(cut_short(stored.path))
        elif stored.unpack:
            # A compressor's checksum is tested only at its end, after the archive's padding.
            stream.read(2 * tarfile.RECORDSIZE)


def _members(stored: Stored, head: bytes) -> dict[str, ByteExtent]:
    """By name, in lower case."""
    if head.startswith(zips.MAGIC):
        listing = zips.zip_members(stored.path, stored.warn)
    else:
        listing = _tar_members(stored)
    members = {}
    for count, (name, extent) in enumerate(listing):
        if count >= _MAX_MEMBERS:
            raise ValueError(f"it holds over {_MAX_MEMBERS:,} files")
        if zips.is_content(name):
            members[name.lower()] = extent
    return members


def _read_metadata(meta: ByteExtent) -> bytes:
    size = MAX_META_BYTES + 1 if meta.size is None else min(meta.size, MAX_META_BYTES + 1)
    with meta.open() as stream:
        stream.seek(meta.offset)
        return bytes(stream.read(size))


class _DatasetFinder:
    """Finds the data for one metadata file in an archive, and remembers which member that was."""

    def __init__(self, path: Path, members: dict[str, ByteExtent], meta_name: str) -> None:
        self._path = path
        self._members = members
        self._meta_name = meta_name
        self.dataset_name = meta_name.removesuffix(META_SUFFIX) + DATA_SUFFIX

    def find(self, stated_name: str | None) -> ByteExtent:
        if stated_name:
            beside = posixpath.join(posixpath.dirname(self._meta_name), stated_name.lower())
            if beside in self._members:
                self.dataset_name = beside
        if self.dataset_name not in self._members:
            raise SourceError(
                f"{self._path.name} holds {self._meta_name}, but not its data file. Pack both."
            )
        return self._members[self.dataset_name]


def _recordings(path: Path, members: dict[str, ByteExtent], warn: Warn) -> dict[str, Recording]:
    """By the name of each dataset. One whose metadata is lost has neither type nor rate."""
    names = [name for name in members if name.endswith(META_SUFFIX)]
    datasets = [name for name in members if name.endswith(DATA_SUFFIX)]
    if max(len(names), len(datasets)) > _MAX_RECORDINGS:
        raise ValueError(f"it holds over {_MAX_RECORDINGS} recordings")
    recordings = {name: Recording(path.name, (members[name],), is_raw=True) for name in datasets}
    problems: list[SourceError] = []
    for name in names:
        finder = _DatasetFinder(path, members, name)
        text = _read_metadata(members[name])
        try:
            recording = parse_sigmf(text, path.name, finder.find, warn)
        except SourceError as problem:
            problems.append(problem)
            # If the metadata is whole, it describes samples that cannot be used. If it is cut
            # short, they may be sound, and are kept as raw IQ.
            if text.rstrip().endswith(b"}"):
                recordings.pop(finder.dataset_name, None)
        else:
            recordings[finder.dataset_name] = recording
    if problems and not recordings:
        raise problems[0]
    for each in problems:
        warn(str(each))
    return recordings


def read_archive(stored: Stored, head: bytes) -> Recording:
    """The recordings at the highest sample rate, in the order of their names, as one."""
    path = stored.path
    try:
        members = _members(stored, head)
        recordings = _recordings(path, members, stored.warn)
    except _DAMAGE as error:
        raise SourceError(
            f"{path.name} cannot be read as a SigMF archive ({error}). Unpack it yourself."
        ) from error
    if any(name in members for name in _OFFICE_MEMBERS):
        raise SourceError(f"{path.name} is an office document. Give a recording or a frame file.")
    if not recordings:
        raise SourceError(f"{path.name} is an archive with no SigMF recording. Unpack it first.")
    # Those with metadata come first, and then the highest rate.
    best = max(recordings.values(), key=lambda each: (not each.is_raw, each.rate_hz or 0))
    alike = []
    for name, each in sorted(recordings.items()):
        if each.is_raw:
            stored.warn(f"{name} in {path.name} has no metadata, so its type and rate are guessed.")
            alike.append(replace(best, extents=each.extents, start_time=None, later_starts=()))
        elif (each.rate_hz, each.sample_format) == (best.rate_hz, best.sample_format):
            alike.append(each)
        else:
            stored.warn(
                f"{name} in {path.name} is of another rate or type, and was left out. "
                "Unpack it, and decode it by itself."
            )
    return replace(join_recordings(alike), notes=best.notes)
