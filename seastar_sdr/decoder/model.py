"""What a decoder is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from seastar_sdr.decoder.geolocation import Geometry, Grid
from seastar_sdr.decoder.timeline import Timeline
from seastar_sdr.tracking.orbit import Elements

Counts = NDArray[np.uint16]
# As (band, pixel, bit), highest bit first.
Confidence = NDArray[np.uint8]

MAX_COUNT = 1023


@dataclass(frozen=True)
class Context:
    """What is known of a pass besides its frames."""

    near_time: datetime | None = None
    """Within half a day of the pass; for downlinks that send no date or no year."""
    elements: Sequence[Elements] = ()
    time_offset_s: float = 0.0
    year: int | None = None


@dataclass
class Summary:
    """The part of decoding that is cheap enough to do for every pass."""

    spacecraft: str | None
    timeline: Timeline | None
    details: dict[str, Any] = field(default_factory=dict)
    """Goes into the top level of report.json."""
    warnings: list[str] = field(default_factory=list)
    foreign: str | None = None
    """Why these frames are not this downlink's after all."""


@dataclass(frozen=True)
class Variable:
    """Something more for swath.nc."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    long_name: str
    units: str | None = None
    meanings: dict[int, str] | None = None


@dataclass(frozen=True)
class Column:
    """A value for each line, for telemetry.csv. NaN is an empty cell."""

    name: str
    values: NDArray[Any]
    units: str = ""


@dataclass(frozen=True)
class Band:
    name: str
    wavelength_nm: float
    thermal: bool = False
    rises_with_warmth: bool = False


class Calibration(Protocol):
    def radiance(self, counts: Counts, band: int, lines: slice) -> Grid:
        """In mW cm⁻² µm⁻¹ sr⁻¹, for the counts of these lines of one band."""
        ...

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid:
        """At the top of the atmosphere, times the cosine of the solar zenith angle."""
        ...


@dataclass(frozen=True)
class Repair:
    counts: Counts
    uncertainty: NDArray[np.uint8]
    """Standard deviation, in counts, up to 255."""


@dataclass
class Swath:
    """Arrays are (band, line, pixel), with one line for each scan received."""

    instrument: str
    bands: tuple[Band, ...]
    counts: Counts
    timeline: Timeline
    error_rates: NDArray[np.float64]
    line_flags: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    geometry: Geometry | None = None
    calibration: Calibration | None = None
    lost: NDArray[np.bool_] | None = None
    """(band, line, pixel), where part of a line can go missing."""
    confidence: Callable[[int], Confidence | None] | None = None
    """The size of a line's soft bits, or None where all are confident. Absent for a frame file."""
    repair: Repair | None = None
    variables: dict[str, Variable] = field(default_factory=dict)
    telemetry: list[Column] = field(default_factory=list)

    @property
    def best_counts(self) -> Counts:
        return self.repair.counts if self.repair else self.counts

    @property
    def scrambled(self) -> NDArray[np.bool_]:
        return self.line_flags.get("scrambled", np.zeros(self.counts.shape[1], np.bool_))


class Decoder(Protocol):
    """One module per downlink. Without pictures, the last two give None."""

    def claims(self, store: FrameStore) -> bool:
        """Whether these frames are this downlink's, and not another's of the same framing."""
        ...

    def summarise(self, store: FrameStore, context: Context) -> Summary: ...

    def read_counts(self, store: FrameStore) -> Counts | None: ...

    def decode(self, store: FrameStore, summary: Summary, context: Context) -> Swath | None:
        """Adds what it learns to the summary."""
        ...


def interleaved_counts(store: FrameStore, words: slice, bands: int) -> Counts:
    """From frames that hold one line each, pixel by pixel."""
    counts = np.empty((bands, len(store), (words.stop - words.start) // bands), np.uint16)
    for lines, frames in store.batches():
        counts[:, lines] = frames[:, words].reshape(len(frames), -1, bands).transpose(2, 0, 1)
    return counts


def interleaved_confidence(
    store: FrameStore, words: slice, bands: int
) -> Callable[[int], Confidence | None] | None:
    if (soft := store.soft) is None:
        return None

    def of_line(line: int) -> Confidence | None:
        sizes = soft.read(line)
        return (
            None
            if sizes is None
            else sizes.reshape(-1, 10)[words].reshape(-1, bands, 10).swapaxes(0, 1)
        )

    return of_line
