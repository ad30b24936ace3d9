"""Read and condition a source on a thread of its own, ahead of the demodulator."""

import queue
import threading
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from demod.block import Block
from demod.conditioning import Conditioner, PendingBlock
from sdr.source import IQ, Source, SourceError

# Enough to ride out a slow block, such as one that is searched, without holding much memory.
_BLOCKS_AHEAD = 3
# Clipping is measured on a few samples now and then, which costs next to nothing.
_CLIPPING_SAMPLES = 2048
_CLIPPING_INTERVAL_S = 0.2
# As a share of full scale. It is a little under one, since a converter's range is not quite symmetric.
_CLIPPING_LEVEL = 0.98
# The weight of each new measurement in the running average, which so spans about 0.6 s.
_CLIPPING_SMOOTHING = 0.3


class _Reading(NamedTuple):
    """The clipping travels with its block, so that it does not depend on how far ahead we read."""

    block: PendingBlock
    clipped_fraction: float


class _ClippingMeter:
    """A running average of the share of I and Q values that are at the converter's limit."""

    def __init__(self, rate_hz: float) -> None:
        self.fraction = 0.0
        self._interval_samples = round(_CLIPPING_INTERVAL_S * rate_hz)
        self._samples_until_due = 0

    def observe(self, iq: IQ) -> None:
        self._samples_until_due -= iq.size
        if self._samples_until_due >= 0:
            return
        self._samples_until_due = self._interval_samples
        magnitudes = np.abs(iq[:_CLIPPING_SAMPLES].view(np.float32))
        # Floats on another scale altogether are not clipped.
        at_limit = np.count_nonzero(magnitudes > _CLIPPING_LEVEL) if magnitudes.max() <= 1 else 0
        self.fraction += _CLIPPING_SMOOTHING * (at_limit / magnitudes.size - self.fraction)


class Feed:
    """A source that fails ends the stream in good order and sets `failure`."""

    def __init__(self, source: Source, stop: threading.Event) -> None:
        self.failure: str | None = None
        self.clipped_fraction = 0.0
        """The share of clipped samples, in and about the block that was last given."""
        self._source = source
        self._stop = stop
        self._abandoned = False
        # The last item is None, or the exception that ended the reading thread.
        self._queue: queue.Queue[_Reading | BaseException | None] = queue.Queue(_BLOCKS_AHEAD)

    def blocks(self) -> Generator[Block, None, None]:
        """Conditioned blocks. Closing the generator stops the source and ends the thread."""
        thread = threading.Thread(target=self._run, name="feed", daemon=True)
        thread.start()
        item: _Reading | BaseException | None = None
        try:
            while isinstance(item := self._queue.get(), _Reading):
                self.clipped_fraction = item.clipped_fraction
                yield item.block.finish()
        finally:
            self._abandoned = True
            self._source.stop()
            # The thread may be waiting for room in the queue.
            while isinstance(item, _Reading):
                item = self._queue.get()
            thread.join()
        if item is not None:
            raise item

    def _run(self) -> None:
        try:
            self._read_to_the_end()
        except BaseException as error:
            self._queue.put(error)
        else:
            self._queue.put(None)

    def _read_to_the_end(self) -> None:
        rate_hz = self._source.info.rate_hz
        conditioner = Conditioner(sample_rate_hz=rate_hz)
        clipping = _ClippingMeter(rate_hz)
        while count := self._read(conditioner.vacancy):
            clipping.observe(conditioner.vacancy[:count])
            if block := conditioner.commit(count):
                self._hand_over(block, clipping.fraction)
        if block := conditioner.commit_last():
            self._hand_over(block, clipping.fraction)

    def _hand_over(self, block: PendingBlock, clipped_fraction: float) -> None:
        if not self._queue.empty():
            # The demodulator has blocks waiting, so this thread is the one with time to spare.
            block.finish()
        self._queue.put(_Reading(block, clipped_fraction))

    def _read(self, out: IQ) -> int:
        """How many samples were read. Zero is the end."""
        if self._abandoned:
            return 0
        if self._stop.is_set():
            self._source.stop()
        try:
            return self._source.read_into(out)
        except SourceError as error:
            self.failure = str(error)
            return 0
