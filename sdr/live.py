"""A running radio as a source: a producer and a consumer, with a bounded queue between them.

The driver's thread does nothing but queue raw bytes, so a short stall downstream loses nothing.
The reader's thread takes them out, and converts them to complex samples.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from sdr.loss_detector import LossDetector
from sdr.radios.driver import Driver, failure_text
from sdr.samples import FORMATS
from sdr.source import IQ, SourceError

# The longest stall that loses nothing.
_QUEUE_S = 10.0
# How often the reader looks at an empty queue, and a stream that can wait looks at a full one.
_POLL_S = 0.05
_FULL_POLL_S = 0.005
# How long a driver is given to stop. Standard input may never return from its read, and has
# nothing to release, so a stream is given less.
_RADIO_STOP_WAIT_S = 3.0
_STREAM_STOP_WAIT_S = 0.2

_QueueItem = bytes | int
"""The bytes of whole samples, or the number of samples in a gap."""


class LiveSource:
    """It is the driver's `Sink`, and the receiver's `Source`.

    Once `stop` is set or the duration is reached, what is queued can still be read.
    Samples known to be lost read as silence, which keeps the sample clock true.
    """

    def __init__(
        self, driver: Driver, stop: threading.Event, duration_s: float | None = None
    ) -> None:
        info = driver.info
        self.info = replace(
            info,
            start_time=info.start_time or datetime.now(UTC),
            duration_s=duration_s or info.duration_s,
        )
        self.is_radio = driver.silence_timeout_s is not None
        """False for a stream that can be kept waiting, and so never overflows."""
        self.dropped_samples = 0
        self.overflows = 0
        self.gaps: dict[int, int] = {}
        """For each gap, by the number of samples delivered before it: all that were lost by then."""
        self.tap: Callable[[bytes], None] | None = None
        """Is shown the raw samples as they leave the queue."""

        self._driver = driver
        self._format = FORMATS[info.sample_format]
        self._thread = threading.Thread(target=self._run, name="radio", daemon=True)
        self._stop = stop
        self._done = threading.Event()
        self._failure: BaseException | None = None

        self._queue: deque[_QueueItem] = deque()
        self._capacity_bytes = _QUEUE_S * info.rate_hz * self._format.sample_bytes

        # Written only by the driver's thread, so they need no lock.
        self._bytes_in = 0
        self._part_sample = b""
        self._samples_left = math.inf if duration_s is None else round(duration_s * info.rate_hz)
        self._shortfall = LossDetector()

        # Written only by the reader's thread. The last two are the rest of the latest item.
        self._bytes_out = 0
        self._unread_raw = np.empty(0, np.uint8)
        self._unread_gap_samples = 0

    # The driver's side.

    def _run(self) -> None:
        try:
            self._driver.stream(self)
        except BaseException as error:
            self._failure = error
        finally:
            self._done.set()

    def finished(self, wait_s: float = 0.0) -> bool:
        return self._done.wait(max(wait_s, 0)) or self._stop.is_set()

    def deliver(self, raw: bytes) -> None:
        sample_bytes = self._format.sample_bytes
        raw = self._part_sample + raw
        samples = len(raw) // sample_bytes
        self._part_sample = raw[samples * sample_bytes :]
        if not self.is_radio:
            self._wait_for_room()
        if self.is_radio and self._is_full():
            self._queue_gap(samples)
        else:
            self._queue_samples(raw, samples)
        if self._samples_left <= 0:
            self._done.set()

    def lose(self, samples: int) -> None:
        self._part_sample = b""
        self._queue_gap(samples)

    def _is_full(self) -> bool:
        return self._bytes_in - self._bytes_out > self._capacity_bytes

    def _wait_for_room(self) -> None:
        while self._is_full():
            if self.finished(_FULL_POLL_S):
                return

    @property
    def _delivered_samples(self) -> int:
        return self._bytes_in // self._format.sample_bytes

    def _admit(self, samples: int) -> int:
        """Count samples against the duration, and say how many of them fall within it."""
        if self.finished():
            return 0
        count = int(min(samples, self._samples_left))
        self._samples_left -= count
        return count

    def _queue_samples(self, raw: bytes, samples: int) -> None:
        size = self._admit(samples) * self._format.sample_bytes
        if not size:
            return
        self._bytes_in += size
        self._queue.append(raw[:size])
        if self.is_radio:
            self._check_against_wall_clock()

    def _queue_ends_in_gap(self) -> bool:
        # A copy, since the reader may empty the queue meanwhile.
        items = self._queue.copy()
        return bool(items) and isinstance(items[-1], int)

    def _queue_gap(self, samples: int) -> None:
        # Losses in a row are one overflow, but one of unknown length always counts.
        if samples == 0 or not self._queue_ends_in_gap():
            self.overflows += 1
        if count := self._admit(samples):
            self.dropped_samples += count
            self._queue.append(count)
            self.gaps[self._delivered_samples] = self.dropped_samples

    def _check_against_wall_clock(self) -> None:
        """Such a loss is found only afterwards, so it is counted but not filled with silence."""
        delivered = self._delivered_samples
        accounted_s = (delivered + self.dropped_samples) / self.info.rate_hz
        if loss := self._shortfall.observe(time.monotonic(), accounted_s, delivered):
            self.overflows += 1
            self.dropped_samples += round(loss.duration_s * self.info.rate_hz)
            self.gaps[loss.place] = self.dropped_samples

    # The reader's side.

    def _next_item(self) -> _QueueItem | None:
        """Polls, because waking this thread for every USB buffer would cost more than the wait."""
        if self._thread.ident is None:
            self._thread.start()
        # Counted in polls, so that time spent suspended is not held against the radio.
        silent_s = 0.0
        while True:
            # Asked before the queue is looked at, so that the driver's last bytes are not missed.
            was_finished = self.finished()
            if self._queue:
                return self._queue.popleft()
            if self._failure is not None:
                raise SourceError(failure_text(self.info.name, self._failure)) from self._failure
            if was_finished:
                return None
            if silent_s > (self._driver.silence_timeout_s or math.inf):
                raise SourceError(
                    f"{self.info.name} went silent: no samples for {silent_s:.0f} s. "
                    "Replug it, and check its cable and power."
                )
            time.sleep(_POLL_S)
            silent_s += _POLL_S

    def _begin_item(self, item: _QueueItem) -> None:
        if isinstance(item, int):
            self._unread_gap_samples = item
            return
        self._bytes_out += len(item)
        if self.tap is not None:
            self.tap(item)
        self._unread_raw = np.frombuffer(item, np.uint8)

    def _read_gap(self, out: IQ) -> int:
        count = min(self._unread_gap_samples, out.size)
        out[:count] = 0
        self._unread_gap_samples -= count
        return count

    def _read_samples(self, out: IQ) -> int:
        sample_bytes = self._format.sample_bytes
        raw, self._unread_raw = np.split(self._unread_raw, [out.size * sample_bytes])
        count = raw.size // sample_bytes
        self._format.decode(raw, out[:count])
        if self._driver.full_scale != 1:
            out[:count] *= np.float32(1 / self._driver.full_scale)
        return count

    def read_into(self, out: IQ) -> int:
        if not (self._unread_gap_samples or self._unread_raw.size):
            item = self._next_item()
            if item is None:
                return 0
            self._begin_item(item)
        if self._unread_gap_samples:
            return self._read_gap(out)
        return self._read_samples(out)

    def stop(self) -> None:
        self._done.set()

    def close(self) -> None:
        self._done.set()
        wait_s = _RADIO_STOP_WAIT_S if self.is_radio else _STREAM_STOP_WAIT_S
        deadline_s = time.monotonic() + wait_s
        while self._thread.is_alive() and time.monotonic() < deadline_s:
            self._driver.interrupt()
            self._thread.join(_POLL_S)
        self._driver.close()
