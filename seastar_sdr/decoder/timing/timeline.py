"""Put every line at its true time, however damaged its time code.

Lines come at a steady rate, so each line's code proposes a time for all its neighbours.
A Viterbi search keeps to the proposal that needs fewest bit errors to explain the codes, and
changes to another only where that is cheaper than the errors: at a real gap.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.decoder.timing.time_code import Codes, Milliseconds, TimeCode
from seastar_sdr.decoder.timing.time_doubt import uncertain_times
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, vote_bits

DAY_MS = 86_400_000
_REACH_LINES = 40
_CLEAN_REACH_LINES = 12
_FIRM_RUN_LINES = 8
_REFINEMENTS = 2
_HIGH_BITS = (1 << 40) - (1 << 8)
BETWEEN_PASSES_S = 1000
# Costs are negative log probabilities.
_RUINED_CODE_COST = 25.0
_GAP_COST = 5.0
_IRREGULAR_JUMP_COST = 30.0
_BATCH_LINES = 2048


@dataclass(frozen=True)
class Timeline:
    """`time_s` is Unix time. Without a date it counts from the midnight before the pass."""

    time_s: NDArray[np.float64]
    scan_index: NDArray[np.int64]
    corrected: NDArray[np.bool_]
    dated: bool = True
    is_frozen: bool = False
    """Whether the codes stood still, so that the lines were counted on from them."""
    uncertain: NDArray[np.bool_] | None = None
    """The lines whose time is only the likeliest of several. None if there are none."""

    @property
    def is_uncertain(self) -> NDArray[np.bool_]:
        return np.zeros(self.time_s.size, np.bool_) if self.uncertain is None else self.uncertain

    @property
    def is_known(self) -> bool:
        """If not, `time_s` only spaces the lines, and must not be shown."""
        return not self.is_uncertain.all()

    def gaps(self) -> list[tuple[int, int]]:
        """The line after each gap, and how many are missing before it."""
        missing = np.diff(self.scan_index) - 1
        return [(int(line) + 1, int(missing[line])) for line in np.flatnonzero(missing)]

    def text(self, line: int) -> str | None:
        if not self.is_known:
            return None
        return iso_text(self.time_s[line])[0 if self.dated else 11 :]

    @cached_property
    def texts(self) -> list[str | None]:
        if not self.is_known:
            return [None] * self.time_s.size
        return [iso_text(time_s)[0 if self.dated else 11 :] for time_s in self.time_s]

    def shifted(self, offset_s: float) -> "Timeline":
        return replace(self, time_s=self.time_s + offset_s)

    def with_date(self, is_dated: bool) -> "Timeline":
        """A date is of no use without the time of day."""
        return replace(self, dated=is_dated and self.is_known)

    def passes(self) -> list[NDArray[np.int64]]:
        """The lines in groups that are far apart in time."""
        order = np.argsort(self.time_s, kind="stable")
        breaks = np.flatnonzero(np.diff(self.time_s[order]) > BETWEEN_PASSES_S) + 1
        return [np.sort(lines) for lines in np.split(order, breaks)]


def iso_text(unix_s: float) -> str:
    return to_datetime(unix_s).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def to_datetime(unix_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(unix_s * 1000))


def _windows(lines: int, reach: int) -> NDArray[np.int64]:
    return np.clip(np.arange(lines)[:, None] + np.arange(-reach, reach + 1), 0, lines - 1)


@njit(cache=True, nogil=True)
def _cheapest_path(
    offsets_ms: Milliseconds,
    costs: NDArray[np.float32],
    noisy: NDArray[np.bool_],
    period_ms: float,
    tolerance_ms: float,
) -> NDArray[np.int64]:
    lines, states = costs.shape
    came_from = np.zeros((lines, states), np.int16)
    total = costs[0].astype(np.float64)
    for line in range(1, lines):
        best = np.full(states, np.inf)
        ceiling = total.min() + _IRREGULAR_JUMP_COST
        seen_ms = np.nan
        for old in np.argsort(total):
            if total[old] > ceiling:
                break
            if offsets_ms[line - 1, old] == seen_ms:
                continue
            seen_ms = offsets_ms[line - 1, old]
            for new in range(states):
                jump_ms = offsets_ms[line, new] - seen_ms
                missing = np.rint(jump_ms / period_ms)
                stray_ms = abs(jump_ms - missing * period_ms)
                if missing < 0 or stray_ms > 2 * tolerance_ms + 1e-4 * jump_ms:
                    cost = _IRREGULAR_JUMP_COST
                elif missing == 0:
                    cost = 2 * stray_ms / tolerance_ms
                else:
                    # Among noisy codes, some will seem to lie a whole number of lines away.
                    length_cost = (2.5 if noisy[line] else 0.8) * np.log(missing)
                    cost = min(
                        _GAP_COST + length_cost + 2 * min(stray_ms / tolerance_ms, 2),
                        _IRREGULAR_JUMP_COST,
                    )
                if total[old] + cost < best[new]:
                    best[new], came_from[line, new] = total[old] + cost, old
        total = best + costs[line]
    path = np.empty(lines, np.int64)
    path[-1] = np.argmin(total)
    for line in range(lines - 1, 0, -1):
        path[line - 1] = came_from[line, path[line]]
    return path


def _costs(
    codes: Codes, predicted_ms: Milliseconds, error_rates: NDArray[np.float64], code: TimeCode
) -> NDArray[np.float32]:
    errors = code.errors(codes[:, None], predicted_ms)
    rates = np.clip(error_rates, 1e-4, 0.3)[:, None]
    return np.minimum(errors * np.log(1 / rates - 1), _RUINED_CODE_COST).astype(np.float32)


def _choose(
    offsets_ms: Milliseconds,
    codes: Codes,
    elapsed_ms: Milliseconds,
    error_rates: NDArray[np.float64],
    code: TimeCode,
) -> Milliseconds:
    """One of the offsets proposed for each line."""
    predicted_ms = offsets_ms + elapsed_ms[:, None]
    batches = (slice(first, first + _BATCH_LINES) for first in range(0, codes.size, _BATCH_LINES))
    costs = np.vstack([_costs(codes[b], predicted_ms[b], error_rates[b], code) for b in batches])
    path = _cheapest_path(
        offsets_ms, costs, error_rates > NOISY_ERROR_RATE, code.period_ms, float(code.tolerance_ms)
    )
    return offsets_ms[np.arange(codes.size), path]


def _gap_proposals(chosen_ms: Milliseconds, code: TimeCode) -> Milliseconds:
    """The long runs before and after each line, with every small number of lines missing between."""
    runs = np.cumsum(np.abs(np.diff(chosen_ms, prepend=0)) > code.period_ms / 2)
    lengths = np.bincount(runs)[runs]
    firm = np.flatnonzero(lengths >= min(_FIRM_RUN_LINES, lengths.max()))
    nearest = np.searchsorted(runs[firm], runs) - 1, np.searchsorted(runs[firm], runs, "right")
    before_ms, after_ms = (chosen_ms[firm.take(at, mode="clip"), None] for at in nearest)
    missing_ms = code.period_ms * np.arange(-_FIRM_RUN_LINES, _REACH_LINES)
    return np.hstack([chosen_ms[:, None], before_ms + missing_ms, after_ms - missing_ms])


def _vote(
    codes: Codes, steps: NDArray[np.float64], error_rates: NDArray[np.float64], code: TimeCode
) -> Milliseconds:
    noisy = error_rates > NOISY_ERROR_RATE
    # On a noisy link few codes are whole, but their slow bits can be voted first.
    steadied = np.where(noisy, vote_bits(codes, 7, code.slow_bits), codes) if noisy.any() else codes
    elapsed_ms = steps * code.period_ms
    stated_ms = np.round(code.decode(steadied) - elapsed_ms, 1)
    windows = _windows(codes.size, _REACH_LINES if noisy.any() else _CLEAN_REACH_LINES)
    chosen_ms = _choose(stated_ms[windows], codes, elapsed_ms, error_rates, code)
    # A short run between gaps may hold no whole code at all. Two more kinds of proposal reach it.
    for _ in range(_REFINEMENTS * bool(noisy.any())):
        guess = code.encode(np.rint(chosen_ms + elapsed_ms).astype(np.int64))
        mended = guess ^ vote_bits(guess ^ codes, 4, _HIGH_BITS)
        mended_ms = np.round(code.decode(mended) - elapsed_ms, 1)[
            _windows(codes.size, _CLEAN_REACH_LINES)
        ]
        proposals_ms = np.hstack([_gap_proposals(chosen_ms, code), mended_ms])
        chosen_ms = _choose(proposals_ms, codes, elapsed_ms, error_rates, code)
    return chosen_ms + elapsed_ms


def count_lines(elapsed: NDArray[np.float64], period: float) -> NDArray[np.int64]:
    """Line numbers from 0. Each step is at least one, also where time is unknown or runs back."""
    steps = np.fmax(np.rint(np.diff(elapsed) / period), 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)


def _stands_still(codes: Codes, error_rates: NDArray[np.float64]) -> bool:
    """The lowest bits of a running clock differ half the time, line to line."""
    differ = np.bitwise_count((codes[1:] ^ codes[:-1]) & 0xFF).mean() / 8
    return bool(differ < min(0.12 + 2 * error_rates.mean(), 0.27))


def _without_wild_times(
    time_ms: Milliseconds,
    elapsed_ms: Milliseconds,
    is_uncertain: NDArray[np.bool_],
    error_rates: NDArray[np.float64],
) -> Milliseconds:
    """Lines that junk codes put far from the pass are counted on from the last line with a sure time.

    On a noisy link, such lines may truly be a scrap of another pass, and are left.
    """
    offsets_ms, sure = time_ms - elapsed_ms, np.flatnonzero(~is_uncertain)
    following = np.searchsorted(sure, np.arange(time_ms.size))
    before_ms, after_ms = (offsets_ms[sure.take(following + n, mode="clip")] for n in (-1, 0))
    astray_ms = np.minimum(np.abs(offsets_ms - before_ms), np.abs(offsets_ms - after_ms))
    is_wild = (astray_ms > 1000 * BETWEEN_PASSES_S) & (error_rates <= NOISY_ERROR_RATE)
    return np.where(is_wild, np.rint(before_ms + elapsed_ms), time_ms)


def build_timeline(
    codes: Codes, arrivals_s: NDArray[np.float64], error_rates: NDArray[np.float64], code: TimeCode
) -> Timeline:
    """`arrivals_s` is by the sample clock, NaN where unknown."""
    stated_ms = time_ms = code.decode(codes).astype(np.float64)
    steps = count_lines(arrivals_s * 1000, code.period_ms).astype(np.float64)
    strays_ms = np.diff(stated_ms - steps * code.period_ms)
    if codes.size > 5 and _stands_still(codes, error_rates):
        still_ms = code.decode(vote_bits(codes, codes.size, (1 << 40) - 1)[:1])[0]
        time_s = np.rint(still_ms + steps * code.period_ms) / 1000
        return Timeline(time_s, steps.astype(np.int64), steps > 0, is_frozen=True)
    # It takes two to outvote one.
    if codes.size > 2 and np.abs(strays_ms).max() > code.tolerance_ms:
        voted_ms = _vote(codes, steps, error_rates, code)
        sound = np.abs(stated_ms - voted_ms) <= code.tolerance_ms + 0.5
        time_ms = np.where(sound, stated_ms, np.rint(voted_ms))
    uncertain = uncertain_times(codes, time_ms, steps, error_rates, code)
    if uncertain.all():
        return Timeline(
            steps * code.period_ms / 1000,
            steps.astype(np.int64),
            corrected=np.zeros(codes.size, np.bool_),
            dated=False,
            uncertain=uncertain,
        )
    time_ms = _without_wild_times(time_ms, steps * code.period_ms, uncertain, error_rates)
    scan_index = count_lines(time_ms, code.period_ms)
    return Timeline(time_ms / 1000, scan_index, time_ms != stated_ms, uncertain=uncertain)


def join_words(words: NDArray[np.integer], word_bits: int) -> Codes:
    """The words of each row as one number, the first highest."""
    shifts = word_bits * np.arange(words.shape[-1] - 1, -1, -1)
    return np.asarray((words.astype(np.int64) << shifts).sum(axis=-1))
