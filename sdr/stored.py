"""A file's content, read through whatever it is compressed or spelled out in."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sdr.hex_text import HexText, is_hex_text
from sdr.recording import Extent, Opener, file_extent
from sdr.samples import find_format
from sdr.source import SourceError
from sdr.unpacking import check_expansion, unpacking

ZIP_MAGIC = b"PK\x03\x04"
_WINDOW_BYTES = 4 << 20
_STEP_BYTES = 1 << 18
_MAX_HEX_BYTES = 4 << 30


def _open_zstd(file: Any) -> Any:
    import zstandard

    return zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


class _Windowed:
    """Lets a stream that only runs forwards step back a little. Further back, it starts again."""

    def __init__(self, opener: Opener) -> None:
        self._opener, self._exits, self._position = opener, ExitStack(), 0
        self._restart()

    def _restart(self) -> None:
        self._exits.close()
        self._stream = self._exits.enter_context(self._opener())
        self._window, self._start = bytearray(), 0

    def _reach(self, stop: float) -> None:
        step = memoryview(bytearray(_STEP_BYTES))
        while self._start + len(self._window) < stop and (count := self._stream.readinto(step)):
            self._window += step[:count]
            if (spare := min(len(self._window), self._position - self._start)) > 2 * _WINDOW_BYTES:
                del self._window[: spare - _WINDOW_BYTES]
                self._start += spare - _WINDOW_BYTES

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            self._position = 1 << 62
            self._reach(self._position)
            position += self._start + len(self._window)
        self._position = position
        return position

    def read(self, size: int) -> bytes:
        if self._position < self._start:
            self._restart()
        self._reach(self._position + size)
        first = self._position - self._start
        data = bytes(self._window[first : first + size])
        self._position += len(data)
        return data

    def close(self) -> None:
        self._exits.close()


@dataclass(frozen=True)
class Stored:
    path: Path
    """As it would be called if it were unpacked where it lies."""
    unpack: Opener | None = None
    size: int | None = None
    """None where only unpacking would tell."""
    is_text: bool = False

    @contextmanager
    def open(self) -> Iterator[Any]:
        """For `seek` and `read`."""
        file = _Windowed(self.unpack) if self.unpack else self.path.open("rb")
        try:
            yield file
        finally:
            file.close()

    def head(self, size: int = 4096) -> bytes:
        with self.open() as file:
            return bytes(file.read(size))

    def extent(self, offset: int = 0, size: int | None = None) -> Extent:
        if self.unpack is None:
            return file_extent(self.path, offset, size)
        known = None if self.size is None else max(self.size - offset, 0)
        return Extent(self.unpack, offset, known if size is None else size, packed=True)


def open_member(member: zipfile.ZipInfo, file: Any) -> Any:
    return zipfile.ZipFile(file).open(member)


def _only_member(path: Path) -> Stored | None:
    with (
        suppress(zipfile.BadZipFile, RuntimeError, ValueError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        # macOS adds a "._" twin of each file to the archives that it makes.
        files = [
            each
            for each in archive.infolist()
            if not (each.is_dir() or "/._" in f"/{each.filename}")
        ]
        if len(files) == 1:
            check_expansion(path, files[0].file_size)
            archive.open(files[0]).close()
            opener = unpacking(path, partial(open_member, files[0]))
            return Stored(
                path.parent / (Path(files[0].filename).name or "unnamed"),
                opener,
                files[0].file_size,
            )
    return None


def _decompressed(path: Path, plain: Stored) -> Stored:
    head = plain.head(8)
    if head.startswith(ZIP_MAGIC):
        return _only_member(path) or plain
    for magic, decompress in _DECOMPRESSORS.items():
        if head.startswith(magic):
            inner = path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path
            packed = Stored(inner, unpacking(path, decompress))
            try:
                if not packed.head(1):
                    raise SourceError(f"{path.name} is empty or cut short. Copy it again.")
            except SourceError:
                # Samples can begin like anything.
                if find_format(path.suffix):
                    return plain
                raise
            return packed
    return plain


def look_inside(path: Path) -> Stored:
    stored = _decompressed(path, Stored(path, None, path.stat().st_size))
    if not is_hex_text(stored.head(1 << 14)):
        return stored
    if (stored.size or 0) > _MAX_HEX_BYTES:
        raise SourceError(
            f"{path.name} is over {_MAX_HEX_BYTES >> 30} GiB of text. Split it by pass."
        )

    @contextmanager
    def spelled_out() -> Iterator[io.RawIOBase]:
        with stored.open() as file:
            yield HexText(file)

    return Stored(stored.path, spelled_out, is_text=True)
