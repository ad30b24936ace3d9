"""Decode the pixels of LRPT's image packets, which are baseline JPEG (ITU-T T.81) with no headers.

    Huffman codes -> zigzag order -> times the quantiser's steps -> inverse DCT -> plus 128

A packet has 14 blocks of 8 × 8 pixels, side by side, and its own quality. The tables are the
standard's examples for luminance. Unlike a JPEG file, a packet has no byte stuffing. A library would
also fill in for damaged data, whereas we must know that a packet held exactly its blocks.

In: the bytes after each packet's header. Out: its pixels, and whether it was sound.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import Bytes

Indices = NDArray[np.int64]

SIDE = 8
BLOCKS_PER_PACKET = 14
PACKET_PIXELS = SIDE * BLOCKS_PER_PACKET
_COEFFICIENTS = SIDE * SIDE

# Table K.1, row by row.
_QUANTISER = np.array([
    16, 11, 10, 16, 24, 40, 51, 61,      12, 12, 14, 19, 26, 58, 60, 55,
    14, 13, 16, 24, 40, 57, 69, 56,      14, 17, 22, 29, 51, 87, 80, 62,
    18, 22, 37, 56, 68, 109, 103, 77,    24, 35, 55, 64, 81, 104, 113, 92,
    49, 64, 78, 87, 103, 121, 120, 101,  72, 92, 95, 98, 112, 100, 103, 99,
])  # fmt: skip
# Tables K.3 and K.5: how many codes there are of each length from 1 bit, and what they stand for.
# A symbol's high four bits are a run of zeros, and its low four the size of the value that follows.
_DC_CODES = (0, 1, 5, 1, 1, 1, 1, 1, 1)
_DC_SYMBOLS = bytes(range(12))
_AC_CODES = (0, 2, 1, 3, 3, 2, 4, 3, 5, 5, 4, 4, 0, 0, 1, 125)
_SHORT_AC_SYMBOLS = bytes.fromhex(
    "0102 03 000411 051221 3141 06135161 072271 14328191a1 082342b1c1 1552d1f0 24336272 82"
)
# All the other runs and sizes have 16 bits, in rising order.
_AC_SYMBOLS = _SHORT_AC_SYMBOLS + bytes(
    symbol for symbol in range(256) if 1 <= symbol & 0xF <= 10 and symbol not in _SHORT_AC_SYMBOLS
)
_END_OF_BLOCK = 0
_LONGEST_CODE_BITS = 16
_MAX_PADDING_BITS = 15
# The kernel may read this far past the end of a packet, before it finds that it has.
_OVERRUN_BYTES = 8


def _huffman_table(codes_by_length: tuple[int, ...], symbols: bytes) -> NDArray[np.uint16]:
    """For each next 16 bits: the code's length, above its symbol. Zero where they begin no code."""
    lengths = np.repeat(np.arange(1, len(codes_by_length) + 1), codes_by_length)
    entries = lengths << 8 | np.frombuffer(symbols, np.uint8)
    table = entries.repeat(1 << _LONGEST_CODE_BITS - lengths).astype(np.uint16)
    return np.pad(table, (0, (1 << _LONGEST_CODE_BITS) - table.size))


def _zigzag() -> Indices:
    """Where in a block, row by row, each coefficient belongs."""
    rows, columns = np.divmod(np.arange(_COEFFICIENTS), SIDE)
    diagonals = rows + columns
    return np.lexsort((np.where(diagonals % 2, rows, columns), diagonals))


def _inverse_dct() -> NDArray[np.float32]:
    """As (coefficient in zigzag order, pixel)."""
    frequencies, places = np.ogrid[:SIDE, :SIDE]
    cosines = np.cos((2 * places + 1) * frequencies * np.pi / (2 * SIDE)) / 2
    cosines[0] /= np.sqrt(2)
    return np.kron(cosines, cosines)[_ZIGZAG].astype(np.float32)


_TABLES = np.stack([_huffman_table(_DC_CODES, _DC_SYMBOLS), _huffman_table(_AC_CODES, _AC_SYMBOLS)])
_ZIGZAG = _zigzag()
_INVERSE_DCT = _inverse_dct()


def quantiser_steps(qualities: Indices) -> Indices:
    """As (packet, coefficient row by row). Qualities below 50 have not been seen from a satellite."""
    percent = np.where(qualities < 50, 5000 / np.maximum(qualities, 1), 200 - 2 * qualities)
    return np.maximum(np.floor(_QUANTISER * percent[:, None] / 100 + 0.5), 1).astype(np.int64)


@njit(cache=True, nogil=True)
def _peek(data: Bytes, bit: int) -> int:
    """The next 16 bits."""
    byte = bit >> 3
    three_bytes = np.int64(data[byte]) << 16 | np.int64(data[byte + 1]) << 8 | data[byte + 2]
    return int(three_bytes >> (8 - (bit & 7)) & 0xFFFF)


@njit(cache=True, nogil=True)
def _read_packet(
    data: Bytes, start: int, stop: int, tables: NDArray[np.uint16], blocks: NDArray[np.float32]
) -> bool:
    """Fill in the quantised coefficients. False unless the codes end where the packet does."""
    bit = 8 * start
    dc_value = 0
    for block in range(BLOCKS_PER_PACKET):
        place = 0
        while place < _COEFFICIENTS:
            entry = tables[min(place, 1), _peek(data, bit)]
            if entry == 0 or bit >= 8 * stop:
                return False
            bit += entry >> 8
            zeros, size = entry >> 4 & 0xF, np.int64(entry & 0xF)
            value = _peek(data, bit) >> (_LONGEST_CODE_BITS - size)
            bit += size
            # A value whose top bit is clear is negative.
            if size and value >> (size - 1) == 0:
                value -= (1 << size) - 1
            if place == 0:
                dc_value += value
                value = dc_value
            elif entry & 0xFF == _END_OF_BLOCK:
                break
            place += zeros
            if place >= _COEFFICIENTS:
                return False
            blocks[block, place] = value
            place += 1
    return bool(0 <= 8 * stop - bit <= _MAX_PADDING_BITS)


@njit(cache=True, nogil=True)
def _read_packets(
    data: Bytes,
    starts: Indices,
    stops: Indices,
    tables: NDArray[np.uint16],
    blocks: NDArray[np.float32],
    is_sound: NDArray[np.bool_],
) -> None:
    for n in range(starts.size):
        is_sound[n] = _read_packet(data, starts[n], stops[n], tables, blocks[n])


def decode_packets(
    data: Bytes, starts: Indices, stops: Indices, qualities: Indices
) -> tuple[Bytes, NDArray[np.bool_]]:
    """Each packet's codes lie between two offsets in `data`. Pixels are (packet, line, pixel)."""
    blocks = np.zeros((starts.size, BLOCKS_PER_PACKET, _COEFFICIENTS), np.float32)
    is_sound = np.empty(starts.size, np.bool_)
    _read_packets(np.pad(data, (0, _OVERRUN_BYTES)), starts, stops, _TABLES, blocks, is_sound)
    blocks *= quantiser_steps(qualities)[:, None, _ZIGZAG].astype(np.float32)
    levels = np.rint(blocks.reshape(-1, _COEFFICIENTS) @ _INVERSE_DCT + 128).clip(0, 255)
    by_block = levels.astype(np.uint8).reshape(starts.size, BLOCKS_PER_PACKET, SIDE, SIDE)
    return by_block.swapaxes(1, 2).reshape(starts.size, SIDE, PACKET_PIXELS), is_sound
