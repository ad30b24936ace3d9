"""Meteor-M HRPT frames: 1,024 bytes after the CCSDS marker, with no coding or scrambling."""

import numpy as np

from framing.flywheel import FlywheelDeframer, byte_frame
from framing.frame import Frame, Soft, bits_to_signs
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8)
MARKER = np.array([0x1A, 0xCF, 0xFC, 0x1D], np.uint8)
SYNC_BITS = np.unpackbits(MARKER)


def frame_from(llr: Soft) -> Frame:
    return byte_frame(bits_to_signs(SYNC_BITS), llr)


def new_deframer() -> FlywheelDeframer:
    return FlywheelDeframer(sync_bits=SYNC_BITS, frame_bytes=LAYOUT.frame_bytes)
