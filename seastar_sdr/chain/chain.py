"""The receive chain after conditioning: blocks of IQ to soft bits, and soft bits to frames.

The downlink need not be known. There is one branch for each modulation, with one demodulator and a
deframer for each of its framings. All search until one is in frame sync, and then only that runs.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demod.block import Block
from demod.results import CarrierWindow, Demodulator, SoftBits
from framing.frame import Deframer, Frame, Soft
from seastar_sdr.chain.framings import Framing

# Soft bits are kept to give frames their times. This is longer than any deframer holds bits back.
_HISTORY_BLOCKS = 32
# A deframer that starts is given so many blocks of that history, since its signal may have begun
# while another was still in sync.
_CATCH_UP_BLOCKS = 3
# A deframer notices up to a block late that its signal has ended. Another may have begun there.
_SKIPPED_BLOCKS_KEPT = 1
# Above this, deframing takes nearly as long as demodulating. So while in sync, the bits of one block
# are deframed on another core as the next block is demodulated.
_OVERLAPPING_BIT_RATE_HZ = 1e6


@dataclass(frozen=True)
class Arrival:
    """A frame, and when its first bit came by the sample clock."""

    frame: Frame
    time_s: float
    framing: Framing


class _NumberedBits(NamedTuple):
    first_bit: int
    """Counted from the last break in the bit stream."""
    soft: SoftBits


class _RunningDeframer(NamedTuple):
    deframer: Deframer
    first_bit: int
    """The number of the first bit that it was given, from which it counts."""


class _Branch:
    """One demodulator and its deframers. While one of those is in sync, the others are stopped."""

    def __init__(self, rate_hz: float, framings: Sequence[Framing], window: CarrierWindow) -> None:
        self._rate_hz = rate_hz
        self._framings = [each for each in framings if rate_hz >= each.min_sample_rate_hz]
        bit_rates_hz = list(dict.fromkeys(framing.bit_rate_hz for framing in self._framings))
        self.demodulator = framings[0].modulation(rate_hz, bit_rates_hz, window)
        self._running: dict[Framing, _RunningDeframer] = {}
        self._history: deque[_NumberedBits] = deque(maxlen=_HISTORY_BLOCKS)
        self._skipped: deque[Block] = deque(maxlen=_SKIPPED_BLOCKS_KEPT)
        self._deferred: list[SoftBits] = []

    @property
    def in_sync(self) -> bool:
        return any(each.deframer.in_sync for each in self._running.values())

    def skip(self, block: Block) -> list[Arrival]:
        """Let a block go by. Returns the frames that were still held back."""
        self._skipped.append(block)
        return self.flush()

    def process(self, block: Block) -> list[Arrival]:
        arrivals = []
        while self._skipped:
            arrivals += self._receive(self._skipped.popleft())
        return arrivals + self._receive(block)

    def flush(self) -> list[Arrival]:
        """End the bit stream. Returns the frames that were still held back."""
        arrivals = self._deframe_deferred()
        for framing, running in self._running.items():
            arrivals += self._timed(framing, running.deframer.flush())
        self._running = {}
        self._history.clear()
        return arrivals

    def _receive(self, block: Block) -> list[Arrival]:
        confirmed = self.in_sync
        if self._deferred:
            # The thread ends with the block: a forked process would inherit a lasting pool without it.
            with ThreadPoolExecutor(1, "deframer") as other_core:
                deframing = other_core.submit(self._deframe_deferred)
                stretches = self.demodulator.process(block, confirmed=confirmed)
                arrivals = deframing.result()
        else:
            stretches = self.demodulator.process(block, confirmed=confirmed)
            arrivals = []
        if not stretches:
            return arrivals + self.flush()
        self._deferred = stretches
        signal = self.demodulator.signal
        if not (self.in_sync and signal and signal.bit_rate_hz > _OVERLAPPING_BIT_RATE_HZ):
            arrivals += self._deframe_deferred()
        return arrivals

    def _deframe_deferred(self) -> list[Arrival]:
        stretches, self._deferred = self._deferred, []
        arrivals = []
        for soft in stretches:
            arrivals += self._deframe(soft)
        return arrivals

    def _deframe(self, soft: SoftBits) -> list[Arrival]:
        arrivals = [] if soft.continues else self.flush()
        self._remember(soft)
        for framing in self._running:
            arrivals += self._run(framing, soft.llr)
        if not self.in_sync:
            arrivals += self._start_deframers(soft.bit_rate_hz)
        if arrivals:
            latest = arrivals[-1].framing
            running = self._running.get(latest)
            if running and running.deframer.in_sync:
                self._running = {latest: running}
        return arrivals

    def _remember(self, soft: SoftBits) -> None:
        first_bit = 0
        if self._history:
            last = self._history[-1]
            first_bit = last.first_bit + last.soft.llr.size
        self._history.append(_NumberedBits(first_bit, soft))

    def _start_deframers(self, bit_rate_hz: float) -> list[Arrival]:
        """Start every framing of this bit rate that is not running, on the latest bits."""
        recent = list(self._history)[-_CATCH_UP_BLOCKS:]
        arrivals = []
        for framing in self._framings:
            if framing.bit_rate_hz == bit_rate_hz and framing not in self._running:
                deframer = framing.code().new_deframer()
                self._running[framing] = _RunningDeframer(deframer, recent[0].first_bit)
                arrivals += self._run(framing, np.concatenate([each.soft.llr for each in recent]))
        return arrivals

    def _run(self, framing: Framing, llr: Soft) -> list[Arrival]:
        return self._timed(framing, self._running[framing].deframer.process(llr))

    def _timed(self, framing: Framing, frames: Sequence[Frame]) -> list[Arrival]:
        origin = self._running[framing].first_bit
        return [Arrival(frame, self._time_s(origin + frame.first_bit), framing) for frame in frames]

    def _time_s(self, bit: int) -> float:
        """When a bit began, which is half a bit before its centre."""
        begun = (each for each in reversed(self._history) if each.first_bit <= bit)
        first_bit, soft = next(begun, self._history[0])
        return (soft.first_sample + (bit - first_bit - 0.5) * soft.samples_per_bit) / self._rate_hz


def _strength(demodulator: Demodulator) -> float:
    """Its Eb/N0. One that has no signal ranks below any that has."""
    return demodulator.signal.ebn0 if demodulator.signal else -1


class Chain:
    """Takes the blocks of a `demod.conditioning.Conditioner`, in order."""

    def __init__(
        self, rate_hz: float, framings: Sequence[Framing], window: CarrierWindow | None = None
    ) -> None:
        self._framings = framings
        self._branches: list[_Branch] = []
        for modulation in dict.fromkeys(each.modulation for each in framings):
            its_framings = [each for each in framings if each.modulation == modulation]
            self._branches.append(_Branch(rate_hz, its_framings, window or CarrierWindow()))

    @property
    def demodulator(self) -> Demodulator:
        """The one that is in sync, or else the one with the strongest signal."""
        for branch in self._branches:
            if branch.in_sync:
                return branch.demodulator
        return max((branch.demodulator for branch in self._branches), key=_strength)

    @property
    def likeliest_framing(self) -> Framing:
        """One with the bit rate of the signal. With no signal, the first."""
        signal = self.demodulator.signal
        matching = (
            each for each in self._framings if signal and each.bit_rate_hz == signal.bit_rate_hz
        )
        return next(matching, self._framings[0])

    @property
    def in_sync(self) -> bool:
        return any(branch.in_sync for branch in self._branches)

    def process(self, block: Block) -> list[Arrival]:
        arrivals = []
        is_taken = False
        # The branch that is in sync goes first. If it stays so, the others skip the block.
        for branch in sorted(self._branches, key=lambda each: not each.in_sync):
            if is_taken:
                arrivals += branch.skip(block)
            else:
                arrivals += branch.process(block)
                is_taken = branch.in_sync
        return arrivals

    def flush(self) -> list[Arrival]:
        arrivals = []
        for branch in self._branches:
            arrivals += branch.flush()
        return arrivals
