"""PNG, written in strips that are compressed independently.

Image libraries compress a whole picture on one core, and need it all in memory. A deflate stream may
instead be made of separate pieces that each end on a byte, as pigz makes them. Ours come from Intel's
ISA-L, which is several times as fast as zlib. Section numbers are those of the W3C's PNG specification.
"""

import struct
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from isal import isal_zlib
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.products.encoding import DEFLATE_LEVEL

Picture = NDArray[np.uint8]
"""As (row, column, colour), with one colour for grey and otherwise three."""

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 3: 2}
_SUB_FILTER, _PAETH_FILTER = 1, 4
_BARE_DEFLATE = -15
_ZLIB_HEADER = b"\x78\x01"
_EMPTY_LAST_BLOCK = b"\x03\x00"
_ADLER_MODULUS = 65_521


class Strip(NamedTuple):
    deflated: bytes
    filtered_bytes: int
    adler32: int
    """Of the filtered bytes."""


@njit(cache=True, nogil=True)
def _filter(rows: NDArray[np.uint8], colours: int, out: NDArray[np.uint8]) -> None:
    """Paeth's predictor (9.4). The first row uses only its left, so that a strip stands alone."""
    size = rows.shape[1]
    out[0, 0] = _SUB_FILTER
    for x in range(size):
        out[0, 1 + x] = rows[0, x] - rows[0, x - colours] if x >= colours else rows[0, x]
    for y in range(1, len(rows)):
        out[y, 0] = _PAETH_FILTER
        for x in range(colours):
            out[y, 1 + x] = rows[y, x] - rows[y - 1, x]
        # As slices that all count from zero, and in 16 bits, the loop vectorises.
        own, lefts = rows[y, colours:], rows[y]
        aboves, corners = rows[y - 1, colours:], rows[y - 1]
        errors = out[y, 1 + colours :]
        for x in range(size - colours):
            left, above, corner = np.int16(lefts[x]), np.int16(aboves[x]), np.int16(corners[x])
            down, across = np.int16(above - corner), np.int16(left - corner)
            from_left, from_above = np.int16(abs(down)), np.int16(abs(across))
            from_corner = np.int16(abs(np.int16(down + across)))
            other = above if from_above <= from_corner else corner
            errors[x] = own[x] - (left if from_left <= min(from_above, from_corner) else other)


def compress(picture: Picture) -> Strip:
    """May be called on any thread."""
    rows = np.require(picture, requirements=["C", "W"]).reshape(len(picture), -1)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    _filter(rows, picture.shape[2], filtered)
    compressor = isal_zlib.compressobj(DEFLATE_LEVEL, wbits=_BARE_DEFLATE)
    deflated = compressor.compress(filtered.data) + compressor.flush(isal_zlib.Z_FULL_FLUSH)
    return Strip(deflated, filtered.size, isal_zlib.adler32(filtered.data))


def _joined_adler32(first: int, second: Strip) -> int:
    """The checksum of two runs of bytes, from that of each (RFC 1950)."""
    first_high, first_low = divmod(first, 1 << 16)
    second_high, second_low = divmod(second.adler32, 1 << 16)
    low = first_low + second_low - 1
    high = first_high + second_high + second.filtered_bytes * (first_low - 1)
    return (high % _ADLER_MODULUS) << 16 | low % _ADLER_MODULUS


class PngFile:
    """Takes strips from top to bottom, and is complete at the end of its `with`."""

    def __init__(self, path: Path, shape: tuple[int, int, int], description: str) -> None:
        height, width, colours = shape
        self._file = path.open("wb")
        self._adler32 = 1
        self._file.write(_SIGNATURE)
        header = struct.pack(">IIBBBBB", width, height, 8, _COLOUR_TYPES[colours], 0, 0, 0)
        self._write_chunk(b"IHDR", header)
        # UTF-8 text, with no compression, language or translated keyword (11.3.4.5).
        self._write_chunk(b"iTXt", b"Description" + bytes(5) + description.encode(errors="replace"))
        self._write_chunk(b"IDAT", _ZLIB_HEADER)

    def _write_chunk(self, kind: bytes, content: bytes) -> None:
        crc = isal_zlib.crc32(content, isal_zlib.crc32(kind))
        self._file.writelines([struct.pack(">I4s", len(content), kind), content, crc.to_bytes(4)])

    def add(self, strip: Strip) -> None:
        self._write_chunk(b"IDAT", strip.deflated)
        self._adler32 = _joined_adler32(self._adler32, strip)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._write_chunk(b"IDAT", _EMPTY_LAST_BLOCK + self._adler32.to_bytes(4))
            self._write_chunk(b"IEND", b"")
