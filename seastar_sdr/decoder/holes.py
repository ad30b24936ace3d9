"""The pixels of a swath that never came. Whole lines take no room."""

import numpy as np
from numpy.typing import NDArray


class Holes:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._packed = shape, dict[int, NDArray[np.uint8]]()
        self.lines = np.zeros(shape[1], np.bool_)
        self.count = 0

    def add(self, line: int, lost: NDArray[np.bool_]) -> None:
        """`lost` is as (band, pixel)."""
        if lost.any():
            self._packed[line], self.lines[line] = np.packbits(lost, axis=1), True
            self.count += int(lost.sum())

    def within(self, lines: slice) -> NDArray[np.bool_] | None:
        if not self.lines[lines].any():
            return None
        (bands, total, pixels), own = self._shape, self.lines[lines]
        lost = np.zeros((bands, own.size, pixels), np.bool_)
        for n in np.flatnonzero(own):
            lost[:, n] = np.unpackbits(self._packed[range(total)[lines][n]], axis=1, count=pixels)
        return lost
