"""A radio that is opened again whenever it fails or falls silent, until its time is over."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from sdr.radios.driver import Driver, Sink, failure_text
from sdr.source import SourceError

_POLL_S = 0.05
_RETRY_S = 1.0
_STOP_POLLS = 60


class _Attempt:
    """One opening. Once abandoned, a driver that wakes up late reaches nobody."""

    def __init__(self, driver: Driver, sink: Sink, heard_s: float | None) -> None:
        self._driver, self._sink, self._abandoned = driver, sink, threading.Event()
        self.heard_s, self.silent_s, self._is_resuming = heard_s, 0.0, heard_s is not None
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
        if self._is_resuming and self.heard_s is not None:
            self._sink.lose(round((time.monotonic() - self.heard_s) * self._driver.info.rate_hz))
        self.heard_s, self.silent_s, self._is_resuming = time.monotonic(), 0.0, False
        self._sink.deliver(raw)

    def lose(self, samples: int) -> None:
        self._sink.lose(samples)

    def finished(self, wait_s: float = 0.0) -> bool:
        return self._abandoned.wait(wait_s) or self._sink.finished()

    def end(self) -> None:
        self._abandoned.set()
        for _ in range(_STOP_POLLS):
            if self._thread.is_alive():
                self._driver.interrupt()
                self._thread.join(_POLL_S)
        self._driver.close()


class Reopening(Driver):
    patience_s = math.inf

    def __init__(
        self,
        first: Driver,
        reopen: Callable[[], Driver | None],
        is_over: Callable[[], bool],
        say: Callable[[str], None],
    ) -> None:
        self.info, self.full_scale, self.notes = first.info, first.full_scale, first.notes
        self._waiting: Driver | None = first
        self._reopen, self._is_over, self._say = reopen, is_over, say

    def stream(self, sink: Sink) -> None:
        heard_s, trouble = None, None
        while not (sink.finished() or self._is_over()):
            driver, self._waiting = self._waiting or self._reopen(), None
            if driver is not None:
                attempt = _Attempt(driver, sink, heard_s)
                trouble = self._watch(attempt, driver.patience_s or math.inf, sink)
                attempt.end()
                if trouble is None:
                    return
                if attempt.heard_s != heard_s:
                    self._say(f"{trouble} It is being opened again.")
                heard_s = attempt.heard_s
            sink.finished(_RETRY_S)
        if trouble and not sink.finished():
            raise SourceError(f"{trouble} It did not come back before the pass ended.")

    def _watch(self, attempt: _Attempt, patience_s: float, sink: Sink) -> str | None:
        """Until the attempt should end. Says what went wrong, if anything."""
        while not (sink.finished(_POLL_S) or self._is_over()):
            if attempt.result.done():
                error = attempt.result.exception()
                return None if error is None else failure_text(self.info.name, error)
            attempt.silent_s += _POLL_S
            if attempt.silent_s > patience_s:
                return f"{self.info.name} went silent."
        return None

    def close(self) -> None:
        if self._waiting is not None:
            self._waiting.close()
