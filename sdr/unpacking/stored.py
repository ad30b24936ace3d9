"""A file's content, read through its compression or its hexadecimal text."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from sdr.recordings.recording import ByteExtent, Opener, file_extent
from sdr.samples import find_format
from sdr.source import SourceError, Warn
from sdr.unpacking import zips, zstd
from sdr.unpacking.decompression import EndCheck, is_used_up, unpacking
from sdr.unpacking.hex_text import HEAD_BYTES, HexText, is_hex_text

# A reader can step back at least this far without the stream being unpacked again.
_WINDOW_BYTES = 4 << 20
_STEP_BYTES = 1 << 18
_BEYOND_ANY_END = 1 << 62
# Enough for the header of any container.
_HEAD_BYTES = 4096
_LONGEST_MAGIC_BYTES = 8
# Text is slow to parse, and a whole pass takes far less than this.
_MAX_HEX_BYTES = 4 << 30


# By the bytes that each begins with: how to open it, and how to tell that it ended early.
_DECOMPRESSORS: dict[bytes, tuple[Callable[[Any], Any], EndCheck]] = {
    b"\x1f\x8b\x08": (gzip.open, is_used_up),
    b"BZh": (bz2.open, is_used_up),
    b"\xfd7zXZ\0": (lzma.open, is_used_up),
    zstd.MAGIC: (zstd.open_zstd, zstd.ends_whole),
}
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


class _SeekableWindow:
    """Lets a stream that only runs forwards step back a little. Further back, it starts again."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._exits = ExitStack()
        self._position = 0
        self._restart()

    def _restart(self) -> None:
        self._exits.close()
        self._stream = self._exits.enter_context(self._opener())
        self._window = bytearray()
        self._window_start = 0

    @property
    def _window_stop(self) -> int:
        return self._window_start + len(self._window)

    def _read_up_to(self, stop: int) -> None:
        step = memoryview(bytearray(_STEP_BYTES))
        while self._window_stop < stop:
            count = self._stream.readinto(step)
            if not count:
                return
            self._window += step[:count]
            self._forget_old_bytes()

    def _forget_old_bytes(self) -> None:
        """Only once there are two windows' worth, so that bytes are seldom moved."""
        passed_bytes = min(len(self._window), self._position - self._window_start)
        if passed_bytes > 2 * _WINDOW_BYTES:
            del self._window[: passed_bytes - _WINDOW_BYTES]
            self._window_start += passed_bytes - _WINDOW_BYTES

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            self._position = _BEYOND_ANY_END
            self._read_up_to(self._position)
            position += self._window_stop
        self._position = position
        return position

    def read(self, size: int) -> bytes:
        if self._position < self._window_start:
            self._restart()
        self._read_up_to(self._position + size)
        first = self._position - self._window_start
        data = bytes(self._window[first : first + size])
        self._position += len(data)
        return data

    def close(self) -> None:
        self._exits.close()


def _ignore(_: str) -> None:
    pass


@dataclass(frozen=True)
class Stored:
    """A file's content, which reads the same whether or not it has to be unpacked."""

    path: Path
    """As it would be called if it were unpacked where it lies."""
    unpack: Opener | None = None
    """Opens the unpacked content. None for a plain file."""
    size: int | None = None
    """None where only unpacking would tell."""
    is_text: bool = False
    """Whether the content is decoded from hex text."""
    warn: Warn = _ignore

    @contextmanager
    def open(self) -> Iterator[Any]:
        """For `seek` and `read`."""
        file = _SeekableWindow(self.unpack) if self.unpack else self.path.open("rb")
        try:
            yield file
        finally:
            file.close()

    def head(self, size: int = _HEAD_BYTES) -> bytes:
        with self.open() as file:
            return bytes(file.read(size))

    def extent(self, offset: int = 0, size: int | None = None) -> ByteExtent:
        if self.unpack is None:
            return file_extent(self.path, offset, size)
        if size is None and self.size is not None:
            size = max(self.size - offset, 0)
        return ByteExtent(self.unpack, offset, size, packed=True)


def _only_member(plain: Stored) -> Stored | None:
    """The content of a zip archive, if that is one file."""
    with suppress(*zips.DAMAGE):
        members = zips.zip_members(plain.path, plain.warn)
        content = ((name, extent) for name, extent in members if zips.is_content(name))
        files = list(islice(content, 2))
        if len(files) == 1:
            name, extent = files[0]
            inner = plain.path.parent / (Path(name).name or "unnamed")
            # Metadata is no input by itself, and the archive's reader says what is missing.
            if inner.suffix.lower() != ".sigmf-meta":
                return Stored(inner, extent.open, extent.size, warn=plain.warn)
    return None


def _decompressed(plain: Stored) -> Stored:
    path = plain.path
    head = plain.head(_LONGEST_MAGIC_BYTES)
    if head.startswith(zips.MAGIC):
        return _only_member(plain) or plain
    for magic, (decompress, ends_whole) in _DECOMPRESSORS.items():
        if not head.startswith(magic):
            continue
        first_byte = Stored(path, unpacking(path, decompress, _ignore)).head(1)
        if first_byte:
            inner = path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path
            return Stored(
                inner, unpacking(path, decompress, plain.warn, ends_whole), warn=plain.warn
            )
        # Nothing unpacks. Samples can begin like anything, so a file named as samples is let by.
        if not find_format(path.suffix):
            raise SourceError(f"{path.name} is empty, damaged or cut short. Copy it again.")
    return plain


def look_inside(path: Path, warn: Warn = _ignore, syncs: Sequence[bytes] = ()) -> Stored:
    """`warn` is told of a cut or damage whenever reading comes to it.

    `syncs` are bytes that frames begin with. They settle the byte order of words in hex text.
    """
    stored = _decompressed(Stored(path, None, path.stat().st_size, warn=warn))
    head = stored.head(HEAD_BYTES)
    if not is_hex_text(head):
        return stored
    if (stored.size or 0) > _MAX_HEX_BYTES:
        raise SourceError(
            f"{path.name} is over {_MAX_HEX_BYTES >> 30} GiB of text. Split it by pass."
        )

    @contextmanager
    def decoded() -> Iterator[io.RawIOBase]:
        with stored.open() as file:
            yield HexText(file, stored.path, warn, syncs)

    return Stored(stored.path, decoded, is_text=True, warn=warn)
