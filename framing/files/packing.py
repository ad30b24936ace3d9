"""The ways frames lie in a file when each starts on a byte boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from framing import cadu, hrpt, tip
from framing.frame import Frame, unpack_ten_bit, words_to_bits
from framing.storage.store import Layout

Bytes = NDArray[np.uint8]

_ICD_PACKED_BYTES = 13_860
_LONGEST_PADDED_BYTES = 1 << 16


@dataclass(frozen=True)
class Packing:
    description: str
    layout: Layout
    frame_bytes: int
    sync: Bytes
    mask: Bytes
    to_frame: Callable[[Bytes], Frame]
    max_padding_bytes: int = 0

    @property
    def has_spare_bits(self) -> bool:
        """As ten-bit words in sixteen have. Otherwise a frame's bits lie just as they were sent."""
        return 8 * self.frame_bytes > self.layout.frame_bits

    @cached_property
    def sync_bits(self) -> int:
        return int(np.bitwise_count(self.mask).sum())

    @property
    def whole_sync_bytes(self) -> bytes:
        return self.sync[: self.sync_bits // 8].tobytes()

    def sync_errors(self, raw: Bytes) -> NDArray[np.uint8]:
        """Wrong bits if a sync began at each offset."""
        errors = np.zeros(max(raw.size - self.sync.size + 1, 0), np.uint8)
        for k in range(self.sync.size):
            errors += np.bitwise_count((raw[k : k + errors.size] ^ self.sync[k]) & self.mask[k])
        return errors

    def errors_at_start(self, raw: Bytes) -> int:
        # Twice for each frame, where Python's integers are several times as fast as tiny arrays.
        sync, mask = self._as_integers
        return ((int.from_bytes(raw[: self.sync.size].tobytes()) ^ sync) & mask).bit_count()

    @cached_property
    def _as_integers(self) -> tuple[int, int]:
        return int.from_bytes(self.sync.tobytes()), int.from_bytes(self.mask.tobytes())


def _hrpt_frame(words: NDArray[np.uint16]) -> Frame:
    errors = int(hrpt.count_sync_errors(words))
    head_errors = int(np.bitwise_count(words[: hrpt.FRAME_SYNC.size] ^ hrpt.FRAME_SYNC).sum())
    if head_errors <= 3 and errors > 0.3 * hrpt.SYNC_BITS:
        # The file's writer did not keep the auxiliary sync, so it says nothing of the link.
        return Frame(words, 0, head_errors, hrpt.FRAME_SYNC.size * hrpt.WORD_BITS)
    return Frame(words, 0, errors, hrpt.SYNC_BITS)


def _sixteen_bit(dtype: str, shift: int) -> Packing:
    def to_frame(raw: Bytes) -> Frame:
        words = raw[: hrpt.LAYOUT.frame_bytes].view(dtype) >> shift & 0x3FF
        return _hrpt_frame(words.astype(np.uint16))

    order, side = "little" if dtype[0] == "<" else "big", ", left-justified" * bool(shift)
    return Packing(
        f"HRPT frames in {order}-endian 16-bit words{side}",
        hrpt.LAYOUT,
        hrpt.LAYOUT.frame_bytes,
        (hrpt.FRAME_SYNC << shift).astype(dtype).view(np.uint8),
        np.full(hrpt.FRAME_SYNC.size, 0x3FF << shift, dtype).view(np.uint8),
        to_frame,
        _LONGEST_PADDED_BYTES - hrpt.LAYOUT.frame_bytes,
    )


def _from_packed(raw: Bytes) -> Frame:
    """13,860 bytes are two words short: the end of the auxiliary sync, or SeaStar's pad before it."""
    words = unpack_ten_bit(raw[: _ICD_PACKED_BYTES + 5])
    if 8 * raw.size >= hrpt.FRAME_BITS:
        return _hrpt_frame(words[: hrpt.FRAME_WORDS])
    words = words[: hrpt.FRAME_WORDS - 2]
    cut_short = np.concatenate([words, hrpt.AUX_SYNC[-2:]])
    unpadded = np.insert(words, -hrpt.AUX_SYNC.size, [0, 0])
    return _hrpt_frame(min(cut_short, unpadded, key=lambda each: int(hrpt.count_sync_errors(each))))


def _byte_frames(description: str, layout: Layout, sync_bits: Bytes) -> Packing:
    sync, mask = np.packbits(sync_bits), np.packbits(np.ones_like(sync_bits))

    def to_frame(raw: Bytes) -> Frame:
        return Frame(raw[: layout.frame_bytes], 0, packing.errors_at_start(raw), sync_bits.size)

    packing = Packing(
        description, layout, layout.frame_bytes, sync, mask, to_frame, layout.frame_bytes - 1
    )
    return packing


_HRPT_SYNC_BITS = words_to_bits(hrpt.FRAME_SYNC, hrpt.WORD_BITS)

PACKINGS = (
    *(_sixteen_bit(dtype, shift) for shift in (0, 6) for dtype in ("<u2", ">u2")),
    Packing(
        "packed HRPT frames",
        hrpt.LAYOUT,
        _ICD_PACKED_BYTES,
        np.packbits(_HRPT_SYNC_BITS),
        np.packbits(np.ones_like(_HRPT_SYNC_BITS)),
        _from_packed,
        # Two frames apart, the syncs of a continuous bit stream lie on byte boundaries too.
        max_padding_bytes=hrpt.FRAME_BITS // 4 - 1 - _ICD_PACKED_BYTES,
    ),
    _byte_frames("1,024-byte CCSDS frames", cadu.LAYOUT, cadu.SYNC_BITS),
    _byte_frames("TIP frames", tip.LAYOUT, tip.SYNC_BITS),
)
