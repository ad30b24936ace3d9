"""Open what the user named: a radio, an array, standard input, a recording or frame files.

Most inputs can be read in one way only. A recording gets a second reading, with its sample type
and rate inferred afresh, if the first gives no frames.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from demod.results import CarrierWindow
from framing.files.recognition import FrameFile
from sdr.radios.driver import USUAL_RATE_HZ, Driver
from sdr.radios.streams import PacedRecording
from sdr.recordings.names import start_time_in
from sdr.recordings.recording import Recording, RecordingSource
from sdr.source import ArraySource, Source, SourceInfo
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.choosing import SatelliteTest, find_window
from seastar_sdr.inputs.files import find_correction, open_files, open_standard_input
from seastar_sdr.inputs.folders import dataset_beside, frames_inside
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.reception_log import Journal, RecordedClock
from seastar_sdr.tracking.satellites import find_satellite

STANDARD_INPUT = Path("-")

# Above this sample rate, the band has room for two HRPT signals.
_ROOM_FOR_TWO_RATE_HZ = 3.3e6
# How far from its nominal frequency a carrier may be, through Doppler and the radio's own error.
_CARRIER_UNCERTAINTY_HZ = 400e3


@dataclass(frozen=True)
class Radio:
    device: str
    opener: Callable[[str, Options], Callable[[], Driver]] | None = None
    """Takes the place of `radio_opener`, for a caller that opens the radio in its own way."""


InputSpec = Sequence[Path] | Radio | ArraySource


@dataclass(frozen=True)
class OpenedInput:
    """An input that is ready to be received."""

    content: Source | list[FrameFile]
    clock: RecordedClock | None
    paths: Sequence[Path] = ()
    hint: str = ""
    """What else to say if there are no frames."""
    refusal: str = ""
    """Why it is not worth receiving."""
    window: CarrierWindow = field(default_factory=CarrierWindow)
    satellite: str | None = None
    """The satellite's name, if another program noted it beside the file."""


def _recorded_clock(info: SourceInfo) -> RecordedClock | None:
    if info.start_time is None:
        return None
    return RecordedClock(info.start_time, info.clock, info.later_starts)


def _open_frames(files: list[FrameFile], paths: Sequence[Path]) -> OpenedInput:
    satellite, dataset_start = dataset_beside(paths[0])
    named_start, is_local = start_time_in(files[0].name)
    start = named_start or dataset_start
    clock = None
    if start is not None:
        clock = RecordedClock(start, "local" if is_local else "utc")
    return OpenedInput(files, clock, paths, satellite=satellite)


def _play(recording: Recording, options: Options) -> RecordingSource:
    # With no rate found, a usual one still shows what the recording holds.
    playable = replace(recording, rate_hz=recording.rate_hz or USUAL_RATE_HZ)
    with source_errors():
        return RecordingSource(playable, start_s=options.start_s, duration_s=options.duration_s)


def _paced(recording: Recording, options: Options) -> PacedRecording:
    # A live source with no time of its own is given the present, which is no recorder's clock.
    clock = recording.clock if recording.start_time else "piped"
    return PacedRecording(_play(replace(recording, clock=clock), options))


def _radio_window(rate_hz: float, options: Options) -> CarrierWindow:
    """Tuned to a named satellite, a wide radio should not stray to a stronger one."""
    if not options.satellite or rate_hz <= _ROOM_FOR_TWO_RATE_HZ:
        return CarrierWindow()
    frequency_hz = find_satellite(options.satellite).frequency_near(options.centre_hz)
    offset_hz = frequency_hz - (options.centre_hz or 0)
    return CarrierWindow(float(offset_hz), _CARRIER_UNCERTAINTY_HZ)


def _file_meant(path: Path) -> Path:
    """A folder that holds one pass stands for its frame file."""
    if path.is_dir():
        return frames_inside(path) or path
    return path


@dataclass(frozen=True)
class _InputOpener:
    """What opening any kind of input needs to know of the run."""

    options: Options
    framings: Sequence[Framing]
    is_wanted: SatelliteTest | None
    stop: threading.Event
    journal: Journal

    @contextmanager
    def live(self, open_driver: Callable[[], Driver]) -> Iterator[OpenedInput]:
        # Imported here, so that replaying a file does not wait for what only radios need.
        from seastar_sdr.inputs.live import open_live

        options = self.options
        with open_live(open_driver, options, self.framings, self.stop, self.journal.warn) as source:
            window = CarrierWindow()
            if source.is_radio:
                window = _radio_window(source.info.rate_hz, options)
            yield OpenedInput(source, _recorded_clock(source.info), window=window)

    @contextmanager
    def replay(
        self, recording: Recording, paths: Sequence[Path], refusal: str = ""
    ) -> Iterator[OpenedInput]:
        hint = ""
        if not recording.rate_hz:
            hint = "Its sample rate could not be found either; --rate gives it."
        with closing(_play(recording, self.options)) as source:
            window = find_window(recording, self.framings, self.is_wanted, self.options.start_s)
            yield OpenedInput(source, _recorded_clock(source.info), paths, hint, refusal, window)

    def file_readings(self, paths: Sequence[Path]) -> Iterator[AbstractContextManager[OpenedInput]]:
        journal = self.journal
        content = open_files(paths, self.options, self.framings, journal.note, journal.warn)
        if not isinstance(content, Recording):
            journal.note(f"{content[0].name} holds {content[0].description}.")
            yield nullcontext(_open_frames(content, paths))
        elif self.options.realtime:
            yield self.live(partial(_paced, content, self.options))
        else:
            yield self.replay(content, paths)
            yield from self._second_reading(content, paths)

    def _second_reading(
        self, recording: Recording, paths: Sequence[Path]
    ) -> Iterator[AbstractContextManager[OpenedInput]]:
        if not recording.rate_hz:
            # The rate has been searched for already, in vain.
            return
        correction = find_correction(recording, self.options, self.framings)
        if correction is None:
            return
        if correction.contradicts_options:
            yield self.replay(recording, paths, refusal=correction.message)
        else:
            self.journal.warn(correction.message)
            yield self.replay(correction.recording, paths)


def readings(
    named: InputSpec,
    options: Options,
    framings: Sequence[Framing],
    is_wanted: SatelliteTest | None,
    stop: threading.Event,
    journal: Journal,
) -> Iterator[AbstractContextManager[OpenedInput]]:
    """One or two ways of reading the input. Ask for the second only if the first gave no frames."""
    opener = _InputOpener(options, framings, is_wanted, stop, journal)
    if isinstance(named, ArraySource):
        window = find_window(named, framings, is_wanted, start_s=0)
        yield nullcontext(OpenedInput(named, None, window=window))
    elif isinstance(named, Radio):
        # Imported here for the same reason as `open_live`.
        from seastar_sdr.inputs.radios import radio_opener

        find_radio = named.opener or radio_opener
        yield opener.live(find_radio(named.device, options))
    else:
        paths = [_file_meant(path) for path in named]
        if paths == [STANDARD_INPUT]:
            yield opener.live(partial(open_standard_input, options, journal.note))
        else:
            yield from opener.file_readings(paths)
