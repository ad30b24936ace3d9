"""SatDump's .ziq and SDRangel's .sdriq."""

import struct
import zlib
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from sdr.recordings.recording import ByteExtent, Recording
from sdr.samples import FORMATS
from sdr.source import SourceError
from sdr.unpacking import zstd
from sdr.unpacking.decompression import unpacking
from sdr.unpacking.stored import Stored


class _ZiqHeader(NamedTuple):
    magic: bytes
    is_compressed: int
    bits: int
    rate_hz: int
    annotation_bytes: int


class _SdriqHeader(NamedTuple):
    rate_hz: int
    centre_hz: int
    timestamp: int
    bits: int
    filler: int
    crc32: int


_ZIQ = struct.Struct("<4sBBQQ")
_SDRIQ = struct.Struct("<IQQIII")
# By the bits in each of I and Q.
_ZIQ_FORMATS = {8: "cs8", 16: "cs16", 32: "cf32"}
_SDRIQ_FORMATS = {16: "cs16", 24: "cs24in32"}
# Where the file's size is not known, a longer header than this is taken for damage.
_MAX_ZIQ_HEADER_BYTES = 1 << 30
_CRC_BYTES = 4
_SDRIQ_BITS_OFFSET = 20
_YEAR_2200_S = 7_258_118_400


def is_ziq(head: bytes) -> bool:
    return head.startswith((b"ZIQ_", b"ZIQ2"))


def read_ziq(stored: Stored, head: bytes) -> Recording:
    path = stored.path
    if head.startswith(b"ZIQ2"):
        raise SourceError(
            f"{path.name} is in SatDump's ZIQ2 format, which is not read. Save it as ziq or cs16."
        )
    # A header that is cut short is padded with values that fail the test below.
    header = _ZiqHeader(*_ZIQ.unpack(head[: _ZIQ.size].ljust(_ZIQ.size, b"\xff")))
    offset = _ZIQ.size + header.annotation_bytes
    if header.bits not in _ZIQ_FORMATS or offset > (stored.size or _MAX_ZIQ_HEADER_BYTES):
        raise SourceError(
            f"The ziq header of {path.name} is damaged or cut short. Copy the file again."
        )
    extent = stored.extent(offset)
    if header.is_compressed:
        if stored.unpack:
            raise SourceError(f"{path.name} is compressed twice. Unpack it first.")
        # SatDump never ends the zstd frame, so only a streaming decoder will do.
        opener = unpacking(
            path,
            partial(zstd.open_zstd, offset=offset),
            stored.warn,
            partial(zstd.ends_whole, offset=offset, may_stay_open=True),
        )
        extent = ByteExtent(opener, 0, None, packed=True)
    sample_format = FORMATS[_ZIQ_FORMATS[header.bits]]
    return Recording(path.name, (extent,), sample_format, float(header.rate_hz) or None)


def is_sdriq(head: bytes) -> bool:
    """It has no magic number, but it has a checksum."""
    if len(head) < _SDRIQ.size:
        return False
    header = _SdriqHeader(*_SDRIQ.unpack_from(head))
    is_intact = header.crc32 == zlib.crc32(head[: _SDRIQ.size - _CRC_BYTES])
    return is_intact and head[_SDRIQ_BITS_OFFSET] in _SDRIQ_FORMATS


def _sdriq_start_time(timestamp: int) -> datetime | None:
    # Seconds before SDRangel 6.16.2, milliseconds since.
    start_s = timestamp if timestamp < _YEAR_2200_S else timestamp / 1000
    return datetime.fromtimestamp(start_s, UTC) if 0 < start_s < _YEAR_2200_S else None


def read_sdriq(stored: Stored, head: bytes) -> Recording:
    name = stored.path.name
    header = _SdriqHeader(*_SDRIQ.unpack(head[: _SDRIQ.size].ljust(_SDRIQ.size, b"\0")))
    extents = (stored.extent(_SDRIQ.size),)
    if not is_sdriq(head) or header.bits not in _SDRIQ_FORMATS:
        note = f"The header of {name} is damaged, and was ignored."
        return Recording(name, extents, notes=(note,))
    return Recording(
        name=name,
        extents=extents,
        sample_format=FORMATS[_SDRIQ_FORMATS[header.bits]],
        rate_hz=float(header.rate_hz) or None,
        centre_hz=float(header.centre_hz) or None,
        start_time=_sdriq_start_time(header.timestamp),
    )
