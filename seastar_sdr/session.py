"""One pass from start to finish: receive, decode, write."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from sdr.radios.driver import Driver
from sdr.radios.streams import PacedRecording
from sdr.recording import Recording, RecordingSource
from sdr.source import ArraySource, Source, SourceInfo
from seastar_sdr.capture import Capture, Status, capture_files, capture_signal
from seastar_sdr.decoder.model import Context
from seastar_sdr.decoding import Outcome, make_products, summarise
from seastar_sdr.diagnosis import likely_cause
from seastar_sdr.downlinks import candidates
from seastar_sdr.folder import prepare_folder
from seastar_sdr.inputs import open_files, open_standard_input
from seastar_sdr.live import open_live
from seastar_sdr.options import Options
from seastar_sdr.radios import radio_opener
from seastar_sdr.source_errors import source_errors
from seastar_sdr.tracking.element_files import read_elements

__all__ = ["Observer", "Outcome", "Session", "SourceInfo", "Status"]


class Observer:
    """Hears how a pass is going. This one ignores it all."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        """Set it to end the reception early, keeping all that has come."""

    def note(self, message: str) -> None:
        pass

    def receiving(self, info: SourceInfo) -> None:
        pass

    def status(self, status: Status) -> None:
        pass

    def received(self) -> None:
        pass

    def making(self, product: str) -> None:
        pass


class Session:
    """With `keep` false nothing is written but a temporary frame file."""

    def __init__(self, options: Options, observer: Observer, *, keep: bool = True) -> None:
        self._options = options
        self._observer = observer
        self._keep = keep
        self._downlinks = candidates(options.downlink)
        self._folder: Path | None = None
        self._warnings: list[str] = []
        self._elements = read_elements(options.tle) if options.tle else []

    def run_files(self, paths: Sequence[Path]) -> Outcome:
        options = self._options
        opened = open_files(paths, options)
        if isinstance(opened, Recording):
            with source_errors():
                source = RecordingSource(
                    opened, start_s=options.start_s, duration_s=options.duration_s
                )
            if options.realtime:
                return self._run_live(lambda: PacedRecording(source))
            with closing(source):
                capture = self._capture(source, paths)
            return self._finish(capture)
        self._prepare(None, paths)
        span_s = (options.start_s, options.start_s + (options.duration_s or math.inf))
        stop = self._observer.stop
        return self._finish(capture_files(opened, self._downlinks, self._folder, stop, span_s))

    def run_array(self, source: ArraySource) -> Outcome:
        return self._finish(self._capture(source))

    def run_radio(self, device: str) -> Outcome:
        return self._run_live(radio_opener(device, self._options))

    def run_standard_input(self) -> Outcome:
        return self._run_live(lambda: open_standard_input(self._options))

    def _run_live(self, open_driver: Callable[[], Driver]) -> Outcome:
        # The radio is released, and its bias tee off, before the products are made.
        with open_live(open_driver, self._options, self._observer.stop, self._warn) as source:
            capture = self._capture(source)
        if capture.overflows:
            self._warnings.append(
                f"Samples were dropped {capture.overflows} time(s), {capture.dropped_samples:,} or more in "
                "all. Close other programs, shorten the USB or network path, or lower --rate."
            )
        return self._finish(capture)

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        self._observer.note(warning)

    def _capture(self, source: Source, inputs: Sequence[Path] = ()) -> Capture:
        observer = self._observer
        self._prepare(source.info, inputs)
        observer.receiving(source.info)
        try:
            return capture_signal(
                source, self._downlinks, self._folder, observer.stop, observer.status
            )
        finally:
            observer.received()

    def _prepare(self, info: SourceInfo | None, inputs: Sequence[Path]) -> None:
        if self._keep:
            self._folder = prepare_folder(
                self._options.output,
                info.start_time if info else None,
                inputs,
                overwrite=self._options.overwrite,
            )

    def _finish(self, capture: Capture) -> Outcome:
        options = self._options
        if not capture.frames and capture.failure is None:
            capture.failure = (
                f"No frames in {capture.name}. {likely_cause(capture, self._downlinks)}"
            )
        start_time = capture.info.start_time if capture.info else None
        context = Context(options.date or start_time, self._elements, options.time_offset_s)
        outcome = summarise(capture, self._downlinks, context, self._folder, self._warnings)
        # Now, so that the report exists whatever becomes of the products.
        outcome.save_report()
        make_products(outcome, context, options.products, self._observer.making)
        return outcome
