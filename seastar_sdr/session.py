"""One pass from start to finish: receive, decode, write."""

import math
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import cast

from sdr.recording import Recording, RecordingSource
from sdr.source import Source, SourceInfo
from seastar_sdr.capture import Capture, Status, capture_files, capture_signal
from seastar_sdr.decoder.model import Context, Decoder, Summary
from seastar_sdr.diagnosis import likely_cause
from seastar_sdr.downlinks import Downlink, candidates
from seastar_sdr.folder import prepare_folder
from seastar_sdr.inputs import open_files, source_errors
from seastar_sdr.options import Options
from seastar_sdr.report import Report, build_report, write_report

__all__ = ["Observer", "Outcome", "Session", "SourceInfo", "Status", "decoder_of"]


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


@dataclass(frozen=True)
class Outcome:
    capture: Capture
    downlink: Downlink | None
    report: Report
    folder: Path | None

    def close(self) -> None:
        if self.capture.store is not None:
            self.capture.store.close()


def decoder_of(downlink: Downlink) -> Decoder:
    return cast(Decoder, import_module(downlink.decoder))


class Session:
    """With `keep` false nothing is written but a temporary frame file."""

    def __init__(self, options: Options, observer: Observer, *, keep: bool = True) -> None:
        self._options = options
        self._observer = observer
        self._keep = keep
        self._downlinks = candidates(options.downlink)
        self._folder: Path | None = None

    def run_files(self, paths: Sequence[Path]) -> Outcome:
        options = self._options
        opened = open_files(paths, options)
        if isinstance(opened, Recording):
            with source_errors():
                source = RecordingSource(
                    opened, start_s=options.start_s, duration_s=options.duration_s
                )
            return self.run_source(source, paths)
        self._prepare(None, paths)
        span_s = (options.start_s, options.start_s + (options.duration_s or math.inf))
        stop = self._observer.stop
        return self._finish(capture_files(opened, self._downlinks, self._folder, stop, span_s))

    def run_source(self, source: Source, inputs: Sequence[Path] = ()) -> Outcome:
        observer = self._observer
        with closing(source):
            self._prepare(source.info, inputs)
            observer.receiving(source.info)
            try:
                capture = capture_signal(
                    source, self._downlinks, self._folder, observer.stop, observer.status
                )
            finally:
                observer.received()
        return self._finish(capture)

    def _prepare(self, info: SourceInfo | None, inputs: Sequence[Path]) -> None:
        if self._keep:
            self._folder = prepare_folder(
                self._options.output,
                info.start_time if info else None,
                inputs,
                overwrite=self._options.overwrite,
            )

    def _finish(self, capture: Capture) -> Outcome:
        downlink: Downlink | None = None
        summary: Summary | None = None
        warnings: list[str] = []
        if store := capture.store:
            rows = [row for row in self._downlinks if row.framing == capture.framing]
            downlink = next((row for row in rows if decoder_of(row).claims(store)), rows[0])
            context = Context(capture.info.start_time if capture.info else None)
            summary = decoder_of(downlink).summarise(store, context)
            warnings += summary.warnings
        elif capture.failure is None:
            capture.failure = (
                f"No frames in {capture.name}. {likely_cause(capture, self._downlinks)}"
            )
        report = build_report(capture, downlink, summary, warnings)
        if self._folder is not None:
            if store and downlink and self._options.products:
                from seastar_sdr.products.quick_look import write_quick_look

                counts = decoder_of(downlink).read_counts(store)
                if counts is not None:
                    report["files"].append(write_quick_look(counts, self._folder))
            try:
                write_report(report, self._folder)
            except OSError as error:
                report["failure"] = (
                    report["failure"] or f"Cannot write the report: {error.strerror}."
                )
        return Outcome(capture, downlink, report, self._folder)
