"""NASA's SeaWiFS Level-0 file: a header, then a record for each frame, all big-endian."""

import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from framing.files.access import read_at
from framing.frame import Frame, pack_ten_bit, unpack_ten_bit
from framing.hard_correlator import SyncWord

MAGIC = b"CWIF"
# It says that the data came by HRPT, and not off the spacecraft's recorder.
_HRPT_DATA_TYPE = b"\0\1"
_HEADER_BYTES = 512
# Byte offsets in the header. Each is of two 32-bit integers, except the last, which is of one.
_SYNC_TOTALS_OFFSET = 316
_TIMES_OFFSET = 332
_FRAME_COUNT_OFFSET = 340

# The words of a minor frame that a record keeps.
_ID_AND_TIME = slice(6, 12)
_HEALTH = slice(12, 632)
_INSTRUMENT = slice(632, 10_988)
_RECORD = np.dtype([
    ("sync_bits", ">u2"),
    ("sync_errors", "u1"),
    ("id_and_time", ">u2", 6),
    ("health", "u1", 775),
    ("instrument", ">u2", 10_356),
    ("spare", "u1", 2),
])  # fmt: skip
_MAX_STORED_SYNC_ERRORS = 255
_WORD_MASK = np.uint16(0x3FF)
# The bits at the start of a record that are the same in all: `sync_bits`, and the first ID word
# except for the number of the minor frame.
_STEADY_BITS = bytes.fromhex("FFFF 00 FE7F")
# So many matches are tried within one record's length. Only data that is not Level-0 has more.
_MAX_MATCHES_TRIED = 100


def header(first_s: float, last_s: float, frames: int, sync_bits: int, sync_errors: int) -> bytes:
    data = bytearray((MAGIC + _HRPT_DATA_TYPE).ljust(_HEADER_BYTES, b"\0"))
    struct.pack_into(">ii", data, _SYNC_TOTALS_OFFSET, sync_bits, sync_errors)
    struct.pack_into(">ii", data, _TIMES_OFFSET, int(first_s), int(last_s))
    struct.pack_into(">i", data, _FRAME_COUNT_OFFSET, frames)
    return bytes(data)


def to_records(
    frames: NDArray[np.uint16], sync_bits: NDArray[np.int64], sync_errors: NDArray[np.int64]
) -> bytes:
    records = np.zeros(len(frames), _RECORD)
    records["sync_bits"] = sync_bits
    records["sync_errors"] = np.minimum(sync_errors, _MAX_STORED_SYNC_ERRORS)
    records["id_and_time"] = frames[:, _ID_AND_TIME]
    records["health"] = pack_ten_bit(frames[:, _HEALTH])
    records["instrument"] = frames[:, _INSTRUMENT]
    return records.tobytes()


def _is_sound(record: np.void) -> bool:
    """Its words have ten bits in each sixteen. A record that has lost or gained bytes has others."""
    return bool(max(record["id_and_time"].max(), record["instrument"].max()) <= _WORD_MASK)


def _find_next_record(file: BinaryIO, earliest: int, sound_record: np.void) -> int | None:
    """Records have no sync word, so the start of a sound one serves as one."""
    sync = SyncWord.from_bytes(sound_record.tobytes()[: len(_STEADY_BITS)], _STEADY_BITS)
    position = earliest
    while True:
        raw = read_at(file, position, 2 * _RECORD.itemsize)
        offset_count = raw.size - _RECORD.itemsize + 1
        if offset_count <= 0:
            return None
        matches = np.flatnonzero(sync.errors_at_each_byte(raw)[:offset_count] == 0)
        for offset in matches[:_MAX_MATCHES_TRIED].tolist():
            if _is_sound(np.frombuffer(raw, _RECORD, count=1, offset=offset)[0]):
                return position + offset
        position += offset_count


def _to_frame(record: np.void) -> Frame:
    """The file keeps no syncs, only a count of their errors, so whole ones are put back."""
    words = np.zeros(hrpt.FRAME_WORDS, np.uint16)
    hrpt.put_syncs(words)
    words[_ID_AND_TIME] = record["id_and_time"]
    words[_HEALTH] = unpack_ten_bit(record["health"])
    words[_INSTRUMENT] = record["instrument"]
    sync_bits = int(record["sync_bits"])
    sync_errors = min(int(record["sync_errors"]), sync_bits)
    return Frame(words & _WORD_MASK, first_bit=0, sync_errors=sync_errors, sync_bits=sync_bits)


def read_level0(file: BinaryIO, on_damage: Callable[[], None] = lambda: None) -> Iterator[Frame]:
    """`on_damage` is called if the file is cut short, or records in it are out of step."""
    file.seek(_FRAME_COUNT_OFFSET)
    frames_left = int.from_bytes(file.read(4), signed=True)
    position = _HEADER_BYTES
    last_sound_record = None
    while True:
        raw = read_at(file, position, _RECORD.itemsize)
        if raw.size < _RECORD.itemsize:
            break
        record = raw.view(_RECORD)[0]
        if _is_sound(record):
            last_sound_record = record
        elif last_sound_record is not None:
            following = _find_next_record(file, position + 1, last_sound_record)
            if following is None:
                on_damage()
                return
            # If the records are still in step, this one has only wrong bits, and is kept.
            if (following - position) % _RECORD.itemsize:
                on_damage()
                position = following
                continue
        yield _to_frame(record)
        frames_left -= 1
        position += _RECORD.itemsize
    if raw.size or frames_left > 0:
        on_damage()
