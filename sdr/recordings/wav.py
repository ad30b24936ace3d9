"""WAV and RF64 as SDR programs write them.

No audio library is used, since those believe the length fields, which wrap past 4 GiB and stay
zero after a crash. A file is a row of chunks: a name of four bytes, a length of four, the content,
and a pad byte if the length is odd.
"""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO

from sdr.recordings.recording import (
    EPOCH_YEAR,
    FAR_FUTURE_YEAR,
    Recording,
    clock_in,
    notes_on,
    with_clock_noted,
)
from sdr.samples import FORMATS, SampleFormat
from sdr.source import SourceError, SourceInfo
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.stored import Stored

# Format tags. An extensible format has its true tag further on.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_EXTENSIBLE_TAG = slice(24, 26)
# By the tag, and the bits in each of I and Q.
_FORMATS = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "cs16",
    (_PCM, 24): "cs24",
    (_PCM, 32): "cs32",
    (_FLOAT, 32): "cf32",
    (_FLOAT, 64): "cf64",
}
_IQ_CHANNELS = 2

_FILE_HEADER_BYTES = 12
_CHUNK_HEADER = struct.Struct("<4sI")
# The tag, channels, sample rate, bytes a second, bytes a sample, and bits in each of I and Q.
_FMT = struct.Struct("<HHIIHH")
# RF64's true lengths: of the file, of the data, in samples, and of a table that we leave empty.
_DS64 = struct.Struct("<QQQI")
_DS64_DATA_BYTES = slice(8, 16)
# An auxi chunk has a start and a stop time, each a Windows SYSTEMTIME, and then the frequency.
_SYSTEMTIME = struct.Struct("<8H")
_AUXI_FREQUENCY_OFFSET = 2 * _SYSTEMTIME.size
_AUXI_UNUSED_BYTES = 32
# Our own note has a fixed length, so that the header does too.
_NOTE_BYTES = 200

# These bound the work that a damaged file can cause.
_MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 1 << 16
# A 32-bit length wraps here.
_WRAP_BYTES = 1 << 32
# A writer that cannot go back to its header states about the most that a length can hold.
_PLACEHOLDER_BYTES = (1 << 31, 1 << 32, 1 << 63, 1 << 64)
_PLACEHOLDER_SLACK_BYTES = 1 << 16
# Some writers count their header among the samples.
_HEADER_SLACK_BYTES = 256


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _collect_chunks(
    file: BinaryIO, position: int, chunks: dict[bytes, bytes]
) -> tuple[int, int] | None:
    """Collect chunks up to the samples, whose offset and stated size are returned."""
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        header = file.read(_CHUNK_HEADER.size)
        if len(header) < _CHUNK_HEADER.size:
            break
        name, size = _CHUNK_HEADER.unpack(header)
        if name == b"data":
            return position + _CHUNK_HEADER.size, size
        if name in (b"fmt ", b"ds64", b"auxi", b"note"):
            chunks.setdefault(name, file.read(min(size, _MAX_METADATA_BYTES)))
        position += _CHUNK_HEADER.size + size
        file.seek(position)
        # Some writers leave out the pad byte after an odd length.
        if size % 2 and not file.read(1).isalnum():
            position += 1
    return None


def _only_chunks_follow(file: BinaryIO, position: int, file_bytes: int) -> bool:
    for _ in range(_MAX_CHUNKS):
        if position >= file_bytes:
            # The last pad byte may be missing.
            return position <= file_bytes + 1
        file.seek(position)
        header = file.read(_CHUNK_HEADER.size)
        if len(header) < _CHUNK_HEADER.size or not re.fullmatch(rb"[\w ]{4}", header[:4]):
            return False
        _, size = _CHUNK_HEADER.unpack(header)
        position += _CHUNK_HEADER.size + size + size % 2
    return False


def _true_size(file: BinaryIO, offset: int, stated: int, file_bytes: int) -> int:
    """The stated size plus any wraps if only chunks come after that; else all that is there."""
    available = file_bytes - offset
    if stated <= available:
        wraps = (available - stated) // _WRAP_BYTES
        size = stated + wraps * _WRAP_BYTES
        if _only_chunks_follow(file, offset + size + size % 2, file_bytes):
            return size
    return available


def _is_cut_short(stated: int, available: int) -> bool:
    if any(abs(stated - each) <= _PLACEHOLDER_SLACK_BYTES for each in _PLACEHOLDER_BYTES):
        return False
    return stated > available + _HEADER_SLACK_BYTES


def _read_fmt(fmt: bytes, name: str) -> tuple[SampleFormat, float | None]:
    """The sample format, and the rate in Hz."""
    if len(fmt) < _FMT.size:
        raise SourceError(
            f"{name} has a damaged WAV header. Rename it to .bin and give --format and --rate."
        )
    tag, channels, rate_hz, _, _, bits = _FMT.unpack_from(fmt)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fmt[_EXTENSIBLE_TAG], "little")
    if channels != _IQ_CHANNELS:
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
            centre_hz = float(struct.unpack_from("<I", auxi, _AUXI_FREQUENCY_OFFSET)[0])
            year, month, _weekday, day, hour, minute, second, ms = _SYSTEMTIME.unpack_from(auxi)
            if EPOCH_YEAR < year < FAR_FUTURE_YEAR:
                start = datetime(year, month, day, hour, minute, second, ms * 1000, UTC)
    return centre_hz or None, start


def _locate_samples(stored: Stored, file: BinaryIO, chunks: dict[bytes, bytes]) -> tuple[int, int]:
    """Their offset and size in bytes. The chunks on both sides of them are put in `chunks`."""
    path = stored.path
    data = _collect_chunks(file, _FILE_HEADER_BYTES, chunks)
    if data is None:
        raise SourceError(f"{path.name} is a WAV with no samples: it was cut short or damaged.")
    offset, size = data
    ds64 = chunks.get(b"ds64", b"")
    if len(ds64) >= _DS64_DATA_BYTES.stop:
        size = int.from_bytes(ds64[_DS64_DATA_BYTES], "little")
    if stored.size and _is_cut_short(size, stored.size - offset):
        stored.warn(cut_short(path))
    if stored.unpack or not stored.size:
        # The end of compressed data is too far away to look at.
        return offset, size
    size = _true_size(file, offset, size, stored.size)
    end = offset + size + size % 2
    _collect_chunks(file, end, chunks)
    file.seek(end)
    if is_wav(file.read(_FILE_HEADER_BYTES)):
        stored.warn(
            f"{path.name} is several WAVs joined, and only the first is read. "
            "Name the parts instead, in order."
        )
    return offset, size


def read_wav(stored: Stored) -> Recording:
    path = stored.path
    if path.stem.endswith("_AF"):
        raise SourceError(
            f"{path.name} is demodulated audio. Record baseband: its name ends in _IQ or _RF."
        )
    chunks: dict[bytes, bytes] = {}
    with stored.open() as file:
        offset, size = _locate_samples(stored, file, chunks)
    sample_format, rate_hz = _read_fmt(chunks.get(b"fmt ", b""), path.name)
    if stored.unpack:
        # The stated size could not be checked, so all that is there is read.
        extent = stored.extent(offset)
    else:
        extent = stored.extent(offset, size - size % sample_format.sample_bytes)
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


def _chunk(name: bytes, content: bytes) -> bytes:
    return _CHUNK_HEADER.pack(name, len(content)) + content


def _systemtime(time: datetime | None) -> bytes:
    if time is None:
        return bytes(_SYSTEMTIME.size)
    utc = time.astimezone(UTC)
    days_since_sunday = utc.isoweekday() % 7
    date = utc.year, utc.month, days_since_sunday, utc.day
    return _SYSTEMTIME.pack(*date, utc.hour, utc.minute, utc.second, utc.microsecond // 1000)


def _auxi_chunk(info: SourceInfo) -> bytes:
    """The centre frequency and the UTC start, as SDR# and HDSDR write them."""
    start = _systemtime(info.start_time)
    centre_hz = round(info.centre_hz or 0)
    if centre_hz >= 1 << 32:
        centre_hz = 0  # It does not fit, and zero means unknown.
    # The start also stands in for the stop time.
    return _chunk(b"auxi", start + start + struct.pack("<I", centre_hz) + bytes(_AUXI_UNUSED_BYTES))


def _fmt_chunk(sample_format: SampleFormat, rate_hz: int) -> bytes:
    tag, bits = next(key for key, name in _FORMATS.items() if name == sample_format.name)
    sample_bytes = sample_format.sample_bytes
    fields = _FMT.pack(tag, _IQ_CHANNELS, rate_hz, rate_hz * sample_bytes, sample_bytes, bits)
    return _chunk(b"fmt ", fields)


def _note_chunk(description: str) -> bytes:
    note = f"seastar-sdr {description}".encode(errors="replace")
    return _chunk(b"note", note[:_NOTE_BYTES].ljust(_NOTE_BYTES))


def wav_header(
    sample_format: SampleFormat, info: SourceInfo, description: str, data_bytes: int
) -> bytes:
    """Always the same length, so it can be rewritten once the size is known. RF64 past 4 GiB."""
    metadata = (
        _fmt_chunk(sample_format, round(info.rate_hz))
        + _auxi_chunk(info)
        + _note_chunk(with_clock_noted(description, info.clock))
    )
    ds64_chunk_bytes = _CHUNK_HEADER.size + _DS64.size
    data_chunk_bytes = _CHUNK_HEADER.size + data_bytes
    riff_bytes = len(b"WAVE") + ds64_chunk_bytes + len(metadata) + data_chunk_bytes
    ds64 = _DS64.pack(riff_bytes, data_bytes, data_bytes // sample_format.sample_bytes, 0)
    if riff_bytes < _WRAP_BYTES:
        # A JUNK chunk keeps the room that ds64 would need.
        start = _CHUNK_HEADER.pack(b"RIFF", riff_bytes) + b"WAVE" + _chunk(b"JUNK", ds64)
        data_header = _CHUNK_HEADER.pack(b"data", data_bytes)
    else:
        see_ds64 = 0xFFFF_FFFF
        start = _CHUNK_HEADER.pack(b"RF64", see_ds64) + b"WAVE" + _chunk(b"ds64", ds64)
        data_header = _CHUNK_HEADER.pack(b"data", see_ds64)
    return start + metadata + data_header
