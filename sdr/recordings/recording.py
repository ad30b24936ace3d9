"""A recording, whatever its container, and reading samples from it."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sdr.samples import FORMATS, SampleFormat
from sdr.source import IQ, Clock, SourceError, SourceInfo, check_rate

Opener = Callable[[], AbstractContextManager[Any]]

# A recording's date lies between these. Others come from a clock that was never set, or damage.
EPOCH_YEAR = 1970
FAR_FUTURE_YEAR = 2200

# Small enough to stay in the processor's cache between reading and converting.
_READ_SAMPLES = 1 << 19
_TIME_OF_WRITING = "Dated when written, not when received."


@dataclass(frozen=True)
class ByteExtent:
    """A run of sample bytes in a stream that can `seek` forwards and `readinto`."""

    open: Opener
    offset: int
    size: int | None
    """None where only unpacking would tell."""
    packed: bool = False
    """Whether seeking means unpacking all that lies before."""


def file_extent(path: Path, offset: int = 0, size: int | None = None) -> ByteExtent:
    """As much of the stated run as the file really has."""
    available = max(path.stat().st_size - offset, 0)
    size = available if size is None else min(max(size, 0), available)
    return ByteExtent(partial(path.open, "rb", buffering=0), offset, size)


@dataclass(frozen=True)
class Recording:
    """What is known of a recording. Raw files may leave the format and rate open."""

    name: str
    extents: tuple[ByteExtent, ...]
    sample_format: SampleFormat | None = None
    rate_hz: float | None = None
    centre_hz: float | None = None
    start_time: datetime | None = None
    is_raw: bool = False
    """Whether nothing but its name vouches for the format."""
    notes: tuple[str, ...] = ()
    clock: Clock = "utc"
    later_starts: tuple[tuple[int, datetime], ...] = ()
    """Where it was resumed: bytes into the samples, and the time then."""

    @property
    def size_bytes(self) -> int | None:
        """None where only unpacking would tell."""
        total = 0
        for extent in self.extents:
            if extent.size is None:
                return None
            total += extent.size
        return total


def notes_on(comment: str) -> tuple[str, ...]:
    """Notes for the user. `comment` is the recorder's name and the description, from the header."""
    if comment.startswith("seastar-sdr ") and "simulated" in comment:
        return ("This recording was made by our simulator, so nothing in it is real.",)
    return ()


def with_clock_noted(description: str, clock: Clock) -> str:
    """For a recording that we write. Neither SigMF nor WAV has a field to say that a time is unsure."""
    return f"{_TIME_OF_WRITING} {description}" if clock in ("piped", "modified") else description


def clock_in(comment: str) -> Clock:
    """Reads back what `with_clock_noted` wrote. `comment` is as for `notes_on`."""
    # Earlier releases did not note the clock, but did name the source.
    is_copy = _TIME_OF_WRITING in comment or "standard input" in comment
    return "modified" if comment.startswith("seastar-sdr ") and is_copy else "utc"


def join_recordings(parts: Sequence[Recording]) -> Recording:
    """As one, described by the first. Each later part's start time becomes a resumption."""
    starts = list(parts[0].later_starts)
    offset = 0
    for earlier, part in pairwise(parts):
        if earlier.size_bytes is None:
            # Where the later parts begin is not known.
            break
        offset += earlier.size_bytes
        if part.start_time:
            starts.append((offset, part.start_time))
        starts += [(offset + into_part, time) for into_part, time in part.later_starts]
    extents = tuple(extent for part in parts for extent in part.extents)
    return replace(parts[0], extents=extents, later_starts=tuple(starts))


class ByteReader:
    """The sample bytes of all extents as one stream."""

    def __init__(self, recording: Recording, skip_bytes: int = 0) -> None:
        self._name = recording.name
        self._streams = self._walk(recording.extents, skip_bytes)
        self._stream: Any = None
        self._bytes_left_in_stream: float = 0

    @staticmethod
    def _walk(
        extents: tuple[ByteExtent, ...], skip_bytes: int
    ) -> Generator[tuple[Any, float], None, None]:
        """Each extent's open stream, at the first byte wanted, with the number of bytes to read."""
        for extent in extents:
            if extent.size is not None and skip_bytes >= extent.size:
                skip_bytes -= extent.size
                continue
            with extent.open() as stream:
                skipped_bytes = stream.seek(extent.offset + skip_bytes) - extent.offset
                bytes_to_read = math.inf if extent.size is None else extent.size - skip_bytes
                yield stream, bytes_to_read
            skip_bytes -= skipped_bytes

    def fill(self, buffer: memoryview) -> int:
        """Short only at the end of the recording."""
        filled = 0
        try:
            while filled < len(buffer):
                if self._bytes_left_in_stream <= 0:
                    following = next(self._streams, None)
                    if following is None:
                        break
                    self._stream, self._bytes_left_in_stream = following
                stop = int(min(len(buffer), filled + self._bytes_left_in_stream))
                count = self._stream.readinto(buffer[filled:stop])
                filled += count
                self._bytes_left_in_stream -= count
                if count == 0:
                    self._bytes_left_in_stream = 0
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SourceError(f"Reading {self._name} failed: {cause}.") from error
        return filled

    def close(self) -> None:
        self._streams.close()


class RecordingSource:
    """Plays a recording whose format and rate are known."""

    def __init__(
        self, recording: Recording, *, start_s: float = 0.0, duration_s: float | None = None
    ) -> None:
        assert recording.sample_format is not None and recording.rate_hz is not None
        self._format = recording.sample_format
        rate_hz = check_rate(recording.rate_hz, recording.name)
        sample_bytes = self._format.sample_bytes
        skipped_samples = round(start_s * rate_hz)
        self._samples_left = math.inf if duration_s is None else round(duration_s * rate_hz)
        if recording.size_bytes is not None:
            total_samples = recording.size_bytes // sample_bytes
            if skipped_samples and skipped_samples >= total_samples:
                raise SourceError(
                    f"{recording.name} lasts {total_samples / rate_hz:.1f} s, so nothing follows "
                    f"{start_s:g} s. Give a smaller --start."
                )
            self._samples_left = min(self._samples_left, total_samples - skipped_samples)
        self._bytes = ByteReader(recording, skipped_samples * sample_bytes)
        self._raw = np.empty(_READ_SAMPLES * sample_bytes, np.uint8)

        start_time = recording.start_time
        if start_time is not None:
            start_time += timedelta(seconds=start_s)
        later_starts = tuple(
            (offset / sample_bytes / rate_hz - start_s, time)
            for offset, time in recording.later_starts
        )
        self.info = SourceInfo(
            name=recording.name,
            rate_hz=rate_hz,
            sample_format=self._format.name,
            centre_hz=recording.centre_hz,
            start_time=start_time,
            duration_s=None if self._samples_left == math.inf else self._samples_left / rate_hz,
            clock=recording.clock,
            later_starts=later_starts,
        )

    def read_into(self, out: IQ) -> int:
        sample_bytes = self._format.sample_bytes
        if self._format is FORMATS["cf32"]:
            # These need no converting, so they are read straight into place.
            wanted = int(min(out.size, self._samples_left))
            count = self._bytes.fill(out[:wanted].view(np.uint8).data) // sample_bytes
        else:
            wanted = int(min(out.size, self._samples_left, _READ_SAMPLES))
            count = self._bytes.fill(self._raw[: wanted * sample_bytes].data) // sample_bytes
            self._format.decode(self._raw[: count * sample_bytes], out[:count])
        self._samples_left = max(self._samples_left - count, 0)
        return count

    def read_raw(self, samples: int) -> bytes:
        """Up to so many samples, as they are stored."""
        raw = bytearray(int(min(samples, self._samples_left)) * self._format.sample_bytes)
        size = self._bytes.fill(memoryview(raw))
        self._samples_left -= size // self._format.sample_bytes
        return bytes(raw[:size])

    def stop(self) -> None:
        self._samples_left = 0

    def close(self) -> None:
        self._bytes.close()
