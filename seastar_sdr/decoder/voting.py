"""Majority-logic decoding of header fields, which the downlinks send with no error correction.

A value that changes slowly is repeated on every line, so neighbouring lines form a repetition code.
Lines run along the first axis of every array. A `reach` is a number of lines on each side.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]

NOISY_ERROR_RATE = 0.003
"""Above this bit error rate, about one 40-bit time code in ten is damaged, and votes are widened."""

# The reaches, and the length of a long gap, were tuned on simulation.
_NOISY_REACH_LINES = 8
_CYCLE_REACH_LINES = 10
_LONG_GAP_LINES = 60
# A line's own value breaks a tie, and three lines in step outweigh a whole window.
_OWN_VOTE, _IN_STEP_VOTES = 0.5, 4 * _CYCLE_REACH_LINES
# These keep a line's weight finite and above zero.
_ERROR_RATE_LIMITS = (1e-5, 0.45)
# A spacecraft's name that is wrong more often than this is worse than none.
_MOST_ODDS_OF_ERROR = 0.005


def _window_sums(values: NDArray[Any], reach: int) -> tuple[NDArray[np.int64], int]:
    """Moving sums, and the length of their window. At the ends the window slides inwards."""
    length = min(2 * reach + 1, len(values))
    first = np.clip(np.arange(len(values)) - reach, 0, len(values) - length)
    totals = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return totals[first + length] - totals[first], length


def vote_bits(words: Integers, reach: int, mask: int = 0x3FF) -> NDArray[np.int64]:
    """Set each masked bit as most lines within `reach` have it. A tie keeps the line's own."""
    voted = words.astype(np.int64)
    masked_bits = [1 << n for n in range(mask.bit_length()) if (mask >> n) & 1]
    for bit in masked_bits:
        ones, voters = _window_sums((voted & bit) > 0, reach)
        voted = np.where(2 * ones > voters, voted | bit, voted)
        voted = np.where(2 * ones < voters, voted & ~bit, voted)
    return voted


def vote_constant(values: Integers, error_rates: NDArray[np.float64], bits: int) -> int | None:
    """The value that every line repeats, or None if the vote may be wrong.

    Each bit's log-likelihood ratio is the sum over the lines of ±ln((1 − p) / p), where p is the
    line's bit error rate. The odds that the bit is wrong are exp(−|LLR|).
    """
    rates = np.clip(error_rates, *_ERROR_RATE_LIMITS)
    received_bits = (values.astype(np.int64)[:, None] >> np.arange(bits)) & 1
    llr = np.log(1 / rates - 1) @ (2 * received_bits - 1)
    if np.exp(-np.abs(llr)).sum() > _MOST_ODDS_OF_ERROR:
        return None
    return int((llr > 0) @ (1 << np.arange(bits)))


def vote_by_noise(
    words: Integers, error_rates: NDArray[np.float64], clean_reach: int
) -> NDArray[np.int64]:
    """A wide vote where the link is noisy. Elsewhere a narrow one, which follows quick changes."""
    narrow = vote_bits(words, clean_reach)
    is_noisy = error_rates > NOISY_ERROR_RATE
    if not is_noisy.any():
        return narrow
    is_noisy = np.expand_dims(is_noisy, tuple(range(1, words.ndim)))
    return np.where(is_noisy, vote_bits(words, _NOISY_REACH_LINES), narrow)


def outvote_lone(values: Integers) -> NDArray[np.int64]:
    """Replace a value only where both neighbours agree against it. At an end, the next two must."""
    if len(values) < 3:
        return values.astype(np.int64)
    padded = np.concatenate([values[2:3], values, values[-3:-2]])
    before, after = padded[:-2], padded[2:]
    return np.where(before == after, after, values).astype(np.int64)


def running_median(values: NDArray[Any], reach: int) -> NDArray[np.float64]:
    """A median filter along the lines, with the ends reflected."""
    padding = [(reach, reach)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, padding, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)
    return np.median(windows, axis=-1)


def vote_cycle(stated: Integers, scan_index: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    """Correct a counter that goes up by one with each scan, modulo `length`.

    The counter less the scan index is a constant phase, and that is what the lines vote on.
    Stated values outside 0 to length − 1 abstain.
    """
    is_valid = (stated >= 0) & (stated < length)
    phases = np.where(is_valid, (stated - scan_index) % length, -1)
    voted = np.empty(stated.size, np.int64)
    # After a long gap the scan index may be one out, so each stretch votes for itself.
    after_long_gaps = np.flatnonzero(np.diff(scan_index) > _LONG_GAP_LINES) + 1
    for lines in np.split(np.arange(stated.size), after_long_gaps):
        votes = phases[lines, None] == np.arange(length)
        votes_nearby, _ = _window_sums(votes, _CYCLE_REACH_LINES)
        tallies = votes_nearby + _OWN_VOTE * votes
        # With only two phases, three lines would too often be in step by chance.
        if length > 2:
            votes_of_three, _ = _window_sums(votes, 1)
            tallies[votes_of_three == 3] += _IN_STEP_VOTES
        voted[lines] = (np.argmax(tallies, axis=1) + scan_index[lines]) % length
    return voted
