"""WAV and RF64 as SDR programs write them.

Audio libraries believe the length fields, which wrap past 4 GiB and stay zero after a crash.
"""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO

from sdr.recordings.recording import Recording, clock_in, notes_on, with_clock_noted
from sdr.samples import FORMATS, SampleFormat
from sdr.source import SourceError, SourceInfo
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.stored import Stored

_FORMATS = {
    (1, 8): "cu8",
    (1, 16): "cs16",
    (1, 24): "cs24",
    (1, 32): "cs32",
    (3, 32): "cf32",
    (3, 64): "cf64",
}
_EXTENSIBLE = 0xFFFE
_MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 1 << 16
_WRAP_BYTES = 1 << 32
_PLACEHOLDER_SLACK_BYTES = 1 << 16
_HEADER_SLACK_BYTES = 256


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _walk(file: BinaryIO, position: int, chunks: dict[bytes, bytes]) -> tuple[int, int] | None:
    """Collect chunks up to the samples, whose offset and stated size are returned."""
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return position + 8, size
        if name in (b"fmt ", b"ds64", b"auxi", b"note"):
            chunks.setdefault(name, file.read(min(size, _MAX_METADATA_BYTES)))
        position += 8 + size
        file.seek(position)
        # Some writers leave out the pad byte after an odd length.
        if size % 2 and not file.read(1).isalnum():
            position += 1
    return None


def _only_chunks_follow(file: BinaryIO, position: int, file_bytes: int) -> bool:
    for _ in range(_MAX_CHUNKS):
        if position >= file_bytes:
            return position <= file_bytes + 1
        file.seek(position)
        header = file.read(8)
        if len(header) < 8 or not re.fullmatch(rb"[\w ]{4}", header[:4]):
            return False
        size = int.from_bytes(header[4:], "little")
        position += 8 + size + size % 2
    return False


def _true_size(file: BinaryIO, offset: int, stated: int, file_bytes: int) -> int:
    """The stated size plus any wraps if only chunks come after that; else all that is there."""
    available = file_bytes - offset
    if stated <= available:
        size = stated + (available - stated) // _WRAP_BYTES * _WRAP_BYTES
        if _only_chunks_follow(file, offset + size + size % 2, file_bytes):
            return size
    return available


def _is_cut_short(stated: int, available: int) -> bool:
    """A writer that cannot go back to its header states about 2 or 4 GiB, for want of a length."""
    limits = _WRAP_BYTES // 2, _WRAP_BYTES, _WRAP_BYTES**2 // 2, _WRAP_BYTES**2
    is_placeholder = any(abs(stated - limit) <= _PLACEHOLDER_SLACK_BYTES for limit in limits)
    # Some writers count their header among the samples.
    return stated > available + _HEADER_SLACK_BYTES and not is_placeholder


def _sample_format(fmt: bytes, name: str) -> tuple[SampleFormat, float | None]:
    if len(fmt) < 16:
        raise SourceError(
            f"{name} has a damaged WAV header. Rename it to .bin and give --format and --rate."
        )
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", fmt)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fmt[24:26], "little")
    if channels != 2:
        kind = "is mono audio" if channels == 1 else f"has {channels} channels"
        raise SourceError(
            f"{name} {kind}, but IQ takes exactly two channels. "
            "Record baseband (IQ), not demodulated audio."
        )
    if (tag, bits) not in _FORMATS:
        raise SourceError(
            f"{name} is a WAV of type {tag} with {bits} bits a sample. "
            "Save it uncompressed, as 8, 16, 24 or 32-bit integers or as floats."
        )
    return FORMATS[_FORMATS[tag, bits]], float(rate_hz) or None


def _read_auxi(auxi: bytes) -> tuple[float | None, datetime | None]:
    """Centre frequency and start time, from the binary chunk or SDR Console's XML."""
    centre_hz = start = None
    with suppress(ValueError, OverflowError, OSError, struct.error):
        text = auxi.decode("utf-16-le", "ignore")
        if "<" in text[:4]:
            if found := re.search(r'RadioCenterFreq="(\d{1,12})', text):
                centre_hz = float(found[1])
            if found := re.search(r'UTCSeconds="(\d{1,11})', text):
                start = datetime.fromtimestamp(int(found[1]), UTC)
        else:
            centre_hz = float(struct.unpack_from("<I", auxi, 32)[0])
            year, month, _, day, hour, minute, second, ms = struct.unpack_from("<8H", auxi)
            if 1970 < year < 2200:
                start = datetime(year, month, day, hour, minute, second, ms * 1000, UTC)
    return centre_hz or None, start


def read_wav(stored: Stored) -> Recording:
    path = stored.path
    if path.stem.endswith("_AF"):
        raise SourceError(
            f"{path.name} is demodulated audio. Record baseband: its name ends in _IQ or _RF."
        )
    chunks: dict[bytes, bytes] = {}
    with stored.open() as file:
        data = _walk(file, 12, chunks)
        if data is None:
            raise SourceError(f"{path.name} is a WAV with no samples: it was cut short or damaged.")
        offset, size = data
        if len(ds64 := chunks.get(b"ds64", b"")) >= 16:
            size = int.from_bytes(ds64[8:16], "little")
        if stored.size and _is_cut_short(size, stored.size - offset):
            stored.warn(cut_short(path))
        # The end of compressed data is too far to look at, so all that is there is read.
        if stored.unpack is None and stored.size:
            size = _true_size(file, offset, size, stored.size)
            end = offset + size + size % 2
            _walk(file, end, chunks)
            file.seek(end)
            if is_wav(file.read(12)):
                stored.warn(
                    f"{path.name} is several WAVs joined, and only the first is read. "
                    "Name the parts instead, in order."
                )
    sample_format, rate_hz = _sample_format(chunks.get(b"fmt ", b""), path.name)
    extent = stored.extent(
        offset, None if stored.unpack else size - size % sample_format.sample_bytes
    )
    centre_hz, start = _read_auxi(chunks.get(b"auxi", b""))
    comment = chunks.get(b"note", b"").decode(errors="replace")
    return Recording(
        path.name,
        (extent,),
        sample_format,
        rate_hz,
        centre_hz,
        start,
        notes=notes_on(comment),
        clock=clock_in(comment),
    )


def _auxi(info: SourceInfo) -> bytes:
    """The centre frequency and the UTC start, as SDR# and HDSDR write them."""
    clock = (0,) * 8
    if start := info.start_time and info.start_time.astimezone(UTC):
        day = start.year, start.month, start.isoweekday() % 7, start.day
        clock = (*day, start.hour, start.minute, start.second, start.microsecond // 1000)
    centre_hz = round(info.centre_hz or 0)
    return struct.pack(
        "<4sI16HI32x", b"auxi", 68, *clock, *clock, centre_hz * (centre_hz < 1 << 32)
    )


def wav_header(
    sample_format: SampleFormat, info: SourceInfo, description: str, data_bytes: int
) -> bytes:
    """Always the same length, so it can be rewritten once the size is known. RF64 past 4 GiB."""
    tag, bits = next(key for key, name in _FORMATS.items() if name == sample_format.name)
    width, rate = sample_format.sample_bytes, round(info.rate_hz)
    fmt = struct.pack("<4sIHHIIHH", b"fmt ", 16, tag, 2, rate, rate * width, width, bits) + _auxi(
        info
    )
    description = with_clock_noted(description, info.clock)
    note = f"seastar-sdr {description}".encode(errors="replace")[:200].ljust(200)
    fmt += struct.pack("<4sI", b"note", len(note)) + note
    riff_bytes = 48 + len(fmt) + data_bytes
    large = riff_bytes >= _WRAP_BYTES
    ds64 = struct.pack("<IQQQI", 28, riff_bytes, data_bytes, data_bytes // width, 0)
    return b"".join([
        struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(riff_bytes, 0xFFFFFFFF), b"WAVE"),
        (b"ds64" if large else b"JUNK") + ds64,
        fmt,
        struct.pack("<4sI", b"data", 0xFFFFFFFF if large else data_bytes),
    ])  # fmt: skip
