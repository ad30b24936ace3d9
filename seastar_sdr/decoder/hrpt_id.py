"""The ID and time words that SeaStar and NOAA frames share."""

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from seastar_sdr.decoder.voting import Integers, vote_bits, vote_cycle

ID_WORD = 6
TIME_WORDS = slice(8, 12)


def voted_address(id_words: Integers) -> int:
    return int(vote_bits(id_words, len(id_words))[0]) >> 3 & 0xF


def stored_address(store: FrameStore) -> int:
    return voted_address(store.columns(slice(ID_WORD, ID_WORD + 1))[:, 0])


def minor_frames(id_words: Integers, scan_index: NDArray[np.int64]) -> NDArray[np.int64]:
    """1, 2 or 3."""
    return vote_cycle((id_words >> 7 & 3).astype(np.int64) - 1, scan_index, 3) + 1
