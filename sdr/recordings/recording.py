"""A recording, whatever its container, and reading samples from it."""

from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sdr.samples import FORMATS, SampleFormat
from sdr.source import IQ, Clock, SourceError, SourceInfo, check_rate

Opener = Callable[[], AbstractContextManager[Any]]

# Small enough to stay in the processor's cache between reading and converting.
_READ_SAMPLES = 1 << 16
_TIME_OF_WRITING = "Dated when written, not when received."


@dataclass(frozen=True)
class Extent:
    """A run of sample bytes in a stream that can `seek` forwards and `readinto`."""

    open: Opener
    offset: int
    size: int | None
    """None where only unpacking would tell."""
    packed: bool = False
    """Whether seeking means unpacking all that lies before."""


def file_extent(path: Path, offset: int = 0, size: int | None = None) -> Extent:
    available = max(path.stat().st_size - offset, 0)
    size = available if size is None else min(max(size, 0), available)
    return Extent(partial(path.open, "rb", buffering=0), offset, size)


@dataclass(frozen=True)
class Recording:
    """What is known of a recording. Raw files may leave the format and rate open."""

    name: str
    extents: tuple[Extent, ...]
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
        sizes = [extent.size for extent in self.extents]
        return None if None in sizes else sum(filter(None, sizes))


def notes_on(comment: str) -> tuple[str, ...]:
    """From the program and the description that a recording names."""
    is_ours = comment.startswith("seastar-sdr ") and "simulated" in comment
    return (
        ("This recording was made by our simulator, so nothing in it is real.",) if is_ours else ()
    )


def with_clock_noted(description: str, clock: Clock) -> str:
    """For a recording that we write. Neither SigMF nor WAV has a field for such a doubt."""
    return f"{_TIME_OF_WRITING} {description}" if clock in ("piped", "modified") else description


def clock_in(comment: str) -> Clock:
    """From the program and the description that a recording names."""
    # Earlier releases did not note the clock, but did name the source.
    is_copy = _TIME_OF_WRITING in comment or "standard input" in comment
    return "modified" if comment.startswith("seastar-sdr ") and is_copy else "utc"


def join_recordings(parts: Sequence[Recording]) -> Recording:
    """As one, described by the first."""
    starts, offset = list(parts[0].later_starts), parts[0].size_bytes
    for part in parts[1:]:
        if offset is not None:
            own = [(0, part.start_time)] if part.start_time else []
            starts += [(offset + at, time) for at, time in (*own, *part.later_starts)]
            offset = None if part.size_bytes is None else offset + part.size_bytes
    extents = tuple(extent for part in parts for extent in part.extents)
    return replace(parts[0], extents=extents, later_starts=tuple(starts))


class ByteReader:
    """The sample bytes of all extents as one stream."""

    def __init__(self, recording: Recording, skip_bytes: int = 0) -> None:
        self._name = recording.name
        self._streams = self._walk(recording.extents, skip_bytes)
        self._stream: Any = None
        self._left: float = 0

    @staticmethod
    def _walk(extents: tuple[Extent, ...], skip: int) -> Generator[tuple[Any, float], None, None]:
        for extent in extents:
            if extent.size is not None and skip >= extent.size:
                skip -= extent.size
                continue
            with extent.open() as stream:
                skipped = stream.seek(extent.offset + skip) - extent.offset
                yield stream, np.inf if extent.size is None else extent.size - skip
            skip -= skipped

    def fill(self, buffer: memoryview) -> int:
        """Short only at the end of the recording."""
        filled = 0
        try:
            while filled < len(buffer):
                if self._left <= 0:
                    self._stream, self._left = next(self._streams, (None, 0))
                    if self._stream is None:
                        break
                count = self._stream.readinto(
                    buffer[filled : int(min(len(buffer), filled + self._left))]
                )
                self._left = self._left - count if count else 0
                filled += count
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
        skipped = round(start_s * rate_hz)
        self._left = np.inf if duration_s is None else round(duration_s * rate_hz)
        if (size_bytes := recording.size_bytes) is not None:
            total = size_bytes // self._format.sample_bytes
            if skipped and skipped >= total:
                raise SourceError(
                    f"{recording.name} lasts {total / rate_hz:.1f} s, so nothing follows "
                    f"{start_s:g} s. Give a smaller --start."
                )
            self._left = min(self._left, total - skipped)
        self._bytes = ByteReader(recording, skipped * self._format.sample_bytes)
        self._raw = np.empty(_READ_SAMPLES * self._format.sample_bytes, np.uint8)
        self.info = SourceInfo(
            recording.name,
            rate_hz,
            self._format.name,
            recording.centre_hz,
            recording.start_time and recording.start_time + timedelta(seconds=start_s),
            None if self._left == np.inf else self._left / rate_hz,
            recording.clock,
            tuple(
                (at / self._format.sample_bytes / rate_hz - start_s, time)
                for at, time in recording.later_starts
            ),
        )

    def read_into(self, out: IQ) -> int:
        width = self._format.sample_bytes
        if self._format is FORMATS["cf32"]:
            wanted = int(min(out.size, self._left))
            count = self._bytes.fill(out[:wanted].view(np.uint8).data) // width
        else:
            wanted = int(min(out.size, self._left, _READ_SAMPLES))
            count = self._bytes.fill(self._raw[: wanted * width].data) // width
            self._format.decode(self._raw[: count * width], out[:count])
        self._left = max(self._left - count, 0)
        return count

    def read_raw(self, samples: int) -> bytes:
        raw = bytearray(int(min(samples, self._left)) * self._format.sample_bytes)
        size = self._bytes.fill(memoryview(raw))
        self._left -= size // self._format.sample_bytes
        return bytes(raw[:size])

    def stop(self) -> None:
        self._left = 0

    def close(self) -> None:
        self._bytes.close()
