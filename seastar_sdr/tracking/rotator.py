"""Steer an antenna through Hamlib's rotctld, on a thread that reception never waits for."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.pointing import Limits, Path, plan
from seastar_sdr.tracking.site import Site

if TYPE_CHECKING:
    from seastar_sdr.tracking.passes import Pass

# At 6° a second, the longest swing takes 105 s.
LEAD_S = 150.0

DEFAULT_PORT = 4533
_TIMEOUT_S = 3.0
_STEP_S = 1.0
_RETRY_S = 5.0
_SMALLEST_MOVE_DEG = 0.5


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

    def limits(self) -> Limits:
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
        return Limits(*map(float, values[:4])) if len(values) >= 4 else Limits()

    def order(self, command: str) -> None:
        self._socket.sendall(f"{command}\n".encode())
        if (answer := self._line()) != "RPRT 0":
            raise ValueError(f"it answered {answer[:40]!r} to {command!r}")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()


class _Follower:
    def __init__(
        self,
        settings: RotatorSettings,
        site: Site,
        flyover: "Pass",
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
                    self._steer(
                        rotator,
                        plan(self._look.azimuth_deg, self._look.elevation_deg, rotator.limits()),
                    )
                    park_deg = self._settings.park_deg
                    rotator.order("P {:.1f} {:.1f}".format(*park_deg) if park_deg else "K")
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

    def _steer(self, rotator: Rotctld, path: Path) -> None:
        sent_deg = np.full(2, np.inf)
        while not self.done.is_set() and (now_s := self._clock.now_s()) < self._times_s[-1]:
            # One step ahead, since it takes about that long to get there.
            step = min(int(np.searchsorted(self._times_s, now_s + _STEP_S)), self._times_s.size - 1)
            wanted_deg = np.array([path[0][step], path[1][step]])
            if np.abs(wanted_deg - sent_deg).max() >= _SMALLEST_MOVE_DEG:
                rotator.order("P {:.1f} {:.1f}".format(*wanted_deg))
                sent_deg = wanted_deg
            self._clock.wait(_STEP_S, self.done)


@contextmanager
def following(
    settings: RotatorSettings,
    site: Site,
    flyover: "Pass",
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
