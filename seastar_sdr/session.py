"""One pass from start to finish: receive, decode, write."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from sdr.names import start_time_in
from sdr.radios.driver import HRPT_RATE_HZ, Driver
from sdr.radios.streams import PacedRecording
from sdr.recording import Recording, RecordingSource
from sdr.source import ArraySource, Source
from seastar_sdr.capture import Capture, capture_files, capture_signal
from seastar_sdr.decoder.model import Context
from seastar_sdr.decoding import Outcome, make_products, summarise
from seastar_sdr.diagnosis import likely_cause
from seastar_sdr.doppler_check import compare_doppler
from seastar_sdr.downlinks import candidates
from seastar_sdr.folder import prepare_folder
from seastar_sdr.inputs import open_files, open_standard_input, second_opinion
from seastar_sdr.interference import STARVED
from seastar_sdr.observer import Observer, Status
from seastar_sdr.options import Options
from seastar_sdr.sky import Sky
from seastar_sdr.source_errors import source_errors
from seastar_sdr.tracking.orbit import Elements


class Session:
    """With `keep` false nothing is written but a temporary frame file."""

    def __init__(
        self,
        options: Options,
        observer: Observer,
        *,
        keep: bool = True,
        elements: list[Elements] | None = None,
    ) -> None:
        self._options = options
        self._observer = observer
        self._keep = keep
        self._downlinks = candidates(options.downlink)
        self._folder: Path | None = None
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._start_time: datetime | None = None
        self._sky = Sky(options, self._warn, elements)

    def run_files(self, paths: Sequence[Path]) -> Outcome:
        options = self._options
        opened = open_files(paths, options, self._note)
        if isinstance(opened, Recording):
            return self._run_recording(opened, paths)
        self._note(f"{opened[0].name} holds {opened[0].description}.")
        self._start_time = start_time_in(opened[0].name)
        self._prepare(paths)
        span_s = (options.start_s, options.start_s + (options.duration_s or math.inf))
        return self.finish(
            capture_files(opened, self._downlinks, self._folder, self._observer.stop, span_s)
        )

    def _play(self, recording: Recording) -> RecordingSource:
        # With no rate found, a usual one still shows what the recording holds.
        playable = replace(recording, rate_hz=recording.rate_hz or HRPT_RATE_HZ)
        with source_errors():
            return RecordingSource(
                playable, start_s=self._options.start_s, duration_s=self._options.duration_s
            )

    def _run_recording(self, recording: Recording, paths: Sequence[Path]) -> Outcome:
        if self._options.realtime:
            return self.finish(self.receive_live(lambda: PacedRecording(self._play(recording))))
        with closing(self._play(recording)) as source:
            capture = self._capture(source, paths)
        if capture.frames or capture.failure or self._observer.stop.is_set():
            return self.finish(capture)
        if recording.rate_hz is None:
            return self.finish(
                capture, "Its sample rate could not be found either; --rate gives it."
            )
        if opinion := second_opinion(recording, self._options):
            mended, advice, is_allowed = opinion
            if not is_allowed:
                capture.failure = f"No frames in {capture.name}. {advice}"
            else:
                self._warn(advice)
                with closing(self._play(mended)) as source:
                    capture = self._capture(source, paths)
        return self.finish(capture)

    def run_array(self, source: ArraySource) -> Outcome:
        return self.finish(self._capture(source))

    def run_radio(self, device: str) -> Outcome:
        from seastar_sdr.radios import radio_opener

        self._sky.centre_hz = self._sky.centre_hz or self._downlinks[0].frequency_hz
        open_driver = radio_opener(device, replace(self._options, centre_hz=self._sky.centre_hz))
        self._sky.refresh()
        with self._sky.steering():
            capture = self.receive_live(open_driver)
        return self.finish(capture)

    def run_standard_input(self) -> Outcome:
        return self.finish(
            self.receive_live(lambda: open_standard_input(self._options, self._note))
        )

    def receive_live(self, open_driver: Callable[[], Driver]) -> Capture:
        """The radio is released, and its bias tee off, by the time this returns."""
        # Here, so that replaying a file does not wait for what only radios need.
        from seastar_sdr.live import open_live

        with open_live(open_driver, self._options, self._observer.stop, self._warn) as source:
            capture = self._capture(source)
        if capture.overflows:
            self._warnings.append(
                f"Samples were dropped {capture.overflows} time(s), {capture.dropped_samples:,} or more in "
                "all. Close other programs, shorten the USB or network path, or lower --rate."
            )
        return capture

    def _note(self, text: str) -> None:
        self._notes.append(text)
        self._observer.note(text)

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        self._observer.note(warning)

    def _capture(self, source: Source, inputs: Sequence[Path] = ()) -> Capture:
        observer = self._observer
        self._start_time = source.info.start_time
        self._sky.centre_hz = source.info.centre_hz
        self._prepare(inputs)
        observer.receiving(source.info)
        wants_soft_bits = self._options.repair and bool(self._options.products)
        try:
            return capture_signal(
                source,
                self._downlinks,
                self._folder,
                observer.stop,
                self._show,
                keep_soft_bits=wants_soft_bits,
            )
        finally:
            observer.received()

    def _show(self, status: Status) -> None:
        now = self._start_time and self._start_time + timedelta(seconds=status.elapsed_s)
        pointing = self._sky.pointing(now)
        self._observer.status(replace(status, pointing=pointing) if pointing else status)

    def _prepare(self, inputs: Sequence[Path]) -> None:
        if self._keep and self._folder is None:
            options = self._options
            self._folder = prepare_folder(
                options.output, self._start_time, inputs, overwrite=options.overwrite
            )

    def finish(self, capture: Capture, hint: str = "") -> Outcome:
        options = self._options
        if not capture.frames and capture.failure is None:
            cause = likely_cause(capture, self._downlinks)
            capture.failure = f"No frames in {capture.name}. {cause} {hint}".strip()
        elif capture.is_starved:
            self._warnings.append(STARVED)
        self._prepare(())
        near_time = options.date or self._start_time
        elements = self._sky.elements(near_time)
        context = Context(near_time, elements, options.time_offset_s, options.year)
        outcome = summarise(capture, self._downlinks, context, self._folder, self._warnings)
        outcome.report["source"]["notes"] = self._notes
        if options.site:
            compare_doppler(outcome, options.site, elements)
        # Now, so that the report exists whatever becomes of the products.
        outcome.save_report()
        make_products(outcome, context, options, self._observer.making)
        return outcome
