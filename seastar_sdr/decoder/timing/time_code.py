"""How a downlink writes the time of a scan line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int64]
Milliseconds = NDArray[np.float64]

CODE_BITS = 40
"""Of the longest code. Meteor-M's has 32."""


@dataclass(frozen=True)
class TimeCode:
    period_ms: float
    """From one line to the next."""
    tolerance_ms: int
    """How far a sound code strays from the rhythm of the lines."""
    encode: Callable[[NDArray[np.int64]], Codes]
    """From Unix milliseconds to the code's bits, as one number. `decode` is its inverse."""
    decode: Callable[[Codes], NDArray[np.int64]]
    slow_bits: int = 0
    """Mask of the bits that hardly ever change, such as the day's."""
    tick_ms: int = 1
    """The step of the code's lowest count. The tolerance is a whole number of these."""

    def errors(self, codes: Codes, time_ms: Milliseconds) -> NDArray[np.uint8]:
        """How many bits of each code are wrong if it was sent at about this time."""
        nearest_ms = np.rint(time_ms).astype(np.int64)
        fewest_errors = np.full(nearest_ms.shape, np.iinfo(np.uint8).max, np.uint8)
        for stray_ms in range(-self.tolerance_ms, self.tolerance_ms + 1, self.tick_ms):
            errors = np.bitwise_count(self.encode(nearest_ms + stray_ms) ^ codes)
            fewest_errors = np.minimum(fewest_errors, errors)
        return fewest_errors
