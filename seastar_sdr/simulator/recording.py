"""Write a simulated pass to a file."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from framing.frame import Frame, words_to_bits
from framing.storage.store import new_store
from sdr.recorder import Recorder, data_path_for, files_recorded, format_for
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.downlinks import DOWNLINKS, Downlink
from seastar_sdr.errors import OptionError
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.output_files import named_file, protecting, whole_file
from seastar_sdr.simulator.flight import Flight, doppler_curve, orbit_over
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.text.quantities import parse_time
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.satellites import find_satellite

# The station stands this far east of the track, so that the pass is not quite overhead.
_STATION_OFFSET_DEG = 3.0
# How fast local solar time changes with longitude.
_MINUTES_PER_DEG = 4


@dataclass(frozen=True)
class Transmitter:
    """The spacecraft that is simulated for a downlink."""

    module: str
    """In spacecraft/. It offers `frames(flight)`, and `to_bits(frame)` if that is more than the words."""
    satellite: str
    height_km: float
    day: str
    solar_hour: float
    """The pass is on that day at this local solar time, unless a start is given."""

    def usual_start_s(self, longitude_deg: float) -> float:
        utc_minutes = round(60 * self.solar_hour - _MINUTES_PER_DEG * longitude_deg)
        return parse_time(self.day).timestamp() + 60 * utc_minutes


TRANSMITTERS = {
    "seastar": Transmitter("seastar", "SeaStar", 705, "2007-06-21", 12.4),
    "meteor": Transmitter("meteor", "Meteor-M N2-4", 820, "2026-06-21", 14.5),
    "noaa": Transmitter("noaa", "NOAA-18", 850, "2024-06-21", 10.5),
    "metop": Transmitter("metop", "MetOp-B", 817, "2026-06-21", 9.9),
    "lrpt": Transmitter("lrpt", "Meteor-M N2-4", 820, "2026-06-21", 14.5),
    "contingency": Transmitter("contingency", "SeaStar", 705, "2007-06-21", 12.4),
    "dsb": Transmitter("dsb", "NOAA-18", 850, "2024-06-21", 10.5),
}


@dataclass(frozen=True)
class Scenario:
    downlink: str = "seastar"
    duration_s: float = 10.0
    latitude_deg: float = 41.0
    longitude_deg: float = 12.0
    """Under the satellite in the middle of the pass."""
    start: datetime | None = None
    """By default, a day of the mission at the orbit's usual local time."""
    doppler: bool = True

    def flight(self, seed: int = 0) -> Flight:
        sender = TRANSMITTERS[self.downlink]
        start_s = self.start.timestamp() if self.start else sender.usual_start_s(self.longitude_deg)
        elements = orbit_over(
            find_satellite(sender.satellite),
            sender.height_km,
            self.latitude_deg,
            self.longitude_deg,
            start_s + self.duration_s / 2,
        )
        return Flight(elements, start_s, self.duration_s, seed)

    @property
    def _module(self) -> Any:
        return import_module(
            f"seastar_sdr.simulator.spacecraft.{TRANSMITTERS[self.downlink].module}"
        )

    @property
    def layout(self) -> Any:
        return DOWNLINKS[self.downlink].layout()

    def frames(self, seed: int = 0) -> Iterator[Any]:
        return self._module.frames(self.flight(seed))

    def bits(self, seed: int = 0) -> Iterator[Any]:
        plain = partial(words_to_bits, word_bits=self.layout.word_bits)
        return map(getattr(self._module, "to_bits", plain), self.frames(seed))


def _with_doppler(channel: RadioChannel, scenario: Scenario, downlink: Downlink) -> RadioChannel:
    flight = scenario.flight()
    station_km = earth.surface_km(
        earth.vertical_at(scenario.latitude_deg, scenario.longitude_deg + _STATION_OFFSET_DEG)
    )
    span_s = channel.lead_s + flight.duration_s
    curve = doppler_curve(
        flight.elements, station_km, downlink.frequency_hz, flight.start_s - channel.lead_s, span_s
    )
    return replace(channel, doppler_hz=curve)


def _write_iq(
    path: Path, scenario: Scenario, channel: RadioChannel, on_progress: Callable[[float], None]
) -> None:
    downlink = DOWNLINKS[scenario.downlink]
    least_hz = downlink.framing.min_sample_rate_hz
    if channel.rate_hz < least_hz:
        raise OptionError(f"{downlink.title} needs a --rate of at least {least_hz:.0f}.")
    start = to_datetime(scenario.flight().start_s - channel.lead_s)
    sample_format = format_for(path) or FORMATS["cs16"]
    info = SourceInfo(path.name, channel.rate_hz, sample_format.name, downlink.frequency_hz, start)
    description = (
        f"{downlink.title}, simulated at Eb/N0 {channel.ebn0_db:g} dB with seed {channel.seed}"
    )
    with closing(Recorder(path, info, description, whole_file)) as recorder:
        channel = _with_doppler(channel, scenario, downlink) if scenario.doppler else channel
        for iq in transmit(scenario.bits(channel.seed), downlink.bit_rate_hz, channel):
            recorder.write(sample_format.encode(iq))
            on_progress(iq.size / channel.rate_hz)


def _write_frames(path: Path, scenario: Scenario, seed: int) -> None:
    with closing(new_store(scenario.layout, path, scenario.flight().start_s)) as store:
        for words in scenario.frames(seed):
            store.extend([Frame(words, 0, 0, 0)], [0.0])


def write_recording(
    path: Path, scenario: Scenario, channel: RadioChannel, on_progress: Callable[[float], None]
) -> Path:
    """Write IQ, or only the frames if the name ends like the downlink's frame file.

    Returns the path written. `on_progress` is told the seconds of signal in each chunk.
    """
    frames_suffix = Path(scenario.layout.file_name).suffix
    suffix = path.suffix.lower()
    is_iq = format_for(path) is not None or suffix.startswith((".wav", ".sigmf"))
    if suffix != frames_suffix and not is_iq:
        raise OptionError(
            f"End the name in .cf32, .cs16, .cs8, .cu8, .wav, .sigmf-data or {frames_suffix}."
        )
    path = data_path_for(path)
    with source_errors():
        if suffix == frames_suffix:
            with whole_file(path) as draft:
                _write_frames(draft, scenario, channel.seed)
        else:
            with named_file(path) as draft:
                _write_iq(draft, scenario, channel, on_progress)
    return path


def write_elements(path: Path, scenario: Scenario, recording: Path) -> None:
    """Write the orbit as a TLE, but never over the recording that was just made."""
    with source_errors(), protecting(files_recorded(recording)), named_file(path) as draft:
        draft.write_text(scenario.flight().tle())


def is_taken(path: Path) -> bool:
    """Whether a recording of this name would replace samples or frames."""
    return path.is_file() or data_path_for(path).is_file()
