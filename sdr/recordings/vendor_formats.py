"""SatDump's .ziq and SDRangel's .sdriq."""

import struct
import zlib
from datetime import UTC, datetime
from functools import partial

from sdr.recordings.recording import Extent, Recording
from sdr.samples import FORMATS
from sdr.source import SourceError
from sdr.unpacking import zstd
from sdr.unpacking.decompression import unpacking
from sdr.unpacking.stored import Stored

_ZIQ = struct.Struct("<4sBBQQ")
_ZIQ_FORMATS = {8: "cs8", 16: "cs16", 32: "cf32"}
_SDRIQ = struct.Struct("<IQQIII")
_SDRIQ_FORMATS = {16: "cs16", 24: "cs24in32"}
_YEAR_2200_S = 7_258_118_400


def is_ziq(head: bytes) -> bool:
    return head.startswith((b"ZIQ_", b"ZIQ2"))


def read_ziq(stored: Stored, head: bytes) -> Recording:
    path = stored.path
    if head.startswith(b"ZIQ2"):
        raise SourceError(
            f"{path.name} is in SatDump's ZIQ2 format, which is not read. Save it as ziq or cs16."
        )
    _, compressed, bits, rate_hz, annotation_bytes = _ZIQ.unpack(
        head[: _ZIQ.size].ljust(_ZIQ.size, b"\xff")
    )
    offset = _ZIQ.size + annotation_bytes
    if bits not in _ZIQ_FORMATS or offset > (stored.size or 1 << 30):
        raise SourceError(
            f"The ziq header of {path.name} is damaged or cut short. Copy the file again."
        )
    extent = stored.extent(offset)
    if compressed:
        if stored.unpack:
            raise SourceError(f"{path.name} is compressed twice. Unpack it first.")
        # SatDump never ends the zstd frame, so only a streaming decoder will do.
        opener = unpacking(
            path,
            partial(zstd.open_zstd, offset=offset),
            stored.warn,
            partial(zstd.ends_whole, offset=offset, may_stay_open=True),
        )
        extent = Extent(opener, 0, None, packed=True)
    return Recording(path.name, (extent,), FORMATS[_ZIQ_FORMATS[bits]], float(rate_hz) or None)


def is_sdriq(head: bytes) -> bool:
    """It has no magic number, but it has a checksum."""
    return (
        len(head) >= _SDRIQ.size
        and _SDRIQ.unpack_from(head)[-1] == zlib.crc32(head[: _SDRIQ.size - 4])
        and head[20] in _SDRIQ_FORMATS
    )


def read_sdriq(stored: Stored, head: bytes) -> Recording:
    path = stored.path
    rate_hz, centre_hz, stamp, bits, _, _ = _SDRIQ.unpack(
        head[: _SDRIQ.size].ljust(_SDRIQ.size, b"\0")
    )
    samples = (stored.extent(_SDRIQ.size),)
    if not is_sdriq(head) or bits not in _SDRIQ_FORMATS:
        return Recording(
            path.name, samples, notes=(f"The header of {path.name} is damaged, and was ignored.",)
        )
    # Seconds before SDRangel 6.16.2, milliseconds since.
    start_s = stamp if stamp < _YEAR_2200_S else stamp / 1000
    start = datetime.fromtimestamp(start_s, UTC) if 0 < start_s < _YEAR_2200_S else None
    return Recording(
        path.name,
        samples,
        FORMATS[_SDRIQ_FORMATS[bits]],
        float(rate_hz) or None,
        float(centre_hz) or None,
        start,
    )
