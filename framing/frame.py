"""What every deframer takes and gives: soft bits in, frames out.

A soft bit is a log-likelihood ratio (LLR), ln(P(one) / P(zero)), stored as an int8 in steps of a
quarter of a nat. Its sign is the hard decision, and zero means that the bit is unknown. MetOp's
deframer alone takes soft I and Q of a fixed amplitude instead, for its Viterbi decoder.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import njit
from numpy.typing import NDArray

LLR_STEPS_PER_NAT = 4
# Such a bit is wrong once in 160,000 times at the most.
CONFIDENT_LLR = 12 * LLR_STEPS_PER_NAT

Soft = NDArray[np.int8]
Bytes = NDArray[np.uint8]
Words = NDArray[np.unsignedinteger[Any]]


@dataclass(frozen=True)
class Frame:
    """One frame as received."""

    words: Words
    first_bit: int
    """Counted from the deframer's first bit. It is 0 for a frame that was stored as one."""
    sync_errors: int
    """How many of the `sync_bits` were wrong. Their ratio estimates the bit error rate."""
    sync_bits: int
    """How many of the frame's bits could be checked, which are usually those of its sync words."""
    llr: Soft | None = None
    """The soft value of each bit, where they are known."""
    stored_time_s: float | None = None
    """Unix time, where the file that the frame came from kept one."""


class FrameStart(NamedTuple):
    """Where a sync word puts the start of a frame."""

    position: int
    """In bits for a stream of soft bits, and in bytes for a file of frames."""
    polarity: int = 1
    """+1, or -1 if the bits are inverted there."""


class Deframer(Protocol):
    """Takes soft bits of either polarity, in chunks of any length."""

    @property
    def in_sync(self) -> bool: ...

    def process(self, llr: Soft) -> list[Frame]: ...

    def flush(self) -> list[Frame]: ...


def words_to_bits(words: NDArray[np.integer[Any]], word_bits: int) -> NDArray[np.uint8]:
    """Along the last axis, most significant bit first."""
    shifts = np.arange(word_bits - 1, -1, -1, dtype=words.dtype)
    bits = ((words[..., None] >> shifts) & 1).astype(np.uint8)
    return bits.reshape(*words.shape[:-1], words.shape[-1] * word_bits)


def bits_to_signs(bits: NDArray[np.uint8]) -> Soft:
    """A one becomes +1, and a zero -1."""
    return 2 * bits.astype(np.int8) - 1


@njit(cache=True, nogil=True)
def _unpack_groups(packed: Bytes, words: NDArray[np.uint16]) -> None:
    for group in range(words.size // 4):
        for k in range(4):
            byte = np.uint64(5 * group + k)
            byte_pair = packed[byte] << 8 | packed[byte + np.uint64(1)]
            words[np.uint64(4 * group + k)] = byte_pair >> (6 - 2 * k) & 0x3FF


def unpack_ten_bit(packed: Bytes) -> NDArray[np.uint16]:
    """Five bytes to four words along the last axis; a short last group is filled with zeros."""
    *rows, size = packed.shape
    groups = -(-size // 5)
    padded = np.zeros((*rows, 5 * groups), np.uint8)
    padded[..., :size] = packed
    words = np.empty((*rows, 4 * groups), np.uint16)
    _unpack_groups(padded.ravel(), words.ravel())
    return words


def pack_ten_bit(words: NDArray[np.integer[Any]]) -> Bytes:
    """Words to bytes along the last axis."""
    return np.packbits(words_to_bits(words, 10), axis=-1)
