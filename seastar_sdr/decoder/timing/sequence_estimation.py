"""Maximum-likelihood sequence estimation of line times from damaged time codes (Viterbi search).

Lines come at a steady rate, so the time of line n is

    t[n] = elapsed[n] + offset[n]

where elapsed[n] counts the scans known to have passed since the first line. The offset is constant,
except where lines are missing or the clock jumps. The search finds the offsets that minimise

    sum of (bit errors needed to explain code n) * ln((1 − p) / p)  +  sum of cost(change of offset)

where p is the bit error rate. All costs are negative log probabilities, in nats.

In the textbook, every step has the same states. A time has too many values for that, so a line's
states are only the offsets that its neighbours' codes propose. On a noisy link there may be no
undamaged code nearby, so the search is repeated with proposals built from its own last result.

In: for each line, its code, the scans since the first line, and its bit error rate.
Out: each line's time, in milliseconds.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.time_code import CODE_BITS, Codes, Milliseconds, TimeCode
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, vote_bits

Rates = NDArray[np.float64]

# Unless a reason is given, the reaches and costs here were tuned on simulation.

# So many lines on each side propose an offset.
_NOISY_REACH_LINES, _CLEAN_REACH_LINES = 40, 12
# So many on each side vote on a code's slow bits, and on the errors in a guessed code.
_SLOW_BITS_REACH_LINES, _MENDING_REACH_LINES = 7, 4
# A run of this many lines with one offset is taken as right when gaps are proposed.
_FIRM_RUN_LINES = 8
_REFINEMENTS = 2
# All but a code's lowest byte, which changes from line to line.
_HIGH_BITS = (1 << CODE_BITS) - (1 << 8)
# These keep the cost of a bit error finite and above zero.
_ERROR_RATE_LIMITS = (1e-4, 0.3)
# No code costs more than this, so that one of pure junk cannot pull the path.
_RUINED_CODE_NATS = 25.0
# A gap of m whole lines costs _GAP_NATS + k ln(m). On a noisy link k is higher, because some
# damaged codes seem by chance to lie a whole number of lines away.
_GAP_NATS = 5.0
_NOISY_GAP_LENGTH_NATS, _CLEAN_GAP_LENGTH_NATS = 2.5, 0.8
# For each of the code's tolerances by which a time is off the rhythm of the lines, up to two.
_STRAY_NATS, _MOST_STRAY_TOLERANCES = 2, 2
# For a jump backwards, or one that is no whole number of lines.
_IRREGULAR_JUMP_NATS = 30.0
# The scan's clock and the time code's drift apart by less than this share of a gap.
_CLOCK_DRIFT = 1e-4
# Costs are worked out for so many lines at once, to bound the memory used.
_BATCH_LINES = 2048


def likeliest_times_ms(
    codes: Codes, scans: NDArray[np.float64], error_rates: Rates, code: TimeCode
) -> Milliseconds:
    elapsed_ms = scans * code.period_ms
    is_noisy = error_rates > NOISY_ERROR_RATE

    def stated_offsets_ms(of_codes: Codes, reach: int) -> Milliseconds:
        """As (line, proposal): the offsets that the codes within reach of each line state."""
        offsets_ms = np.round(code.decode(of_codes) - elapsed_ms, 1)
        neighbours = np.arange(codes.size)[:, None] + np.arange(-reach, reach + 1)
        return offsets_ms[np.clip(neighbours, 0, codes.size - 1)]

    def search(proposals_ms: Milliseconds) -> Milliseconds:
        return _best_offsets_ms(proposals_ms, codes, elapsed_ms, error_rates, code)

    if not is_noisy.any():
        return search(stated_offsets_ms(codes, _CLEAN_REACH_LINES)) + elapsed_ms

    # Few codes are undamaged, but their slow bits can be voted first.
    steadied = np.where(is_noisy, vote_bits(codes, _SLOW_BITS_REACH_LINES, code.slow_bits), codes)
    offsets_ms = search(stated_offsets_ms(steadied, _NOISY_REACH_LINES))
    # A short run between gaps may hold no undamaged code. Two more kinds of proposal reach it.
    for _ in range(_REFINEMENTS):
        guessed = code.encode(np.rint(offsets_ms + elapsed_ms).astype(np.int64))
        # Where several lines in a row differ from the guess in the same bit, the guess is wrong.
        mended = guessed ^ vote_bits(guessed ^ codes, _MENDING_REACH_LINES, _HIGH_BITS)
        mended_ms = stated_offsets_ms(mended, _CLEAN_REACH_LINES)
        refined_ms = search(np.hstack([_gap_proposals_ms(offsets_ms, code), mended_ms]))
        if np.array_equal(refined_ms, offsets_ms):
            break
        offsets_ms = refined_ms
    return offsets_ms + elapsed_ms


def _gap_proposals_ms(offsets_ms: Milliseconds, code: TimeCode) -> Milliseconds:
    """Each line's own offset, and those of the firm runs on both sides with a small gap between."""
    runs = np.cumsum(np.abs(np.diff(offsets_ms, prepend=0)) > code.period_ms / 2)
    run_lengths = np.bincount(runs)[runs]
    firm_lines = np.flatnonzero(run_lengths >= min(_FIRM_RUN_LINES, run_lengths.max()))
    firm_before = firm_lines.take(np.searchsorted(runs[firm_lines], runs) - 1, mode="clip")
    firm_after = firm_lines.take(np.searchsorted(runs[firm_lines], runs, "right"), mode="clip")
    gaps_ms = code.period_ms * np.arange(-_FIRM_RUN_LINES, _NOISY_REACH_LINES)
    from_before_ms = offsets_ms[firm_before, None] + gaps_ms
    from_after_ms = offsets_ms[firm_after, None] - gaps_ms
    return np.hstack([offsets_ms[:, None], from_before_ms, from_after_ms])


def _best_offsets_ms(
    proposals_ms: Milliseconds,
    codes: Codes,
    elapsed_ms: Milliseconds,
    error_rates: Rates,
    code: TimeCode,
) -> Milliseconds:
    """One of the offsets proposed for each line. `proposals_ms` is (line, proposal)."""
    predicted_ms = proposals_ms + elapsed_ms[:, None]
    nats_per_error = np.log(1 / np.clip(error_rates, *_ERROR_RATE_LIMITS)[:, None] - 1)
    code_nats = np.empty(predicted_ms.shape, np.float32)
    for first in range(0, codes.size, _BATCH_LINES):
        lines = slice(first, first + _BATCH_LINES)
        errors = code.errors(codes[lines, None], predicted_ms[lines])
        code_nats[lines] = np.minimum(errors * nats_per_error[lines], _RUINED_CODE_NATS)
    is_noisy = error_rates > NOISY_ERROR_RATE
    path = _viterbi(proposals_ms, code_nats, is_noisy, code.period_ms, float(code.tolerance_ms))
    return proposals_ms[np.arange(codes.size), path]


@njit(cache=True, nogil=True, inline="always")
def _jump_nats(jump_ms: float, is_noisy: bool, period_ms: float, tolerance_ms: float) -> float:
    """The branch metric for a change of offset from one line to the next."""
    missing_lines = np.rint(jump_ms / period_ms)
    stray_ms = abs(jump_ms - missing_lines * period_ms)
    if missing_lines < 0 or stray_ms > 2 * tolerance_ms + _CLOCK_DRIFT * jump_ms:
        return _IRREGULAR_JUMP_NATS
    if missing_lines == 0:
        return float(_STRAY_NATS * stray_ms / tolerance_ms)
    per_log_length = _NOISY_GAP_LENGTH_NATS if is_noisy else _CLEAN_GAP_LENGTH_NATS
    length_nats = per_log_length * np.log(missing_lines)
    stray_nats = _STRAY_NATS * min(stray_ms / tolerance_ms, _MOST_STRAY_TOLERANCES)
    return float(min(_GAP_NATS + length_nats + stray_nats, _IRREGULAR_JUMP_NATS))


@njit(cache=True, nogil=True)
def _survivors(path_nats: NDArray[np.float64], order: NDArray[np.int64]) -> int:
    """Put the states that can still win in `order`, the cheapest first. Returns their number.

    The best path can reach any state by an irregular jump, so a path that is dearer cannot.
    """
    ceiling_nats = np.inf
    for nats in path_nats:
        ceiling_nats = min(ceiling_nats, nats + _IRREGULAR_JUMP_NATS)
    count = 0
    for state in range(path_nats.size):
        if path_nats[state] <= ceiling_nats:
            place = count
            while place and path_nats[order[place - 1]] > path_nats[state]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = state
            count += 1
    return count


@njit(cache=True, nogil=True)
def _viterbi(
    proposals_ms: Milliseconds,
    code_nats: NDArray[np.float32],
    is_noisy: NDArray[np.bool_],
    period_ms: float,
    tolerance_ms: float,
) -> NDArray[np.int64]:
    """The index of the proposal that the cheapest path takes at each line."""
    lines, states = code_nats.shape
    came_from = np.zeros((lines, states), np.int16)
    order = np.empty(states, np.int64)
    path_nats, best_nats = np.empty(states), np.empty(states)
    for state in range(states):
        path_nats[state] = code_nats[0, state]
    for line in range(1, lines):
        for state in range(states):
            best_nats[state] = np.inf
        old_ms = np.nan
        for old in order[: _survivors(path_nats, order)]:
            # Most neighbours propose the same offset, and only its cheapest state matters.
            if proposals_ms[line - 1, old] == old_ms:
                continue
            old_ms = proposals_ms[line - 1, old]
            for new in range(states):
                jump_ms = proposals_ms[line, new] - old_ms
                nats = path_nats[old] + _jump_nats(jump_ms, is_noisy[line], period_ms, tolerance_ms)
                if nats < best_nats[new]:
                    best_nats[new] = nats
                    came_from[line, new] = old
        for state in range(states):
            path_nats[state] = best_nats[state] + code_nats[line, state]

    path = np.empty(lines, np.int64)
    _survivors(path_nats, order)
    path[-1] = order[0]
    for line in range(lines - 1, 0, -1):
        path[line - 1] = came_from[line, path[line]]
    return path
