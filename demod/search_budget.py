"""Ration the search, so that a band full of something else does not slow a replay to a crawl.

Work is counted rather than timed, which keeps the result the same on every machine.
"""

from collections import deque

# In units of one trial of a carrier, which takes about a quarter of a millisecond.
SPECTRUM_COST, DEMODULATION_COST, NOTCH_COST = 4, 16, 36
_ALLOWANCE_PER_BLOCK = 10
_MOST_SAVED = 400
_NEW_POWER_RATIO = 1.04


class SearchBudget:
    def __init__(self) -> None:
        self._saved = _MOST_SAVED
        self._powers: deque[float] = deque(maxlen=64)

    def spend(self, cost: int) -> None:
        self._saved = max(self._saved - cost, -_MOST_SAVED)

    def allows_search(self, block_power: float) -> bool:
        """Ask once for each block. More power than of late always earns a look."""
        self._saved = min(self._saved + _ALLOWANCE_PER_BLOCK, _MOST_SAVED)
        is_new = block_power > _NEW_POWER_RATIO * max(self._powers, default=0)
        self._powers.append(block_power)
        return is_new or self._saved > 0
