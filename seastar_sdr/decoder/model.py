"""What a decoder is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from seastar_sdr.basics.heard import RecordedClock
from seastar_sdr.decoder.geolocation import Geometry, Grid
from seastar_sdr.decoder.timeline import Timeline
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.site import Site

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
    recorded: RecordedClock | None = None
    site: Site | None = None
    wanted: str | None = None
    """The satellite that the user named."""
    noted: str | None = None
    """The one that another program took it for."""


@dataclass(frozen=True)
class Marks:
    """For each line that says who sent it and when: its first frame, and what it says."""

    frames: NDArray[np.int64]
    senders: NDArray[np.int64]
    time_s: NDArray[np.float64]


class Details(TypedDict, total=False):
    """What decoders add to the top level of report.json."""

    minor_frames: list[int]
    geolocation: dict[str, Any]
    repair: dict[str, Any]
    scrambled: bool
    scrambled_frames: int
    data_types: dict[str, int]
    calibration: str
    telemetry_out_of_range: Any
    day_of_year: int
    channel_3: dict[str, int]
    tip: dict[str, Any]
    lines: int
    lost_pixels: int


@dataclass
class Summary:
    """The part of decoding that is cheap enough to do for every pass."""

    spacecraft: str | None
    timeline: Timeline | None
    details: Details = field(default_factory=Details)
    warnings: list[str] = field(default_factory=list)
    foreign: str | None = None
    """Why these frames are not this downlink's after all."""
    marks: Marks | None = None
    line_frames: NDArray[np.int64] | None = None
    """The frame in which each line begins, unless there is one line to a frame."""
    frame_time_s: NDArray[np.float64] | None = None
    """By the spacecraft's clock; NaN for a frame that cannot be placed."""
    read_counts: Callable[[], Counts | None] = lambda: None
    decode: Callable[["Summary"], "Swath | None"] = lambda _: None
    """The rest, from what has been parsed so far. It adds what it learns to the summary given."""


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
    """One module per downlink."""

    def claims(self, store: FrameStore) -> bool:
        """Whether these frames are this downlink's, and not another's of the same framing."""
        ...

    def summarise(self, store: FrameStore, context: Context) -> Summary: ...
