"""Find where frames were lost between two line syncs, when there is no sample clock to say.

The line times give how many frames are missing. Two tests on the pixels give their place.

Word alignment: pixels are ten bits, packed four to five bytes, and a frame's share of the stream is
not a multiple of five bytes. Read at the wrong alignment, pixels look jagged. The smoothest of the
five alignments gives the number of frames lost so far, modulo five.

Change-point detection: frames before the loss resemble the line above, and frames after it resemble
the line below. The loss is put at the minimum of the cumulative sum (CUSUM) of the difference
between the two log costs. This finds what alignment cannot see, a loss of 5, 10, 15... frames.

In: the frames between the two syncs, their places if none were missing, and how many are missing.
Out: for each frame, how many of the missing ones went before it, or None if that cannot be told.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.frame import unpack_ten_bit
from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import FRAMES_PER_LINE, LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.meteor.syncs import Bytes, Indices, shift_left

LostBefore = list[int | None]

# Four pixels fill five bytes, so there are five alignments.
_GROUP_BYTES = _ALIGNMENTS = 5
# An alignment is believed if it is this much smoother than the next best. Tuned on simulation.
_CLEAR_MARGIN = 0.85
# This bounds the time that is spent on a long stretch of junk.
_MAX_FRAMES_TO_ALIGN = 100
# So many frames on each side hold the whole of the line above and the line below.
_NEIGHBOUR_FRAMES = FRAMES_PER_LINE + 1
# The next three were tuned on simulation. A side with no line is given this many times the best cost.
_NO_NEIGHBOUR_FACTOR = 3
# This keeps the logarithm of a perfect match finite.
_COST_FLOOR = 0.3
# Every place for the loss whose sum is within this of the minimum fits about as well.
_CUSUM_MARGIN = 0.5


@dataclass(frozen=True)
class Loss:
    """Some frames that are missing between two line syncs."""

    store: FrameStore
    places: Indices
    """Of every frame in the store, with the missing frames not yet allowed for."""
    missing: int
    bit_shift: int
    """How many bits into a byte the first sync begins."""

    def locate(self, frames: range) -> LostBefore:
        """By alignment where that can tell, and otherwise by the neighbouring lines."""
        lost_before = self._by_alignment(frames)
        is_unseen = self.missing % _ALIGNMENTS == 0 or set(lost_before) == {None}
        if is_unseen and 0 < len(frames) <= FRAMES_PER_LINE:
            return self.by_neighbouring_lines(frames)
        return lost_before

    def _by_alignment(self, frames: range) -> LostBefore:
        unknown: LostBefore = [None] * len(frames)
        if not 0 < len(frames) <= _MAX_FRAMES_TO_ALIGN:
            return unknown
        received = layout.imager_bytes(self.store.read(frames.start, frames.stop))
        lost_so_far = 0
        lost_before: LostBefore = []
        for frame, piece in zip(frames, shift_left(received, self.bit_shift), strict=True):
            roughness = [
                _roughness(piece, int(self.places[frame]) + (lost_so_far + more) * PIECE_BYTES)
                for more in range(_ALIGNMENTS)
            ]
            best, second_best = np.sort(roughness)[:2]
            if best < _CLEAR_MARGIN * second_best:
                lost_so_far += int(np.argmin(roughness))
                lost_before.append(lost_so_far)
            else:
                lost_before.append(None)

        if self.missing < _ALIGNMENTS:
            return lost_before if lost_so_far <= self.missing else unknown
        # Whole fives cannot be seen, so they can be placed only if there is just one break.
        seen = self.missing % _ALIGNMENTS
        if seen and set(lost_before) <= {None, 0, seen}:
            return [self.missing if lost == seen else lost for lost in lost_before]
        return unknown

    def by_neighbouring_lines(self, frames: range) -> LostBefore:
        """Takes all the missing frames to be in one run."""
        first = max(frames.start - _NEIGHBOUR_FRAMES, 0)
        stop = min(frames.stop + _NEIGHBOUR_FRAMES, len(self.store))
        received = layout.imager_bytes(self.store.read(first, stop)).ravel()
        stream = shift_left(received, self.bit_shift).astype(np.int16)

        # The cost of each frame if it came before the loss, and if it came after.
        costs = np.empty((2, len(frames)))
        for n, frame in enumerate(frames):
            start = (frame - first) * PIECE_BYTES
            place = self.places[frame]
            place_if_after = place + self.missing * PIECE_BYTES
            costs[0, n] = _difference_from_line(stream, start, place, lines_on=-1)
            costs[1, n] = _difference_from_line(stream, start, place_if_after, lines_on=1)
        if np.isnan(costs).all():
            return [None] * len(frames)
        middling_cost = _NO_NEIGHBOUR_FACTOR * float(np.nanmin(costs)) + 1
        if_before, if_after = np.log(np.nan_to_num(costs, nan=middling_cost) + _COST_FLOOR)

        cusum = np.r_[0, np.cumsum(if_before - if_after)]
        # Over a plain scene, several places fit. The frames between those stay unplaced.
        earliest, latest = np.flatnonzero(cusum < cusum.min() + _CUSUM_MARGIN)[[0, -1]].tolist()
        lost_before: LostBefore = [None] * len(frames)
        lost_before[:earliest] = [0] * earliest
        lost_before[latest:] = [self.missing] * (len(frames) - latest)
        return lost_before


def _roughness(piece: Bytes, place: int) -> float:
    """The mean step between neighbouring pixels, if a frame's bytes lay at this place."""
    columns = (place + np.arange(PIECE_BYTES)) % LINE_BYTES
    is_earth = (columns >= layout.EARTH.start) & (columns < layout.EARTH.stop)
    begins_group = is_earth & (columns % _GROUP_BYTES == 0)
    starts = np.flatnonzero(begins_group[: -(_GROUP_BYTES - 1)])
    words = unpack_ten_bit(piece[starts[:, None] + np.arange(_GROUP_BYTES)]).astype(np.int64)
    return float(np.abs(np.diff(words, axis=1)).mean())


def _difference_from_line(
    stream: NDArray[np.int16], start: int, place: int, lines_on: int
) -> float:
    """Between the frame at `start` and the same pixels of another line. NaN if there is none."""
    columns = (place + np.arange(PIECE_BYTES)) % LINE_BYTES
    # The first byte of each group is the top eight bits of a pixel.
    own = start + np.flatnonzero((columns % _GROUP_BYTES == 0) & (columns >= layout.EARTH.start))
    other = own + lines_on * LINE_BYTES
    if other[0] < 0 or other[-1] >= stream.size:
        return np.nan
    return float(np.abs(stream[own] - stream[other]).mean())
