"""Meteor-M HRPT frames: 1,024 bytes that begin with the CCSDS attached sync marker.

They have the shape of a channel access data unit (CADU), but no coding and no randomiser.
"""

import numpy as np

from framing.flywheel_deframer import FlywheelDeframer, byte_frame
from framing.frame import Frame, Soft
from framing.hard_correlator import SyncWord
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8)
MARKER = np.array([0x1A, 0xCF, 0xFC, 0x1D], np.uint8)
SYNC_WORD = SyncWord.from_bytes(MARKER.tobytes())


def frame_from(llr: Soft) -> Frame:
    return byte_frame(SYNC_WORD.signs, llr)


def new_deframer() -> FlywheelDeframer:
    return FlywheelDeframer(sync_signs=SYNC_WORD.signs, frame_bits=LAYOUT.frame_bits)
