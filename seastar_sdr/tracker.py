"""Tracking for one reception: its orbital elements, where to point, and the rotator.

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

# A carrier further than this from the centre is outside a 2.4 MS/s recording.
_SAME_CHANNEL_HZ = 1.2e6
# How far ahead the rotator looks for a pass to follow.
_SEARCH_AHEAD_S = 86_400
# How long the end of a reception waits for the rotator to be told to park.
_PARKING_S = 4.0
_MAX_CACHED_AGE_DAYS = 2 * STALE_DAYS
# The cache is read again now and then, since a fetch may have finished.
_REREAD_S = 60
_REREAD_IF_EMPTY_S = 2


def _given_elements(options: Options, warn: Callable[[str], None]) -> list[Elements] | None:
    """Those of a station's planned pass or of --tle. None leaves it to the cache."""
    if options.planned:
        return [options.planned.elements]
    if options.tle:
        return read_elements(options.tle, warn)
    return None


class Tracker:
    def __init__(self, options: Options, warn: Callable[[str], None]) -> None:
        self._options = options
        self._warn = warn
        self._given = _given_elements(options, warn)
        self._named = find_satellite(options.satellite) if options.satellite else None
        self._candidates: list[Elements] = []
        self._candidates_read_s = -np.inf

    @property
    def centre_hz(self) -> float | None:
        """The frequency given, or else that of the satellite named, on the downlink named."""
        if self._options.centre_hz:
            return self._options.centre_hz
        if self._named is None:
            return None
        return self._named.frequencies_hz.get(self._options.downlink or self._named.downlink)

    def _expected(self, centre_hz: float | None) -> list[Satellite]:
        """The satellites that the options could mean."""
        if self._named:
            return [self._named]
        satellites = [
            each for each in SATELLITES if self._options.downlink in (None, *each.frequencies_hz)
        ]
        if not centre_hz:
            return satellites
        return [
            each
            for each in satellites
            if abs(each.frequency_near(centre_hz) - centre_hz) < _SAME_CHANNEL_HZ
        ]

    def elements(self, near: datetime | None) -> list[Elements]:
        """The elements given. Without any, the cached sets that are fresh at that time."""
        if self._given is not None:
            return self._given
        if near is None:
            return []
        return [
            each
            for each in celestrak.cached(BY_NUMBER)
            if each.age_days(near.timestamp()) < _MAX_CACHED_AGE_DAYS
        ]

    def _nearest(self, now: datetime, centre_hz: float | None) -> list[Elements]:
        """The freshest set of each satellite that could be meant."""
        sets = self.elements(now)
        found = (nearest(sets, each.number, now.timestamp()) for each in self._expected(centre_hz))
        return [elements for elements in found if elements is not None]

    def _refresh_candidates(self, now: datetime, centre_hz: float | None) -> None:
        interval_s = _REREAD_S if self._candidates else _REREAD_IF_EMPTY_S
        if time.monotonic() - self._candidates_read_s > interval_s:
            self._candidates_read_s = time.monotonic()
            self._candidates = self._nearest(now, centre_hz)

    def pointing(self, now: datetime, centre_hz: float | None) -> Aim | str | None:
        """Where the highest of the possible satellites is, or a sentence on why that is unknown."""
        site = self._options.site
        if site is None:
            return None
        self._refresh_candidates(now, centre_hz)
        aims = []
        for elements in self._candidates:
            with suppress(ReceiveError):
                aims.append(site.aim(elements, now.timestamp(), centre_hz))
        if not aims:
            return "Where to point: no elements yet (--tle gives them)."
        return max(aims, key=lambda each: each.look.elevation_deg[0])

    @contextmanager
    def steering(self, centre_hz: float | None, is_radio: bool) -> Iterator[None]:
        """For a radio: fetch elements, and have any rotator follow the pass under way or the next."""
        fetching = None
        done = threading.Event()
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
        # Imported late, because it needs scipy, which takes a third of a second to load.
        from seastar_sdr.tracking.passes import predict_passes

        settings = self._options.rotator
        site = self._options.site
        assert settings is not None and site is not None
        clock = Clock()
        now = datetime.now().astimezone()
        if fetching and not self._nearest(now, centre_hz):
            fetching.join()
        sets = self._nearest(now, centre_hz)
        start_s = clock.now_s()
        try:
            passes = predict_passes(
                sets, site, start_s, start_s + _SEARCH_AHEAD_S, mask_deg=0.0, warn=self._warn
            )
        except ReceiveError:
            passes = []
        if not passes:
            self._warn("The rotator is not used: no pass could be predicted. Give --tle.")
            return
        with following(settings, site, passes[0], clock, self._warn):
            done.wait()
