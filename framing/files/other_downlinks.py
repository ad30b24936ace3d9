"""Name the CCSDS frames of downlinks that are not decoded here, so that they are not misread."""

import math
from collections import Counter

import numpy as np

from framing import cadu
from framing.frame import Bytes

_METEOR_N1_FRAME_BYTES = 256
# A distance between markers is the frame length if most are the same, and at least this many.
_MIN_EQUAL_LENGTHS = 9


class UnusableFrames(Exception):
    """The message says what they are, and is written to follow "The file holds"."""


def describe_other_spacecraft(spacecraft_id: int | None, form: str = "CCSDS frames") -> str:
    return (
        f"{form} with the spacecraft ID {spacecraft_id}. They are from a different "
        "downlink, which needs another decoder"
    )


def refuse_other_lengths(head: Bytes, below_bytes: float = math.inf) -> None:
    """Raise UnusableFrames if the CCSDS marker recurs at a steady distance, below the one given."""
    markers = np.flatnonzero(cadu.SYNC_WORD.errors_at_each_byte(head) == 0)
    lengths = np.diff(markers).tolist()
    if not lengths:
        return
    length, times = Counter(lengths).most_common(1)[0]
    is_steady = times >= _MIN_EQUAL_LENGTHS and 2 * times > len(lengths)
    if not is_steady or length >= below_bytes:
        return
    if length == _METEOR_N1_FRAME_BYTES:
        raise UnusableFrames("256-byte frames, as Meteor-M N1 sent, which are not decoded")
    raise UnusableFrames(
        f"CCSDS frames of {length:,} bytes. They are from a different downlink, "
        "which needs another decoder"
    )
