"""The time of every scan line, however damaged its time code.

`build_timeline` keeps the codes that fit the rhythm of the lines. `sequence_estimation` replaces
the others, and `time_doubt` says which lines' times are still in doubt.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.splitting import BETWEEN_PASSES_S
from seastar_sdr.decoder.timing.sequence_estimation import likeliest_times_ms
from seastar_sdr.decoder.timing.time_code import CODE_BITS, Codes, Milliseconds, TimeCode
from seastar_sdr.decoder.timing.time_doubt import uncertain_times
from seastar_sdr.decoder.voting import NOISY_ERROR_RATE, vote_bits

DAY_MS = 86_400_000

# It takes two lines to outvote one, and a few more to tell that a clock stands still.
_LEAST_LINES_TO_VOTE, _LEAST_LINES_TO_SEEM_FROZEN = 3, 6
# From line to line, the bits of a running clock's lowest byte differ half the time. Those of a
# frozen one differ only by bit errors. The margin and the limit were tuned on simulation.
_FROZEN_MARGIN, _MOST_FROZEN_CHANGE = 0.12, 0.27
# Codes count whole milliseconds, and estimated times do not.
_ROUNDING_MS = 0.5


@dataclass(frozen=True)
class Timeline:
    """Every array has one entry for each line received."""

    time_s: NDArray[np.float64]
    """Unix time. If it is not `dated`, only the time of day is true."""
    scan_index: NDArray[np.int64]
    """Scans since the first, missing ones included."""
    corrected: NDArray[np.bool_]
    """Whether the time is other than the line's own code says."""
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
        """A line's time in ISO 8601, without the date if that is unknown."""
        return self._as_text(self.time_s[line]) if self.is_known else None

    @cached_property
    def texts(self) -> list[str | None]:
        if not self.is_known:
            return [None] * self.time_s.size
        return [self._as_text(time_s) for time_s in self.time_s]

    def _as_text(self, time_s: float) -> str:
        text = iso_text(time_s)
        return text if self.dated else text.partition("T")[2]

    def shifted(self, offset_s: float) -> "Timeline":
        return replace(self, time_s=self.time_s + offset_s)

    def with_date(self, is_dated: bool) -> "Timeline":
        """A date is of no use without the time of day."""
        return replace(self, dated=is_dated and self.is_known)


def iso_text(unix_s: float) -> str:
    return to_datetime(unix_s).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def to_datetime(unix_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(unix_s * 1000))


def count_lines(elapsed: NDArray[np.float64], period: float) -> NDArray[np.int64]:
    """Line numbers from 0. Each step is at least one, also where time is unknown or runs back."""
    steps = np.fmax(np.rint(np.diff(elapsed) / period), 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)


def build_timeline(
    codes: Codes, arrivals_s: NDArray[np.float64], error_rates: NDArray[np.float64], code: TimeCode
) -> Timeline:
    """From each line's time code, arrival by the sample clock (or NaN), and bit error rate."""
    # Scans since the first, as far as they are known without the codes.
    scans = count_lines(arrivals_s * 1000, code.period_ms).astype(np.float64)
    elapsed_ms = scans * code.period_ms

    if codes.size >= _LEAST_LINES_TO_SEEM_FROZEN and _is_frozen(codes, error_rates):
        usual_code = vote_bits(codes, codes.size, (1 << CODE_BITS) - 1)[:1]
        time_s = np.rint(code.decode(usual_code)[0] + elapsed_ms) / 1000
        return Timeline(time_s, scans.astype(np.int64), corrected=scans > 0, is_frozen=True)

    stated_ms = code.decode(codes).astype(np.float64)
    time_ms = stated_ms
    strays_ms = np.abs(np.diff(stated_ms - elapsed_ms))
    if codes.size >= _LEAST_LINES_TO_VOTE and strays_ms.max() > code.tolerance_ms:
        likeliest_ms = likeliest_times_ms(codes, scans, error_rates, code)
        is_sound = np.abs(stated_ms - likeliest_ms) <= code.tolerance_ms + _ROUNDING_MS
        time_ms = np.where(is_sound, stated_ms, np.rint(likeliest_ms))

    uncertain = uncertain_times(codes, time_ms, scans, error_rates, code)
    if uncertain.all():
        return Timeline(
            elapsed_ms / 1000,
            scans.astype(np.int64),
            corrected=np.zeros(codes.size, np.bool_),
            dated=False,
            uncertain=uncertain,
        )
    time_ms = _without_wild_times(time_ms, elapsed_ms, uncertain, error_rates)
    scan_index = count_lines(time_ms, code.period_ms)
    return Timeline(time_ms / 1000, scan_index, corrected=time_ms != stated_ms, uncertain=uncertain)


def _is_frozen(codes: Codes, error_rates: NDArray[np.float64]) -> bool:
    changed_share = np.bitwise_count((codes[1:] ^ codes[:-1]) & 0xFF).mean() / 8
    by_errors = 2 * error_rates.mean()
    return bool(changed_share < min(_FROZEN_MARGIN + by_errors, _MOST_FROZEN_CHANGE))


def _without_wild_times(
    time_ms: Milliseconds,
    elapsed_ms: Milliseconds,
    is_uncertain: NDArray[np.bool_],
    error_rates: NDArray[np.float64],
) -> Milliseconds:
    """Lines that junk codes put far from the pass are counted on from the last line with a sure time.

    On a noisy link, such lines may truly be a scrap of another pass, and are left.
    """
    offsets_ms = time_ms - elapsed_ms
    sure_lines = np.flatnonzero(~is_uncertain)
    following = np.searchsorted(sure_lines, np.arange(time_ms.size))
    before_ms = offsets_ms[sure_lines.take(following - 1, mode="clip")]
    after_ms = offsets_ms[sure_lines.take(following, mode="clip")]
    astray_ms = np.minimum(np.abs(offsets_ms - before_ms), np.abs(offsets_ms - after_ms))
    is_wild = (astray_ms > 1000 * BETWEEN_PASSES_S) & (error_rates <= NOISY_ERROR_RATE)
    return np.where(is_wild, np.rint(before_ms + elapsed_ms), time_ms)


def join_words(words: NDArray[np.integer], word_bits: int) -> Codes:
    """The words of each row as one number, the first highest."""
    shifts = word_bits * np.arange(words.shape[-1] - 1, -1, -1)
    return np.asarray((words.astype(np.int64) << shifts).sum(axis=-1))
