"""What a decoder gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing, batches
from seastar_sdr.decoder.instruments.references import Reference
from seastar_sdr.decoder.timing.timeline import Timeline

Counts = NDArray[np.uint16]
# As (band, pixel, bit), highest bit first.
Confidence = NDArray[np.uint8]

Converter = Callable[[Counts, int, slice], Grid | None]

MAX_COUNT = 1023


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
    dropped_frames: int
    bad_lines: int
    incomplete_lines: int
    dead_bands: list[int]
    uncalibrated_bands: list[int]
    date_source: str
    corrected_frames: int
    uncorrectable_frames: int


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
    read_counts: Callable[[slice], Counts] | None = None
    """Of these lines, as received."""
    read_sounding: Callable[[], "Sounding | None"] = lambda: None
    decode: Callable[["Summary"], "Swath | None"] = lambda _: None
    """The rest, from what has been parsed so far. It adds what it learns to the summary given."""

    def note_dropped_frames(self, count: int) -> None:
        self.details["dropped_frames"] = count
        if count:
            self.warnings.append(
                f"{count:,} of the frames hold junk or repeat earlier ones. "
                "They give no pixels, and are kept in the frame file."
            )

    def all_counts(self) -> Counts:
        assert self.read_counts is not None
        return self.read_counts(ALL)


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
    other_nm: float | None = None
    """Of a reflective channel that takes turns with this one."""
    late_pixels: int = 0
    """How much further along the line it shows what the others show."""

    @property
    def emits(self) -> bool:
        """Whether it sees the Earth's own heat, on some lines at least."""
        return self.thermal or self.other_nm is not None


class Calibration(Protocol):
    """For the counts of some lines of one band. None where the band has no such quantity."""

    @property
    def references(self) -> list[Reference]:
        """The verdict on each reference that it rests on."""

    def radiance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """In mW cm⁻² µm⁻¹ sr⁻¹."""

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """At the top of the atmosphere, times the cosine of the solar zenith angle."""

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """Brightness temperature, in kelvin."""


@dataclass(frozen=True)
class Sounding:
    MISSING: ClassVar = -(1 << 20)

    instrument: str
    counts: NDArray[np.int32]
    """As (channel, scan, position)."""
    time_s: NDArray[np.float64]
    comment: str
    scans_backwards: bool = False
    """Opposite to the imager."""


@dataclass
class Swath:
    """Arrays are (band, line, pixel), with one line for each scan received."""

    instrument: str
    bands: tuple[Band, ...]
    counts: Counts
    """Repaired in place. The summary can read them again as they were received."""
    timeline: Timeline
    error_rates: NDArray[np.float64]
    line_flags: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    viewing: Viewing | None = None
    calibration: Calibration | None = None
    dead_bands: set[int] = field(default_factory=set)
    """Those that give no picture."""
    uncalibrated_bands: set[int] = field(default_factory=set)
    """Those that give a thermal picture, but no temperatures."""
    shows_other: NDArray[np.bool_] | None = None
    """The lines on which a band with an `other_nm` shows that channel."""
    sea_terms: tuple[float, float, float] | None = None
    """Of the split-window formula for sea temperature."""
    sweep_deg: float = 110.7
    height_and_line_km: tuple[float, float] = (850.0, 1.1)
    """The usual ones, for a picture that must do without an orbit."""
    lost: Callable[[slice], NDArray[np.bool_] | None] = lambda _: None
    """Which pixels of these lines never came, or are junk; None if there are none."""
    spoilt: Callable[[slice], NDArray[np.bool_] | None] = lambda _: None
    """Likewise, those that came in a frame which could not be corrected."""
    confidence: Callable[[int], Confidence | None] | None = None
    """The size of a line's soft bits, or None where all are confident. Absent for a frame file."""
    uncertainty: NDArray[np.uint8] | None = None
    """After repair: the standard deviation, in counts, up to 255."""
    variables: dict[str, Variable] = field(default_factory=dict)
    telemetry: list[Column] = field(default_factory=list)

    @property
    def scrambled(self) -> NDArray[np.bool_]:
        return self.line_flags.get("scrambled", np.zeros(self.counts.shape[1], np.bool_))

    def counts_to_draw(self, band: int) -> Counts:
        """A copy, with zero wherever pixels are lost or junk."""
        counts = self.counts[band].copy()
        for lines in batches(len(counts)):
            if (lost := self.lost(lines)) is not None:
                counts[lines][lost[band]] = 0
        return counts

    def _measure(self, convert: Converter | None, band: int, lines: slice) -> Grid:
        """In register with the other bands, and NaN wherever there is nothing true to give."""
        counts = self.counts[band, lines]
        if (
            band in self.dead_bands
            or not convert
            or (values := convert(counts, band, lines)) is None
        ):
            return np.full(counts.shape, np.nan, np.float32)
        values[self.scrambled[lines]] = np.nan
        if (lost := self.lost(lines)) is not None:
            values[lost[band]] = np.nan
        if late := self.bands[band].late_pixels:
            values[:, :-late], values[:, -late:] = values[:, late:], np.nan
        return values

    def radiance(self, band: int, lines: slice) -> Grid:
        return self._measure(self.calibration.radiance if self.calibration else None, band, lines)

    def reflectance(self, band: int, lines: slice) -> Grid:
        return self._measure(
            self.calibration.reflectance if self.calibration else None, band, lines
        )

    def temperature(self, band: int, lines: slice) -> Grid:
        if self.calibration is None or band in self.uncalibrated_bands:
            return self._measure(None, band, lines)
        return self._measure(self.calibration.temperature, band, lines)

    def coldness(self, band: int, lines: slice) -> Grid:
        """A thermal band's counts, turned if need be so that they rise with cold."""

        def convert(counts: Counts, band: int, lines: slice) -> Grid:
            values = counts.astype(np.float32)
            values[~self.is_thermal(band)[lines]] = np.nan
            return MAX_COUNT - values if self.bands[band].rises_with_warmth else values

        return self._measure(convert, band, lines)

    def is_thermal(self, band: int) -> NDArray[np.bool_]:
        """For each line."""
        if self.bands[band].other_nm and self.shows_other is not None:
            return ~self.shows_other
        return np.full(self.counts.shape[1], self.bands[band].thermal)

    def thermal_bands(self) -> list[int]:
        """The living ones, calibrated or not."""
        living = (band for band in range(len(self.bands)) if band not in self.dead_bands)
        return [band for band in living if self.is_thermal(band).any()]

    def saturated(self, lines: slice) -> NDArray[np.bool_]:
        """Which pixels are at the bright end of the scale: 0, where counts fall with warmth."""
        counts = self.counts[:, lines]
        is_saturated = np.zeros(counts.shape, np.bool_)
        for n, band in enumerate(self.bands):
            if n not in self.dead_bands:
                falls = self.is_thermal(n)[lines, None] & (not band.rises_with_warmth)
                is_saturated[n] = counts[n] == np.where(falls, 0, MAX_COUNT).astype(np.uint16)
        # Pixels that never came read 0 too.
        if (lost := self.lost(lines)) is not None:
            is_saturated &= ~lost
        return is_saturated

    def true_reflectance(self, band: int, lines: slice, sun_cosine: Grid) -> Grid:
        return self.reflectance(band, lines) / np.where(
            sun_cosine > 0.03, sun_cosine, np.float32(np.nan)
        )

    def quantities(self) -> list[tuple[int, str]]:
        """Each living band, with what it is calibrated to. AVHRR's third can be both in one pass."""
        if (calibration := self.calibration) is None:
            return []
        found = []
        for band in sorted(set(range(len(self.bands))) - self.dead_bands):
            if calibration.reflectance(self.counts[band, :1], band, slice(1)) is not None:
                found.append((band, "reflectance"))
            if self.is_thermal(band).any() and band not in self.uncalibrated_bands:
                found.append((band, "brightness_temperature"))
        return found

    def band_near(self, wavelength_nm: float) -> int | None:
        """A living, calibrated one."""
        for band, name in self.quantities():
            own = self.bands[band]
            own_nm = own.other_nm if own.other_nm and name == "reflectance" else own.wavelength_nm
            if abs(own_nm / wavelength_nm - 1) < (0.04 if wavelength_nm > 10_000 else 0.085):
                return band
        return None

    def infrared_band(self) -> int | None:
        """The best window on the ground that is working and calibrated."""
        return next(
            (band for nm in (10_900, 12_000, 3750) if (band := self.band_near(nm)) is not None),
            None,
        )


class Decoder(Protocol):
    """One module per downlink."""

    def claims(self, store: FrameStore) -> bool:
        """Whether these frames are this downlink's, and not another's of the same framing."""
        ...

    def summarise(self, store: FrameStore, context: Context) -> Summary: ...
