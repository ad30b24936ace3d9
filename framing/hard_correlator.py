"""The hard-decision correlator: the Hamming distance between a sync word and packed bits.

    errors[n] = popcount((data[n : n + L] XOR sync) AND mask)

In: bytes, most significant bit first. Out: the number of wrong bits at each offset. Random data
gives about L / 2, the sync word 0, and the inverted sync word L. The caller sets the threshold.

The mask is our addition. It leaves out bits that a file format does not define, such as the six
spare bits of a ten-bit word that is stored in sixteen.
"""

import re

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import Bytes, bits_to_signs

Errors = NDArray[np.uint8]

_REGISTER_BYTES = 8
# A search for the first match goes a block at a time, so that it can stop early.
_SEARCH_BLOCK_BYTES = 2048


@njit(cache=True, nogil=True)
def _popcount(bits: np.uint64) -> np.uint64:
    """Counts the ones in pairs, then nibbles, then bytes. It has no branch, so it vectorises."""
    pairs = bits - (bits >> np.uint64(1) & np.uint64(0x5555555555555555))
    low_pairs = np.uint64(0x3333333333333333)
    nibbles = (pairs & low_pairs) + (pairs >> np.uint64(2) & low_pairs)
    octets = (nibbles + (nibbles >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return octets * np.uint64(0x0101010101010101) >> np.uint64(56)


@njit(cache=True, nogil=True)
def _add_errors(data: Bytes, pattern: np.uint64, mask: np.uint64, errors: Errors) -> None:
    """Slide 64 bits of a sync word along the data. `errors` is (byte, bit offset within it)."""
    byte_count, bit_offsets = errors.shape
    registers = np.empty(byte_count, np.uint64)
    register = np.uint64(0)
    for n in range(_REGISTER_BYTES - 1):
        register = register << np.uint64(8) | np.uint64(data[n])
    for n in range(byte_count):
        register = register << np.uint64(8) | np.uint64(data[n + _REGISTER_BYTES - 1])
        registers[n] = register

    flat = errors.reshape(-1)
    if bit_offsets == 1:
        for n in range(byte_count):
            flat[n] += _popcount((registers[n] ^ pattern) & mask)
        return
    for n in range(byte_count):
        register = registers[n]
        next_byte = np.uint64(data[n + _REGISTER_BYTES])
        for offset in range(8):
            window = register << np.uint64(offset) | next_byte >> np.uint64(8 - offset)
            flat[8 * n + offset] += _popcount((window ^ pattern) & mask)


def _as_registers(data: Bytes) -> NDArray[np.uint64]:
    return np.pad(data, (0, -data.size % _REGISTER_BYTES)).view(">u8").astype(np.uint64)


class SyncWord:
    """A known pattern of up to 255 bits, and the ways to look for it."""

    def __init__(self, bits: NDArray[np.uint8], mask_bits: NDArray[np.uint8] | None = None) -> None:
        """One bit to an element. Only the bits that have a one in `mask_bits` are compared."""
        if mask_bits is None:
            mask_bits = np.ones_like(bits)
        pattern = np.packbits(bits)
        mask = np.packbits(mask_bits)
        self.signs = bits_to_signs(bits)
        """The pattern as ±1, for the soft correlator."""
        self.compared_bits = int(np.count_nonzero(mask_bits))
        self.size_bytes = pattern.size
        self.leading_bytes = pattern[: self.compared_bits // 8].tobytes()
        """Whole bytes that a flawless copy begins with, if its masked bits are as given here."""
        self._length_bits = bits.size
        self._pattern = int.from_bytes(pattern.tobytes())
        self._mask = int.from_bytes(mask.tobytes())
        self._registers = list(zip(_as_registers(pattern), _as_registers(mask), strict=True))

    @classmethod
    def from_bytes(cls, pattern: bytes, mask: bytes | None = None) -> "SyncWord":
        bits = np.unpackbits(np.frombuffer(pattern, np.uint8))
        if mask is None:
            return cls(bits)
        return cls(bits, np.unpackbits(np.frombuffer(mask, np.uint8)))

    def errors_at_start(self, data: Bytes) -> int:
        # At a single place, Python's integers are several times as fast as tiny arrays.
        window = int.from_bytes(data[: self.size_bytes].tobytes())
        return ((window ^ self._pattern) & self._mask).bit_count()

    def errors_at_bit(self, data: Bytes, bit: int) -> int:
        """The data must go on for at least a byte after the sync word."""
        byte, offset = divmod(bit, 8)
        window = int.from_bytes(data[byte : byte + self.size_bytes + 1].tobytes()) >> (8 - offset)
        return ((window ^ self._pattern) & self._mask).bit_count()

    def errors_at_each_byte(self, data: Bytes) -> Errors:
        """One value for each byte offset at which the whole sync word fits."""
        offsets = max(data.size - self.size_bytes + 1, 0)
        return self._correlate(data, bit_offsets=1)[:offsets]

    def errors_at_each_bit(self, data: Bytes) -> Errors:
        """One value for each bit offset at which the whole sync word fits."""
        offsets = max(8 * data.size - self._length_bits + 1, 0)
        return self._correlate(data, bit_offsets=8)[:offsets]

    def find_first_bit(self, data: Bytes, first_bit: int, max_errors: int) -> int | None:
        """The first bit offset, from `first_bit` on, with no more than so many errors."""
        for byte in range(first_bit // 8, data.size, _SEARCH_BLOCK_BYTES):
            block = data[byte : byte + _SEARCH_BLOCK_BYTES + self.size_bytes]
            hits = 8 * byte + np.flatnonzero(self.errors_at_each_bit(block) <= max_errors)
            hits = hits[hits >= first_bit]
            if hits.size:
                return int(hits[0])
        return None

    def occurs_exactly(self, data: bytes, times: int = 1, period_bytes: int = 0) -> bool:
        """Whether `leading_bytes` come so many times in a row, a period apart, without an error.

        With no errors allowed, a substring search does the correlator's work more cheaply.
        """
        if times == 1:
            return self.leading_bytes in data
        anything_between = b".{%d}" % (period_bytes - len(self.leading_bytes))
        expression = anything_between.join(times * [re.escape(self.leading_bytes)])
        return re.search(expression, data, re.DOTALL) is not None

    def _correlate(self, data: Bytes, bit_offsets: int) -> Errors:
        # The zeros let the kernel read whole registers at the last offsets.
        padded = np.zeros(data.size + _REGISTER_BYTES * len(self._registers), np.uint8)
        padded[: data.size] = data
        errors = np.zeros((data.size, bit_offsets), np.uint8)
        for index, (pattern, mask) in enumerate(self._registers):
            _add_errors(padded[_REGISTER_BYTES * index :], pattern, mask, errors)
        return errors.ravel()
