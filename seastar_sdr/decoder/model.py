"""What every decoder gives back, whatever its downlink. The products see nothing else.

A `Decoder` turns the frames of a pass into a `Summary`. The summary can go on to make a `Swath`,
which is the imager's counts with their calibration and viewing geometry. Whatever is peculiar to a
downlink or an instrument is a field of one of these two, so that no other code tests a name.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

from framing.frame import Frame
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.decoder.instruments.references import ReferenceVerdict
from seastar_sdr.decoder.instruments.registration import Registration, Shift
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.options import Product
from seastar_sdr.runtime.parallel import for_each

Counts = NDArray[np.uint16]
Confidence = NDArray[np.uint8]
"""The magnitudes of soft bits, as (band, line, pixel, bit), highest bit first."""
ConfidenceReader = Callable[[slice], Confidence | None]
"""For some lines. None means that all their bits are sure."""
Converter = Callable[[Counts, int, slice], Grid | None]
"""From the counts of one band, that band's number and the lines, to a physical quantity."""

MAX_COUNT = 1023
"""All the imagers have ten bits."""

# With the Sun lower than this, about 1.7°, dividing by its cosine would give only noise.
_LEAST_SUN_COSINE = 0.03
# How far a band's wavelength may be from the one asked for, as a share. Beyond 10 µm it is less,
# so that the 11 and 12 µm channels are not taken for each other.
_WAVELENGTH_TOLERANCE, _SPLIT_WINDOW_TOLERANCE = 0.085, 0.04
_SPLIT_WINDOW_FROM_NM = 10_000
# The atmosphere's infrared windows, the clearest first.
_INFRARED_WINDOWS_NM = (10_900, 12_000, 3750)


@dataclass(frozen=True)
class Export:
    """A file that holds a pass's frames in the form that some other program reads."""

    name: str
    chunks: Iterable[bytes]


Exporter = Callable[["Summary", FrameStore], Export | None]
"""It is given the final summary and the frame of each line. None means that too little is known."""


@dataclass(frozen=True)
class RoughLine:
    """Two bands of a scan line, in counts, for the live picture."""

    solar: NDArray[np.integer]
    thermal: NDArray[np.integer]
    """Rising with cold. An imager with no thermal band gives its solar one again."""


LineReader = Callable[[Frame], RoughLine | None]
"""It is given each frame as it arrives, and returns a line if the frame completes one."""


class Details(TypedDict, total=False):
    """What decoders add to the top level of report.json."""

    minor_frames: list[int]
    geolocation: dict[str, Any]
    repair: dict[str, Any]
    scrambled: bool
    scrambled_frames: int
    data_types: dict[str, int]
    calibration: str
    response_curves: list[dict[str, Any]]
    band_shifts: list[dict[str, Any]]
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
    packets: int


@dataclass
class Summary:
    """The part of decoding that is cheap enough to do for every pass."""

    spacecraft: str | None
    timeline: Timeline | None
    details: Details = field(default_factory=Details)
    warnings: list[str] = field(default_factory=list)
    is_simulated: bool = False
    """Whether the frames or their orbit bear our simulator's mark."""
    why_foreign: str | None = None
    """Why these frames are not this downlink's after all."""
    stamps: LineStamps | None = None
    """For telling passes apart."""
    line_frames: NDArray[np.int64] | None = None
    """The frame in which each line begins. None means that every frame is one line."""
    frame_time_s: NDArray[np.float64] | None = None
    """When each frame was sent, by the spacecraft's clock. NaN for a frame that cannot be placed."""
    read_counts: Callable[[slice], Counts] | None = None
    """Reads the counts of some consecutive lines, as received. Any thread may call it."""
    read_sounding: Callable[[], "Sounding | None"] = lambda: None
    decode: Callable[["Summary"], "Swath | None"] = lambda _: None
    """Does the costly part of decoding. It adds what it learns to the summary that it is given."""
    exporters: dict[Product, Exporter] = field(default_factory=dict)
    """The products that only this downlink has."""
    unsent_date_part: Literal["date", "year"] | None = None
    """What these frames do not say of their date, named as the option that gives it."""
    carrier_hz: float = 1702.5e6
    """Roughly where the pass was sent, which scales its Doppler shift."""
    has_steady_delay: bool = True
    """Whether every line is sent equally long after its scan. Compressed lines wait in a buffer."""

    def note_corrections(self, errors: NDArray[np.int64], is_sound: NDArray[np.bool_]) -> None:
        """For a coded downlink: each frame's wrong bits, and whether Reed-Solomon passed it."""
        uncorrectable = int((~is_sound).sum())
        self.details["corrected_frames"] = int((is_sound & (errors > 0)).sum())
        self.details["uncorrectable_frames"] = uncorrectable
        if uncorrectable:
            self.warnings.append(
                f"{uncorrectable:,} of {is_sound.size:,} frames could not be corrected."
            )

    def note_dropped_frames(self, count: int) -> None:
        self.details["dropped_frames"] = count
        if count:
            self.warnings.append(
                f"{count:,} of the frames hold junk or repeat earlier ones. "
                "They give no pixels, and are kept in the frame file."
            )

    def all_counts(self) -> Counts:
        read = self.read_counts
        assert read is not None and self.timeline is not None
        bands, _, pixels = read(slice(0, 1)).shape
        counts = np.empty((bands, self.timeline.time_s.size, pixels), np.uint16)
        for_each(lambda lines: np.copyto(counts[:, lines], read(lines)), batches(counts.shape[1]))
        return counts


@dataclass(frozen=True)
class Variable:
    """An instrument's own variable in swath.nc."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    long_name: str
    units: str | None = None
    """The unit "unix" marks a time, here and in a `Column`."""
    meanings: dict[int, str] | None = None
    """Names for the values, if they are codes."""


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
    """Whether a thermal band's counts go up with temperature. The AVHRR's go down."""
    alternate_nm: float | None = None
    """The wavelength of a solar channel that takes turns with this one, as AVHRR 3A does with 3B."""

    @property
    def emits(self) -> bool:
        """Whether it sees the Earth's own heat, on some lines at least."""
        return self.thermal or self.alternate_nm is not None


class Calibration(Protocol):
    """Each method is a `Converter`. It gives None where the band has no such quantity."""

    @property
    def references(self) -> list[ReferenceVerdict]:
        """The verdict on each reference that it rests on."""

    def radiance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """In mW cm⁻² µm⁻¹ sr⁻¹."""

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """At the top of the atmosphere, times the cosine of the solar zenith angle."""

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        """Brightness temperature, in kelvin."""


@dataclass(frozen=True)
class Sounding:
    """A microwave sounder's counts."""

    MISSING: ClassVar = -(1 << 20)

    instrument: str
    counts: NDArray[np.int32]
    """As (channel, scan, position)."""
    time_s: NDArray[np.float64]
    comment: str
    scans_backwards: bool = False
    """Whether it scans in the opposite direction to the imager."""


@dataclass
class Swath:
    """Arrays are (band, line, pixel), with one line for each scan received."""

    instrument: str
    """For captions only. What an instrument can do is said by the other fields."""
    bands: tuple[Band, ...]
    counts: Counts
    """Repaired in place. The summary can read them again as they were received."""
    timeline: Timeline
    error_rates: NDArray[np.float64]
    """The bit error rate of each line."""
    line_flags: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    viewing: Viewing | None = None
    calibration: Calibration | None = None
    usual_shifts: tuple[Shift, ...] | None = None
    """Of each band, for an instrument whose bands are out of register."""
    registrations: dict[int, Registration] = field(default_factory=dict)
    """For the bands that are moved. `counts` never is, and everything made from it always."""
    dead_bands: set[int] = field(default_factory=set)
    """Those that give no picture."""
    unsent_bands: frozenset[int] = frozenset()
    """Those of them that the downlink has no room for, which is no fault."""
    uncalibrated_bands: set[int] = field(default_factory=set)
    """Those that give a thermal picture, but no temperatures."""
    shows_other: NDArray[np.bool_] | None = None
    """The lines on which a band with an `alternate_nm` shows that channel."""
    sea_terms: tuple[float, float, float] | None = None
    """The coefficients of the split-window formula for sea temperature."""
    has_ocean_colour_bands: bool = False
    """Whether the bands are the eight, 412 to 865 nm, that true colour and chlorophyll need."""
    sweep_deg: float = 110.7
    """The angle from the first pixel to the last. This default and the next are the AVHRR's."""
    height_and_line_km: tuple[float, float] = (850.0, 1.1)
    """The usual orbit height and distance between lines, for a picture that has no orbit."""
    lost: Callable[[slice], NDArray[np.bool_] | None] = lambda _: None
    """Which pixels of these lines never came, or are junk; None if there are none."""
    spoilt: Callable[[slice], NDArray[np.bool_] | None] = lambda _: None
    """Likewise, those that came in a frame which could not be corrected."""
    confidence: ConfidenceReader | None = None
    """A frame file has none."""
    uncertainty: NDArray[np.uint8] | None = None
    """After repair: the standard deviation, in counts, up to 255."""
    variables: dict[str, Variable] = field(default_factory=dict)
    telemetry: list[Column] = field(default_factory=list)

    @property
    def scrambled(self) -> NDArray[np.bool_]:
        return self.line_flags.get("scrambled", np.zeros(self.counts.shape[1], np.bool_))

    def living_bands(self) -> list[int]:
        """Those that are not dead, in order."""
        return [band for band in range(len(self.bands)) if band not in self.dead_bands]

    def _convert(self, convert: Converter | None, band: int, lines: slice) -> Grid:
        """With NaN where there is no true value."""
        counts = self.counts[band, lines]
        values = None if convert is None else convert(counts, band, lines)
        if values is None:
            return np.full(counts.shape, np.nan, np.float32)
        if (lost := self.lost(lines)) is not None:
            values[lost[band]] = np.nan
        return values

    def registered(self, convert: Converter | None, band: int, lines: slice) -> Grid:
        """A band's converted counts, moved onto the other bands.

        A slice with a step is a sample for statistics, and is not moved.
        """
        registration = self.registrations.get(band)
        if registration is None or lines.step not in (None, 1):
            return self._convert(convert, band, lines)
        values = self._convert(convert, band, registration.lines_needed(lines))
        return registration.resample(values, lines)

    def without_stand_ins(self, values: Grid, band: int, lines: slice) -> Grid:
        """For data files: NaN at the edges where a band that was moved has nothing of its own."""
        if registration := self.registrations.get(band):
            registration.blank_unseen(values, lines)
        return values

    def _measure(self, convert: Converter | None, band: int, lines: slice) -> Grid:
        values = self.registered(None if band in self.dead_bands else convert, band, lines)
        values[self.scrambled[lines]] = np.nan
        return values

    @property
    def has_radiance(self) -> bool:
        """Whether the calibration gives absolute radiance."""
        if self.calibration is None:
            return False
        return self.calibration.radiance(self.counts[0, :1], 0, slice(1)) is not None

    def radiance(self, band: int, lines: slice) -> Grid:
        convert = self.calibration.radiance if self.calibration else None
        return self._measure(convert, band, lines)

    def reflectance(self, band: int, lines: slice) -> Grid:
        convert = self.calibration.reflectance if self.calibration else None
        return self._measure(convert, band, lines)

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
        """Whether the band shows a thermal channel, for each line."""
        if self.bands[band].alternate_nm and self.shows_other is not None:
            return ~self.shows_other
        return np.full(self.counts.shape[1], self.bands[band].thermal)

    def thermal_bands(self) -> list[int]:
        """The thermal bands that are not dead, calibrated or not."""
        living = (band for band in range(len(self.bands)) if band not in self.dead_bands)
        return [band for band in living if self.is_thermal(band).any()]

    def saturated(self, lines: slice) -> NDArray[np.bool_]:
        """Which pixels are at the bright end of the scale: 0, where counts fall with warmth."""
        counts = self.counts[:, lines]
        is_saturated = np.zeros(counts.shape, np.bool_)
        for n, band in enumerate(self.bands):
            if n not in self.dead_bands:
                falls_with_warmth = self.is_thermal(n)[lines, None] & (not band.rises_with_warmth)
                bright_end = np.where(falls_with_warmth, 0, MAX_COUNT).astype(np.uint16)
                is_saturated[n] = counts[n] == bright_end
        # Pixels that never came read 0 too.
        if (lost := self.lost(lines)) is not None:
            is_saturated &= ~lost
        return is_saturated

    def true_reflectance(self, band: int, lines: slice, sun_cosine: Grid) -> Grid:
        """Reflectance with the Sun's angle divided out. NaN where the Sun is down."""
        divisor = np.where(sun_cosine > _LEAST_SUN_COSINE, sun_cosine, np.float32(np.nan))
        return self.reflectance(band, lines) / divisor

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
        """A band near this wavelength that is working and calibrated."""
        is_split_window = wavelength_nm > _SPLIT_WINDOW_FROM_NM
        tolerance = _SPLIT_WINDOW_TOLERANCE if is_split_window else _WAVELENGTH_TOLERANCE
        for number, quantity in self.quantities():
            band = self.bands[number]
            own_nm = band.wavelength_nm
            if quantity == "reflectance" and band.alternate_nm:
                own_nm = band.alternate_nm
            if abs(own_nm / wavelength_nm - 1) < tolerance:
                return number
        return None

    def infrared_band(self) -> int | None:
        """The band in the clearest infrared window that is working and calibrated."""
        for window_nm in _INFRARED_WINDOWS_NM:
            band = self.band_near(window_nm)
            if band is not None:
                return band
        return None


class Decoder(Protocol):
    """The functions of a downlink's decoder module, which its row in `downlinks.py` names."""

    def claims(self, store: FrameStore) -> bool:
        """Whether these frames are this downlink's, and not another's that are stored alike."""
        ...

    def summarise(self, store: FrameStore, context: DecoderContext) -> Summary:
        """Read who sent the frames and when, taking them as one pass."""
        ...

    def new_line_reader(self) -> LineReader | None:
        """For the live picture of one reception. None if the downlink carries no imagery."""
        ...
