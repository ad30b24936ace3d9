"""Random packets in HDLC, as SeaStar's contingency mode would send them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import hdlc
from seastar_sdr.downlinks import HDLC
from seastar_sdr.simulator.flight import Flight

# Flags before and after each packet.
_IDLE_FLAGS = 3
# The ICD does not give the packets' lengths, so they are random between these.
_MIN_BYTES = 16
_MAX_BYTES = 255


def to_bits(packet: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Add the checksum, send each byte low bit first, stuff a zero after five ones, and add flags."""
    data = np.frombuffer(packet.tobytes() + hdlc.checksum(packet.tobytes()), np.uint8)
    # As the characters "0" and "1", the bits can be stuffed by a plain replace.
    digits = (np.unpackbits(data, bitorder="little") + np.uint8(ord("0"))).tobytes()
    stuffed = digits.replace(b"11111", b"111110")
    idle = hdlc.FLAG * _IDLE_FLAGS
    return np.frombuffer(idle + stuffed + idle, np.uint8) & np.uint8(1)


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    bits_left = flight.duration_s * HDLC.bit_rate_hz
    while bits_left > 0:
        packet = rng.integers(0, 256, rng.integers(_MIN_BYTES, _MAX_BYTES + 1), np.uint8)
        bits_left -= to_bits(packet).size
        yield packet
