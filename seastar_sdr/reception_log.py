"""What reception has to tell the later stages, apart from the frames."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import NDArray


class InterferenceFinding(TypedDict):
    """An entry of `interference` in report.json."""

    kind: str
    low_hz: int | None
    high_hz: int | None
    share_of_time: float
    text: str


@dataclass(frozen=True)
class Samples:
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
    """The last two are no recorder's clock, only when the samples were read or a copy written."""
    later_starts: tuple[tuple[float, datetime], ...] = ()

    def utc_s(self, into_s: NDArray[np.float64]) -> NDArray[np.float64]:
        marks = [(-np.inf, self.start.timestamp())]
        for at_s, time in self.later_starts:
            # The parts of one recording often all bear the time of the first.
            if not -at_s - 60 < time.timestamp() - at_s - marks[-1][1] < 1:
                marks.append((at_s, time.timestamp() - at_s))
        places_s, origins_s = np.array(marks).T
        return into_s + origins_s[np.searchsorted(places_s, into_s + 0.01) - 1]


@dataclass(frozen=True)
class ReceptionLog:
    name: str
    clock: RecordedClock | None
    failure: str | None
    samples: Samples | None = None
    """None for frame files."""
    signal_log: "array[float]" = field(default_factory=lambda: array("d"))
    """Time, carrier offset and Eb/N0 of each locked block, one after another."""
    interference: tuple[InterferenceFinding, ...] = ()
    warnings: tuple[str, ...] = ()
    satellite: str | None = None
    """As another program noted it."""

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

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._show(text)
