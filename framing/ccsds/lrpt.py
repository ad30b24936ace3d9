"""Meteor-M's LRPT frames: its row of the CCSDS coding.

N2 sent plain QPSK. The later satellites code differentially, and at 80 kBd they interleave.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.ccsds import deframer, reed_solomon, viterbi
from framing.ccsds.coding import Coding
from framing.frame import Bytes
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8, coding="LRPT")
CODING = Coding(
    LAYOUT,
    viterbi.RATE_1_2,
    reed_solomon.CONVENTIONAL_BASIS,
    may_be_differential=True,
    may_be_interleaved=True,
    # One wrong bit ruins the rest of a compressed packet.
    keeps_spoilt_frames=False,
)
SPACECRAFT_ID, IMAGER_CHANNEL = 0, 5
"""These are the same on every satellite."""

new_deframer = partial(deframer.new_deframer, CODING)
frame_from = CODING.frame_from

SIGNATURE_BYTES = 8
# The version, the spacecraft ID and the channel, and then after the counter three bytes of zeros.
_SIGNATURE = {0: 0x40, 1: IMAGER_CHANNEL, 5: 0, 6: 0, 7: 0}


def has_lrpt_header(headers: Bytes) -> NDArray[np.bool_]:
    """For each row that begins with a VCDU header. The counter may be stuck, so it is not asked."""
    return np.logical_and.reduce([headers[:, byte] == value for byte, value in _SIGNATURE.items()])
