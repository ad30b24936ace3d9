"""TIROS Information Processor (TIP) frames: NOAA's DSB beacon, and its copies inside NOAA HRPT."""

import numpy as np
from numpy.typing import NDArray

from framing.flywheel_deframer import FlywheelDeframer, byte_frame
from framing.frame import Bytes, Frame, Soft
from framing.hard_correlator import SyncWord
from framing.storage.store import Layout

LAYOUT = Layout("frames.tip", "u1", frame_words=104, word_bits=8)
# The sync word has 20 bits. The rest of its third byte differs between spacecraft.
SYNC_WORD = SyncWord(np.unpackbits(np.array([0xED, 0xE2, 0x00], np.uint8))[:20])

_FIRST_CHECKED_BYTE = 2
_PARITY_GROUPS = 6
_PARITY_GROUP_BYTES = 17


def frame_from(llr: Soft) -> Frame:
    return byte_frame(SYNC_WORD.signs, llr)


def new_deframer() -> FlywheelDeframer:
    return FlywheelDeframer(sync_signs=SYNC_WORD.signs, frame_bits=LAYOUT.frame_bits)


def parity_passes(frames: Bytes) -> NDArray[np.bool_]:
    """For each frame. The last byte ends in six even-parity bits, which cover 17 bytes each."""
    ones_by_byte = np.bitwise_count(frames[:, _FIRST_CHECKED_BYTE:])
    ones = ones_by_byte.reshape(-1, _PARITY_GROUPS, _PARITY_GROUP_BYTES).sum(axis=2)
    # The last group takes in the last byte, so its parity bit has been counted already.
    parity_bit_shifts = np.arange(_PARITY_GROUPS - 1, 0, -1, dtype=np.uint8)
    ones[:, :-1] += (frames[:, -1:] >> parity_bit_shifts) & 1
    return np.asarray((ones % 2 == 0).all(axis=1))
