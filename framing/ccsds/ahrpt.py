"""MetOp's AHRPT frames: its row of the CCSDS coding, and how its headers are known."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.ccsds import deframer, reed_solomon, viterbi
from framing.ccsds.coding import Coding
from framing.ccsds.vcdu_header import HEADER_BYTES, spacecraft_ids
from framing.frame import Bytes
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8, coding="MetOp")
CODING = Coding(LAYOUT, viterbi.RATE_3_4, reed_solomon.DUAL_BASIS, max_search_step_frames=32)
SPACECRAFT = {11: "MetOp-B", 12: "MetOp-A", 13: "MetOp-C"}

# A real counter's last byte takes at least one new value in so many frames. Tuned on simulation.
_FRAMES_PER_COUNTER_VALUE = 8

new_deframer = partial(deframer.new_deframer, CODING)
frame_from = CODING.frame_from


def has_metop_id(headers: Bytes) -> NDArray[np.bool_]:
    """For each row that begins with a VCDU header."""
    return np.isin(spacecraft_ids(headers), list(SPACECRAFT))


def are_mostly_metop(headers: Bytes) -> bool:
    """Whether most of these VCDU headers have MetOp's ID, and their counter is moving."""
    counter_values = np.unique(headers[:, HEADER_BYTES - 1])
    is_counting = len(counter_values) > len(headers) // _FRAMES_PER_COUNTER_VALUE
    return bool(is_counting and 2 * has_metop_id(headers).sum() > len(headers))
