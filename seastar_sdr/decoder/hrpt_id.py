"""The ID word that SeaStar and NOAA frames share."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.timeline import vote_bits


def voted_address(id_words: NDArray[np.integer]) -> int:
    return int(vote_bits(id_words, len(id_words))[0]) >> 3 & 0xF


def minor_frames(id_words: NDArray[np.integer], scan_index: NDArray[np.int64]) -> NDArray[np.int64]:
    """1, 2 or 3. The count goes round with the scans, so neighbours can outvote a damaged one."""
    stated = (id_words >> 7 & 3).astype(np.int64)
    phases = (stated - 1 - scan_index) % 3
    minor = np.empty_like(stated)
    # After a long gap the scan count may be one out, so each stretch votes for itself.
    edges = np.flatnonzero(np.diff(scan_index) > 60) + 1
    for lines in np.split(np.arange(stated.size), edges):
        votes = (phases[lines] == np.arange(3)[:, None]) & (stated[lines] > 0)
        window = np.ones(15)
        tallies = [np.convolve(vote, window)[7 : 7 + lines.size] + 0.5 * vote for vote in votes]
        minor[lines] = (np.argmax(tallies, axis=0) + scan_index[lines]) % 3 + 1
    return minor
