"""The frames of one pass: on disk as they arrive, and read back a batch at a time."""

import os
import shutil
import tempfile
import threading
from array import array
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from framing.files import pcap
from framing.frame import Frame, Words
from framing.storage.soft_store import SoftStore

# A pass is read back in batches of this size, so that it need never be in memory whole.
_BATCH_BYTES = 4 << 20
# The disk is read a page at a time, so reading part of a smaller frame saves nothing.
_PAGE_BYTES = 4096
# The windows over which an error rate is measured, in checked bits. Tuned on simulation.
_LONGEST_ERROR_WINDOW_BITS = 100_000
_SHORTER_ERROR_WINDOWS_BITS = (20_000, 4000)
# So many errors give a rate to within about a third.
_ENOUGH_ERRORS = 8


@dataclass(frozen=True)
class Layout:
    """How one kind of frame is stored. Packets, which vary in length, have no `frame_words`."""

    file_name: str
    dtype: str
    frame_words: int
    word_bits: int
    coding: str | None = None
    """For frames with Reed-Solomon check bytes: the name of the downlink whose code they are in."""

    @property
    def frame_bytes(self) -> int:
        return self.frame_words * np.dtype(self.dtype).itemsize

    @property
    def frame_bits(self) -> int:
        return self.frame_words * self.word_bits

    def file_name_after(self, others: Iterable["Layout"]) -> str:
        """Of those that share a name, the second is more_frames.cadu, and the third more_frames_2.cadu."""
        taken = sum(other.file_name == self.file_name for other in others)
        if taken == 0:
            return self.file_name
        name = Path(self.file_name)
        number = f"_{taken}" if taken > 1 else ""
        return f"more_{name.stem}{number}{name.suffix}"


def write_all(file: BinaryIO, data: bytes) -> None:
    """Append all of the data or, when the disk fills, none of it."""
    start = file.seek(0, os.SEEK_END)
    try:
        rest = memoryview(data)
        while rest:
            written = file.write(rest)
            rest = rest[written:]
    except OSError:
        file.truncate(start)
        raise


def local_error_rates(errors: NDArray[np.int64], bits: NDArray[np.int64]) -> NDArray[np.float64]:
    """Each frame's bit error rate, from as few frames around it as hold enough errors to tell."""
    frames = np.arange(errors.size)
    error_totals = np.cumsum(np.r_[0, errors])
    bit_totals = np.cumsum(np.r_[0, bits])

    def measure(window_bits: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The number of errors, and their rate, in a window centred on each frame."""
        reach_frames = int(window_bits / max(bits.mean(), 1) / 2)
        first = np.maximum(frames - reach_frames, 0)
        stop = np.minimum(frames + reach_frames + 1, errors.size)
        wrong_bits = error_totals[stop] - error_totals[first]
        checked_bits = bit_totals[stop] - bit_totals[first]
        return wrong_bits, wrong_bits / np.maximum(checked_bits, 1)

    _, rates = measure(_LONGEST_ERROR_WINDOW_BITS)
    for window_bits in _SHORTER_ERROR_WINDOWS_BITS:
        wrong_bits, shorter_rates = measure(window_bits)
        rates = np.where(wrong_bits >= _ENOUGH_ERRORS, shorter_rates, rates)
    return rates


def _create_unbuffered(path: Path | None) -> BinaryIO:
    if path is None:
        return cast(BinaryIO, tempfile.TemporaryFile(buffering=0))
    return path.open("x+b", buffering=0)


class FrameStore:
    """Writes are unbuffered, so a killed process loses nothing that it had framed."""

    def __init__(self, layout: Layout, path: Path | None) -> None:
        """With no path, the file is a temporary one. One that exists is never written over."""
        self.layout = layout
        self._file = _create_unbuffered(path)
        self._reading = threading.Lock()
        self.soft: SoftStore | None = None
        """Set it before the first frame to keep soft bits too."""
        self._first_byte = 0
        self._arrivals_s = array("d")
        self._sync_errors = array("l")
        self._sync_bits = array("l")

    def __len__(self) -> int:
        return len(self._arrivals_s)

    def part(self, first: int, stop: int) -> "FrameStore":
        """Some of the frames, for reading. It shares this store's files."""
        view = copy(self)
        view._first_byte += first * self.layout.frame_bytes
        view._arrivals_s = self._arrivals_s[first:stop]
        view._sync_errors = self._sync_errors[first:stop]
        view._sync_bits = self._sync_bits[first:stop]
        if self.soft is not None:
            view.soft = self.soft.part(first)
        return view

    def save_as(self, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(batch.tobytes() for _, batch in self.batches())

    def extend(self, frames: Sequence[Frame], arrivals_s: Sequence[float]) -> None:
        """All of them or, with an OSError, none.

        `arrivals_s` are by the sample clock, or NaN for frames that came from a file.
        """
        data = b"".join(map(self._encode, frames, arrivals_s))
        try:
            if self.soft is not None:
                self.soft.extend([frame.llr for frame in frames])
            write_all(self._file, data)
        except OSError:
            if self.soft is None:
                raise
            # Short of room, the soft bits make way for the frames.
            self.soft.close()
            self.soft = None
            write_all(self._file, data)
        self._arrivals_s.extend(arrivals_s)
        self._sync_errors.extend(frame.sync_errors for frame in frames)
        self._sync_bits.extend(frame.sync_bits for frame in frames)

    def _encode(self, frame: Frame, arrival_s: float) -> bytes:
        return frame.words.astype(self.layout.dtype, copy=False).tobytes()

    def load(self) -> Words | list[bytes]:
        """Everything, in memory."""
        return self.read()

    @property
    def arrivals_s(self) -> NDArray[np.float64]:
        return np.array(self._arrivals_s)

    @property
    def sync_errors(self) -> NDArray[np.int64]:
        return np.array(self._sync_errors, np.int64)

    @property
    def sync_bits(self) -> NDArray[np.int64]:
        return np.array(self._sync_bits, np.int64)

    def error_counts(self, frame: int) -> tuple[int, int]:
        """Its `sync_errors` and `sync_bits`."""
        return self._sync_errors[frame], self._sync_bits[frame]

    def set_error_counts(self, errors: NDArray[Any], bits: NDArray[Any]) -> None:
        """Take each frame's error rate from other known bits than its sync."""
        self._sync_errors = array("l", errors.astype(int).tolist())
        self._sync_bits = array("l", bits.astype(int).tolist())

    def recent_error_rate(self, checked_bits: int) -> float | None:
        """Of the last frames, in which about so many bits could be checked."""
        frames = max(checked_bits // max(self._sync_bits[-1], 1), 1)
        bits = sum(self._sync_bits[-frames:])
        return sum(self._sync_errors[-frames:]) / bits if bits else None

    def error_rates(self) -> NDArray[np.float64]:
        return local_error_rates(self.sync_errors, self.sync_bits)

    def read(self, first: int = 0, stop: int | None = None) -> Words:
        """As (frame, word). Any thread may call it."""
        stop = len(self) if stop is None else min(stop, len(self))
        words = np.empty((stop - first, self.layout.frame_words), self.layout.dtype)
        self._read_into(words, self._first_byte + first * self.layout.frame_bytes)
        return words

    def _read_into(self, words: Words, first_byte: int) -> None:
        rest = words.ravel().view(np.uint8).data
        with self._reading:
            self._file.seek(first_byte)
            while rest and (count := self._file.readinto(rest)):  # type: ignore[attr-defined]
                rest = rest[count:]
        if rest:
            raise OSError(f"{self.layout.file_name} has been cut short by another program")

    def batches(self) -> Iterator[tuple[slice, Words]]:
        """All the frames, a batch at a time, each with the range of frames that it holds."""
        step = _BATCH_BYTES // self.layout.frame_bytes
        for first in range(0, len(self), step):
            words = self.read(first, first + step)
            yield slice(first, first + len(words)), words

    def columns(self, words: slice) -> Words:
        """The same few words of every frame."""
        first, stop, _ = words.indices(self.layout.frame_words)
        if self.layout.frame_bytes < _PAGE_BYTES:
            return np.concatenate([batch[:, words].copy() for _, batch in self.batches()])
        out = np.empty((len(self), stop - first), self.layout.dtype)
        first_byte = self._first_byte + first * out.itemsize
        for frame, row in enumerate(out):
            self._read_into(row, first_byte + frame * self.layout.frame_bytes)
        return out

    def close(self) -> None:
        if self.soft is not None:
            self.soft.close()
        self._file.close()


class PacketStore(FrameStore):
    """Packets, in a pcap file. `epoch_s` is the Unix time at which the sample clock started."""

    def __init__(self, layout: Layout, path: Path | None, epoch_s: float) -> None:
        super().__init__(layout, path)
        self._epoch_s = epoch_s
        write_all(self._file, pcap.HEADER)

    def _encode(self, frame: Frame, arrival_s: float) -> bytes:
        unix_s = frame.stored_time_s or self._epoch_s + arrival_s
        return pcap.to_record(frame.words.tobytes(), unix_s)

    def save_as(self, path: Path) -> None:
        self._file.seek(0)
        with path.open("wb") as file:
            shutil.copyfileobj(self._file, file)

    def load(self) -> list[bytes]:
        return [frame.words.tobytes() for frame in pcap.read_packets(self._file)]


def new_store(layout: Layout, path: Path | None, epoch_s: float) -> FrameStore:
    return FrameStore(layout, path) if layout.frame_words else PacketStore(layout, path, epoch_s)
