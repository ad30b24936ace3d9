"""One input from start to finish. Read this module first.

    open       inputs.opening.readings       a recording, a radio, a pipe or a file of frames
    receive    reception.capture.receive     IQ samples -> frames on disk, and a ReceptionLog
    split      decoder.passes.find_passes    frames -> passes, each with its spacecraft and times
    decode     decoder.passes.decode         a pass -> its swath, calibrated and located
    write      products.writer.write         report.json, and the products that were asked for

`run_pass` takes one input through these stages. `run_combined` receives several inputs of the
same pass, and merges their frames before it goes on.

An input may hold several passes. The main one is written to the output folder, and each of the
others to a folder inside it.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from seastar_sdr.chain.chain import Arrival
from seastar_sdr.decoder.combining import combine
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.passes import ReceivedPass, decode, find_passes
from seastar_sdr.downlinks import candidates, frame_file_names, framings_of, radio_rate_hz
from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.files_read import files_read
from seastar_sdr.inputs.opening import InputSpec, Radio, readings
from seastar_sdr.options import Options, Product
from seastar_sdr.output_files import Input, InputInTheWay, protecting
from seastar_sdr.products.folder import folder_for_other, prepare_folder
from seastar_sdr.products.report import Report, ReportInputs
from seastar_sdr.products.writer import preparing_for, write
from seastar_sdr.reception.capture import Capture, keep_frames, receive
from seastar_sdr.reception.observer import Observer
from seastar_sdr.reception_log import Journal, ReceptionLog
from seastar_sdr.tracker import Tracker
from seastar_sdr.tracking.satellites import find_satellite

__all__ = ["Outcome", "Radio", "Report", "run_combined", "run_pass"]


@dataclass(frozen=True)
class Outcome:
    """What a run gives back. The report and the folder are those of the main pass."""

    report: Report
    folder: Path | None
    """None if nothing was to be kept."""
    satellite_pass: ReceivedPass | None
    """The main pass, or None if there were no frames."""
    capture: Capture
    """The frames of all passes. Their files stay open until `close`."""

    def close(self) -> None:
        self.capture.close()


def run_pass(
    named: InputSpec,
    options: Options,
    observer: Observer,
    *,
    keep: bool = True,
    on_received: Callable[[], None] = lambda: None,
) -> Outcome:
    """Receive, decode and write one input.

    With `keep` false, only temporary files are written. `on_received` is called once the input is
    closed, so that a station can give the radio to its next pass while this one is decoded.
    """
    with _protecting_inputs([named], options), preparing_for(options.products if keep else ()):
        run = _Run(options, observer)
        capture, folder = run.receive_input(named, keep=keep)
        on_received()
        # The IQ that was just recorded is as precious as an input.
        recorded_files = files_read(options.record) if options.record else ()
        with protecting(recorded_files):
            return run.decode_and_write(capture, folder)


def run_combined(
    inputs: Sequence[InputSpec], options: Options, observer: Observer, *, keep: bool = True
) -> Outcome:
    """Receive several inputs of one pass, and decode and write their merged frames."""
    with _protecting_inputs(inputs, options):
        run = _Run(replace(options, combine=True), observer)
        capture, folder = run.receive_and_combine(inputs, keep=keep)
        return run.decode_and_write(capture, folder)


def _protecting_inputs(
    inputs: Sequence[InputSpec], options: Options
) -> AbstractContextManager[None]:
    """Within this context, no output may replace a file that the run reads."""
    files: list[Input] = [options.tle] if options.tle else []
    for named in inputs:
        if isinstance(named, Sequence):
            for path in named:
                files += files_read(path)
    return protecting(files)


class _Run:
    """The stages of one run, and the settings that they share."""

    def __init__(self, options: Options, observer: Observer) -> None:
        self._options = options
        self._observer = observer
        self._journal = Journal(observer.note)
        # The downlink that the user named, or else all of them.
        self._downlinks = candidates(options.downlink)
        self._tracker = Tracker(options, self._journal.warn)
        self._wanted_satellite: str | None = None
        if options.satellite:
            self._wanted_satellite = find_satellite(options.satellite).name

    def receive_input(self, named: InputSpec, *, keep: bool) -> tuple[Capture, Path | None]:
        """Open an input and receive it. Returns its frames, and the folder that they are in."""
        is_radio = isinstance(named, Radio)
        options = self._options_for_radio() if is_radio else self._options
        framings = framings_of(self._downlinks)
        forced_title = self._downlinks[0].title if options.downlink else None
        # A wide recording can hold several carriers. If the user chose, each is tried for a match.
        has_user_chosen = options.downlink or options.satellite
        is_wanted = self._is_wanted if has_user_chosen else None
        observer = self._observer

        folder = None
        # A recording that gives no frames may be offered again, at another rate or sample type.
        for reading in readings(named, options, framings, is_wanted, observer.stop, self._journal):
            with self._tracker.steering(options.centre_hz, is_radio), reading as opened:
                if keep and folder is None:
                    folder = self._prepare_folder(opened.clock.start if opened.clock else None)
                capture = receive(
                    opened,
                    framings,
                    forced_title,
                    options,
                    folder,
                    observer,
                    self._tracker.pointing,
                )
            if capture.is_final:
                break
        return capture, folder

    def receive_and_combine(
        self, inputs: Sequence[InputSpec], *, keep: bool
    ) -> tuple[Capture, Path | None]:
        """Like `receive_input`, for several inputs whose frames are merged into one capture."""
        with ExitStack() as temporary_captures:
            captures = []
            for named in inputs:
                capture, _ = self.receive_input(named, keep=False)
                captures.append(temporary_captures.enter_context(capture))
            captures = self._without_empty(captures)

            joint_log = _joint_log([capture.reception_log for capture in captures])
            named_passes = [
                (capture.reception_log.name, self._pass_to_combine(capture, joint_log))
                for capture in captures
            ]
            # This refuses inputs of different passes, before any folder is made or cleared.
            timed_frames = combine(named_passes)
            for name, satellite_pass in named_passes:
                self._journal.note(f"{name} gave {len(satellite_pass.store):,} frames.")

            folder = self._prepare_folder(joint_log.start_time) if keep else None
            _, first_pass = named_passes[0]
            framing = next(row.framing for row in self._downlinks if row == first_pass.downlink)
            arrivals = (Arrival(frame, time_s, framing) for time_s, frame in timed_frames)
            return keep_frames(arrivals, joint_log, folder), folder

    def decode_and_write(self, capture: Capture, folder: Path | None) -> Outcome:
        """Split the frames into passes, and write each one's report and products."""
        context = self._decoder_context(capture.reception_log)
        passes = find_passes(capture.stores, self._downlinks, context)
        main_pass = passes[0] if passes else None
        other_passes = self._other_passes_with_folders(passes, folder)
        report_inputs = ReportInputs(
            capture.reception_log, self._journal, self._options, context.elements, passes
        )

        # Every report comes first, so that they exist whatever becomes of the products.
        report = self._write(report_inputs, main_pass, folder)
        for other_pass, own_folder in other_passes:
            self._write(report_inputs, other_pass, own_folder)

        if main_pass is not None and folder is not None and self._options.products:
            for other_pass, own_folder in other_passes:
                self._make_products(report_inputs, other_pass, own_folder, context)
            # The main pass is last, so that only its swath stays in memory.
            main_pass, report = self._make_products(report_inputs, main_pass, folder, context)

        self._observer.finished(report["files"], folder)
        return Outcome(report, folder, main_pass, capture)

    # Steps of receiving.

    def _options_for_radio(self) -> Options:
        """The options, with where to tune and what sample rate the downlink there calls for."""
        centre_hz = self._tracker.centre_hz or self._downlinks[0].frequency_hz
        return replace(
            self._options,
            centre_hz=centre_hz,
            usual_rate_hz=radio_rate_hz(self._options.downlink, centre_hz),
        )

    def _is_wanted(self, arrivals: Sequence[Arrival]) -> bool:
        """Whether a few trial frames are from the downlink and satellite that the user chose."""
        blank_log = ReceptionLog(name="", clock=None, failure=None)
        with keep_frames(arrivals, blank_log, None) as capture:
            trial_pass = find_passes(capture.stores, candidates(None), DecoderContext())[0]
        if trial_pass.downlink not in self._downlinks:
            return False
        return self._wanted_satellite in (None, trial_pass.summary.spacecraft)

    def _prepare_folder(self, start: datetime | None) -> Path:
        return prepare_folder(self._options, start, frame_file_names())

    # Steps of combining.

    def _without_empty(self, captures: Sequence[Capture]) -> list[Capture]:
        """An input that failed draws a warning. It is an error only if none has any frames."""
        for capture in captures:
            if capture.reception_log.failure:
                self._journal.warn(capture.reception_log.failure)
        with_frames = [capture for capture in captures if capture.stores]
        if not with_frames:
            raise ReceiveError(" ".join(self._journal.warnings))
        return with_frames

    def _pass_to_combine(self, capture: Capture, joint_log: ReceptionLog) -> ReceivedPass:
        """One input's main pass. An input with no clock of its own is dated by another's."""
        log = capture.reception_log if capture.reception_log.clock else joint_log
        # --time-offset is applied once, when the merged frames are decoded.
        context = replace(self._decoder_context(log), time_offset_s=0)
        return find_passes(capture.stores, self._downlinks, context)[0]

    # Steps of decoding and writing.

    def _decoder_context(self, reception_log: ReceptionLog) -> DecoderContext:
        options = self._options
        return DecoderContext(
            near_time=options.date,
            elements=self._tracker.elements(options.date or reception_log.start_time),
            are_elements_given=bool(options.tle or options.planned),
            time_offset_s=options.time_offset_s or 0.0,
            year=options.year,
            is_date_given=bool(options.date),
            recorded=reception_log.clock,
            site=options.site,
            wanted=self._wanted_satellite,
            noted=reception_log.satellite,
            reception_log=reception_log,
        )

    def _other_passes_with_folders(
        self, passes: Sequence[ReceivedPass], main_folder: Path | None
    ) -> list[tuple[ReceivedPass, Path]]:
        """Give each pass but the main one a folder. One that can have none draws a warning."""
        if main_folder is None:
            return []
        with_folders = []
        for other_pass in passes[1:]:
            try:
                with_folders.append((other_pass, folder_for_other(main_folder, other_pass, passes)))
            except InputInTheWay as error:
                self._journal.warn(f"{error} Give another -o to get the files of that pass.")
            except OSError as error:
                self._journal.warn(
                    f"Another pass could not be given its own folder ({describe(error)}). "
                    "Its frames are in the main frame file."
                )
        return with_folders

    def _make_products(
        self,
        report_inputs: ReportInputs,
        satellite_pass: ReceivedPass,
        folder: Path,
        context: DecoderContext,
    ) -> tuple[ReceivedPass, Report]:
        """Decode a pass and write its products. Returns the decoded pass, and its full report."""
        if satellite_pass.downlink is None:
            # The frames are of a downlink that we have no decoder for.
            return satellite_pass, self._write(report_inputs, satellite_pass, folder)
        decoded = decode(satellite_pass, self._options, context, self._observer.making)
        return decoded, self._write(report_inputs, decoded, folder, self._options.products)

    def _write(
        self,
        report_inputs: ReportInputs,
        satellite_pass: ReceivedPass | None,
        folder: Path | None,
        products: Sequence[Product] = (),
    ) -> Report:
        return write(report_inputs, satellite_pass, folder, products, self._observer.making)


def _joint_log(logs: Sequence[ReceptionLog]) -> ReceptionLog:
    """The log of a combined reception: every input's name, and the first clock among them."""
    clocks = [log.clock for log in logs if log.clock]
    return ReceptionLog(
        name=" + ".join(log.name for log in logs),
        clock=clocks[0] if clocks else None,
        failure=None,
    )
