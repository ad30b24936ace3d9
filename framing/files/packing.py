"""The ways in which frames are packed into a file, when each starts on a byte boundary."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing import cadu, hrpt, tip
from framing.frame import Bytes, Frame, unpack_ten_bit
from framing.hard_correlator import SyncWord
from framing.storage.store import Layout

LONG_SYNC_BITS = hrpt.FRAME_SYNC_BITS
"""A sync word as long as HRPT's can be trusted without the support of those after it."""

# The ICD's size for a packed HRPT frame, which is two words short of the whole.
_ICD_PACKED_BYTES = 13_860
# Four more words, which take in the end of a whole frame.
_WHOLE_PACKED_BYTES = _ICD_PACKED_BYTES + 5
# Two frames apart, the syncs of a continuous bit stream lie on byte boundaries too.
_LONGEST_PACKED_STRIDE_BYTES = 2 * hrpt.FRAME_BITS // 8 - 1
_LONGEST_SIXTEEN_BIT_STRIDE_BYTES = 1 << 16
_TEN_BIT_MASK = 0x3FF
_LEFT_JUSTIFIED_SHIFT_BITS = 6
# If the frame sync is this good while both syncs together are this bad, the file's writer did not
# keep the auxiliary sync. Both were tuned on simulation.
_GOOD_FRAME_SYNC_ERRORS = 3
_MISSING_AUX_ERROR_RATE = 0.3


@dataclass(frozen=True)
class Packing:
    description: str
    layout: Layout
    frame_bytes: int
    """In the file, without padding."""
    sync: SyncWord
    """As it lies in the file."""
    to_frame: Callable[[Bytes], Frame]
    """Takes one frame's bytes, with their padding."""
    max_padding_bytes: int = 0

    @property
    def has_spare_bits(self) -> bool:
        """As ten-bit words in sixteen have. Otherwise a frame's bits lie just as they were sent."""
        return 8 * self.frame_bytes > self.layout.frame_bits

    @property
    def has_long_sync(self) -> bool:
        return self.sync.compared_bits >= LONG_SYNC_BITS


def _hrpt_frame(words: NDArray[np.uint16]) -> Frame:
    errors = int(hrpt.count_sync_errors(words))
    head_errors = int(np.bitwise_count(words[: hrpt.FRAME_SYNC.size] ^ hrpt.FRAME_SYNC).sum())
    if head_errors <= _GOOD_FRAME_SYNC_ERRORS and errors > _MISSING_AUX_ERROR_RATE * hrpt.SYNC_BITS:
        # What stands in place of the auxiliary sync says nothing of the link.
        return Frame(words, first_bit=0, sync_errors=head_errors, sync_bits=hrpt.FRAME_SYNC_BITS)
    return Frame(words, first_bit=0, sync_errors=errors, sync_bits=hrpt.SYNC_BITS)


def _sixteen_bit_hrpt(byte_order: str, shift_bits: int) -> Packing:
    """Each ten-bit word is stored in sixteen, moved up by `shift_bits`."""
    dtype = {"little": "<u2", "big": ">u2"}[byte_order]
    description = f"HRPT frames in {byte_order}-endian 16-bit words"
    if shift_bits:
        description += ", left-justified"
    pattern = (hrpt.FRAME_SYNC << shift_bits).astype(dtype)
    mask = np.full(hrpt.FRAME_SYNC.size, _TEN_BIT_MASK << shift_bits, dtype)

    def to_frame(raw: Bytes) -> Frame:
        words = raw[: hrpt.LAYOUT.frame_bytes].view(dtype) >> shift_bits & _TEN_BIT_MASK
        return _hrpt_frame(words.astype(np.uint16))

    return Packing(
        description,
        hrpt.LAYOUT,
        hrpt.LAYOUT.frame_bytes,
        SyncWord.from_bytes(pattern.tobytes(), mask.tobytes()),
        to_frame,
        max_padding_bytes=_LONGEST_SIXTEEN_BIT_STRIDE_BYTES - hrpt.LAYOUT.frame_bytes,
    )


def _from_packed_hrpt(raw: Bytes) -> Frame:
    words = unpack_ten_bit(raw[:_WHOLE_PACKED_BYTES])
    if 8 * raw.size >= hrpt.FRAME_BITS:
        return _hrpt_frame(words[: hrpt.FRAME_WORDS])
    # Two words are missing: the end of the auxiliary sync, or SeaStar's pad before it.
    words = words[: hrpt.FRAME_WORDS - 2]
    with_end_restored = np.concatenate([words, hrpt.AUX_SYNC[-2:]])
    with_pad_restored = np.insert(words, -hrpt.AUX_SYNC.size, [0, 0])
    if hrpt.count_sync_errors(with_pad_restored) < hrpt.count_sync_errors(with_end_restored):
        return _hrpt_frame(with_pad_restored)
    return _hrpt_frame(with_end_restored)


def _byte_frames(description: str, layout: Layout, sync: SyncWord) -> Packing:
    frame_bytes = layout.frame_bytes

    def to_frame(raw: Bytes) -> Frame:
        return Frame(raw[:frame_bytes], 0, sync.errors_at_start(raw), sync.compared_bits)

    # With any more padding, every second frame would pass for it.
    return Packing(
        description, layout, frame_bytes, sync, to_frame, max_padding_bytes=frame_bytes - 1
    )


PACKINGS = (
    _sixteen_bit_hrpt("little", shift_bits=0),
    _sixteen_bit_hrpt("big", shift_bits=0),
    _sixteen_bit_hrpt("little", _LEFT_JUSTIFIED_SHIFT_BITS),
    _sixteen_bit_hrpt("big", _LEFT_JUSTIFIED_SHIFT_BITS),
    Packing(
        "packed HRPT frames",
        hrpt.LAYOUT,
        _ICD_PACKED_BYTES,
        hrpt.SYNC_WORD,
        _from_packed_hrpt,
        max_padding_bytes=_LONGEST_PACKED_STRIDE_BYTES - _ICD_PACKED_BYTES,
    ),
    _byte_frames("1,024-byte CCSDS frames", cadu.LAYOUT, cadu.SYNC_WORD),
    _byte_frames("TIP frames", tip.LAYOUT, tip.SYNC_WORD),
)
