"""Steer an antenna through Hamlib's rotctld, on a thread that reception never waits for."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.pointing import RotatorLimits, plan
from seastar_sdr.tracking.site import Site

if TYPE_CHECKING:
    from seastar_sdr.tracking.passes import PredictedPass

# At 6° a second, the longest swing takes 105 s.
LEAD_S = 150.0

DEFAULT_PORT = 4533
_TIMEOUT_S = 3.0
_STEP_S = 1.0
_RETRY_S = 5.0
_SMALLEST_MOVE_DEG = 0.5
_MAX_REFUSALS = 60
_PROBE_DEG = 15.0
# Hamlib's codes for an invalid argument or an exceeded limit, and for a command that is lacking.
_REFUSALS = ("RPRT -1", "RPRT -17", "RPRT -21", "RPRT -4", "RPRT -11")


@dataclass(frozen=True)
class RotatorSettings:
    address: tuple[str, int]
    park_deg: tuple[float, float] | None = None
    """Azimuth and elevation. None asks for the rotator's own parking place."""


class Rotctld:
    """Every failure is an OSError or a ValueError."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.create_connection(address, _TIMEOUT_S)
        self._lines = self._socket.makefile("r", encoding="ascii", errors="replace")

    def _line(self) -> str:
        if not (line := self._lines.readline(200)):
            raise ConnectionError("it hung up")
        return line.strip()

    def limits(self) -> RotatorLimits:
        # The extended form ends in a status line, whichever version of Hamlib answers.
        self._socket.sendall(b"+\\dump_state\n")
        lines = []
        while not (line := self._line()).startswith("RPRT"):
            lines.append(line.lower())
            if len(lines) > 100:
                raise ValueError("it is not rotctld")
        values = [
            line.replace(":", "=").rpartition("=")[2]
            for line in lines
            if line.startswith(("min", "max"))
        ]
        return RotatorLimits(*map(float, values[:4])) if len(values) >= 4 else RotatorLimits()

    def order(self, command: str) -> bool:
        """False if a rotator that is in good order will not do that."""
        self._socket.sendall(f"{command}\n".encode())
        if (answer := self._line()) not in ("RPRT 0", *_REFUSALS):
            raise ValueError(f"it answered {answer[:40]!r} to {command!r}")
        return answer == "RPRT 0"

    def point(self, azimuth_deg: float, elevation_deg: float) -> bool:
        return self.order(f"P {azimuth_deg:.1f} {elevation_deg:.1f}")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()


class _Follower:
    def __init__(
        self,
        settings: RotatorSettings,
        site: Site,
        flyover: "PredictedPass",
        clock: Clock,
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._clock, self._warn = settings, clock, warn
        self._times_s = np.arange(flyover.aos_s, flyover.los_s + _STEP_S, _STEP_S)
        self._look = site.look(flyover.elements, self._times_s)
        self._has_warned = False
        self.done = threading.Event()

    def run(self) -> None:
        while True:
            # Even when told to finish, try once: the antenna should be parked.
            is_last_try = self.done.is_set()
            try:
                with closing(Rotctld(self._settings.address)) as rotator:
                    self._steer(rotator)
                    if (park_deg := self._settings.park_deg) is None:
                        # A GS-232 or a SPID has no parking place, and stays where it is.
                        rotator.order("K")
                    elif not rotator.point(*park_deg):
                        self._warn(f"The rotator cannot reach {list(park_deg)}. Change park.")
                return
            except (OSError, ValueError) as error:
                if not self._has_warned:
                    self._has_warned = True
                    host, port = self._settings.address
                    self._warn(
                        f"The rotator at {host}:{port} failed ({error}). Reception goes on; check rotctld."
                    )
            if is_last_try:
                return
            self.done.wait(_RETRY_S)

    def _steer(self, rotator: Rotctld) -> None:
        limits, sent_deg, refusals = rotator.limits(), np.full(2, np.inf), 0
        path = np.array(plan(self._look.azimuth_deg, self._look.elevation_deg, limits))
        while not self.done.is_set() and (now_s := self._clock.now_s()) < self._times_s[-1]:
            # One step ahead, since it takes about that long to get there.
            step = min(int(np.searchsorted(self._times_s, now_s + _STEP_S)), self._times_s.size - 1)
            azimuth_deg, elevation_deg = wanted_deg = path[:, step].copy()
            if np.abs(wanted_deg - sent_deg).max() < _SMALLEST_MOVE_DEG:
                self._clock.wait(_STEP_S, self.done)
            elif rotator.point(azimuth_deg, elevation_deg):
                sent_deg = wanted_deg
            elif (refusals := refusals + 1) > _MAX_REFUSALS:
                raise ValueError("it refuses every position")
            else:
                # With an offset, rotctld reports limits other than those it applies.
                is_high = 2 * elevation_deg > limits.min_elevation_deg + limits.max_elevation_deg
                if rotator.point(azimuth_deg, elevation_deg + (-1 if is_high else 1) * _PROBE_DEG):
                    limits = limits.without("elevation", elevation_deg)
                else:
                    limits = limits.without("azimuth", azimuth_deg)
                path[:, step:] = plan(
                    self._look.azimuth_deg[step:], self._look.elevation_deg[step:], limits
                )


@contextmanager
def following(
    settings: RotatorSettings,
    site: Site,
    flyover: "PredictedPass",
    clock: Clock,
    warn: Callable[[str], None],
) -> Iterator[None]:
    """Go to where the satellite will rise, follow it, and park when it sets or on leaving."""
    follower = _Follower(settings, site, flyover, clock, warn)
    thread = threading.Thread(target=follower.run, name="rotator", daemon=True)
    thread.start()
    try:
        yield
    finally:
        follower.done.set()
        thread.join(_TIMEOUT_S)
