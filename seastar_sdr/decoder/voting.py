"""Outvote bit errors in values that change slowly. Lines run along the first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]

NOISY_ERROR_RATE = 0.003
_CYCLE_REACH = 10
# A name that is wrong more often than this is worse than none.
_MOST_ODDS_OF_ERROR = 0.005


def _window_sums(values: NDArray[Any], reach: int) -> tuple[NDArray[np.int64], int]:
    """Sums over a window that slides inwards at the ends, and its length."""
    length = min(2 * reach + 1, len(values))
    low = np.clip(np.arange(len(values)) - reach, 0, len(values) - length)
    totals = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return totals[low + length] - totals[low], length


def vote_bits(words: Integers, reach: int, mask: int = 0x3FF) -> NDArray[np.int64]:
    """Each masked bit as most lines within `reach` have it. A tie keeps the line's own."""
    voted = words.astype(np.int64)
    for bit in (1 << n for n in range(mask.bit_length()) if mask >> n & 1):
        ones, voters = _window_sums(voted & bit > 0, reach)
        voted = np.where(
            2 * ones > voters, voted | bit, np.where(2 * ones < voters, voted & ~bit, voted)
        )
    return voted


def vote_constant(values: Integers, error_rates: NDArray[np.float64], bits: int) -> int | None:
    """A value that every line repeats, by a majority on each bit. None if that may be wrong."""
    rates = np.clip(error_rates, 1e-5, 0.45)
    signs = 2 * (values.astype(np.int64)[:, None] >> np.arange(bits) & 1) - 1
    log_likelihood_ratios = np.log(1 / rates - 1) @ signs
    if np.exp(-np.abs(log_likelihood_ratios)).sum() > _MOST_ODDS_OF_ERROR:
        return None
    return int((log_likelihood_ratios > 0) @ (1 << np.arange(bits)))


def vote_by_noise(
    words: Integers, error_rates: NDArray[np.float64], clean_reach: int
) -> NDArray[np.int64]:
    """A wide vote where the link is noisy, and a narrow one, true to quick changes, where not."""
    noisy = (error_rates > NOISY_ERROR_RATE).reshape(-1, *[1] * (words.ndim - 1))
    narrow = vote_bits(words, clean_reach)
    return np.where(noisy, vote_bits(words, 8), narrow) if noisy.any() else narrow


def outvote_lone(values: Integers) -> NDArray[np.int64]:
    """Replace a value only where those on both sides agree against it; at an end, the next two."""
    if len(values) < 3:
        return values.astype(np.int64)
    around = np.concatenate([values[2:3], values, values[-3:-2]])
    return np.where(around[:-2] == around[2:], around[2:], values).astype(np.int64)


def running_median(values: NDArray[Any], reach: int) -> NDArray[np.float64]:
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    return np.median(
        np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0), axis=-1
    )


def vote_cycle(stated: Integers, scan_index: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    """A count that goes round with the scans. Stated values outside 0 to length − 1 abstain."""
    phases = np.where((stated >= 0) & (stated < length), (stated - scan_index) % length, -1)
    voted = np.empty(stated.size, np.int64)
    # After a long gap the scan count may be one out, so each stretch votes for itself.
    for lines in np.split(np.arange(stated.size), np.flatnonzero(np.diff(scan_index) > 60) + 1):
        votes = phases[lines, None] == np.arange(length)
        # Three lines in step with each other are believed over any others.
        in_step = _window_sums(votes, 1)[0] == 3
        tallies = (
            _window_sums(votes, _CYCLE_REACH)[0]
            + 0.5 * votes
            + 4 * _CYCLE_REACH * in_step * (length > 2)
        )
        voted[lines] = (np.argmax(tallies, axis=1) + scan_index[lines]) % length
    return voted
