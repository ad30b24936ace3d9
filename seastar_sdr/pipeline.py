"""One input from start to finish: open, receive, decode, write."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from seastar_sdr.chain.chain import Arrival
from seastar_sdr.decoder.combining import combine
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.passes import ReceivedPass, decode, find_passes
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.files_read import files_read
from seastar_sdr.inputs.opening import Named, Opened, Radio, readings
from seastar_sdr.options import Options
from seastar_sdr.output_files import Input, InputInTheWay, protecting
from seastar_sdr.products.folder import folder_for_other, prepare_folder
from seastar_sdr.products.report import Facts, Report
from seastar_sdr.products.writer import write
from seastar_sdr.reception.capture import Capture, keep_frames, receive
from seastar_sdr.reception.observer import Observer
from seastar_sdr.reception_log import Journal, ReceptionLog
from seastar_sdr.sky import Sky
from seastar_sdr.tracking.satellites import find_satellite

__all__ = ["Outcome", "Radio", "Report", "run_combined", "run_pass"]


@dataclass(frozen=True)
class Outcome:
    """Of the input's longest pass."""

    report: Report
    folder: Path | None
    satellite_pass: ReceivedPass | None
    capture: Capture

    def close(self) -> None:
        self.capture.close()


class _Run:
    """What the stages of one run are given, besides each other's results."""

    def __init__(self, options: Options, observer: Observer) -> None:
        self.options, self.observer, self.journal = options, observer, Journal(observer.note)
        self.downlinks, self.sky = candidates(options.downlink), Sky(options, self.journal.warn)
        self.satellite = find_satellite(options.satellite).name if options.satellite else None

    def context(self, reception_log: ReceptionLog) -> Context:
        options = self.options
        return Context(
            near_time=options.date,
            elements=self.sky.elements(options.date or reception_log.start_time),
            time_offset_s=options.time_offset_s or 0.0,
            year=options.year,
            is_date_given=bool(options.date),
            recorded=reception_log.clock,
            site=options.site,
            wanted=self.satellite,
            noted=reception_log.satellite,
            reception_log=reception_log,
        )

    def is_wanted(self, arrivals: Sequence[Arrival]) -> bool:
        with keep_frames(arrivals, ReceptionLog("", None, None), None) as capture:
            satellite_pass = find_passes(capture.stores, candidates(None), Context())[0]
        return satellite_pass.kind in self.downlinks and self.satellite in (
            None,
            satellite_pass.summary.spacecraft,
        )

    def take_in(
        self, named: Named, place: Callable[[Opened], Path | None]
    ) -> tuple[Capture, Path | None]:
        """Open and receive. A recording that gives no frames may be read again, in another way."""
        options, framings, folder = self.options, framings_of(self.downlinks), None
        if isinstance(named, Radio):
            options = replace(
                options, centre_hz=self.sky.centre_hz or self.downlinks[0].frequency_hz
            )
        only = self.downlinks[0].title if options.downlink else None
        judge = self.is_wanted if options.downlink or options.satellite else None
        for reading in readings(named, options, framings, judge, self.observer.stop, self.journal):
            with self.sky.steering(options.centre_hz, isinstance(named, Radio)), reading as opened:
                folder = folder or place(opened)
                capture = receive(
                    opened, framings, only, options, folder, self.observer, self.sky.pointing
                )
            if capture.is_final:
                break
        return capture, folder

    def folder_for(
        self, other: ReceivedPass, passes: Sequence[ReceivedPass], folder: Path | None
    ) -> Path | None:
        """For a pass other than the main one. None where it cannot be written."""
        if folder is None:
            return None
        try:
            return folder_for_other(folder, other, passes)
        except InputInTheWay as error:
            self.journal.warn(f"{error} Give another -o to get the files of that pass.")
        except OSError as error:
            self.journal.warn(
                f"Another pass could not be given its own folder ({describe(error)}). "
                "Its frames are in the main frame file."
            )
        return None

    def finish(self, capture: Capture, folder: Path | None) -> Outcome:
        """Decode and write."""
        options, making = self.options, self.observer.making
        context = self.context(capture.reception_log)
        passes = find_passes(capture.stores, self.downlinks, context)
        facts = partial(
            Facts, capture.reception_log, self.journal, options, context.elements, passes
        )

        def write_report(satellite_pass: ReceivedPass | None, place: Path | None) -> Outcome:
            return Outcome(
                write(facts(satellite_pass), place, (), making), place, satellite_pass, capture
            )

        def write_products(satellite_pass: ReceivedPass, place: Path) -> Outcome:
            if satellite_pass.kind is None:
                return write_report(satellite_pass, place)
            satellite_pass = decode(satellite_pass, options, context, making)
            report = write(facts(satellite_pass), place, options.products, making)
            return Outcome(report, place, satellite_pass, capture)

        main = passes[0] if passes else None
        others = [(each, self.folder_for(each, passes, folder)) for each in passes[1:]]
        # Every report comes first, so that they exist whatever becomes of the products.
        outcome = write_report(main, folder)
        for other, place in others:
            write_report(other, place)
        if main is not None and folder is not None and options.products:
            # The main pass is last, so that only its swath stays in memory.
            for other, place in others:
                if place is not None:
                    write_products(other, place)
            outcome = write_products(main, folder)
        self.observer.finished(outcome.report["files"], outcome.folder)
        return outcome


def _protecting(inputs: Sequence[Named], options: Options) -> AbstractContextManager[None]:
    files: list[Input] = [options.tle] if options.tle else []
    for named in inputs:
        if isinstance(named, Sequence):
            files += [file for path in named for file in files_read(path)]
    return protecting(files)


def run_pass(
    named: Named,
    options: Options,
    observer: Observer,
    *,
    keep: bool = True,
    on_received: Callable[[], None] = lambda: None,
) -> Outcome:
    """With `keep` false nothing is written but temporary files."""

    def place(opened: Opened) -> Path | None:
        start = opened.clock.start if opened.clock else None
        return prepare_folder(options, start) if keep else None

    with _protecting([named], options):
        run = _Run(options, observer)
        capture, folder = run.take_in(named, place)
        on_received()
        # The IQ that was just recorded is as precious as an input.
        with protecting(files_read(options.record) if options.record else ()):
            return run.finish(capture, folder)


def run_combined(
    inputs: Sequence[Named], options: Options, observer: Observer, *, keep: bool = True
) -> Outcome:
    """Several receptions of one pass, as one."""
    with _protecting(inputs, options):
        run = _Run(replace(options, combine=True), observer)
        capture, folder = _combine(run, inputs, keep)
        return run.finish(capture, folder)


def _combine(run: _Run, inputs: Sequence[Named], keep: bool) -> tuple[Capture, Path | None]:
    with ExitStack() as exits:
        captures = [exits.enter_context(run.take_in(named, lambda _: None)[0]) for named in inputs]
        for failure in filter(None, (each.reception_log.failure for each in captures)):
            run.journal.warn(failure)
        if not (captures := [each for each in captures if each.stores]):
            raise ReceiveError(" ".join(run.journal.warnings))
        clock = next(
            (each.reception_log.clock for each in captures if each.reception_log.clock), None
        )
        reception_log = ReceptionLog(
            " + ".join(each.reception_log.name for each in captures), clock, None
        )
        contexts = (
            replace(
                run.context(each.reception_log if each.reception_log.clock else reception_log),
                time_offset_s=0,
            )
            for each in captures
        )
        passes = [
            find_passes(each.stores, run.downlinks, context)[0]
            for each, context in zip(captures, contexts, strict=True)
        ]
        frames = combine(
            [
                (each.reception_log.name, satellite_pass)
                for each, satellite_pass in zip(captures, passes, strict=True)
            ]
        )
        for each, satellite_pass in zip(captures, passes, strict=True):
            run.journal.note(
                f"{each.reception_log.name} gave {len(satellite_pass.store):,} frames."
            )
        folder = prepare_folder(run.options, reception_log.start_time) if keep else None
        framing = next(row.framing for row in run.downlinks if row == passes[0].kind)
        capture = keep_frames(
            (Arrival(frame, time_s, framing) for time_s, frame in frames), reception_log, folder
        )
    return capture, folder
