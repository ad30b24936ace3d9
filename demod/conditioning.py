"""Signal conditioning: the one stage ahead of both demodulators.

1. Block DC removal and AGC, in overlapping blocks (`normalisation`).
2. Pulse blanking and burst excision (`interference.bursts`).

In: complex samples on any scale, in chunks of any length. Out: `Block`s, which every demodulator
shares and none changes. Neither step depends on the modulation.
"""

from collections.abc import Iterator

from demod.block import IQ, Block
from demod.interference.bursts import excise
from demod.normalisation import Normaliser


class PendingBlock:
    """A block that awaits step 2, so that whichever thread has time to spare can do it.

    Excision depends on this block alone, so the result is the same on any thread and in any order.
    Only one thread may hold it at a time.
    """

    def __init__(self, block: Block, sample_rate_hz: float) -> None:
        self._block = block
        self._sample_rate_hz = sample_rate_hz

    def finish(self) -> Block:
        """The conditioned block. Only the first call does any work."""
        self._block = excise(self._block, self._sample_rate_hz)
        return self._block


class Conditioner:
    """On one thread, use `process` and `flush`. On two, use `vacancy`, `commit` and `commit_last`."""

    def __init__(self, *, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._normaliser = Normaliser(sample_rate_hz=sample_rate_hz)

    @property
    def vacancy(self) -> IQ:
        """Where the next samples go. A source that writes here directly saves a copy."""
        return self._normaliser.vacancy

    def commit(self, count: int) -> PendingBlock | None:
        """Accept the first `count` samples of the vacancy. Returns the block that they complete."""
        return self._pending(self._normaliser.commit(count))

    def commit_last(self) -> PendingBlock | None:
        """End the stream. Returns the last block, if any samples are left."""
        return self._pending(self._normaliser.flush())

    def process(self, iq: IQ) -> Iterator[Block]:
        while iq.size:
            count = min(iq.size, self.vacancy.size)
            self.vacancy[:count] = iq[:count]
            iq = iq[count:]
            if pending := self.commit(count):
                yield pending.finish()

    def flush(self) -> Iterator[Block]:
        if pending := self.commit_last():
            yield pending.finish()

    def _pending(self, block: Block | None) -> PendingBlock | None:
        return None if block is None else PendingBlock(block, self._sample_rate_hz)
