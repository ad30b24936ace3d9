"""What the user named, as one or two ways of reading it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from framing.files import FrameFile
from sdr.names import start_time_in
from sdr.radios.driver import USUAL_RATE_HZ, Driver
from sdr.radios.streams import PacedRecording
from sdr.recording import Recording, RecordingSource
from sdr.source import ArraySource, Source
from seastar_sdr.basics.heard import Journal
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.files import open_files, open_standard_input, second_opinion
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options

STANDARD_INPUT = Path("-")


@dataclass(frozen=True)
class Radio:
    device: str
    opener: Callable[[str, Options], Callable[[], Driver]] | None = None


Named = Sequence[Path] | Radio | ArraySource


@dataclass(frozen=True)
class Opened:
    content: Source | list[FrameFile]
    start_time: datetime | None
    paths: Sequence[Path] = ()
    hint: str = ""
    """What else to say if there are no frames."""
    refusal: str = ""
    """Why it is not worth receiving."""


def _play(recording: Recording, options: Options) -> RecordingSource:
    # With no rate found, a usual one still shows what the recording holds.
    playable = replace(recording, rate_hz=recording.rate_hz or USUAL_RATE_HZ)
    with source_errors():
        return RecordingSource(playable, start_s=options.start_s, duration_s=options.duration_s)


def readings(
    named: Named,
    options: Options,
    framings: Sequence[Framing],
    stop: threading.Event,
    journal: Journal,
) -> Iterator[AbstractContextManager[Opened]]:
    """Ask for the second only if the first gave no frames."""

    @contextmanager
    def live(open_driver: Callable[[], Driver]) -> Iterator[Opened]:
        # Here, so that replaying a file does not wait for what only radios need.
        from seastar_sdr.inputs.live import open_live

        with open_live(open_driver, options, framings, stop, journal.warn) as source:
            yield Opened(source, source.info.start_time)

    @contextmanager
    def replay(recording: Recording, paths: Sequence[Path], refusal: str = "") -> Iterator[Opened]:
        hint = (
            ""
            if recording.rate_hz
            else "Its sample rate could not be found either; --rate gives it."
        )
        with closing(_play(recording, options)) as source:
            yield Opened(source, source.info.start_time, paths, hint, refusal)

    if isinstance(named, ArraySource):
        yield nullcontext(Opened(named, None))
    elif isinstance(named, Radio):
        from seastar_sdr.inputs.radios import radio_opener

        yield live((named.opener or radio_opener)(named.device, options))
    elif list(named) == [STANDARD_INPUT]:
        yield live(lambda: open_standard_input(options, journal.note))
    elif not isinstance(found := open_files(named, options, framings, journal.note), Recording):
        journal.note(f"{found[0].name} holds {found[0].description}.")
        yield nullcontext(Opened(found, start_time_in(found[0].name), named))
    elif options.realtime:
        yield live(lambda: PacedRecording(_play(found, options)))
    else:
        yield replay(found, named)
        if found.rate_hz and (opinion := second_opinion(found, options, framings)):
            mended, advice, is_allowed = opinion
            if is_allowed:
                journal.warn(advice)
            yield replay(mended, named) if is_allowed else replay(found, named, advice)
