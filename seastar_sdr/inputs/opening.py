"""What the user named, as one or two ways of reading it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from demod.results import CarrierWindow
from framing.files.recognition import FrameFile
from sdr.radios.driver import USUAL_RATE_HZ, Driver
from sdr.radios.streams import PacedRecording
from sdr.recordings.names import start_time_in
from sdr.recordings.recording import Recording, RecordingSource
from sdr.source import ArraySource, Source, SourceInfo
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.choosing import Judge, find_window
from seastar_sdr.inputs.files import open_files, open_standard_input, second_opinion
from seastar_sdr.inputs.folders import dataset_beside, frames_inside
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.reception_log import Journal, RecordedClock
from seastar_sdr.tracking.satellites import find_satellite

STANDARD_INPUT = Path("-")
_WIDE_RADIO_HZ, _RADIO_ERROR_HZ = 3.3e6, 400e3


@dataclass(frozen=True)
class Radio:
    device: str
    opener: Callable[[str, Options], Callable[[], Driver]] | None = None


Named = Sequence[Path] | Radio | ArraySource


@dataclass(frozen=True)
class Opened:
    content: Source | list[FrameFile]
    clock: RecordedClock | None
    paths: Sequence[Path] = ()
    hint: str = ""
    """What else to say if there are no frames."""
    refusal: str = ""
    """Why it is not worth receiving."""
    window: CarrierWindow = field(default_factory=CarrierWindow)
    satellite: str | None = None
    """As another program noted it."""


def _clock(info: SourceInfo) -> RecordedClock | None:
    return (
        RecordedClock(info.start_time, info.clock, info.later_starts) if info.start_time else None
    )


def _frames(files: list[FrameFile], paths: Sequence[Path]) -> Opened:
    satellite, noted = dataset_beside(paths[0])
    named, is_local = start_time_in(files[0].name)
    clock = (
        RecordedClock(start, "local" if is_local else "utc") if (start := named or noted) else None
    )
    return Opened(files, clock, paths, satellite=satellite)


def _play(recording: Recording, options: Options) -> RecordingSource:
    # With no rate found, a usual one still shows what the recording holds.
    playable = replace(recording, rate_hz=recording.rate_hz or USUAL_RATE_HZ)
    with source_errors():
        return RecordingSource(playable, start_s=options.start_s, duration_s=options.duration_s)


def _paced(recording: Recording, options: Options) -> PacedRecording:
    # A live source with no time of its own is given the present, which is no recorder's clock.
    clock = recording.clock if recording.start_time else "piped"
    return PacedRecording(_play(replace(recording, clock=clock), options))


def readings(
    named: Named,
    options: Options,
    framings: Sequence[Framing],
    is_wanted: Judge | None,
    stop: threading.Event,
    journal: Journal,
) -> Iterator[AbstractContextManager[Opened]]:
    """Ask for the second only if the first gave no frames."""

    @contextmanager
    def live(open_driver: Callable[[], Driver]) -> Iterator[Opened]:
        # Here, so that replaying a file does not wait for what only radios need.
        from seastar_sdr.inputs.live import open_live

        with open_live(open_driver, options, framings, stop, journal.warn) as source:
            # Tuned to a named satellite, a wide radio should not stray to a stronger one.
            is_aimed = (
                source.is_radio and options.satellite and source.info.rate_hz > _WIDE_RADIO_HZ
            )
            offset_hz = is_aimed and find_satellite(str(options.satellite)).frequency_hz - (
                options.centre_hz or 0
            )
            window = (
                CarrierWindow(float(offset_hz or 0), _RADIO_ERROR_HZ)
                if is_aimed
                else CarrierWindow()
            )
            yield Opened(source, _clock(source.info), window=window)

    @contextmanager
    def replay(recording: Recording, paths: Sequence[Path], refusal: str = "") -> Iterator[Opened]:
        hint = (
            ""
            if recording.rate_hz
            else "Its sample rate could not be found either; --rate gives it."
        )
        with closing(_play(recording, options)) as source:
            window = find_window(recording, framings, is_wanted, options.start_s)

            yield Opened(source, _clock(source.info), paths, hint, refusal, window)

    if not isinstance(named, ArraySource | Radio):
        named = [(path.is_dir() and frames_inside(path)) or path for path in named]
    if isinstance(named, ArraySource):
        yield nullcontext(Opened(named, None, window=find_window(named, framings, is_wanted, 0)))
    elif isinstance(named, Radio):
        from seastar_sdr.inputs.radios import radio_opener

        yield live((named.opener or radio_opener)(named.device, options))
    elif list(named) == [STANDARD_INPUT]:
        yield live(lambda: open_standard_input(options, journal.note))
    elif not isinstance(
        found := open_files(named, options, framings, journal.note, journal.warn), Recording
    ):
        journal.note(f"{found[0].name} holds {found[0].description}.")
        yield nullcontext(_frames(found, named))
    elif options.realtime:
        yield live(lambda: _paced(found, options))
    else:
        yield replay(found, named)
        if found.rate_hz and (opinion := second_opinion(found, options, framings)):
            mended, advice, is_allowed = opinion
            if is_allowed:
                journal.warn(advice)
            yield replay(mended, named) if is_allowed else replay(found, named, advice)
