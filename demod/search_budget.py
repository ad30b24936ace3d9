"""A token bucket that limits the rate of acquisition attempts.

Without it, a band full of other signals would be searched at every block, and a replay would crawl.
Each block adds tokens and each operation spends them. Work is counted and not timed, which keeps
the result the same on every machine.
"""

from collections import deque

# One token is one trial of a carrier, which takes about a quarter of a millisecond.
SPECTRUM_TOKENS = 4
DEMODULATION_TOKENS = 16
NOTCH_TOKENS = 36

# So a fruitless search gets about 1% of real time, after a first tenth of a second.
_TOKENS_PER_BLOCK = 10
_BUCKET_TOKENS = 400
# A block with 4% more power than any in the last 16 s may hold the start of a signal.
_NEW_SIGNAL_POWER_RATIO = 1.04
_POWER_HISTORY_BLOCKS = 64


class SearchBudget:
    def __init__(self) -> None:
        self._tokens = _BUCKET_TOKENS
        self._recent_powers: deque[float] = deque(maxlen=_POWER_HISTORY_BLOCKS)

    def spend(self, tokens: int) -> None:
        """The bucket may go into debt, by as much as it holds."""
        self._tokens = max(self._tokens - tokens, -_BUCKET_TOKENS)

    def allows_search(self, block_power: float) -> bool:
        """Ask once for each block. A rise in power is searched even when the bucket is empty."""
        self._tokens = min(self._tokens + _TOKENS_PER_BLOCK, _BUCKET_TOKENS)
        has_risen = block_power > _NEW_SIGNAL_POWER_RATIO * max(self._recent_powers, default=0)
        self._recent_powers.append(block_power)
        return has_risen or self._tokens > 0
