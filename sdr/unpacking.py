"""Read compressed data without trusting it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from sdr.source import SourceError

# Samples are mostly noise, and seldom shrink to a tenth.
_MAX_RATIO = 100
_ALWAYS_ALLOWED_BYTES = 256 << 20
_MAX_READ_BYTES = 33 << 20


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > _ALWAYS_ALLOWED_BYTES + _MAX_RATIO * path.stat().st_size:
        raise SourceError(
            f"{path.name} expands to over {_MAX_RATIO} times its size, which no recording does. "
            "If you trust it, unpack it yourself."
        )


class Unpacking:
    """A decompressing stream with bounded expansion. One that was cut short simply ends."""

    def __init__(self, stream: Any, path: Path) -> None:
        self._stream, self._path = stream, path

    def _guarded(self, reach: int, action: Callable[[], Any], at_end: Any) -> Any:
        check_expansion(self._path, reach)
        try:
            return action()
        except EOFError:
            return at_end
        except Exception as error:
            # Each decompressor has errors of its own.
            raise SourceError(
                f"{self._path.name} is damaged from here on ({error}). Copy it again."
            ) from error

    def tell(self) -> int:
        return int(self._stream.tell())

    def seek(self, position: int) -> int:
        return int(self._guarded(position, lambda: self._stream.seek(position), position))

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_READ_BYTES:
            raise SourceError(f"{self._path.name} has a header of absurd size, so it is damaged.")
        return bytes(self._guarded(self.tell(), lambda: self._stream.read(size), b""))

    def readinto(self, buffer: memoryview) -> int:
        # read1 hands over what it has before a cut, where read would drop it.
        data = self._guarded(self.tell(), lambda: self._stream.read1(len(buffer)), b"")
        buffer[: len(data)] = data
        return len(data)


def unpacking(
    path: Path, open_stream: Callable[[Any], Any]
) -> Callable[[], AbstractContextManager[Unpacking]]:
    """An opener for an Extent. `open_stream` wraps the open file in its decompressor."""

    @contextmanager
    def opener() -> Iterator[Unpacking]:
        with path.open("rb") as file, open_stream(file) as stream:
            yield Unpacking(stream, path)

    return opener
