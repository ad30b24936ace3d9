"""Reading by position, from a file or from a stretch of one."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from framing.frame import Bytes

SNIFF_BYTES = 3 << 16
"""How much is examined at a time to recognise a file: three of the longest padded frames."""

_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class Gap:
    """Bytes in which a reader found none of its frames. They may hold another downlink's."""

    first: int
    stop: int | None
    """None at the end of the file."""

    @property
    def size(self) -> int | None:
        return None if self.stop is None else self.stop - self.first


class GapFile:
    """A gap in a file, which can be read as a file by itself."""

    def __init__(self, file: BinaryIO, gap: Gap) -> None:
        self._file = file
        self._gap = gap
        self._position = 0

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            stop = self._file.seek(0, os.SEEK_END) if self._gap.stop is None else self._gap.stop
            position += stop - self._gap.first
        self._position = position
        return position

    def read(self, size: int) -> bytes:
        start = self._gap.first + self._position
        if self._gap.stop is not None:
            size = max(min(size, self._gap.stop - start), 0)
        data = read_at(self._file, start, size).tobytes()
        self._position += len(data)
        return data


def read_at(file: BinaryIO, position: int, size: int) -> Bytes:
    """Fewer bytes, or none, where the file ends."""
    file.seek(position)
    return np.frombuffer(file.read(size), np.uint8)


def chunks(file: BinaryIO, first: int, stop: int | None = None) -> Iterator[Bytes]:
    """The bytes from `first` up to `stop`, or to the end of the file."""
    position = first
    while stop is None or position < stop:
        size = _CHUNK_BYTES if stop is None else min(_CHUNK_BYTES, stop - position)
        raw = read_at(file, position, size)
        if not raw.size:
            return
        yield raw
        position += raw.size
