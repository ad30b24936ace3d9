"""Drop the scan lines that an input holds twice, as after a recorder has replayed a buffer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.time_code import Codes

# Sensor noise alone makes half the words of two different scans differ.
_MAX_DIFFERING_SHARE = 0.2


def first_copies(
    codes: Codes, is_cut_short: NDArray[np.bool_], sample_of: Callable[[int], NDArray[Any]]
) -> NDArray[np.int64]:
    """The lines to keep, in order. `sample_of` gives some words of a line's picture.

    A repeat has the time code and the picture of an earlier line. The code alone would not do,
    since a clock can freeze or step back. The line in which a repetition begins is usually cut
    short, so there the later copy is the one that is kept.
    """
    if np.unique(codes).size == codes.size:
        return np.arange(codes.size)
    kept: list[int] = []
    latest_with_code: dict[int, int] = {}
    for line, code in enumerate(codes.tolist()):
        original = latest_with_code.get(code)
        if original is not None:
            differing_share = np.mean(sample_of(original) != sample_of(line))
            is_repeat = differing_share < _MAX_DIFFERING_SHARE
            is_last_kept = original == kept[-1]
            # Lines were dropped in between, so the original is where the recorder broke off.
            ends_a_replay = line > original + 1
            original_may_be_torn = is_repeat or ends_a_replay or is_cut_short[original]
            if is_last_kept and original_may_be_torn and not is_cut_short[line]:
                kept.pop()
            elif is_repeat:
                continue
        kept.append(line)
        latest_with_code[code] = line
    return np.array(kept, np.int64)
