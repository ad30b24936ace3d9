"""A mask of the pixels of a swath that never came, or are junk.

Few lines have any, so only those lines are stored, at one bit a pixel.
"""

import numpy as np
from numpy.typing import NDArray


class Holes:
    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is the swath's: (band, line, pixel)."""
        self._bands, line_count, self._pixels = shape
        self._packed_by_line: dict[int, NDArray[np.uint8]] = {}
        self.lines = np.zeros(line_count, np.bool_)
        """Whether each line has any hole."""
        self.count = 0
        """Of pixels, over all bands."""

    def add(self, line: int, lost: NDArray[np.bool_]) -> None:
        """Mark more of a line's pixels. `lost` is (band, pixel)."""
        if not lost.any():
            return
        before = self.of_line(line)
        self._packed_by_line[line] = np.packbits(before | lost, axis=1)
        self.lines[line] = True
        self.count += int(np.count_nonzero(lost & ~before))

    def of_line(self, line: int) -> NDArray[np.bool_]:
        """The mask of one line, as (band, pixel)."""
        if line not in self._packed_by_line:
            return np.zeros((self._bands, self._pixels), np.bool_)
        return np.unpackbits(self._packed_by_line[line], axis=1, count=self._pixels).view(np.bool_)

    def within(self, lines: slice) -> NDArray[np.bool_] | None:
        """The mask of these lines, as (band, line, pixel), or None if they have no hole."""
        has_holes = self.lines[lines]
        if not has_holes.any():
            return None
        line_numbers = range(self.lines.size)[lines]
        lost = np.zeros((self._bands, has_holes.size, self._pixels), np.bool_)
        for row in np.flatnonzero(has_holes):
            lost[:, row] = self.of_line(line_numbers[row])
        return lost
