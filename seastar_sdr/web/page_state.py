"""The state behind the live page.

The receiving thread only stores references here. The server's thread does the work of turning
them into /status.json and the picture, so that a busy page cannot slow reception.
"""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from seastar_sdr.chain.framings import UNCODED_MARKS_DB
from seastar_sdr.decoder.quick_look import QuickLook
from seastar_sdr.downlinks import candidates
from seastar_sdr.errors import ReceiveError
from seastar_sdr.reception.observer import Arrival, Observer, Plan, SourceInfo, Status
from seastar_sdr.tracking.site import Aim
from seastar_sdr.web.sky_track import SkyTrack

_FORMAT_VERSION = 1
# Frames that may wait to be drawn: nine seconds of MetOp's. Beyond that the oldest are dropped.
_WAITING_FRAMES = 4000
# page.js draws the spectrum for this many.
_SPECTRUM_BINS = 128
# These keep each answer small enough for a phone at the edge of its Wi-Fi.
_LINES_PER_REQUEST = 400
_EARLIER_PASSES = 20
_NOTES = 4

_FIGURES_BEFORE_RECEPTION: dict[str, Any] = {
    "elapsed_s": None,
    "locked": False,
    "ebn0_db": None,
    "carrier_offset_hz": None,
    "frames": 0,
    "bit_error_rate": None,
    "dropped_samples": 0,
    "interference": None,
    "marks_db": UNCODED_MARKS_DB,
    "advice": None,
    "spectrum_db": [],
}
# After a pass its totals stay on the page, but nothing that suggests a live signal.
_NO_LIVE_SIGNAL: dict[str, Any] = {"ebn0_db": None, "locked": False, "advice": None}


def _figures(status: Status | None) -> dict[str, Any]:
    if status is None:
        return _FIGURES_BEFORE_RECEPTION
    ebn0_db = status.ebn0_db
    return {
        "elapsed_s": round(status.elapsed_s, 2),
        "locked": bool(status.in_sync),
        "ebn0_db": None if ebn0_db is None else round(ebn0_db, 2),
        "carrier_offset_hz": round(status.signal.carrier_hz) if status.signal else None,
        "frames": status.frames,
        "bit_error_rate": status.bit_error_rate,
        "dropped_samples": status.dropped_samples,
        "interference": status.interference,
        "marks_db": status.marks_db,
        "advice": status.advice,
        "spectrum_db": np.nan_to_num(status.spectrum_db(_SPECTRUM_BINS)).round(1).tolist(),
    }


class PageState(Observer):
    """Keeps what the page needs, and passes each event on to the terminal's display.

    Its state goes from "waiting" through "receiving" and "decoding" to "finished".
    """

    def __init__(self, display: Observer) -> None:
        self._display = display
        self.stop = display.stop
        self._state = "waiting"
        self._pass_id = 0
        """Changes with each pass, which tells the page to clear its picture."""
        self._notes: deque[str] = deque(maxlen=_NOTES)
        self._arrivals: deque[Arrival] = deque(maxlen=_WAITING_FRAMES)
        self._info: SourceInfo | None = None
        self._status: Status | None = None
        self._plan: Plan | None = None
        self._report_url: str | None = None
        self._last_folder: Path | None = None
        self._picture = QuickLook(candidates(None))
        self._sky_track = SkyTrack()
        # The figures are worked out once for each status, however many phones ask.
        self._figures = _figures(None)
        self._status_of_figures: Status | None = None

    def note(self, message: str) -> None:
        self._notes.append(message)
        self._display.note(message)

    def receiving(self, info: SourceInfo) -> None:
        self._arrivals.clear()
        self._info = info
        self._status = None
        self._report_url = None
        self._state = "receiving"
        self._picture = QuickLook(candidates(None))
        self._pass_id = time.time_ns() // 1_000_000
        self._display.receiving(info)

    def status(self, status: Status) -> None:
        self._status = status
        self._display.status(status)

    def arrived(self, arrivals: Sequence[Arrival]) -> None:
        self._arrivals.extend(arrivals)

    def planned(self, plan: Plan) -> None:
        self._plan = plan

    def received(self) -> None:
        self._state = "decoding"
        self._display.received()

    def making(self, product: str) -> None:
        self._display.making(product)

    def finished(self, files: Sequence[str], folder: Path | None) -> None:
        # A station may be receiving its next pass by now.
        if self._state != "receiving":
            self._state = "finished"
        if folder is not None:
            self._last_folder = folder
            self._report_url = "passes/last/report.html" if "report.html" in files else None

    @property
    def has_report(self) -> bool:
        return self._report_url is not None

    def folder(self, name: str) -> Path | None:
        """The folder behind /passes/NAME/. Only the last pass and a station's listed ones have one."""
        plan = self._plan
        if plan and any(each["folder"] == name for each in plan.earlier):
            return plan.output / name
        return self._last_folder if name == "last" else None

    def draw_waiting_lines(self) -> None:
        # The receiving thread may empty the queue at any moment, so its length is not tested.
        with suppress(IndexError):
            while arrival := self._arrivals.popleft():
                self._picture.add(arrival.frame, arrival.framing.code().LAYOUT)

    def lines(self, first: int) -> bytes:
        """The picture from this line on, as one grey byte for each pixel."""
        return self._picture.grey(first, _LINES_PER_REQUEST)

    def _aim(self) -> Aim | None:
        """At the satellite being received, or else at a station's next."""
        status, plan = self._status, self._plan
        if status and self._state == "receiving" and isinstance(status.pointing, Aim):
            return status.pointing
        if plan and plan.next_aim:
            return plan.next_aim.site.aim(plan.next_aim.elements, time.time())
        return None

    def _pointing(self) -> dict[str, Any] | None:
        try:
            aim = self._aim()
            return self._sky_track.describe(aim) if aim else None
        except ReceiveError:
            return None

    def snapshot(self) -> dict[str, Any]:
        """The content of /status.json."""
        # Each is read once, because the receiving thread may replace it meanwhile.
        status, plan, info = self._status, self._plan, self._info
        if status is not self._status_of_figures:
            self._figures = _figures(status)
            self._status_of_figures = status
        figures = self._figures
        if self._state != "receiving":
            figures = figures | _NO_LIVE_SIGNAL
        return figures | {
            "format_version": _FORMAT_VERSION,
            "state": self._state,
            "pass": self._pass_id,
            "source": info.name if info else None,
            "rate_hz": info.rate_hz if info else None,
            "pointing": self._pointing(),
            "lines": self._picture.count,
            "notes": list(self._notes.copy()),
            "report": self._report_url if self._state == "finished" else None,
            "coming": plan.coming if plan else [],
            "earlier": plan.earlier[:_EARLIER_PASSES] if plan else [],
        }
