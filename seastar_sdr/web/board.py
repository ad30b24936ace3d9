"""What the page shows. Reception only leaves things here; the server's thread works them out."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from seastar_sdr.decoder.quick_look import QuickLook
from seastar_sdr.errors import ReceiveError
from seastar_sdr.reception.observer import Arrival, Observer, Plan, SourceInfo, Status
from seastar_sdr.tracking.site import Aim

_WAITING_FRAMES = 4000
_SPECTRUM_BINS = 128
_LINES_AT_ONCE = 400
_EARLIER_PASSES = 20
_TRACK_STEP_S, _TRACK_SPAN_S, _TRACK_KEPT_S = 10, (-1200, 13 * 3600), 600


def _track(aim: Aim) -> dict[str, Any]:
    """Of the pass under way, or else the next."""
    times_s = aim.unix_s + np.arange(*_TRACK_SPAN_S, _TRACK_STEP_S)
    look = aim.site.look(aim.elements, times_s)
    height = look.elevation_deg
    before = np.flatnonzero(np.diff(height > 0))
    crossings_s = times_s[before] + _TRACK_STEP_S * height[before] / (
        height[before] - height[before + 1]
    )
    sets = np.flatnonzero((height[before] > 0) & (crossings_s > aim.unix_s))
    if sets.size == 0 or sets[0] == 0:
        return {}
    rise, fall = sets[0] - 1, sets[0]
    path = np.stack(look[:2], -1)[before[rise] + 1 : before[fall] + 1]
    return {
        "rise_s": crossings_s[rise],
        "set_s": crossings_s[fall],
        "track": path.round(1).tolist(),
    }


def _figures(status: Status | None) -> dict[str, Any]:
    signal = status and status.signal
    return {
        "elapsed_s": status and round(status.elapsed_s, 2),
        "locked": bool(status and status.in_sync),
        "ebn0_db": round(status.ebn0_db or 0, 2) if status and signal else None,
        "carrier_offset_hz": round(signal.carrier_hz) if signal else None,
        "frames": status.frames if status else 0,
        "bit_error_rate": status and status.bit_error_rate,
        "dropped_samples": status.dropped_samples if status else 0,
        "interference": status and status.interference,
        "marks_db": status.marks_db if status else (-6, 9),
        "advice": status and status.advice,
        "spectrum_db": np.nan_to_num(status.spectrum_db(_SPECTRUM_BINS)).round(1).tolist()
        if status
        else [],
    }


class Board(Observer):
    """Passes everything on to the terminal's display."""

    def __init__(self, display: Observer) -> None:
        self._display, self.stop = display, display.stop
        self._notes: deque[str] = deque(maxlen=4)
        self._arrivals: deque[Arrival] = deque(maxlen=_WAITING_FRAMES)
        self._status: Status | None = None
        self._shown: tuple[Status | None, dict[str, Any]] = None, _figures(None)
        self._info: SourceInfo | None = None
        self._plan: Plan | None = None
        self._track: tuple[str, float, dict[str, Any]] = "", 0.0, {}
        self._picture, self._pass, self._state = QuickLook(), 0, "waiting"
        self._report: str | None = None
        self._folders: dict[str, Path] = {}

    def note(self, message: str) -> None:
        self._notes.append(message)
        self._display.note(message)

    def receiving(self, info: SourceInfo) -> None:
        self._arrivals.clear()
        self._info, self._status, self._report, self._state = info, None, None, "receiving"
        self._picture, self._pass = QuickLook(), time.time_ns() // 1_000_000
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
        if self._state != "receiving":
            self._state = "finished"
        if folder is not None:
            self._folders = {"last": folder}
            self._report = "passes/last/report.html" if "report.html" in files else None

    @property
    def has_report(self) -> bool:
        return self._report is not None

    def folder(self, name: str) -> Path | None:
        plan = self._plan
        listed = plan and any(each["folder"] == name for each in plan.earlier)
        return plan.output / name if plan and listed else self._folders.get(name)

    def draw_waiting_lines(self) -> None:
        with suppress(IndexError):
            while arrival := self._arrivals.popleft():
                self._picture.add(arrival.frame, arrival.framing.code().LAYOUT)

    def lines(self, first: int) -> bytes:
        return self._picture.grey(first, _LINES_AT_ONCE)

    def _pointing(self) -> dict[str, Any] | None:
        aim = self._status.pointing if self._status and self._state == "receiving" else None
        if not isinstance(aim, Aim):
            if not (aim := self._plan.next_aim if self._plan else None):
                return None
            aim = aim.site.aim(aim.elements, time.time())
        name, made_s, track = self._track
        is_stale = abs(aim.unix_s - made_s) > _TRACK_KEPT_S or aim.unix_s > track.get(
            "set_s", np.inf
        )
        if is_stale or name != aim.elements.name:
            self._track = aim.elements.name, aim.unix_s, (track := _track(aim))
        return {
            "satellite": aim.elements.name,
            "azimuth_deg": round(float(aim.look.azimuth_deg[0]), 1),
            "elevation_deg": round(float(aim.look.elevation_deg[0]), 1),
            "track": track.get("track", []),
            "rises_in_s": round(track["rise_s"] - aim.unix_s) if track else None,
            "sets_in_s": round(track["set_s"] - aim.unix_s) if track else None,
        }

    def snapshot(self) -> dict[str, Any]:
        status, plan, pointing = self._status, self._plan, None
        if status is not self._shown[0]:
            self._shown = status, _figures(status)
        with suppress(ReceiveError):
            pointing = self._pointing()
        ended = (
            {} if self._state == "receiving" else {"ebn0_db": None, "locked": False, "advice": None}
        )
        return self._shown[1] | ended | {
            "format_version": 1,
            "state": self._state,
            "pass": self._pass,
            "source": self._info and self._info.name,
            "rate_hz": self._info and self._info.rate_hz,
            "pointing": pointing,
            "lines": self._picture.count,
            "notes": list(self._notes.copy()),
            "report": self._report if self._state == "finished" else None,
            "coming": plan.coming if plan else [],
            "earlier": plan.earlier[:_EARLIER_PASSES] if plan else [],
        }  # fmt: skip
