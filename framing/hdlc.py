"""HDLC packets, as SeaStar's contingency mode sends them.

The ICD says only "HDLC". We assume the standard's choices: least significant bit first,
and CRC-16/X.25. Bi-Phase-L needs no NRZI, so both polarities are tried.
"""

import binascii
import re
from itertools import pairwise

import numpy as np

from framing.frame import Frame, Soft
from framing.storage.store import Layout

LAYOUT = Layout("frames.pcap", "u1", frame_words=0, word_bits=8)
FLAG = b"01111110"

_MIN_PACKET_BYTES = 2
_MAX_PACKET_BYTES = 65_535
_CRC_BYTES = 2
_MAX_BODY_BITS = (_MAX_PACKET_BYTES + _CRC_BYTES) * 8 * 6 // 5
_QUIET_BITS = 120_000
_MIN_MEAN_LLR = 6
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def checksum(packet: bytes) -> bytes:
    """CRC-16/X.25, which is the standard library's CRC with every byte mirrored."""
    mirrored = binascii.crc_hqx(packet.translate(_REVERSED), 0xFFFF) ^ 0xFFFF
    return mirrored.to_bytes(_CRC_BYTES).translate(_REVERSED)


def _unstuff(body: bytes) -> bytes | None:
    """The packet between two flags, given as the characters 0 and 1, if it is sound."""
    bits = body.replace(b"111110", b"11111")
    if b"111111" in body or len(bits) % 8 or len(bits) < 8 * (_MIN_PACKET_BYTES + _CRC_BYTES):
        return None
    data = np.packbits(np.frombuffer(bits, np.uint8) & 1, bitorder="little").tobytes()
    return data[:-_CRC_BYTES] if checksum(data[:-_CRC_BYTES]) == data[-_CRC_BYTES:] else None


class HdlcDeframer:
    """Random bits pass a 16-bit CRC now and then, so a change of polarity takes two packets."""

    def __init__(self) -> None:
        self._llr: Soft = np.zeros(0, np.int8)
        self._start = 0
        self._resume = {1: 0, -1: 0}
        self._polarity = 0
        self._doubtful: list[Frame] = []
        self._last_packet_bit = -_QUIET_BITS

    @property
    def in_sync(self) -> bool:
        return self._start + self._llr.size - self._last_packet_bit < _QUIET_BITS

    def process(self, llr: Soft) -> list[Frame]:
        keep_from = max(min(self._resume.values()), self._start + self._llr.size - _MAX_BODY_BITS)
        self._llr = np.concatenate([self._llr[keep_from - self._start :], llr])
        self._start = keep_from
        frames = []
        for frame, polarity in sorted(
            [*self._scan(1), *self._scan(-1)], key=lambda each: each[0].first_bit
        ):
            if self._polarity == -polarity and not self._doubtful:
                self._doubtful = [frame]
                continue
            frames += [*self._doubtful, frame] if self._polarity == -polarity else [frame]
            self._polarity, self._doubtful, self._last_packet_bit = polarity, [], frame.first_bit
        return frames

    def flush(self) -> list[Frame]:
        return []

    def _scan(self, polarity: int) -> list[tuple[Frame, int]]:
        first = max(self._resume[polarity], self._start)
        llr = self._llr[first - self._start :]
        text = ((llr * np.int8(polarity) > 0) + np.uint8(ord("0"))).tobytes()
        # Two flags may share a zero.
        flags = [match.start() for match in re.finditer(b"0111111(?=0)", text)]
        found = []
        for opening, closing in pairwise(flags):
            body = slice(opening + len(FLAG), closing)
            if (packet := _unstuff(text[body])) and np.abs(llr[body]).mean() > _MIN_MEAN_LLR:
                found.append(
                    (Frame(np.frombuffer(packet, np.uint8), first + opening, 0, 0), polarity)
                )
        # Seven ones abort a packet, so nothing before them is needed again.
        self._resume[polarity] = first + max(flags[-1] if flags else 0, text.rfind(b"1111111"))
        return found


def frame_from(llr: Soft) -> Frame:
    return Frame(np.packbits(llr > 0), 0, 0, 0)


def new_deframer() -> HdlcDeframer:
    return HdlcDeframer()
