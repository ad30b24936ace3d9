"""Read and condition a source on a thread of its own, ahead of the demodulator."""

import queue
import threading
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from demod.block import Block
from demod.conditioning import Conditioner
from demod.interference.bursts import excise
from sdr.source import IQ, Source, SourceError

_BLOCKS_AHEAD = 3
_LEVEL_SAMPLES = 2048
_LEVEL_INTERVAL_S = 0.2
_CLIPPING_LEVEL = 0.98


class _Reading(NamedTuple):
    """The level travels with its block, so that it does not depend on how far ahead we read."""

    block: Block
    clipped_fraction: float


class Feed:
    """A source that fails ends the stream in good order and sets `failure`."""

    def __init__(self, source: Source, stop: threading.Event) -> None:
        self._source = source
        self._stop = stop
        self._abandoned = False
        self._queue: queue.Queue[_Reading | BaseException | None] = queue.Queue(_BLOCKS_AHEAD)
        self._until_level_check = 0
        self.failure: str | None = None
        self._clipped_ahead = 0.0
        self.clipped_fraction = 0.0
        """Of the samples about the block that was last given."""

    def blocks(self) -> Generator[Block, None, None]:
        thread = threading.Thread(target=self._run, name="feed", daemon=True)
        thread.start()
        item: _Reading | BaseException | None = None
        try:
            while isinstance(item := self._queue.get(), _Reading):
                self.clipped_fraction = item.clipped_fraction
                yield item.block
        finally:
            self._abandoned = True
            self._source.stop()
            while isinstance(item, _Reading):
                item = self._queue.get()
            thread.join()
        if item is not None:
            raise item

    def _run(self) -> None:
        try:
            rate_hz = self._source.info.rate_hz
            conditioner = Conditioner(sample_rate_hz=rate_hz)
            while count := self._read(conditioner.vacancy):
                if block := conditioner.commit(count):
                    # Whichever thread has time to spare cuts out the bursts.
                    if not self._queue.empty():
                        block = excise(block, rate_hz)
                    self._queue.put(_Reading(block, self._clipped_ahead))
            for block in conditioner.flush():
                self._queue.put(_Reading(block, self._clipped_ahead))
        except BaseException as error:
            self._queue.put(error)
        else:
            self._queue.put(None)

    def _read(self, out: IQ) -> int:
        if self._abandoned:
            return 0
        if self._stop.is_set():
            self._source.stop()
        try:
            count = self._source.read_into(out)
        except SourceError as error:
            self.failure = str(error)
            return 0
        self._until_level_check -= count
        if count and self._until_level_check < 0:
            self._until_level_check = round(_LEVEL_INTERVAL_S * self._source.info.rate_hz)
            sizes = np.abs(out[: min(count, _LEVEL_SAMPLES)].view(np.float32))
            # Floats on another scale altogether are not clipped.
            at_limit = np.count_nonzero(sizes > _CLIPPING_LEVEL) if sizes.max() <= 1 else 0
            self._clipped_ahead += 0.3 * (at_limit / sizes.size - self._clipped_ahead)
        return count
