"""Random packets in HDLC, as SeaStar's contingency mode would send them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import hdlc
from seastar_sdr.downlinks import HDLC
from seastar_sdr.simulator.flight import Flight

_IDLE_FLAGS = 3


def to_bits(packet: NDArray[np.uint8]) -> NDArray[np.uint8]:
    data = np.frombuffer(packet.tobytes() + hdlc.checksum(packet.tobytes()), np.uint8)
    body = (
        (np.unpackbits(data, bitorder="little") + np.uint8(ord("0")))
        .tobytes()
        .replace(b"11111", b"111110")
    )
    return np.frombuffer(
        hdlc.FLAG * _IDLE_FLAGS + body + hdlc.FLAG * _IDLE_FLAGS, np.uint8
    ) & np.uint8(1)


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    bits_left = flight.duration_s * HDLC.bit_rate_hz
    while bits_left > 0:
        packet = rng.integers(0, 256, rng.integers(16, 256), np.uint8)
        bits_left -= to_bits(packet).size
        yield packet
