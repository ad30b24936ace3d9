"""The confidence, |LLR|, of each bit of each frame, kept on disk until the pictures are made."""

import tempfile
import threading
from array import array
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, Soft

_NOT_STORED = -1


class SoftStore:
    """Frames with no doubtful bit take no room. The file has no name, and goes when closed."""

    def __init__(self, folder: Path | None, frame_bits: int) -> None:
        # Beside the frames, because the system's temporary folder is often in memory.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._reading = threading.Lock()
        self._frame_bits = frame_bits
        self._certain = np.full(frame_bits, CONFIDENT_LLR, np.int8)
        self._slots = array("l")
        """For each frame, its place among those in the file, or _NOT_STORED."""
        self._stored_frames = 0
        self._first_frame = 0

    def part(self, first: int) -> "SoftStore":
        """The frames from this one on, for reading. It shares this store's file."""
        view = copy(self)
        view._first_frame += first
        return view

    def extend(self, llrs: Sequence[Soft | None]) -> None:
        """A frame with no soft bits counts as certain."""
        confidence = np.array([self._certain if llr is None else llr for llr in llrs])
        np.abs(confidence, out=confidence)
        is_doubtful = confidence.min(axis=1) < CONFIDENT_LLR
        slots = np.where(is_doubtful, self._stored_frames + np.cumsum(is_doubtful) - 1, _NOT_STORED)
        self._slots.extend(slots.tolist())
        self._stored_frames += int(is_doubtful.sum())
        self._file.write(
            (confidence if is_doubtful.all() else confidence[is_doubtful]).ravel().data
        )
        self._file.flush()

    def read(self, frames: Sequence[int]) -> NDArray[np.uint8] | None:
        """As (frame, bit), or None if every bit was confident. Any thread may call it."""
        slots = np.array([self._slots[self._first_frame + frame] for frame in frames], np.int64)
        is_stored = slots != _NOT_STORED
        if not is_stored.any():
            return None
        first, last = slots[is_stored].min(), slots.max()
        stored = np.empty((last + 1 - first, self._frame_bits), np.uint8)
        with self._reading:
            self._file.seek(first * self._frame_bits)
            self._file.readinto(stored.ravel().data)
        if np.array_equal(slots, np.arange(first, last + 1)):
            return stored
        confidence = np.full((slots.size, self._frame_bits), CONFIDENT_LLR, np.uint8)
        confidence[is_stored] = stored[slots[is_stored] - first]
        return confidence

    def close(self) -> None:
        # Closing flushes, which can fail once more on a full disk.
        with suppress(OSError):
            self._file.close()
