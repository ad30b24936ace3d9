"""Packets in a pcap file, which Wireshark opens."""

import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from framing.frame import Frame

# The first of the link types kept for private use: the packets' contents are unpublished.
_LINK_TYPE_USER_0 = 147
_MAX_PACKET_BYTES = 65_535
_RECORD = struct.Struct("<IIII")
HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _MAX_PACKET_BYTES, _LINK_TYPE_USER_0)


def to_record(packet: bytes, unix_s: float) -> bytes:
    seconds, microseconds = divmod(max(round(np.nan_to_num(unix_s) * 1e6), 0), 1_000_000)
    return _RECORD.pack(seconds % 2**32, microseconds, len(packet), len(packet)) + packet


def read_packets(file: BinaryIO, on_cut: Callable[[], None] = lambda: None) -> Iterator[Frame]:
    """Up to the end, or to a record that is cut short or damaged."""
    file.seek(len(HEADER))
    while record := file.read(_RECORD.size):
        seconds, microseconds, size, sent_size = _RECORD.unpack(record.ljust(_RECORD.size, b"\xff"))
        is_sound = 0 < size <= min(sent_size, _MAX_PACKET_BYTES) and microseconds < 1_000_000
        if not is_sound or len(packet := file.read(size)) < size:
            on_cut()
            return
        yield Frame(
            np.frombuffer(packet, np.uint8), 0, 0, 0, stored_time_s=seconds + microseconds / 1e6
        )
