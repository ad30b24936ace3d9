"""The receive chain, in signal order: blocks of IQ, soft bits, frames."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demod.block import Block
from demod.interference.bursts import excise
from demod.results import CarrierWindow, Demodulator, SoftBits
from framing.frame import Deframer, Frame, Soft
from seastar_sdr.chain.framings import Framing

# Longer than any deframer holds bits back.
_CLOCK_MEMORY_BLOCKS = 32
_CATCH_UP_BLOCKS = 3
# A deframer notices up to a block late that its signal has ended. Another may have begun there.
_MISSED_BLOCKS_KEPT = 1


@dataclass(frozen=True)
class Arrival:
    """A frame, and when its first bit came by the sample clock."""

    frame: Frame
    time_s: float
    framing: Framing


class _Branch:
    """One modulation. While a framing is in sync the others rest; they catch up when it is lost."""

    def __init__(self, rate_hz: float, framings: Sequence[Framing], window: CarrierWindow) -> None:
        self._rate_hz = rate_hz
        self.framings = [each for each in framings if rate_hz >= each.least_rate_hz]
        bit_rates_hz = list(dict.fromkeys(framing.bit_rate_hz for framing in self.framings))
        self.demodulator = framings[0].modulation(rate_hz, bit_rates_hz, window)
        # With the number of the first bit that each was given.
        self._deframers: dict[Framing, tuple[Deframer, int]] = {}
        self._recent: deque[tuple[int, SoftBits]] = deque(maxlen=_CLOCK_MEMORY_BLOCKS)
        self._missed: deque[Block] = deque(maxlen=_MISSED_BLOCKS_KEPT)

    @property
    def in_sync(self) -> bool:
        return any(deframer.in_sync for deframer, _ in self._deframers.values())

    def rest(self, block: Block) -> list[Arrival]:
        """Let a block go by. Gives the frames that were still held back."""
        self._missed.append(block)
        return self.flush()

    def process(self, block: Block) -> list[Arrival]:
        blocks = [*self._missed, block]
        self._missed.clear()
        return [arrival for each in blocks for arrival in self._receive(each)]

    def _receive(self, block: Block) -> list[Arrival]:
        stretches = self.demodulator.process(block, confirmed=self.in_sync)
        if not stretches:
            return self.flush()
        return [arrival for soft in stretches for arrival in self._deframe(soft)]

    def flush(self) -> list[Arrival]:
        arrivals = [each for framing in self._deframers for each in self._run(framing, None)]
        self._deframers = {}
        self._recent.clear()
        return arrivals

    def _deframe(self, soft: SoftBits) -> list[Arrival]:
        arrivals = [] if soft.continues else self.flush()
        first_bit, last = self._recent[-1] if self._recent else (0, None)
        self._recent.append((first_bit + (last.llr.size if last else 0), soft))
        for framing in self._deframers:
            arrivals += self._run(framing, soft.llr)
        if not self.in_sync:
            missed = list(self._recent)[-_CATCH_UP_BLOCKS:]
            for framing in self.framings:
                if framing.bit_rate_hz == soft.bit_rate_hz and framing not in self._deframers:
                    self._deframers[framing] = framing.code().new_deframer(), missed[0][0]
                    arrivals += self._run(framing, np.concatenate([each.llr for _, each in missed]))
        if arrivals and (found := self._deframers.get(arrivals[-1].framing)) and found[0].in_sync:
            self._deframers = {arrivals[-1].framing: found}
        return arrivals

    def _run(self, framing: Framing, llr: Soft | None) -> list[Arrival]:
        """With no bits, it is the end."""
        deframer, origin = self._deframers[framing]
        frames = deframer.flush() if llr is None else deframer.process(llr)
        return [Arrival(frame, self._time_s(origin + frame.first_bit), framing) for frame in frames]

    def _time_s(self, bit: int) -> float:
        earlier = (mark for mark in reversed(self._recent) if mark[0] <= bit)
        first_bit, soft = next(earlier, self._recent[0])
        return (soft.first_sample + (bit - first_bit - 0.5) * soft.samples_per_bit) / self._rate_hz


class Chain:
    """Tries every modulation and framing, but while one is in sync, only that."""

    def __init__(
        self, rate_hz: float, framings: Sequence[Framing], window: CarrierWindow | None = None
    ) -> None:
        self._rate_hz = rate_hz
        self._branches = [
            _Branch(
                rate_hz,
                [each for each in framings if each.modulation == modulation],
                window or CarrierWindow(),
            )
            for modulation in dict.fromkeys(each.modulation for each in framings)
        ]

    @property
    def _active(self) -> list[_Branch]:
        return [branch for branch in self._branches if branch.in_sync][:1] or self._branches

    @property
    def demodulator(self) -> Demodulator:
        """The one that has most to show."""
        return max(
            (each.demodulator for each in self._active),
            key=lambda each: each.signal.ebn0 if each.signal else -1,
        )

    @property
    def in_sync(self) -> bool:
        return any(branch.in_sync for branch in self._branches)

    def process(self, block: Block) -> list[Arrival]:
        # Once for all branches, so that each sees the same samples whichever went before it.
        block = excise(block, self._rate_hz)
        arrivals = []
        is_taken = False
        for branch in sorted(self._branches, key=lambda each: not each.in_sync):
            if is_taken:
                arrivals += branch.rest(block)
            else:
                arrivals += branch.process(block)
                is_taken = branch.in_sync
        return arrivals

    def flush(self) -> list[Arrival]:
        return [arrival for branch in self._branches for arrival in branch.flush()]
