"""How sure the receiver was of each bit of each frame, kept on disk until the pictures are made."""

import tempfile
from array import array
from contextlib import suppress
from copy import copy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, Soft


class SoftStore:
    """Frames with no doubtful bit take no room. The file has no name, and goes when closed."""

    def __init__(self, folder: Path | None, frame_bits: int) -> None:
        # Beside the frames, because the system's temporary folder is often in memory.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._frame_bits = frame_bits
        self._slots = array("l")
        self._kept = self._first = 0

    def part(self, first: int) -> "SoftStore":
        view = copy(self)
        view._first += first
        return view

    def append(self, llr: Soft | None) -> None:
        sizes = np.array([CONFIDENT_LLR], np.int8) if llr is None else np.abs(llr)
        is_doubtful = sizes.min() < CONFIDENT_LLR
        self._slots.append(self._kept if is_doubtful else -1)
        if is_doubtful:
            self._file.write(sizes.tobytes())
            self._file.flush()
            self._kept += 1

    def read(self, frame: int) -> NDArray[np.uint8] | None:
        """None if every bit was confident."""
        if (slot := self._slots[self._first + frame]) < 0:
            return None
        self._file.seek(slot * self._frame_bits)
        return np.frombuffer(self._file.read(self._frame_bits), np.uint8)

    def close(self) -> None:
        # Closing flushes, which can fail once more on a full disk.
        with suppress(OSError):
            self._file.close()
