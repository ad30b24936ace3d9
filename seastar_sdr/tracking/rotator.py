"""Steer an antenna through Hamlib's rotctld, on a thread that reception never waits for."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.pointing import RotatorLimits, plan
from seastar_sdr.tracking.site import Site

if TYPE_CHECKING:
    from seastar_sdr.tracking.passes import PredictedPass

# How long before a pass the rotator is sent to the rising point. At 6° a second, the longest
# swing takes 105 s.
LEAD_S = 150.0

_TIMEOUT_S = 3.0
_STEP_S = 1.0
_RETRY_S = 5.0
# Smaller moves are far inside the beam, and would only wear the relays.
_SMALLEST_MOVE_DEG = 0.5
# Each refusal narrows the limits. After this many, the limits are not what is wrong.
_MAX_REFUSALS = 60
# How far the elevation is changed, to learn which axis a refusal was about.
_PROBE_DEG = 15.0
# Bounds on an answer, in case some other service is at the address.
_MAX_LINE_CHARACTERS = 200
_MAX_STATE_LINES = 100

_DONE = "RPRT 0"
# Hamlib's codes for an invalid argument or an exceeded limit, and for a command that is lacking.
_REFUSALS = ("RPRT -1", "RPRT -17", "RPRT -21", "RPRT -4", "RPRT -11")
_PARK_COMMAND = "K"


@dataclass(frozen=True)
class RotatorSettings:
    address: tuple[str, int]
    park_deg: tuple[float, float] | None = None
    """Azimuth and elevation. None asks for the rotator's own parking place."""


class Rotctld:
    """A client of rotctld's text protocol. Every failure is an OSError or a ValueError."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.create_connection(address, _TIMEOUT_S)
        self._lines = self._socket.makefile("r", encoding="ascii", errors="replace")

    def _read_line(self) -> str:
        line = self._lines.readline(_MAX_LINE_CHARACTERS)
        if not line:
            raise ConnectionError("it hung up")
        return line.strip()

    def limits(self) -> RotatorLimits:
        # The extended form ends in a status line, whichever version of Hamlib answers.
        self._socket.sendall(b"+\\dump_state\n")
        lines = []
        while not (line := self._read_line()).startswith("RPRT"):
            lines.append(line.lower())
            if len(lines) > _MAX_STATE_LINES:
                raise ValueError("it is not rotctld")
        # The limits come in the order of RotatorLimits' fields, as "name: value" or "name=value".
        limit_lines = [line for line in lines if line.startswith(("min", "max"))]
        if len(limit_lines) < 4:
            return RotatorLimits()
        values = [line.replace(":", "=").rpartition("=")[2] for line in limit_lines[:4]]
        return RotatorLimits(*map(float, values))

    def order(self, command: str) -> bool:
        """Send a command. Returns False if the rotator is working but refuses it."""
        self._socket.sendall(f"{command}\n".encode())
        answer = self._read_line()
        if answer != _DONE and answer not in _REFUSALS:
            raise ValueError(f"it answered {answer[:40]!r} to {command!r}")
        return answer == _DONE

    def point(self, azimuth_deg: float, elevation_deg: float) -> bool:
        return self.order(f"P {azimuth_deg:.1f} {elevation_deg:.1f}")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()


def _narrowed(
    limits: RotatorLimits, rotator: Rotctld, azimuth_deg: float, elevation_deg: float
) -> RotatorLimits:
    """The limits less a refused position. With an offset, rotctld does not report its true limits.

    If the same azimuth is accepted at a more central elevation, the elevation was at fault.
    """
    middle_deg = (limits.min_elevation_deg + limits.max_elevation_deg) / 2
    inwards_deg = -_PROBE_DEG if elevation_deg > middle_deg else _PROBE_DEG
    if rotator.point(azimuth_deg, elevation_deg + inwards_deg):
        return limits.without("elevation", elevation_deg)
    return limits.without("azimuth", azimuth_deg)


class _Follower:
    """Tracks one pass, and connects again whenever rotctld fails."""

    def __init__(
        self,
        settings: RotatorSettings,
        site: Site,
        predicted: "PredictedPass",
        clock: Clock,
        warn: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._warn = warn
        self._times_s = np.arange(predicted.aos_s, predicted.los_s + _STEP_S, _STEP_S)
        self._look = site.look(predicted.elements, self._times_s)
        self._has_warned = False
        self.done = threading.Event()

    def run(self) -> None:
        while True:
            # Even when told to finish, try once: the antenna should be parked.
            is_last_try = self.done.is_set()
            try:
                with closing(Rotctld(self._settings.address)) as rotator:
                    self._steer(rotator)
                    self._park(rotator)
                return
            except (OSError, ValueError) as error:
                self._warn_once(error)
            if is_last_try:
                return
            self.done.wait(_RETRY_S)

    def _warn_once(self, error: Exception) -> None:
        if not self._has_warned:
            self._has_warned = True
            host, port = self._settings.address
            self._warn(
                f"The rotator at {host}:{port} failed ({error}). Reception goes on; check rotctld."
            )

    def _park(self, rotator: Rotctld) -> None:
        park_deg = self._settings.park_deg
        if park_deg is None:
            # A GS-232 or a SPID has no parking place. It refuses, and stays where it is.
            rotator.order(_PARK_COMMAND)
        elif not rotator.point(*park_deg):
            self._warn(f"The rotator cannot reach {list(park_deg)}. Change park.")

    def _plan_from(self, step: int, limits: RotatorLimits) -> Array:
        """The rest of the pass, as (azimuth or elevation, step)."""
        look = self._look
        return np.array(plan(look.azimuth_deg[step:], look.elevation_deg[step:], limits))

    def _steer(self, rotator: Rotctld) -> None:
        limits = rotator.limits()
        path_deg = self._plan_from(0, limits)
        sent_deg = np.full(2, np.inf)
        refusals = 0
        while not self.done.is_set() and (now_s := self._clock.now_s()) < self._times_s[-1]:
            # One step ahead, since it takes about that long to get there.
            step = min(int(np.searchsorted(self._times_s, now_s + _STEP_S)), self._times_s.size - 1)
            wanted_deg = path_deg[:, step].copy()
            if np.abs(wanted_deg - sent_deg).max() < _SMALLEST_MOVE_DEG:
                self._clock.wait(_STEP_S, self.done)
            elif rotator.point(*wanted_deg):
                sent_deg = wanted_deg
            else:
                refusals += 1
                if refusals > _MAX_REFUSALS:
                    raise ValueError("it refuses every position")
                limits = _narrowed(limits, rotator, *wanted_deg)
                path_deg[:, step:] = self._plan_from(step, limits)


@contextmanager
def following(
    settings: RotatorSettings,
    site: Site,
    predicted: "PredictedPass",
    clock: Clock,
    warn: Callable[[str], None],
) -> Iterator[None]:
    """Go to where the satellite will rise, follow it, and park when it sets or on leaving."""
    follower = _Follower(settings, site, predicted, clock, warn)
    thread = threading.Thread(target=follower.run, name="rotator", daemon=True)
    thread.start()
    try:
        yield
    finally:
        follower.done.set()
        thread.join(_TIMEOUT_S)
