"""What reception has to tell the later stages, apart from the frames."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import NDArray

# A part's stated start is believed if it leaves a gap of at least this after the part before.
_LEAST_GAP_S = 1
# It is also believed if it is this long before the start of the recording.
_EARLIER_RECORDING_S = 60
# A moment this near to the start of a part belongs to that part, whatever the rounding.
_ROUNDING_S = 0.01


class InterferenceFinding(TypedDict):
    """An entry of `interference` in report.json."""

    kind: str
    low_hz: int | None
    high_hz: int | None
    share_of_time: float
    text: str


@dataclass(frozen=True)
class Samples:
    """The IQ stream that was received. The fields are keys of `source` in report.json."""

    rate_hz: float
    sample_format: str
    centre_hz: float | None
    duration_s: float
    dropped_samples: int
    overflows: int


@dataclass(frozen=True)
class RecordedClock:
    """What the input itself says of when it was made."""

    start: datetime
    kind: Literal["utc", "local", "piped", "modified"] = "utc"
    """Where `start` comes from. "utc" and "local" are the recorder's clock. "piped" is only when
    the samples were read, and "modified" when their file was last written."""
    later_starts: tuple[tuple[float, datetime], ...] = ()
    """For each later part of the input: how many seconds in it begins, and its stated start."""

    def utc_s(self, into_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The Unix time of moments that are so many seconds into the input."""
        part_starts_s = [-np.inf]
        # For each part, the Unix time at which the input would have begun, had it no gaps.
        origins_s = [self.start.timestamp()]
        for part_start_s, stated_start in self.later_starts:
            origin_s = stated_start.timestamp() - part_start_s
            gap_s = origin_s - origins_s[-1]
            # The parts of one recording often all bear the time of the first.
            is_continuation = -part_start_s - _EARLIER_RECORDING_S < gap_s < _LEAST_GAP_S
            if not is_continuation:
                part_starts_s.append(part_start_s)
                origins_s.append(origin_s)
        parts = np.searchsorted(part_starts_s, into_s + _ROUNDING_S) - 1
        return into_s + np.array(origins_s)[parts]


@dataclass(frozen=True)
class ReceptionLog:
    name: str
    """The input's name, for messages."""
    clock: RecordedClock | None
    failure: str | None
    """Why reception gave no frames, or ended early."""
    samples: Samples | None = None
    """None for frame files."""
    signal_log: "array[float]" = field(default_factory=lambda: array("d"))
    """Three numbers for each block that had a signal, one block after another: seconds into the
    input, carrier offset in Hz, and Eb/N0 as a ratio."""
    interference: tuple[InterferenceFinding, ...] = ()
    warnings: tuple[str, ...] = ()
    satellite: str | None = None
    """The satellite's name, if the program that made the input noted it."""

    @property
    def start_time(self) -> datetime | None:
        return self.clock.start if self.clock else None


class Journal:
    """Shows notes and warnings as they come, and keeps them for the report."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)
        self._show(text)

    def announce(self, text: str) -> None:
        """News of the moment, which is not kept."""
        self._show(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._show(text)
