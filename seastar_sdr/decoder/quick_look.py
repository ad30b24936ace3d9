"""A rough picture for the live page, built a line at a time while frames are still coming.

Each decoder gives a `LineReader`, which knows its own imager's layout. This module only thins the
lines to a common width, and stretches them to grey levels.
"""

from collections.abc import Sequence

import numpy as np

from framing.frame import Frame
from framing.storage.store import Layout
from seastar_sdr.decoder.model import LineReader, RoughLine
from seastar_sdr.decoder.passes import DownlinkRow

WIDTH = 512
# Twenty minutes, at 6.5 lines a second.
_MAX_LINES = 8000
_SOLAR, _THERMAL = 0, 1
# The stretch is set by about this many lines, and by every so many of their pixels.
_SAMPLE_LINES, _SAMPLE_PIXEL_STEP = 64, 4
# The percentiles of the counts that are drawn black and white, and the one that tells day.
_BLACK_PERCENT, _BRIGHT_PERCENT, _WHITE_PERCENT = 5, 80, 98
# By night the solar band is flat: its bright pixels are less than this above its darkest.
_DAYLIGHT_COUNTS = 30
# This lifts land and sea, which are dark beside cloud.
_SOLAR_EXPONENT = 0.6


class QuickLook:
    def __init__(self, downlinks: Sequence[DownlinkRow]) -> None:
        self._downlinks = downlinks
        self._readers: dict[Layout, list[LineReader]] = {}
        # As (line, solar or thermal, pixel).
        self._lines = np.empty((_MAX_LINES, 2, WIDTH), np.int16)
        self.count = 0

    def add(self, frame: Frame, layout: Layout) -> None:
        """Offer a frame to the reader of each downlink that it could be from."""
        if layout not in self._readers:
            self._readers[layout] = self._new_readers(layout)
        for read in self._readers[layout]:
            if line := read(frame):
                self._keep(line)
                return

    def grey(self, first: int, most: int) -> bytes:
        """Up to `most` lines from `first` on, a byte a pixel, stretched to suit all lines so far.

        The solar band is shown by day, and the thermal one by night.
        """
        if first >= self.count:
            return b""
        line_step = self.count // _SAMPLE_LINES + 1
        sample = self._lines[: self.count : line_step, :, ::_SAMPLE_PIXEL_STEP]
        black, bright, white = np.percentile(
            sample, [_BLACK_PERCENT, _BRIGHT_PERCENT, _WHITE_PERCENT], axis=(0, 2)
        )
        is_night = bright[_SOLAR] - black[_SOLAR] < _DAYLIGHT_COUNTS
        band = _THERMAL if is_night else _SOLAR
        counts = self._lines[first : min(first + most, self.count), band]
        levels = np.clip((counts - black[band]) / (white[band] - black[band] + 1), 0, 1)
        if not is_night:
            levels = levels**_SOLAR_EXPONENT
        return bytes((255 * levels).astype(np.uint8).tobytes())

    def _new_readers(self, layout: Layout) -> list[LineReader]:
        rows = [row for row in self._downlinks if row.could_have_sent(layout)]
        readers = [row.decoder().new_line_reader() for row in rows]
        return [reader for reader in readers if reader is not None]

    def _keep(self, line: RoughLine) -> None:
        if self.count < _MAX_LINES:
            pixels = np.linspace(0, line.solar.size - 1, WIDTH).astype(int)
            self._lines[self.count, _SOLAR] = line.solar[pixels]
            self._lines[self.count, _THERMAL] = line.thermal[pixels]
            self.count += 1
