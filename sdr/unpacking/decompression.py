"""Read compressed data without trusting it. What comes before a cut or damage is kept."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from sdr.source import SourceError, Warn

# These stop a decompression bomb. Samples are mostly noise, and seldom shrink to a tenth.
_MAX_RATIO = 100
_ALWAYS_ALLOWED_BYTES = 256 << 20
# Only headers and metadata are read in one piece. This is just over the limit for SigMF's.
_MAX_READ_BYTES = 33 << 20

EndCheck = Callable[[BinaryIO], bool]
"""Is given the file once its decompressor has ended without complaint. False if it ended early."""


def cut_short(path: Path) -> str:
    return (
        f"{path.name} is cut short. What comes before the cut is read; copy it again for the rest."
    )


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > _ALWAYS_ALLOWED_BYTES + _MAX_RATIO * path.stat().st_size:
        raise SourceError(
            f"{path.name} expands to over {_MAX_RATIO} times its size, which no recording does. "
            "If you trust it, unpack it yourself."
        )


def is_used_up(file: BinaryIO) -> bool:
    """bzip2 and xz take a damaged second stream for padding, and stop there in silence."""
    return file.tell() >= os.fstat(file.fileno()).st_size


class Unpacking:
    """A decompressing stream with bounded expansion. At a cut or damage it warns, and ends."""

    def __init__(self, stream: Any, path: Path, warn: Warn, ends_whole: Callable[[], bool]) -> None:
        self._stream = stream
        self._path = path
        self._warn = warn
        self._ends_whole = ends_whole
        self._has_ended = False

    def _guarded(self, position: int, action: Callable[[], Any], at_end: Any) -> Any:
        """The result of `action`, or `at_end` once the stream has ended or met damage."""
        check_expansion(self._path, position)
        if self._has_ended:
            return at_end
        try:
            return action()
        except EOFError:
            self._warn(cut_short(self._path))
        except Exception as error:
            # Each decompressor has errors of its own. Only the disk's have a number.
            if getattr(error, "errno", None):
                raise SourceError(f"Reading {self._path.name} failed: {error}.") from error
            self._warn(
                f"{self._path.name} is damaged ({error}), so it is cut short there, and some of "
                "what was read may be wrong. Copy it again."
            )
        self._has_ended = True
        return at_end

    def _read_some(self, size: int) -> bytes:
        # read1 hands over what it has before a cut, where read would drop it.
        data = self._stream.read1(size)
        if size and not data:
            if not self._ends_whole():
                raise EOFError
            self._has_ended = True
        return bytes(data)

    def tell(self) -> int:
        return int(self._stream.tell())

    def seek(self, position: int) -> int:
        return int(self._guarded(position, lambda: self._stream.seek(position), at_end=position))

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_READ_BYTES:
            raise SourceError(f"{self._path.name} has a header of absurd size, so it is damaged.")
        buffer = memoryview(bytearray(size))
        filled = 0
        while filled < size:
            count = self.readinto(buffer[filled:])
            if not count:
                break
            filled += count
        return bytes(buffer[:filled])

    def readinto(self, buffer: memoryview) -> int:
        data = self._guarded(self.tell(), lambda: self._read_some(len(buffer)), at_end=b"")
        buffer[: len(data)] = data
        return len(data)


def unpacking(
    path: Path,
    open_stream: Callable[[Any], Any],
    warn: Warn,
    ends_whole: EndCheck = lambda _: True,
) -> Callable[[], AbstractContextManager[Unpacking]]:
    """An opener for an ByteExtent. `open_stream` wraps the open file in its decompressor."""

    @contextmanager
    def opener() -> Iterator[Unpacking]:
        with path.open("rb") as file, open_stream(file) as stream:
            yield Unpacking(stream, path, warn, lambda: ends_whole(file))

    return opener
