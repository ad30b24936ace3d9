"""Packets in a pcap file, which Wireshark opens."""

import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from framing.frame import Frame

_MAGIC = 0xA1B2C3D4
_VERSION = (2, 4)
# The first of the link types kept for private use: the packets' contents are unpublished.
_LINK_TYPE_USER_0 = 147
_MAX_PACKET_BYTES = 65_535
_MICROSECONDS_PER_S = 1_000_000
# The two zeros are the time zone and the accuracy of the times, which are not used.
HEADER = struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, _MAX_PACKET_BYTES, _LINK_TYPE_USER_0)
# Seconds, microseconds, the packet's size as stored, and its size as sent.
_RECORD_HEADER = struct.Struct("<IIII")


def to_record(packet: bytes, unix_s: float) -> bytes:
    """An unknown time, NaN, is stored as zero."""
    unix_us = max(round(np.nan_to_num(unix_s) * _MICROSECONDS_PER_S), 0)
    seconds, microseconds = divmod(unix_us, _MICROSECONDS_PER_S)
    return _RECORD_HEADER.pack(seconds % 2**32, microseconds, len(packet), len(packet)) + packet


def read_packets(file: BinaryIO, on_damage: Callable[[], None] = lambda: None) -> Iterator[Frame]:
    """Up to the end, or to a record that is cut short or damaged."""
    file.seek(len(HEADER))
    while record_header := file.read(_RECORD_HEADER.size):
        frame = _read_packet(file, record_header)
        if frame is None:
            on_damage()
            return
        yield frame


def _read_packet(file: BinaryIO, record_header: bytes) -> Frame | None:
    if len(record_header) < _RECORD_HEADER.size:
        return None
    seconds, microseconds, size, sent_size = _RECORD_HEADER.unpack(record_header)
    if not 0 < size <= min(sent_size, _MAX_PACKET_BYTES) or microseconds >= _MICROSECONDS_PER_S:
        return None
    packet = file.read(size)
    if len(packet) < size:
        return None
    time_s = seconds + microseconds / _MICROSECONDS_PER_S
    words = np.frombuffer(packet, np.uint8)
    return Frame(words, first_bit=0, sync_errors=0, sync_bits=0, stored_time_s=time_s)
