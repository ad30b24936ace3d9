"""What every deframer takes and gives."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

LLR_STEPS_PER_NAT = 4
# Such a bit is wrong once in 160,000 times at the most.
CONFIDENT_LLR = 12 * LLR_STEPS_PER_NAT

Soft = NDArray[np.int8]
Words = NDArray[np.unsignedinteger[Any]]


@dataclass(frozen=True)
class Frame:
    """One frame as received. `first_bit` counts from the deframer's first bit.

    `llr` holds a log-likelihood ratio per bit, positive for a one, where they are known.
    """

    words: Words
    first_bit: int
    sync_errors: int
    sync_bits: int
    llr: Soft | None = None
    stored_time_s: float | None = None
    """Unix time, where the file that the frame came from kept one."""


class Deframer(Protocol):
    """Takes soft bits of either polarity, in chunks of any length."""

    @property
    def in_sync(self) -> bool: ...

    def process(self, llr: Soft) -> list[Frame]: ...

    def flush(self) -> list[Frame]: ...


def words_to_bits(words: NDArray[np.integer[Any]], word_bits: int) -> NDArray[np.uint8]:
    """Most significant bit first."""
    shifts = np.arange(word_bits - 1, -1, -1, dtype=words.dtype)
    return (
        ((words[..., None] >> shifts) & 1)
        .astype(np.uint8)
        .reshape(*words.shape[:-1], words.shape[-1] * word_bits)
    )


def bits_to_signs(bits: NDArray[np.uint8]) -> Soft:
    return 2 * bits.astype(np.int8) - 1


def unpack_ten_bit(packed: NDArray[np.uint8]) -> NDArray[np.uint16]:
    """Five bytes to four words along the last axis; a short last group is filled with zeros."""
    rows, size = packed.shape[:-1], packed.shape[-1]
    padded = np.zeros((*rows, size + -size % 5), np.uint16)
    padded[..., :size] = packed
    fives = padded.reshape(*rows, -1, 5)
    words = np.empty((*fives.shape[:-1], 4), np.uint16)
    for k in range(4):
        words[..., k] = ((fives[..., k] << 8 | fives[..., k + 1]) >> (6 - 2 * k)) & 0x3FF
    return words.reshape(*rows, -1)


def pack_ten_bit(words: NDArray[np.integer[Any]]) -> NDArray[np.uint8]:
    """Words to bytes along the last axis."""
    return np.packbits(words_to_bits(words, 10), axis=-1)
