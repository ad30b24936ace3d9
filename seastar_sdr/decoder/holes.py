"""The pixels of a swath that never came, or are junk. Whole lines take no room."""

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
            before = self.of_line(line)
            self._packed[line], self.lines[line] = np.packbits(before | lost, axis=1), True
            self.count += int(np.count_nonzero(lost & ~before))

    def of_line(self, line: int) -> NDArray[np.bool_]:
        """As (band, pixel)."""
        bands, _, pixels = self._shape
        if line not in self._packed:
            return np.zeros((bands, pixels), np.bool_)
        return np.unpackbits(self._packed[line], axis=1, count=pixels).view(np.bool_)

    def within(self, lines: slice) -> NDArray[np.bool_] | None:
        if not self.lines[lines].any():
            return None
        (bands, total, pixels), own = self._shape, self.lines[lines]
        lost = np.zeros((bands, own.size, pixels), np.bool_)
        for n in np.flatnonzero(own):
            lost[:, n] = self.of_line(range(total)[lines][n])
        return lost
