"""What reception has to tell the later stages, apart from the frames."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypedDict


class Finding(TypedDict):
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
class Heard:
    name: str
    start_time: datetime | None
    failure: str | None
    samples: Samples | None = None
    """None for frame files."""
    signal_log: "array[float]" = field(default_factory=lambda: array("d"))
    """Time, carrier offset and Eb/N0 of each locked block, one after another."""
    interference: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()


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
