"""What a reception knows of the sky: elements, and where to point.

None of it steers the demodulator, so wrong elements cost no frames.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

import numpy as np

from seastar_sdr.errors import ReceiveError
from seastar_sdr.options import Options
from seastar_sdr.tracking import celestrak
from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.element_files import read_elements
from seastar_sdr.tracking.orbit import STALE_DAYS, Elements, nearest
from seastar_sdr.tracking.rotator import following
from seastar_sdr.tracking.satellites import BY_NUMBER, SATELLITES, Satellite, find_satellite
from seastar_sdr.tracking.site import Aim

_SAME_CHANNEL_HZ = 1.2e6
_SEARCH_AHEAD_S = 86_400
_PARKING_S = 4.0


class Sky:
    def __init__(self, options: Options, warn: Callable[[str], None]) -> None:
        self._options, self._warn = options, warn
        given = options.tle and not options.planned and read_elements(options.tle, warn)
        self._given = [options.planned.elements] if options.planned else given or None
        self._named = find_satellite(options.satellite) if options.satellite else None
        self._known: tuple[float, list[Elements]] = -np.inf, []

    @property
    def centre_hz(self) -> float | None:
        return self._options.centre_hz or (self._named.frequency_hz if self._named else None)

    def _expected(self, centre_hz: float | None) -> list[Satellite]:
        """The satellites that the options could mean."""
        if self._named:
            return [self._named]
        return [
            each
            for each in SATELLITES
            if self._options.downlink in (None, each.downlink)
            and abs(each.frequency_hz - (centre_hz or each.frequency_hz)) < _SAME_CHANNEL_HZ
        ]

    def elements(self, near: datetime | None) -> list[Elements]:
        """The user's; or from the cache, only those that are fresh for that time."""
        if self._given is not None:
            return self._given
        if near is None:
            return []
        return [
            each
            for each in celestrak.cached(BY_NUMBER)
            if each.age_days(near.timestamp()) < 2 * STALE_DAYS
        ]

    def _nearest(self, now: datetime, centre_hz: float | None) -> list[Elements]:
        sets = self.elements(now)
        found = (nearest(sets, each.number, now.timestamp()) for each in self._expected(centre_hz))
        return list(filter(None, found))

    def _candidates(self, now: datetime, centre_hz: float | None) -> list[Elements]:
        # The cache is read again now and then, since a fetch may have finished.
        if time.monotonic() - self._known[0] > (60 if self._known[1] else 2):
            self._known = time.monotonic(), self._nearest(now, centre_hz)
        return self._known[1]

    def pointing(self, now: datetime, centre_hz: float | None) -> Aim | str | None:
        """For the highest of the satellites that could be meant."""
        site = self._options.site
        if site is None:
            return None
        aims = []
        for elements in self._candidates(now, centre_hz):
            with suppress(ReceiveError):
                aims.append(site.aim(elements, now.timestamp()))
        if not aims:
            return "Where to point: no elements yet (--tle gives them)."
        return max(aims, key=lambda each: each.look.elevation_deg[0])

    @contextmanager
    def steering(self, centre_hz: float | None, is_radio: bool) -> Iterator[None]:
        """For a radio: fetch elements, and have any rotator follow the pass under way or the next."""
        fetching, done = None, threading.Event()
        if is_radio and self._given is None:
            numbers = [each.number for each in self._expected(centre_hz) if each.on_air]
            fetching = celestrak.refresh_in_background(numbers, self._warn, time.time())
        follower = threading.Thread(
            target=self._follow, args=(centre_hz, fetching, done), daemon=True
        )
        if self._options.rotator:
            follower.start()
        try:
            yield
        finally:
            done.set()
            if self._options.rotator:
                follower.join(_PARKING_S)

    def _follow(
        self, centre_hz: float | None, fetching: threading.Thread | None, done: threading.Event
    ) -> None:
        # Its scipy takes a third of a second to import.
        from seastar_sdr.tracking.passes import predict_passes

        settings, site, clock = self._options.rotator, self._options.site, Clock()
        assert settings is not None and site is not None
        now, passes = datetime.now().astimezone(), []
        if fetching and not self._nearest(now, centre_hz):
            fetching.join()
        with suppress(ReceiveError):
            span_s = clock.now_s(), clock.now_s() + _SEARCH_AHEAD_S
            passes = predict_passes(self._nearest(now, centre_hz), site, *span_s, 0.0, self._warn)
        if not passes:
            self._warn("The rotator is not used: no pass could be predicted. Give --tle.")
            return
        with following(settings, site, passes[0], clock, self._warn):
            done.wait()
