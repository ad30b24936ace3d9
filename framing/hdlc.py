"""HDLC packets, as SeaStar's contingency mode sends them.

A packet lies between two flags, 01111110, and ends in a CRC. The sender stuffs a zero after every
five ones, so that no flag occurs inside it.

The ICD says only "HDLC". We assume the standard's choices: least significant bit first, and
CRC-16/X.25. Bi-Phase-L (Manchester) needs no NRZI, so both polarities are tried.
"""

import binascii
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing.frame import Frame, Soft
from framing.hard_correlator import SyncWord
from framing.storage.store import Layout

LAYOUT = Layout("frames.pcap", "u1", frame_words=0, word_bits=8)
# Runs of bits are kept as the characters 0 and 1, so that unstuffing is a text replacement.
FLAG = b"01111110"

_FLAG_SYNC_WORD = SyncWord.from_bytes(bytes([int(FLAG, 2)]))
_ABORT = b"1111111"
# HDLC's address and control bytes.
_MIN_PACKET_BYTES = 2
_MAX_PACKET_BYTES = 65_535
_CRC_BYTES = 2
# Stuffing turns five bits into six at the worst.
_MAX_BODY_BITS = (_MAX_PACKET_BYTES + _CRC_BYTES) * 8 * 6 // 5
# After so long with no packet, sync counts as lost. Tuned on simulation.
_QUIET_BITS = 120_000
# A packet whose mean |LLR| is lower is noise that passed the CRC by chance. Tuned on simulation.
_MIN_MEAN_LLR = 6
_BIT_REVERSAL = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Packet(NamedTuple):
    frame: Frame
    polarity: int


def checksum(packet: bytes) -> bytes:
    """CRC-16/X.25, which is the standard library's CRC with the bits of every byte reversed."""
    reversed_crc = binascii.crc_hqx(packet.translate(_BIT_REVERSAL), 0xFFFF) ^ 0xFFFF
    return reversed_crc.to_bytes(_CRC_BYTES).translate(_BIT_REVERSAL)


def _unstuff_and_check(body: bytes) -> bytes | None:
    """The packet in the bits between two flags, if it is well formed and passes its CRC."""
    if b"111111" in body:
        return None
    bits = body.replace(b"111110", b"11111")
    if len(bits) % 8 or len(bits) < 8 * (_MIN_PACKET_BYTES + _CRC_BYTES):
        return None
    data = np.packbits(np.frombuffer(bits, np.uint8) & 1, bitorder="little").tobytes()
    packet = data[:-_CRC_BYTES]
    return packet if checksum(packet) == data[-_CRC_BYTES:] else None


def _find_flags(bits: NDArray[np.bool_]) -> list[int]:
    """The offset of each flag. Two may share a zero."""
    errors = _FLAG_SYNC_WORD.errors_at_each_bit(np.packbits(bits))
    # Packing fills the last byte with zeros, which must not complete a flag.
    whole_offsets = max(bits.size - len(FLAG) + 1, 0)
    return np.flatnonzero(errors[:whole_offsets] == 0).tolist()


class HdlcDeframer:
    """Random bits pass a 16-bit CRC now and then, so a change of polarity takes two packets."""

    def __init__(self) -> None:
        self._llr: Soft = np.zeros(0, np.int8)
        self._first_bit = 0
        """The number in the stream of the first bit of `_llr`."""
        self._resume_bit = {1: 0, -1: 0}
        """For each polarity, where the next scan starts."""
        self._polarity = 0
        """That of the last packet accepted, or 0 before the first."""
        self._held_back: Frame | None = None
        """A packet of the opposite polarity, which waits for a second."""
        self._last_packet_bit = -_QUIET_BITS

    @property
    def in_sync(self) -> bool:
        return self._stop_bit - self._last_packet_bit < _QUIET_BITS

    @property
    def _stop_bit(self) -> int:
        return self._first_bit + self._llr.size

    def process(self, llr: Soft) -> list[Frame]:
        keep_from = max(min(self._resume_bit.values()), self._stop_bit - _MAX_BODY_BITS)
        self._llr = np.concatenate([self._llr[keep_from - self._first_bit :], llr])
        self._first_bit = keep_from

        packets = self._scan(polarity=1) + self._scan(polarity=-1)
        packets.sort(key=lambda packet: packet.frame.first_bit)
        frames = []
        for frame, polarity in packets:
            if polarity == -self._polarity:
                if self._held_back is None:
                    self._held_back = frame
                    continue
                frames.append(self._held_back)
            frames.append(frame)
            self._polarity = polarity
            self._held_back = None
            self._last_packet_bit = frame.first_bit
        return frames

    def flush(self) -> list[Frame]:
        return []

    def _scan(self, polarity: int) -> list[_Packet]:
        """The sound packets of this polarity that have ended since the last scan."""
        first = max(self._resume_bit[polarity], self._first_bit)
        llr = self._llr[first - self._first_bit :]
        bits = llr * np.int8(polarity) > 0
        text = (bits + np.uint8(ord("0"))).tobytes()
        flags = _find_flags(bits)
        packets = []
        for opening, closing in pairwise(flags):
            body = slice(opening + len(FLAG), closing)
            data = _unstuff_and_check(text[body])
            if data is not None and np.abs(llr[body]).mean() > _MIN_MEAN_LLR:
                words = np.frombuffer(data, np.uint8)
                frame = Frame(words, first + opening, sync_errors=0, sync_bits=0)
                packets.append(_Packet(frame, polarity))
        # Nothing before the last flag, or before an aborted packet's end, is needed again.
        last_flag = flags[-1] if flags else 0
        self._resume_bit[polarity] = first + max(last_flag, text.rfind(_ABORT))
        return packets


def frame_from(llr: Soft) -> Frame:
    return Frame(np.packbits(llr > 0), first_bit=0, sync_errors=0, sync_bits=0)


def new_deframer() -> HdlcDeframer:
    return HdlcDeframer()
