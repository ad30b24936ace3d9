"""A radio that is opened again whenever it fails or falls silent, until its time is over."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from sdr.radios.driver import Driver, Sink, failure_text
from sdr.source import SourceError

_POLL_S = 0.05
# The pause before each new attempt.
_RETRY_S = 1.0
# A driver that has not stopped after so many polls, 3 s, is closed anyway.
_MAX_STOP_POLLS = 60


class _Attempt:
    """The `Sink` for one opening of the radio. It passes samples on to the real sink.

    Once it is abandoned, what a driver delivers late is thrown away.
    """

    def __init__(self, driver: Driver, sink: Sink, last_delivery_s: float | None) -> None:
        self._driver = driver
        self._sink = sink
        self._abandoned = threading.Event()
        self.last_delivery_s = last_delivery_s
        """By the monotonic clock, in this attempt or an earlier one."""
        self.silent_s = 0.0
        self._has_delivered = False
        self.result: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, name="radio", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self._driver.stream(self)
            self.result.set_result(None)
        except BaseException as error:
            self.result.set_exception(error)

    def deliver(self, raw: bytes) -> None:
        if self._abandoned.is_set():
            return
        if not self._has_delivered and self.last_delivery_s is not None:
            gap_s = time.monotonic() - self.last_delivery_s
            self._sink.lose(round(gap_s * self._driver.info.rate_hz))
        self._has_delivered = True
        self.last_delivery_s = time.monotonic()
        self.silent_s = 0.0
        self._sink.deliver(raw)

    def lose(self, samples: int) -> None:
        self._sink.lose(samples)

    def finished(self, wait_s: float = 0.0) -> bool:
        return self._abandoned.wait(wait_s) or self._sink.finished()

    def end(self) -> None:
        self._abandoned.set()
        for _ in range(_MAX_STOP_POLLS):
            if self._thread.is_alive():
                self._driver.interrupt()
                self._thread.join(_POLL_S)
        self._driver.close()


class Reopening(Driver):
    """`reopen` gives None while the radio cannot be opened."""

    # Silence is dealt with here, so the sink need not watch for it.
    silence_timeout_s = math.inf

    def __init__(
        self,
        first: Driver,
        reopen: Callable[[], Driver | None],
        is_over: Callable[[], bool],
        say: Callable[[str], None],
    ) -> None:
        self.info = first.info
        self.full_scale = first.full_scale
        self.notes = first.notes
        self._unused_driver: Driver | None = first
        self._reopen = reopen
        self._is_over = is_over
        self._warn = say

    def _next_driver(self) -> Driver | None:
        driver = self._unused_driver or self._reopen()
        self._unused_driver = None
        return driver

    def stream(self, sink: Sink) -> None:
        last_delivery_s = None
        failure = None
        while not (sink.finished() or self._is_over()):
            driver = self._next_driver()
            if driver is not None:
                attempt = _Attempt(driver, sink, last_delivery_s)
                failure = self._watch(attempt, driver.silence_timeout_s or math.inf, sink)
                attempt.end()
                if failure is None:
                    return
                # One warning for each outage, not one for each attempt that gives nothing.
                if attempt.last_delivery_s != last_delivery_s:
                    self._warn(f"{failure} It is being opened again.")
                last_delivery_s = attempt.last_delivery_s
            sink.finished(wait_s=_RETRY_S)
        if failure and not sink.finished():
            raise SourceError(f"{failure} It did not come back before the pass ended.")

    def _watch(self, attempt: _Attempt, silence_timeout_s: float, sink: Sink) -> str | None:
        """Wait until the attempt should end. Returns what went wrong, if anything."""
        while not (sink.finished(_POLL_S) or self._is_over()):
            if attempt.result.done():
                error = attempt.result.exception()
                return None if error is None else failure_text(self.info.name, error)
            attempt.silent_s += _POLL_S
            if attempt.silent_s > silence_timeout_s:
                return f"{self.info.name} went silent."
        return None

    def close(self) -> None:
        if self._unused_driver is not None:
            self._unused_driver.close()
