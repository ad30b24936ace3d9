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


def read_level0(file: BinaryIO, on_cut: Callable[[], None] = lambda: None) -> Iterator[Frame]:
    """The file keeps no syncs, only a count of their errors, so whole ones are put back."""
    file.seek(_FRAME_COUNT_OFFSET)
    frames_left = int.from_bytes(file.read(4), signed=True)
    file.seek(_HEADER_BYTES)
    while len(raw := file.read(_RECORD.itemsize)) == _RECORD.itemsize:
        record = np.frombuffer(raw, _RECORD)[0]
        words = np.zeros(hrpt.FRAME_WORDS, np.uint16)
        hrpt.put_syncs(words)
        words[_ID_AND_TIME] = record["id_and_time"]
        words[_HEALTH] = unpack_ten_bit(record["health"])
        words[_INSTRUMENT] = record["instrument"]
        checked = int(record["sync_bits"])
        yield Frame(words & np.uint16(0x3FF), 0, min(int(record["sync_errors"]), checked), checked)
        frames_left -= 1
    if raw or frames_left > 0:
        on_cut()
