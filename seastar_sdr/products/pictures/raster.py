"""The rows of a swath's pictures: one for each scan, whether it was received or not.

A gap of a few lines is *bridged* in composites and maps, by linear interpolation between the lines
on either side. That goes for missing scans, and for pixels that are lost from one band or from all.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import SKETCH_PIXELS, Viewing, batches
from seastar_sdr.decoder.model import Swath

LineReader = Callable[[slice], Grid]
"""Gives one band's values on some of the swath's lines, with NaN where there are none."""

MAX_BRIDGED_LINES = 8
"""About 9 km, and what one lost packet of LRPT costs."""
# A dropout also cuts the line at each of its ends, so some columns lack two lines more.
_MAX_BRIDGED_RUN = MAX_BRIDGED_LINES + 2
# Twenty minutes: the gaps of one pass always fit. Longer ones shrink to share this.
_MAX_GAP_ROWS = 7200
_GAP_BETWEEN_PASSES_ROWS = 60
MAX_LINE_PERIOD_S = 0.25
"""Scans that are further apart in time are not neighbours, whatever their numbers say."""


def _rows_missing(scan_index: NDArray[np.int64]) -> NDArray[np.int64]:
    """After each line but the last."""
    missing = np.diff(scan_index) - 1
    missing[missing > _MAX_GAP_ROWS] = _GAP_BETWEEN_PASSES_ROWS
    is_long = missing > MAX_BRIDGED_LINES
    if (total := missing[is_long].sum()) > _MAX_GAP_ROWS:
        shrunk = missing[is_long] * _MAX_GAP_ROWS // total
        missing[is_long] = np.maximum(shrunk, MAX_BRIDGED_LINES + 1)
    return missing


def _bridge(values: Grid) -> None:
    """Fill each short run of NaN in a column that has a value at both ends."""
    is_missing = np.isnan(values)
    blank_rows_so_far: NDArray[np.int64] = np.cumsum(is_missing.all(axis=1))
    starts, columns = np.nonzero(is_missing[1:] & ~is_missing[:-1])
    for length in range(1, _MAX_BRIDGED_RUN + 1):
        # `starts` holds the row before each run that is still open.
        has_room = starts + length + 1 < len(values)
        starts, columns = starts[has_room], columns[has_room]
        ends_here = ~is_missing[starts + length + 1, columns]
        blank_rows = blank_rows_so_far[starts + length] - blank_rows_so_far[starts]
        is_bridged = ends_here & (blank_rows <= MAX_BRIDGED_LINES)
        rows, own_columns = starts[is_bridged], columns[is_bridged]
        before = values[rows, own_columns]
        step = (values[rows + length + 1, own_columns] - before) / (length + 1)
        for into_run in range(1, length + 1):
            values[rows + into_run, own_columns] = before + into_run * step
        starts, columns = starts[~ends_here], columns[~ends_here]


class Raster:
    def __init__(self, swath: Swath) -> None:
        self.swath = swath
        self.pixels: int = swath.counts.shape[2]
        missing = _rows_missing(swath.timeline.scan_index)
        self._row_of_line = np.r_[0, np.cumsum(missing + 1)]
        self.rows = int(self._row_of_line[-1]) + 1

        self.line_of_row = np.searchsorted(self._row_of_line, np.arange(self.rows), "right") - 1
        """The row's own line, or the last before it."""
        self._rows_past_line = np.arange(self.rows) - self._row_of_line[self.line_of_row]
        self.is_received = self._rows_past_line == 0
        self._periods_s = np.append(np.diff(swath.timeline.time_s) / (missing + 1), 0)
        is_short = np.append(missing <= MAX_BRIDGED_LINES, False)
        is_short &= np.abs(self._periods_s) < MAX_LINE_PERIOD_S
        self.is_drawn = self.is_received | is_short[self.line_of_row]
        """Whether a row is received or bridged."""

    def _lines_in(self, rows: slice) -> slice:
        first, stop = np.searchsorted(self._row_of_line, [rows.start, rows.stop]).tolist()
        return slice(first, stop)

    def as_received(self, read: LineReader, rows: slice) -> Grid:
        """With NaN for missing scans."""
        if self.is_received[rows].all():
            return read(self._lines_in(rows))
        values = np.full((rows.stop - rows.start, self.pixels), np.nan, np.float32)
        if self.is_received[rows].any():
            values[self.is_received[rows]] = read(self._lines_in(rows))
        return values

    def bridged(self, read: LineReader, rows: slice) -> Grid:
        values = self.as_received(read, rows)
        if not np.isnan(values.sum()):
            return values
        first = max(rows.start - _MAX_BRIDGED_RUN, 0)
        stop = min(rows.stop + _MAX_BRIDGED_RUN, self.rows)
        values = self.as_received(read, slice(first, stop))
        _bridge(values)
        values[~self.is_drawn[first:stop]] = np.nan
        return values[rows.start - first : rows.stop - first]

    def count_bridged_lines(self) -> int:
        """Those of which any pixel is bridged."""
        swath = self.swath
        living = swath.living_bands()

        def holes(band: int) -> LineReader:
            def read(lines: slice) -> Grid:
                values = np.zeros((lines.stop - lines.start, self.pixels), np.float32)
                if (lost := swath.lost(lines)) is not None:
                    values[lost[band]] = np.nan
                return values

            return read

        count = 0
        for rows in batches(self.rows):
            if self.is_received[rows].all() and swath.lost(self._lines_in(rows)) is None:
                continue
            is_bridged = np.zeros(rows.stop - rows.start, np.bool_)
            for read in map(holes, living):
                is_filled = np.isnan(self.as_received(read, rows)) & (self.bridged(read, rows) == 0)
                is_bridged |= is_filled.any(axis=1)
            count += int(is_bridged.sum())
        return count

    @cached_property
    def viewing(self) -> Viewing | None:
        """For each row. A bridged one is flown on from the line before, and the others have none."""
        if (of_lines := self.swath.viewing) is None or self.is_received.all():
            return of_lines
        viewing = of_lines.part(self.line_of_row)
        later_s = self._rows_past_line * self._periods_s[self.line_of_row]
        bridged = np.flatnonzero(self.is_drawn & ~self.is_received)
        flown = viewing.part(bridged).propagated(later_s[bridged])
        viewing.position_km[bridged] = flown.position_km
        viewing.velocity[bridged] = flown.velocity
        viewing.axes[bridged] = flown.axes
        viewing.position_km[~self.is_drawn] = np.nan
        return replace(viewing, time_s=viewing.time_s + np.where(self.is_drawn, later_s, 0))

    @cached_property
    def is_northbound(self) -> bool:
        """Scans start right of the track, which is east only when flying north."""
        if self.viewing is None:
            return False
        longitude_deg = self.viewing.coarse_geometry.longitude
        middle = SKETCH_PIXELS // 2
        right_less_left_deg = longitude_deg[:, middle - 1] - longitude_deg[:, middle + 1]
        # The sine is not misled by the date line.
        return bool(np.nansum(np.sin(np.radians(right_less_left_deg))) > 0)
