"""A running radio as a source. Its thread only queues, so a stall downstream loses nothing."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from sdr.radios.driver import Driver, failure_text
from sdr.samples import FORMATS
from sdr.shortfall import Shortfall
from sdr.source import IQ, SourceError

_QUEUE_S = 10.0
_POLL_S = 0.05
_STOP_WAIT_S = 3.0


class LiveSource:
    """Once `stop` is set or the duration is reached, what is queued can still be read.

    Samples known to be lost read as silence, which keeps the sample clock true.
    """

    def __init__(
        self, driver: Driver, stop: threading.Event, duration_s: float | None = None
    ) -> None:
        self._driver, self._stop = driver, stop
        info = driver.info
        self.info = replace(
            info,
            start_time=info.start_time or datetime.now(UTC),
            duration_s=duration_s or info.duration_s,
        )
        self._format = FORMATS[info.sample_format]
        self._capacity_bytes = _QUEUE_S * info.rate_hz * self._format.sample_bytes
        self._samples_left = math.inf if duration_s is None else round(duration_s * info.rate_hz)
        self._queue: deque[bytes | int] = deque()
        # Each counter has one writer, so neither needs a lock.
        self._bytes_in = self._bytes_out = 0
        self._part_sample = b""
        self._done = threading.Event()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="radio", daemon=True)
        self._current: np.ndarray | int = 0
        self.dropped_samples = 0
        self.overflows = 0
        self.is_radio = driver.patience_s is not None
        self._shortfall = Shortfall()
        self.resumptions: dict[int, int] = {}
        """For each gap, by the number of samples delivered before it: all that were lost by then."""
        self.tap: Callable[[bytes], None] | None = None
        """Is shown the raw samples as they leave the queue."""

    def finished(self, wait_s: float = 0.0) -> bool:
        return self._done.wait(max(wait_s, 0)) or self._stop.is_set()

    def deliver(self, raw: bytes) -> None:
        width = self._format.sample_bytes
        raw = self._part_sample + raw
        whole = len(raw) // width
        self._part_sample = raw[whole * width :]
        while (
            self._driver.patience_s is None and self._is_full() and not self.finished(_POLL_S / 10)
        ):
            pass
        if self._is_full() and self._driver.patience_s is not None:
            self._skip(whole)
        elif count := self._admit(whole):
            self._bytes_in += count * width
            self._queue.append(raw[: count * width])
            if self.is_radio:
                self._check_against_wall_clock(self._bytes_in // width)
        if self._samples_left <= 0:
            self._done.set()

    def _check_against_wall_clock(self, delivered: int) -> None:
        """Such a loss is found only afterwards, so it is counted but not filled with silence."""
        accounted_s = (delivered + self.dropped_samples) / self.info.rate_hz
        if loss := self._shortfall.observe(time.monotonic(), accounted_s, delivered):
            self.overflows += 1
            self.dropped_samples += round(loss[1] * self.info.rate_hz)
            self.resumptions[loss[0]] = self.dropped_samples

    def lose(self, samples: int) -> None:
        self._part_sample = b""
        self._skip(samples)

    def _is_full(self) -> bool:
        return self._bytes_in - self._bytes_out > self._capacity_bytes

    def _admit(self, samples: int) -> int:
        count = 0 if self.finished() else int(min(samples, self._samples_left))
        self._samples_left -= count
        return count

    def _skip(self, samples: int) -> None:
        newest = next(reversed(self._queue.copy()), None) if samples else None
        # Losses in a row are one overflow.
        self.overflows += not isinstance(newest, int)
        if count := self._admit(samples):
            self.dropped_samples += count
            self._queue.append(count)
            self.resumptions[self._bytes_in // self._format.sample_bytes] = self.dropped_samples

    def _run(self) -> None:
        try:
            self._driver.stream(self)
        except BaseException as error:
            self._failure = error
        finally:
            self._done.set()

    def _next(self) -> bytes | int | None:
        """Polls, because waking this thread for every USB buffer would cost more than the wait."""
        if self._thread.ident is None:
            self._thread.start()
        # Counted in polls, so that time spent suspended is not held against the radio.
        silent_s = 0.0
        while True:
            was_finished = self.finished()
            if self._queue:
                return self._queue.popleft()
            if self._failure is not None:
                raise SourceError(failure_text(self.info.name, self._failure)) from self._failure
            if was_finished:
                return None
            if silent_s > (self._driver.patience_s or math.inf):
                raise SourceError(
                    f"{self.info.name} went silent: no samples for {silent_s:.0f} s. "
                    "Replug it, and check its cable and power."
                )
            time.sleep(_POLL_S)
            silent_s += _POLL_S

    def read_into(self, out: IQ) -> int:
        if (self._current if isinstance(self._current, int) else self._current.size) == 0:
            item = self._next()
            if item is None:
                return 0
            if isinstance(item, bytes):
                self._bytes_out += len(item)
                if self.tap is not None:
                    self.tap(item)
            self._current = item if isinstance(item, int) else np.frombuffer(item, np.uint8)
        if isinstance(self._current, int):
            count = min(self._current, out.size)
            out[:count] = 0
            self._current -= count
            return count
        raw, self._current = np.split(self._current, [out.size * self._format.sample_bytes])
        count = raw.size // self._format.sample_bytes
        self._format.decode(raw, out[:count])
        if self._driver.full_scale != 1:
            out[:count] *= np.float32(1 / self._driver.full_scale)
        return count

    def stop(self) -> None:
        self._done.set()

    def close(self) -> None:
        self._done.set()
        # Standard input may never return from its read, and has nothing to release.
        deadline_s = time.monotonic() + (_STOP_WAIT_S if self._driver.patience_s else 0.2)
        while self._thread.is_alive() and time.monotonic() < deadline_s:
            self._driver.interrupt()
            self._thread.join(_POLL_S)
        self._driver.close()
