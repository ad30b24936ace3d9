"""Say which lines' times the time codes do not establish: a likelihood-ratio test.

The voted times are held against rival ones. With a bit error rate p, a rival that needs d more bit
errors to explain the codes has odds of (p / (1 − p))^d. Times stand if all their rivals together
have small odds. There are three kinds of rival:

- a *chain* of lines on one rhythm, gaps included, is moved as one wrong bit would move it;
- a *run* of lines with no gap is moved by whole scans;
- a line beside a gap is put on the gap's other side.

Any junk reads as some time, so among ruined codes, one that no other bears out is in doubt too.

In: codes and voted times in milliseconds, for each line. Out: a mask of the lines in doubt.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.instruments.references import local_mean
from seastar_sdr.decoder.timing.time_code import CODE_BITS, Codes, Milliseconds, TimeCode

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

# A time is in doubt if it is wrong more often than one time in fifty.
_MOST_RIVAL_ODDS = 0.02
# A run is tried up to this many scans either way, which is as far as the search proposes.
_RIVAL_SCANS = 40
# These only keep the odds finite: beyond them the answer is already plain.
_LEAST_NATS, _MOST_NATS = -10, 50
# No link is taken as cleaner than this, nor as worse than the weakest that gives frames.
_ERROR_RATE_LIMITS = (1e-5, 0.3)
# A code with this many standard deviations more errors than the link explains is ruined, and ignored.
_RUINED_SIGMAS = 4.0
# Clocks of the scan and of the time code drift apart by less than this.
_DRIFT = 1e-4
# Where fewer of the codes within this reach are legible, one of them alone proves nothing.
_LEAST_LEGIBLE_SHARE, _LEGIBLE_REACH_LINES = 0.6, 12


class _Likelihoods:
    """How well the codes fit other times than the voted ones."""

    def __init__(
        self, codes: Codes, time_ms: Milliseconds, error_rates: NDArray[np.float64], code: TimeCode
    ) -> None:
        self._codes, self._time_ms, self._code = codes, time_ms, code
        rates = np.clip(error_rates, *_ERROR_RATE_LIMITS)
        self._errors = code.errors(codes, time_ms)
        expected_errors = CODE_BITS * rates
        most_errors = np.ceil(expected_errors + _RUINED_SIGMAS * np.sqrt(expected_errors))
        self.is_legible: Mask = self._errors <= most_errors
        self._nats_per_error = np.log(1 / rates - 1) * self.is_legible

    def nats_against(self, shift_ms: Milliseconds | float) -> NDArray[np.float64]:
        """How much less likely each line's code is if its time is later by so much."""
        errors = self._code.errors(self._codes, self._time_ms + shift_ms)
        return np.asarray((errors.astype(np.int64) - self._errors) * self._nats_per_error)

    def rival_odds(
        self, groups: Indices, shifts_ms: Iterable[Milliseconds | float]
    ) -> NDArray[np.float64]:
        """For each line, the odds that its whole group belongs at one of these other times."""
        odds = np.zeros(groups[-1] + 1)
        for shift_ms in shifts_ms:
            is_rival = np.broadcast_to(np.isfinite(shift_ms), groups.shape)
            nats = np.bincount(groups, self.nats_against(np.nan_to_num(shift_ms)))
            has_rival = np.bincount(groups, is_rival) > 0
            odds += np.where(has_rival, np.exp(-np.maximum(nats, _LEAST_NATS)), 0)
        return odds[groups]

    def lone_odds(self, shift_ms: Milliseconds) -> NDArray[np.float64]:
        """For each line, the odds that it alone is later by so much."""
        return np.exp(-np.clip(self.nats_against(shift_ms), _LEAST_NATS, _MOST_NATS))


def _numbered(is_first: Mask) -> Indices:
    """Group numbers from 0, given whether each line after the first begins a new group."""
    return np.r_[0, np.cumsum(is_first)].astype(np.int64)


def _one_bit_shifts_ms(
    time_ms: Milliseconds, chains: Indices, code: TimeCode
) -> list[Milliseconds]:
    """For each bit, how far an error in it moves each chain. NaN if that makes no other true code."""
    first_ms = np.rint(time_ms[np.searchsorted(chains, chains)]).astype(np.int64)
    shifts_ms = []
    for bit in range(CODE_BITS):
        wrong = code.encode(first_ms) ^ (1 << bit)
        shift_ms = code.decode(wrong) - first_ms
        is_valid_code = code.encode(first_ms + shift_ms) == wrong
        is_another_scan = np.abs(shift_ms) > code.period_ms / 2
        shifts_ms.append(np.where(is_valid_code & is_another_scan, shift_ms, np.nan))
    return shifts_ms


def _is_unbracketed(is_legible: Mask, runs: Indices) -> Mask:
    """Lines with no legible code at or before them in their run, or none at or after."""
    before = np.maximum.accumulate(np.where(is_legible, runs, -1))
    after = np.minimum.accumulate(np.where(is_legible, runs, runs[-1] + 1)[::-1])[::-1]
    return np.asarray((before != runs) | (after != runs))


def _is_uncorroborated(is_legible: Mask, runs: Indices) -> Mask:
    """Lines whose run rests on a single code, where the codes around are mostly ruined."""
    is_alone = np.bincount(runs, is_legible)[runs] < 2
    return is_alone & (local_mean(is_legible, _LEGIBLE_REACH_LINES) < _LEAST_LEGIBLE_SHARE)


def _is_out_of_order(time_ms: Milliseconds) -> Mask:
    """Single lines whose time does not lie between those of two neighbours that are in order."""
    before, own, after = time_ms[:-2], time_ms[1:-1], time_ms[2:]
    is_out = np.zeros(time_ms.size, np.bool_)
    is_out[1:-1] = (before < after) & ((own < before) | (own > after))
    return is_out


def uncertain_times(
    codes: Codes,
    time_ms: Milliseconds,
    scans: NDArray[np.float64],
    error_rates: NDArray[np.float64],
    code: TimeCode,
) -> Mask:
    """`scans` counts the scans since the first line, as far as they are known without the codes."""
    likelihoods = _Likelihoods(codes, time_ms, error_rates, code)
    jumps_ms = np.diff(time_ms - scans * code.period_ms)
    missing = np.rint(jumps_ms / code.period_ms)
    allowed_ms = 2 * code.tolerance_ms + 1 + _DRIFT * np.abs(np.diff(time_ms))
    is_off_rhythm = (np.abs(jumps_ms - missing * code.period_ms) > allowed_ms) | (missing < 0)
    chains = _numbered(is_off_rhythm)
    runs = _numbered(is_off_rhythm | (missing != 0))

    odds = likelihoods.rival_odds(chains, _one_bit_shifts_ms(time_ms, chains, code))
    has_gaps = runs[-1] > 0
    if has_gaps:
        shifts_ms = [n * code.period_ms for n in range(-_RIVAL_SCANS, _RIVAL_SCANS + 1) if n]
        odds += likelihoods.rival_odds(runs, shifts_ms)
        before_gap = np.flatnonzero(np.diff(runs) > 0)
        after_gap = before_gap + 1
        odds[before_gap] += likelihoods.lone_odds(np.r_[jumps_ms, 0])[before_gap]
        odds[after_gap] += likelihoods.lone_odds(np.r_[0, -jumps_ms])[after_gap]
    return (
        (odds > _MOST_RIVAL_ODDS)
        | _is_unbracketed(likelihoods.is_legible, runs)
        | _is_uncorroborated(likelihoods.is_legible, runs)
        | _is_out_of_order(time_ms)
    )
