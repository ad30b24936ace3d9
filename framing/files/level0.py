"""NASA's SeaWiFS Level-0 file: a header, then a record for each frame, all big-endian."""

import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from framing.frame import Frame, pack_ten_bit, unpack_ten_bit

MAGIC = b"CWIF"
_HEADER_BYTES = 512
_FRAME_COUNT_OFFSET = 340
_WORD_MASK = np.uint16(0x3FF)
# All of the first ID word but the number of the minor frame.
_STEADY_ID_BITS = np.uint16(0xFE7F)
# Of the places in one record's length. Only data that is no Level-0 has more.
_MOST_TRIED = 100
_ID_AND_TIME, _HEALTH, _INSTRUMENT = slice(6, 12), slice(12, 632), slice(632, 10_988)
_RECORD = np.dtype([
    ("sync_bits", ">u2"),
    ("sync_errors", "u1"),
    ("id_and_time", ">u2", 6),
    ("health", "u1", 775),
    ("instrument", ">u2", 10_356),
    ("spare", "u1", 2),
])  # fmt: skip


def header(first_s: float, last_s: float, frames: int, sync_bits: int, sync_errors: int) -> bytes:
    data = bytearray(_HEADER_BYTES)
    # The 1 says that it came by HRPT, not off the recorder.
    data[:6] = MAGIC + b"\0\1"
    struct.pack_into(">ii", data, 316, sync_bits, sync_errors)
    struct.pack_into(">iii", data, 332, int(first_s), int(last_s), frames)
    return bytes(data)


def to_records(
    frames: NDArray[np.uint16], sync_bits: NDArray[np.int64], sync_errors: NDArray[np.int64]
) -> bytes:
    records = np.zeros(len(frames), _RECORD)
    records["sync_bits"], records["sync_errors"] = sync_bits, np.minimum(sync_errors, 255)
    records["id_and_time"] = frames[:, _ID_AND_TIME]
    records["health"] = pack_ten_bit(frames[:, _HEALTH])
    records["instrument"] = frames[:, _INSTRUMENT]
    return records.tobytes()


def _holds_words(record: np.void) -> bool:
    """Ten bits in each sixteen. A record that has lost or gained bytes takes in others."""
    return bool(max(record["id_and_time"].max(), record["instrument"].max()) <= _WORD_MASK)


def _next_record(file: BinaryIO, earliest: int, sound: np.void) -> int | None:
    """Records have no sync word, so look for one that begins as this sound one does."""
    size, position = _RECORD.itemsize, earliest
    while True:
        file.seek(position)
        raw = np.frombuffer(file.read(2 * size), np.uint8)
        if raw.size < size:
            return None
        records = np.ndarray(raw.size - size + 1, _RECORD, raw, strides=1)
        is_alike = records["sync_bits"] == sound["sync_bits"]
        is_alike &= (records["id_and_time"][:, 0] ^ sound["id_and_time"][0]) & _STEADY_ID_BITS == 0
        for offset in np.flatnonzero(is_alike)[:_MOST_TRIED].tolist():
            if _holds_words(records[offset]):
                return position + offset
        position += len(records)


def _to_frame(record: np.void) -> Frame:
    """The file keeps no syncs, only a count of their errors, so whole ones are put back."""
    words = np.zeros(hrpt.FRAME_WORDS, np.uint16)
    hrpt.put_syncs(words)
    words[_ID_AND_TIME] = record["id_and_time"]
    words[_HEALTH] = unpack_ten_bit(record["health"])
    words[_INSTRUMENT] = record["instrument"]
    checked = int(record["sync_bits"])
    return Frame(words & _WORD_MASK, 0, min(int(record["sync_errors"]), checked), checked)


def read_level0(file: BinaryIO, on_loss: Callable[[], None] = lambda: None) -> Iterator[Frame]:
    """`on_loss` is called if the file is cut short, or records in it are out of step."""
    file.seek(_FRAME_COUNT_OFFSET)
    frames_left = int.from_bytes(file.read(4), signed=True)
    position, sound = _HEADER_BYTES, None
    while True:
        file.seek(position)
        if len(raw := file.read(_RECORD.itemsize)) < _RECORD.itemsize:
            break
        record = np.frombuffer(raw, _RECORD)[0]
        following: int | None = position + _RECORD.itemsize
        if _holds_words(record):
            sound = record
        elif sound is not None:
            following = _next_record(file, position + 1, sound)
        if following is not None and (following - position) % _RECORD.itemsize == 0:
            yield _to_frame(record)
            frames_left -= 1
            position += _RECORD.itemsize
            continue
        on_loss()
        if following is None:
            return
        position = following
    if raw or frames_left > 0:
        on_loss()
