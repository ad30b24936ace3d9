"""The receive chain, in signal order: blocks of IQ, soft bits, frames."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from demod.block import Block
from demod.results import Demodulating, SoftBits
from framing.frame import Deframer, Frame
from seastar_sdr.chain.framings import Framing

# Longer than any deframer holds bits back.
_CLOCK_MEMORY_BLOCKS = 32


@dataclass(frozen=True)
class Arrival:
    """A frame, and when its first bit came by the sample clock."""

    frame: Frame
    time_s: float
    framing: Framing


class _Branch:
    """One modulation. Tries each of its framings until one gives frames, then keeps to that one."""

    def __init__(self, rate_hz: float, framings: Sequence[Framing]) -> None:
        self._rate_hz = rate_hz
        self._framings = [each for each in framings if rate_hz >= each.least_rate_hz]
        bit_rates_hz = list(dict.fromkeys(framing.bit_rate_hz for framing in self._framings))
        self.demodulator = framings[0].modulation(rate_hz, bit_rates_hz)
        self._deframers: dict[Framing, Deframer] = {}
        self._bits = 0
        self._clock: deque[tuple[int, float, float]] = deque(maxlen=_CLOCK_MEMORY_BLOCKS)

    @property
    def in_sync(self) -> bool:
        return any(deframer.in_sync for deframer in self._deframers.values())

    def process(self, block: Block) -> list[Arrival]:
        stretches = self.demodulator.process(block, confirmed=self.in_sync)
        if not stretches:
            return self.flush()
        return [arrival for soft in stretches for arrival in self._deframe(soft)]

    def flush(self) -> list[Arrival]:
        deframers, self._deframers = self._deframers, {}
        return self._accept({framing: each.flush() for framing, each in deframers.items()})

    def _deframe(self, soft: SoftBits) -> list[Arrival]:
        arrivals = []
        if not soft.continues:
            arrivals = self.flush()
            self._bits = 0
            self._clock.clear()
            self._deframers = {
                framing: framing.code().new_deframer()
                for framing in self._framings
                if framing.bit_rate_hz == soft.bit_rate_hz
            }
        self._clock.append((self._bits, soft.first_sample, soft.samples_per_bit))
        self._bits += soft.llr.size
        found = {framing: each.process(soft.llr) for framing, each in self._deframers.items()}
        return arrivals + self._accept(found)

    def _accept(self, found: dict[Framing, list[Frame]]) -> list[Arrival]:
        for framing, frames in found.items():
            if frames:
                self._framings = [framing]
                self._deframers = {f: each for f, each in self._deframers.items() if f == framing}
                self.demodulator.bit_rates_hz = [framing.bit_rate_hz]
                return [Arrival(frame, self._time_s(frame.first_bit), framing) for frame in frames]
        return []

    def _time_s(self, bit: int) -> float:
        earlier = (mark for mark in reversed(self._clock) if mark[0] <= bit)
        first_bit, first_sample, samples_per_bit = next(earlier, self._clock[0])
        return (first_sample + (bit - first_bit - 0.5) * samples_per_bit) / self._rate_hz


class Chain:
    """Tries every modulation until one gives frames."""

    def __init__(self, rate_hz: float, framings: Sequence[Framing]) -> None:
        self._branches = [
            _Branch(rate_hz, [each for each in framings if each.modulation == modulation])
            for modulation in dict.fromkeys(each.modulation for each in framings)
        ]

    @property
    def demodulator(self) -> Demodulating:
        """The one that has most to show."""
        return max(
            (each.demodulator for each in self._branches), key=lambda each: bool(each.signal)
        )

    @property
    def in_sync(self) -> bool:
        return any(branch.in_sync for branch in self._branches)

    def process(self, block: Block) -> list[Arrival]:
        for branch in self._branches:
            if arrivals := branch.process(block):
                self._branches = [branch]
                return arrivals
        return []

    def flush(self) -> list[Arrival]:
        return [arrival for branch in self._branches for arrival in branch.flush()]
