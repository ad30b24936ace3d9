"""The header of a CCSDS virtual channel data unit (VCDU). Functions take one header to a row."""

import numpy as np
from numpy.typing import NDArray

from framing.frame import Bytes

HEADER_BYTES = 5
"""Version (2 bits), spacecraft ID (8), virtual channel (6) and frame counter (24)."""
COUNTER_REACH_FRAMES = 8
"""How far apart two frames of one virtual channel may be, with other channels' between them."""

# The field counts from zero.
_VERSION_2 = 1
_BYTE_WEIGHTS = 256 ** np.arange(HEADER_BYTES)[::-1]


def is_version_2(first_bytes: Bytes) -> NDArray[np.bool_]:
    return np.asarray(first_bytes >> 6 == _VERSION_2)


def spacecraft_ids(headers: Bytes) -> NDArray[np.int64]:
    """-1 where the version is not that of a VCDU."""
    ids = (headers[:, 0].astype(np.int64) & 0x3F) << 2 | headers[:, 1] >> 6
    return np.where(is_version_2(headers[:, 0]), ids, -1)


def counts_in_sequence(headers: Bytes) -> NDArray[np.bool_]:
    """Which headers are one more than an earlier frame's, and one less than a later one's."""
    values = headers[:, :HEADER_BYTES].astype(np.int64) @ _BYTE_WEIGHTS
    has_earlier = np.zeros(len(values), np.bool_)
    has_later = np.zeros(len(values), np.bool_)
    for lag in range(1, COUNTER_REACH_FRAMES + 1):
        is_next = values[lag:] - values[:-lag] == 1
        has_earlier[lag:] |= is_next
        has_later[:-lag] |= is_next
    return has_earlier & has_later & is_version_2(headers[:, 0])
