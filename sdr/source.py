"""What every radio and recording offers."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

IQ = NDArray[np.complex64]
Clock = Literal["utc", "local", "piped", "modified"]
"""Where a start time comes from, and so how far it can be trusted.

utc: the recorder's clock.
local: the recorder's clock, in a time zone that is not known.
piped: our own clock when the samples were read, though they may be of any age.
modified: when the file was written, which for a copy says nothing of the pass.
"""
Warn = Callable[[str], None]
"""Takes a whole sentence on what was lost of an input. It may be told the same more than once."""

# The sample rates that are accepted.
MIN_RATE_HZ = 8e3
MAX_RATE_HZ = 62e6


class SourceError(Exception):
    """A radio or recording cannot be used. The message names the cause and the cure."""


@dataclass(frozen=True)
class SourceInfo:
    name: str
    rate_hz: float
    sample_format: str
    centre_hz: float | None = None
    start_time: datetime | None = None
    duration_s: float | None = None
    clock: Clock = "utc"
    later_starts: tuple[tuple[float, datetime], ...] = ()
    """Where a recording was resumed: seconds into it, and the time then."""


class Source(Protocol):
    @property
    def info(self) -> SourceInfo: ...

    def read_into(self, out: IQ) -> int:
        """Put some samples, with a full scale of 1, at the start of `out`. Zero ends the stream."""
        ...

    def stop(self) -> None:
        """Take in no more. May be called from any thread."""

    def close(self) -> None: ...


def check_rate(rate_hz: float, origin: str) -> float:
    """`origin` is the file or the option that gave the rate, for the message."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise SourceError(
            f"{origin} gives a sample rate of {rate_hz:g} S/s, outside the {MIN_RATE_HZ / 1e3:g} "
            f"kS/s to {MAX_RATE_HZ / 1e6:g} MS/s that can be read. Give the true rate, "
            "as in --rate 2.4e6."
        )
    return float(rate_hz)


class ArraySource:
    """Samples that are already in memory."""

    def __init__(self, samples: NDArray[np.complexfloating], rate_hz: float) -> None:
        self.samples = samples
        self._rest = samples
        self.info = SourceInfo("array", rate_hz, "cf32", duration_s=samples.size / rate_hz)

    def read_into(self, out: IQ) -> int:
        count = min(out.size, self._rest.size)
        out[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count

    def stop(self) -> None:
        self._rest = self._rest[:0]

    def close(self) -> None:
        self.stop()
