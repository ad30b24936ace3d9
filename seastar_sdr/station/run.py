"""The station's loop: wait for a pass, track it, receive it, and hand it on to be decoded."""

import gc
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from seastar_sdr.chain.warm_up import warm_up
from seastar_sdr.decoder.timing.timeline import iso_text, to_datetime
from seastar_sdr.downlinks import candidates, framings_of, radio_rate_hz
from seastar_sdr.errors import ReceiveError, describe
from seastar_sdr.inputs.radios import radio_opener
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.output_files import InputInTheWay, protecting
from seastar_sdr.pipeline import Outcome, Radio, run_pass
from seastar_sdr.products.folder import new_folder
from seastar_sdr.products.html.index import DATED_FOLDER, entries_for, write_index
from seastar_sdr.reception.observer import Observer, Plan
from seastar_sdr.station.radio import OpenRadio, StationRadio
from seastar_sdr.station.schedule import Slot, schedule
from seastar_sdr.station.settings import Settings
from seastar_sdr.tracking import celestrak
from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.element_files import read_elements
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.passes import PredictedPass, predict_passes
from seastar_sdr.tracking.rotator import LEAD_S, following
from seastar_sdr.tracking.satellites import BY_NUMBER, Satellite

_PLAN_AHEAD_S = 86_400
# Planning starts a little in the past, so that a restart settles overlaps as the first run did.
_PLAN_BEHIND_S = 1800
# The plan is made again this often, to take up new elements and to check the disk.
_REPLAN_S = 600.0
# New elements move a pass by seconds. A start that moves by more is announced as a new pass.
_SAME_START_S = 60
# The radio is opened this long before the pass, so that it has settled by then.
_RADIO_LEAD_S = 5.0
# A pass with less than this left is let go.
_WORTH_STARTING_S = 30.0
# A slot that has all but ended by the time it starts still needs a positive duration.
_SHORTEST_RECEPTION_S = 1.0
# On Windows, Ctrl-C does not interrupt a wait, so a long one is made of short ones.
_POLL_S = 0.2
# One pass may be making its products while the next is received.
_PASS_THREADS = 2
# How many earlier and coming passes the index page shows.
_LISTED_PASSES = 300
_LISTED_SLOTS = 5


class Station:
    def __init__(
        self,
        settings: Settings,
        observer: Observer,
        on_pass: Callable[[Outcome], None],
        clock: Clock | None = None,
        open_radio: OpenRadio = radio_opener,
    ) -> None:
        self._settings = settings
        self._observer = observer
        self._on_pass = on_pass
        self._clock = clock or Clock()
        self._radio = StationRadio(settings.device, open_radio, observer, self._clock)
        self._catalogue_numbers = [satellite.number for satellite in settings.satellites]
        self._element_sets: list[Elements] = []
        self._slots: list[Slot] = []
        self._done_until_s = 0.0
        self._announced_start_s = 0.0
        self._warnings: list[str] = []
        self._index_lock = threading.Lock()

    def run(self) -> None:
        """Run until the observer's `stop` is set. Only a fault at the start raises an error."""
        inputs = filter(None, [self._settings.path, self._settings.options.tle])
        with protecting(inputs):
            self._start_up()
            with ThreadPoolExecutor(_PASS_THREADS, "pass") as pass_threads:
                while not self._observer.stop.is_set():
                    self._wait_or_receive(pass_threads)

    def _start_up(self) -> None:
        settings = self._settings
        with source_errors():
            settings.output.mkdir(parents=True, exist_ok=True)
        # Planning reads the elements again, and gives any warnings then.
        self._load_elements(lambda _: None, wait=True)
        _, centre_hz = self._tuning_for(settings.satellites[0])
        usual_rate_hz = radio_rate_hz(settings.options.downlink, centre_hz)
        self._radio.check(
            replace(
                settings.options, centre_hz=centre_hz, usual_rate_hz=usual_rate_hz, bias_tee=False
            )
        )
        warm_up(*framings_of(candidates(None)))

    def _wait_or_receive(self, pass_threads: Executor) -> None:
        """One turn of the loop: plan, then receive the next pass if it is due."""
        self._plan()
        if not self._slots:
            self._clock.wait(_REPLAN_S, self._observer.stop)
            return
        slot = self._slots[0]
        wait_s = slot.start_s - LEAD_S - self._clock.now_s()
        self._announce(slot)
        if wait_s > 0:
            self._clock.wait(min(wait_s, _REPLAN_S), self._observer.stop)
            return
        self._done_until_s = slot.stop_s
        try:
            self._receive(slot, pass_threads)
        except (OSError, ReceiveError) as error:
            self._observer.note(f"The pass could not be stored ({describe(error)}).")

    def _announce(self, slot: Slot) -> None:
        if abs(slot.start_s - self._announced_start_s) > _SAME_START_S:
            self._announced_start_s = slot.start_s
            to_the_second = iso_text(slot.start_s)[: len("2024-03-09T14:05:06")]
            self._observer.note(
                f"Next: {slot.predicted.elements.name} at {to_the_second}Z, "
                f"peak {slot.predicted.peak_elevation_deg:.0f}°"
            )

    def _load_elements(self, warn: Callable[[str], None], *, wait: bool) -> None:
        numbers = self._catalogue_numbers
        if tle := self._settings.options.tle:
            sets = read_elements(tle, warn)
            self._element_sets = [each for each in sets if each.number in numbers]
            if not self._element_sets:
                names = ", ".join(each.name for each in self._settings.satellites)
                raise ReceiveError(
                    f"{tle} holds no elements for {names}. Change tle or satellites."
                )
            return
        fetching = celestrak.refresh_in_background(
            numbers, self._observer.note, self._clock.now_s()
        )
        # With no elements at all there is no reception to delay.
        if wait and not celestrak.cached(numbers):
            fetching.join()
        self._element_sets = celestrak.cached(numbers)

    def _predict(self, now_s: float, warn: Callable[[str], None]) -> list[PredictedPass]:
        """The passes that are high enough. If new elements cannot be read, the last ones serve."""
        settings = self._settings
        try:
            self._load_elements(warn, wait=not self._element_sets)
        except ReceiveError as error:
            warn(str(error))
        start_s, stop_s = now_s - _PLAN_BEHIND_S, now_s + _PLAN_AHEAD_S
        try:
            passes = predict_passes(
                self._element_sets, settings.site, start_s, stop_s, settings.mask_deg, warn
            )
        except ReceiveError as error:
            warn(str(error))
            return []
        return [each for each in passes if each.peak_elevation_deg >= settings.min_peak_deg]

    def _plan(self) -> None:
        """Bring the slots, the warnings and the index page up to date."""
        now_s = self._clock.now_s()
        warnings: list[str] = []
        slots = schedule(self._predict(now_s, warnings.append))
        self._slots = [slot for slot in slots if self._is_ahead(slot, now_s)]
        if not self._element_sets:
            warnings.append("No pass is planned: there are no elements yet.")
        elif not self._slots:
            warnings.append("No pass is planned: none rises above min_peak_deg within a day.")
        warnings += filter(None, [self._disk_warning(), self._radio.warning])
        for warning in warnings:
            if warning not in self._warnings:
                self._observer.note(warning)
        self._warnings = warnings
        self._update_index()

    def _is_ahead(self, slot: Slot, now_s: float) -> bool:
        return slot.stop_s > max(now_s, self._done_until_s) + _WORTH_STARTING_S

    def _disk_warning(self) -> str | None:
        output = self._settings.output
        limit_gb = self._settings.warn_free_gb
        try:
            free_bytes = shutil.disk_usage(output).free
        except OSError as error:
            return f"{output} cannot be reached ({error.strerror})."
        if free_bytes < limit_gb * 1e9:
            return f"The disk is filling: under {limit_gb:g} GB is free. Move or delete old passes."
        return None

    def _update_index(self) -> None:
        try:
            with self._index_lock:
                self._write_index()
        except InputInTheWay as error:
            self._observer.note(f"There is no index page. {error}")
        except OSError as error:
            self._observer.note(f"The index page could not be written ({describe(error)}).")

    def _write_index(self) -> None:
        """Also tells the observer, so that the live page lists the same passes."""
        output = self._settings.output
        coming = [slot for slot in self._slots if self._is_ahead(slot, self._done_until_s)]
        folders = [
            each for each in output.iterdir() if each.is_dir() and DATED_FOLDER.fullmatch(each.name)
        ]
        newest = sorted(folders, reverse=True)[:_LISTED_PASSES]
        earlier = [entry for folder in newest for entry in entries_for(folder, output)]
        coming_rows = [slot.row() for slot in coming[:_LISTED_SLOTS]]
        next_aim = None
        if coming:
            elements = coming[0].predicted.elements
            _, centre_hz = self._tuning_for(BY_NUMBER[elements.number])
            next_aim = self._settings.site.aim(elements, self._clock.now_s(), centre_hz)
        self._observer.planned(Plan(output, earlier, coming_rows, next_aim))
        unlisted = len(folders) - len(newest)
        write_index(output, earlier, more=unlisted, coming=coming_rows, warnings=self._warnings)

    def _tuning_for(self, satellite: Satellite) -> tuple[str, float]:
        """The downlink's name, and its frequency."""
        options = self._settings.options
        downlink = options.downlink or satellite.downlink
        return downlink, options.centre_hz or satellite.frequencies_hz[downlink]

    def _options_for(self, slot: Slot, folder: Path) -> Options:
        satellite = BY_NUMBER[slot.predicted.elements.number]
        downlink, centre_hz = self._tuning_for(satellite)
        return replace(
            self._settings.options,
            output=folder,
            centre_hz=centre_hz,
            downlink=downlink,
            satellite=satellite.name,
            planned=slot.predicted,
            duration_s=max(slot.stop_s - self._clock.now_s(), _SHORTEST_RECEPTION_S),
            record=folder / "iq.sigmf-data" if self._settings.record else None,
        )

    def _receive(self, slot: Slot, pass_threads: Executor) -> None:
        """Returns once the radio is free. The pass's thread goes on to make the products."""
        settings, observer, clock = self._settings, self._observer, self._clock
        with ExitStack() as tracking:
            if settings.rotator:
                tracking.enter_context(
                    following(settings.rotator, settings.site, slot.predicted, clock, observer.note)
                )
            is_stopped = clock.wait(slot.start_s - _RADIO_LEAD_S - clock.now_s(), observer.stop)
            if is_stopped or clock.now_s() > slot.stop_s:
                return
            label = "_" + slot.predicted.elements.name.replace(" ", "_")
            folder = new_folder(settings.output, to_datetime(slot.start_s), label)
            radio_is_free = threading.Event()
            pass_threads.submit(self._run_pass, self._options_for(slot, folder), radio_is_free)
            while not radio_is_free.wait(_POLL_S):
                pass

    def _run_pass(self, options: Options, radio_is_free: threading.Event) -> None:
        try:
            radio = Radio(self._settings.device, self._radio.opener)
            outcome = run_pass(radio, options, self._observer, on_received=radio_is_free.set)
            with closing(outcome):
                self._on_pass(outcome)
        except Exception as error:
            self._observer.note(
                f"The pass could not be finished ({describe(error)}). Any frames are kept."
            )
        radio_is_free.set()
        self._update_index()
        # A swath and its readers refer to each other, and would otherwise wait for the collector.
        gc.collect()
