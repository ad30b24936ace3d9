"""The confidence, |LLR|, of each bit of each frame, kept on disk until the pictures are made."""

import tempfile
from array import array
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
        self._frame_bits = frame_bits
        self._slots = array("l")
        """For each frame, its place among those in the file, or _NOT_STORED."""
        self._stored_frames = 0
        self._first_frame = 0

    def part(self, first: int) -> "SoftStore":
        """The frames from this one on, for reading. It shares this store's file."""
        view = copy(self)
        view._first_frame += first
        return view

    def append(self, llr: Soft | None) -> None:
        confidence = None if llr is None else np.abs(llr)
        if confidence is None or confidence.min() >= CONFIDENT_LLR:
            self._slots.append(_NOT_STORED)
            return
        self._slots.append(self._stored_frames)
        self._file.write(confidence.tobytes())
        self._file.flush()
        self._stored_frames += 1

    def read(self, frame: int) -> NDArray[np.uint8] | None:
        """None if every bit was confident."""
        slot = self._slots[self._first_frame + frame]
        if slot == _NOT_STORED:
            return None
        self._file.seek(slot * self._frame_bits)
        return np.frombuffer(self._file.read(self._frame_bits), np.uint8)

    def close(self) -> None:
        # Closing flushes, which can fail once more on a full disk.
        with suppress(OSError):
            self._file.close()
