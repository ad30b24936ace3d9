"""Some of a store's frames, read as if there were no others."""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from framing.frame import Words
from framing.storage.store import FrameStore

# Below this share of the store, reading the chosen frames whole is quicker than part of them all.
_SPARSE_SHARE = 0.1
# Reading a frame of less than this costs no more than asking for it.
_SMALL_FRAME_BYTES = 4096


def read_frames(store: FrameStore, frames: Sequence[int]) -> Words:
    """These frames, which are in rising order."""
    if not frames:
        return store.read(0, 0)
    span = frames[-1] - frames[0] + 1
    if span == len(frames):
        return store.read(frames[0], frames[-1] + 1)
    if len(frames) > _SPARSE_SHARE * span and store.layout.frame_bytes < _SMALL_FRAME_BYTES:
        return store.read(frames[0], frames[-1] + 1)[np.subtract(frames, frames[0])]
    return np.concatenate([store.read(frame, frame + 1) for frame in frames])


class FrameSelection(FrameStore):
    """For reading only. It shares the files of `source`, whose soft bits go by its own numbers."""

    def __init__(self, source: FrameStore, frames: NDArray[np.int64]) -> None:
        self.source = source
        self.frames = frames
        """The number in `source` of each frame here."""
        self.layout = source.layout
        self.soft = None
        self._arrivals_s = array("d", source.arrivals_s[frames].tolist())
        self.set_error_counts(source.sync_errors[frames], source.sync_bits[frames])

    def part(self, first: int, stop: int) -> "FrameSelection":
        return FrameSelection(self.source, self.frames[first:stop])

    def read(self, first: int = 0, stop: int | None = None) -> Words:
        return read_frames(self.source, self.frames[first:stop].tolist())

    def columns(self, words: slice) -> Words:
        if len(self) < len(self.source) * _SPARSE_SHARE:
            return np.concatenate([batch[:, words].copy() for _, batch in self.batches()])
        return self.source.columns(words)[self.frames]
