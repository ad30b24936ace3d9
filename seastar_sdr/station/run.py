"""The station's loop: wait for a pass, track it, receive it, and hand it on to be decoded."""

import gc
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from sdr.radios.driver import Driver
from sdr.radios.reopening import Reopening
from sdr.radios.streams import AbsentRadio
from sdr.source import SourceError
from seastar_sdr.chain.warm_up import warm_up
from seastar_sdr.decoder.timing.timeline import iso_text, to_datetime
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.radios import radio_opener
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.output_files import InputInTheWay, protecting
from seastar_sdr.pipeline import Outcome, Radio, run_pass
from seastar_sdr.products.folder import new_folder
from seastar_sdr.products.html.index import DATED_FOLDER, entries_for, write_index
from seastar_sdr.reception.observer import Observer, Plan
from seastar_sdr.station.schedule import Slot, schedule
from seastar_sdr.station.settings import Settings
from seastar_sdr.tracking import celestrak
from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.element_files import read_elements
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.passes import predict_passes
from seastar_sdr.tracking.rotator import LEAD_S, following
from seastar_sdr.tracking.satellites import BY_NUMBER

_HORIZON_S = 86_400
_REPLAN_S = 600.0
_LISTED_PASSES, _LISTED_SLOTS = 300, 5
_RADIO_LEAD_S = 5.0
_WORTH_STARTING_S = 30.0
_REOPEN_S = 3.0


class Station:
    def __init__(
        self,
        settings: Settings,
        observer: Observer,
        on_pass: Callable[[Outcome], None],
        clock: Clock | None = None,
        open_radio: Callable[[str, Options], Callable[[], Driver]] = radio_opener,
    ) -> None:
        self._settings, self._observer, self._on_pass = settings, observer, on_pass
        self._clock, self._open_radio = clock or Clock(), open_radio
        self._numbers = [satellite.number for satellite in settings.satellites]
        self._sets: list[Elements] = []
        self._slots: list[Slot] = []
        self._done_until_s = 0.0
        self._warnings: list[str] = []
        self._radio_warning: list[str] = []
        self._index_lock = threading.Lock()

    def run(self) -> None:
        """Until the observer's `stop` is set. Only what is wrong at the start raises an error."""
        inputs = filter(None, [self._settings.path, self._settings.options.tle])
        with protecting(inputs):
            self._run()

    def _run(self) -> None:
        with source_errors():
            self._settings.output.mkdir(parents=True, exist_ok=True)
        self._load_elements(lambda _: None, wait=True)
        self._check_radio()
        warm_up(*framings_of(candidates(None)))
        stop, announced = self._observer.stop, 0.0
        # One pass may be making its products while the next is received.
        with ThreadPoolExecutor(2, "pass") as workshop:
            while not stop.is_set():
                slot = self._plan()
                wait_s = slot.start_s - LEAD_S - self._clock.now_s() if slot else _REPLAN_S
                if slot and abs(slot.start_s - announced) > 60:
                    announced, flyover = slot.start_s, slot.flyover
                    self._observer.note(
                        f"Next: {flyover.elements.name} at {iso_text(slot.start_s)[:19]}Z, "
                        f"peak {flyover.peak_elevation_deg:.0f}°"
                    )
                if slot is None or wait_s > 0:
                    self._clock.wait(min(wait_s, _REPLAN_S), stop)
                    continue
                self._done_until_s = slot.stop_s
                try:
                    self._receive(slot, workshop)
                except (OSError, ReceiveError) as error:
                    self._observer.note(f"The pass could not be stored ({describe(error)}).")

    def _load_elements(self, warn: Callable[[str], None], *, wait: bool) -> None:
        if tle := self._settings.options.tle:
            self._sets = [each for each in read_elements(tle, warn) if each.number in self._numbers]
            if not self._sets:
                names = ", ".join(each.name for each in self._settings.satellites)
                raise ReceiveError(
                    f"{tle} holds no elements for {names}. Change tle or satellites."
                )
            return
        fetching = celestrak.refresh_in_background(
            self._numbers, self._observer.note, self._clock.now_s()
        )
        # With no elements at all there is no reception to delay.
        if wait and not celestrak.cached(self._numbers):
            fetching.join()
        self._sets = celestrak.cached(self._numbers)

    def _plan(self) -> Slot | None:
        settings, now_s = self._settings, self._clock.now_s()
        warnings: list[str] = []
        passes = []
        # From a little before now, so that a restart settles overlaps as the first run did.
        span_s = now_s - 1800, now_s + _HORIZON_S
        try:
            self._load_elements(warnings.append, wait=not self._sets)
        except ReceiveError as error:
            warnings.append(str(error))
        try:
            passes = predict_passes(
                self._sets, settings.site, *span_s, settings.mask_deg, warnings.append
            )
        except ReceiveError as error:
            warnings.append(str(error))
        slots = schedule(
            [each for each in passes if each.peak_elevation_deg >= settings.min_peak_deg]
        )
        self._slots = [slot for slot in slots if self._is_ahead(slot, now_s)]
        if not self._slots:
            reason = "none rises above min_peak_deg within a day"
            warnings.append(
                f"No pass is planned: {reason if self._sets else 'there are no elements yet'}."
            )
        warnings += self._disk_warning() + self._radio_warning
        for warning in warnings:
            if warning not in self._warnings:
                self._observer.note(warning)
        self._warnings = warnings
        self._write_index()
        return self._slots[0] if self._slots else None

    def _is_ahead(self, slot: Slot, now_s: float) -> bool:
        return slot.stop_s > max(now_s, self._done_until_s) + _WORTH_STARTING_S

    def _disk_warning(self) -> list[str]:
        output, limit_gb = self._settings.output, self._settings.warn_free_gb
        try:
            is_low = shutil.disk_usage(output).free < limit_gb * 1e9
        except OSError as error:
            return [f"{output} cannot be reached ({error.strerror})."]
        return [
            f"The disk is filling: under {limit_gb:g} GB is free. Move or delete old passes."
        ] * is_low

    def _write_index(self) -> None:
        try:
            with self._index_lock:
                coming = [slot for slot in self._slots if self._is_ahead(slot, 0)]
                output = self._settings.output
                folders = [
                    each
                    for each in output.iterdir()
                    if each.is_dir() and DATED_FOLDER.fullmatch(each.name)
                ]
                newest = sorted(folders, reverse=True)[:_LISTED_PASSES]
                passes = [entry for folder in newest for entry in entries_for(folder, output)]
                rows = [slot.row() for slot in coming[:_LISTED_SLOTS]]
                elements = coming[0].flyover.elements if coming else None
                aim = self._settings.site.aim(elements, self._clock.now_s()) if elements else None
                self._observer.planned(Plan(output, passes, rows, aim))
                write_index(
                    output,
                    passes,
                    more=len(folders) - len(newest),
                    coming=rows,
                    warnings=self._warnings,
                )
        except InputInTheWay as error:
            self._observer.note(f"There is no index page. {error}")
        except OSError as error:
            self._observer.note(f"The index page could not be written ({describe(error)}).")

    def _options_for(self, slot: Slot, folder: Path) -> Options:
        satellite = BY_NUMBER[slot.flyover.elements.number]
        return replace(
            self._settings.options,
            output=folder,
            centre_hz=satellite.frequency_hz,
            downlink=satellite.downlink,
            satellite=satellite.name,
            planned=slot.flyover,
            duration_s=max(slot.stop_s - self._clock.now_s(), 1.0),
            record=folder / "iq.sigmf-data" if self._settings.record else None,
        )

    def _receive(self, slot: Slot, workshop: Executor) -> None:
        """Returns once the radio is free. The products are made on the side."""
        settings, observer, clock = self._settings, self._observer, self._clock
        rotator, received = settings.rotator, threading.Event()
        with (
            following(rotator, settings.site, slot.flyover, clock, observer.note)
            if rotator
            else nullcontext()
        ):
            is_stopped = clock.wait(slot.start_s - _RADIO_LEAD_S - clock.now_s(), observer.stop)
            if not is_stopped and clock.now_s() <= slot.stop_s:
                label = "_" + slot.flyover.elements.name.replace(" ", "_")
                folder = new_folder(settings.output, to_datetime(slot.start_s), label)
                workshop.submit(self._run_pass, self._options_for(slot, folder), received)
                while not received.wait(0.2):
                    pass

    def _try_radio(self, options: Options) -> Driver | str:
        try:
            return self._open_radio(self._settings.device, options)()
        except Exception as error:
            # Whatever went wrong this time, the next may go well.
            return str(error) if isinstance(error, ReceiveError | SourceError) else describe(error)

    def _check_radio(self) -> None:
        centre_hz = self._settings.satellites[0].frequency_hz
        radio = self._try_radio(
            replace(self._settings.options, centre_hz=centre_hz, bias_tee=False)
        )
        if isinstance(radio, str):
            self._radio_warning = [
                f"The radio is not ready, and will be tried at each pass. {radio}"
            ]
        else:
            self._observer.note(f"The radio is ready: {radio.info.name}.")
            radio.close()

    def _open_for_the_pass(self, options: Options) -> Driver:
        clock, stop = self._clock, self._observer.stop
        until_s = clock.now_s() + (options.duration_s or 0)
        while isinstance(first := self._try_radio(options), str):
            if clock.wait(_REOPEN_S, stop) or clock.now_s() > until_s - _REOPEN_S:
                return AbsentRadio(self._settings.device, first)
        self._radio_warning = []

        def reopen() -> Driver | None:
            return None if isinstance(again := self._try_radio(options), str) else again

        return Reopening(
            first, reopen, lambda: clock.now_s() > until_s + _REOPEN_S, self._observer.note
        )

    def _run_pass(self, options: Options, received: threading.Event) -> None:
        try:
            radio = Radio(
                self._settings.device, lambda _, tuned: partial(self._open_for_the_pass, tuned)
            )
            with closing(
                run_pass(radio, options, self._observer, on_received=received.set)
            ) as outcome:
                self._on_pass(outcome)
        except Exception as error:
            self._observer.note(
                f"The pass could not be finished ({describe(error)}). Any frames are kept."
            )
        received.set()
        self._write_index()
        # Figures hold their pictures in reference cycles.
        gc.collect()
