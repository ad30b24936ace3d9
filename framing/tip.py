"""TIP frames: NOAA's DSB beacon, and the copies of it inside NOAA HRPT."""

import numpy as np
from numpy.typing import NDArray

from framing.flywheel import FlywheelDeframer, byte_frame
from framing.frame import Frame, Soft, bits_to_signs
from framing.storage.store import Layout

LAYOUT = Layout("frames.tip", "u1", frame_words=104, word_bits=8)
SYNC_BITS = np.unpackbits(np.array([0xED, 0xE2, 0x00], np.uint8))[:20]


def frame_from(llr: Soft) -> Frame:
    return byte_frame(bits_to_signs(SYNC_BITS), llr)


def new_deframer() -> FlywheelDeframer:
    return FlywheelDeframer(sync_bits=SYNC_BITS, frame_bytes=LAYOUT.frame_bytes)


def parity_passes(frames: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Six even-parity bits in the last byte cover 17 bytes each; the sixth covers that byte too."""
    ones = np.bitwise_count(frames[:, 2:]).reshape(-1, 6, 17).sum(axis=2)
    ones[:, :5] += (frames[:, -1:] >> np.arange(5, 0, -1, dtype=np.uint8)) & 1
    return np.asarray((ones % 2 == 0).all(axis=1))
