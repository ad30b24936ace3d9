"""Blocks to one stream of soft bits: search, lock, and join each block to the last."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from demod.block_bits import BlockBits, demodulate_block
from demod.conditioning import Block
from demod.search import Candidate, Tuning, search
from demod.spectrum import Spectrum, measure_spectrum
from demod.spurs import find_spurs

MIN_SAMPLES_PER_BIT = 2.4

_CANDIDATES_PER_BLOCK = 3
# A lock that gives no frames in this many blocks makes way for the next best.
_BLOCKS_TO_CONFIRM = 8
_BLOCKS_PER_SPUR_CHECK = 32
_SUDDEN_FALL = 10 ** (-1.0 / 10)
_POLARITY_BITS = 192


@dataclass(frozen=True)
class SoftBits:
    """Log-likelihood ratios, of either polarity. `continues` is false after a loss of lock."""

    llr: NDArray[np.int8]
    bit_rate_hz: float
    first_sample: float
    samples_per_bit: float
    continues: bool


@dataclass(frozen=True)
class Signal:
    """What the last block held. A signal can be measured some decibels before it can be locked."""

    bit_rate_hz: float
    carrier_hz: float
    ebn0: float
    locked: bool


class Demodulator:
    """Locks onto Bi-Phase-L phase modulation at any of the given bit rates."""

    def __init__(self, *, sample_rate_hz: float, bit_rates_hz: Sequence[float]) -> None:
        self._sample_rate_hz = sample_rate_hz
        self.bit_rates_hz = [
            rate_hz for rate_hz in bit_rates_hz if sample_rate_hz >= MIN_SAMPLES_PER_BIT * rate_hz
        ]
        self.signal: Signal | None = None
        self.spectrum: Spectrum | None = None
        self._blocks = 0
        self._held: Block | None = None
        self._last: BlockBits | None = None
        self._next_bit = 0
        self._unconfirmed_blocks = 0
        self._doubted: deque[Tuning] = deque(maxlen=8)

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        """`confirmed` says that the bits so far make frames; if not, the search is repeated."""
        self._blocks += 1
        self.signal = None
        if confirmed:
            self._unconfirmed_blocks = 0
            self._doubted.clear()
        last = self._last if self._last is not None and self._last.locked else None
        bits = self._follow(block, last) if last is not None and confirmed else None
        if bits is None or not bits.locked:
            bits = self._acquire(block) or bits
        if bits is None and last is not None:
            # The signal may have ended just inside this block.
            bits = self._demodulate(block, last.tuning)
        if bits and last is None and bits.present_fraction < 0.5 and not bits.runs[-1].certain:
            # Too little of the signal to tell the half bits apart. The next block will.
            bits = None
        held, self._held = self._held, None
        if bits is None:
            self._held, self._last = block, None
            return []
        if bits.locked:
            self.signal = Signal(bits.tuning.bit_rate_hz, bits.tuning.carrier_hz, bits.ebn0, True)
        out = []
        if held is not None and held.power > 0:
            # Likewise, it may have begun just inside the block before.
            earlier = demodulate_block(held, self._sample_rate_hz, bits.tuning, bits)
            out.append(self._join(held, earlier))
        return [*out, self._join(block, bits)]

    def _demodulate(self, block: Block, tuning: Tuning) -> BlockBits:
        return demodulate_block(block, self._sample_rate_hz, tuning, self._last)

    def _follow(self, block: Block, last: BlockBits) -> BlockBits:
        bits = self._demodulate(block, last.tuning)
        if bits.ebn0 > _SUDDEN_FALL * last.ebn0 and self._blocks % _BLOCKS_PER_SPUR_CHECK:
            return bits
        tuning = bits.tuning
        self.spectrum = measure_spectrum(block.samples, self._sample_rate_hz, segments=4)
        spurs_hz = find_spurs(self.spectrum, tuning.carrier_hz, tuning.bit_rate_hz)
        if not spurs_hz and not tuning.spurs_hz:
            return bits
        again = self._demodulate(block, replace(tuning, spurs_hz=spurs_hz))
        return again if again.ebn0 > 0.99 * bits.ebn0 else bits

    def _acquire(self, block: Block) -> BlockBits | None:
        if block.power == 0:
            return None
        self.spectrum = measure_spectrum(block.samples, self._sample_rate_hz)
        candidates = search(
            block.samples, self._sample_rate_hz, self.spectrum, self.bit_rates_hz, self._blocks
        )
        fresh = [each for each in candidates if not self._is_doubted(each.tuning)]
        if bits := self._best_lock(block, fresh):
            self._unconfirmed_blocks += 1
            if self._unconfirmed_blocks % _BLOCKS_TO_CONFIRM == 0:
                self._doubted.append(bits.tuning)
            return bits
        # Every lock has had its turn, so start round again.
        doubted = [each for each in candidates if each not in fresh]
        self._doubted.clear()
        if bits := self._best_lock(block, doubted):
            return bits
        if candidates:
            best = candidates[0]
            self.signal = Signal(best.tuning.bit_rate_hz, best.tuning.carrier_hz, best.ebn0, False)
        return None

    def _is_doubted(self, tuning: Tuning) -> bool:
        return any(
            each.bit_rate_hz == tuning.bit_rate_hz
            and abs(each.carrier_hz - tuning.carrier_hz) < 0.01 * tuning.bit_rate_hz
            for each in self._doubted
        )

    def _best_lock(self, block: Block, candidates: list[Candidate]) -> BlockBits | None:
        """Spurs that lie evenly about a frequency can pass for a signal there, but a poor one."""
        locks: list[BlockBits] = []
        for candidate in candidates[:_CANDIDATES_PER_BLOCK]:
            if locks and candidate.data_power < candidates[0].data_power / 2:
                break
            if (bits := self._demodulate(block, candidate.tuning)).locked:
                locks.append(bits)
        return max(locks, key=lambda bits: bits.ebn0 * bits.tuning.bit_rate_hz, default=None)

    def _join(self, block: Block, bits: BlockBits) -> SoftBits:
        """The core's bits, starting at the very next bit and in the same polarity as before."""
        last = self._last
        continues = last is not None and last.tuning.bit_rate_hz == bits.tuning.bit_rate_hz
        if last is not None and continues:
            first = bits.bits_before(last.sample_of(self._next_bit) - bits.runs[0].period / 2)
            theirs = last.llr[self._next_bit :][:_POLARITY_BITS].astype(np.float32)
            ours = bits.llr[first:][: theirs.size]
            if theirs[: ours.size] @ ours < 0:
                np.negative(bits.llr, out=bits.llr)
        else:
            first = bits.bits_before(block.first_sample + block.core_start)
        stop = max(bits.bits_before(block.first_sample + block.core_stop), first)
        self._last, self._next_bit = bits, stop
        return SoftBits(
            llr=bits.llr[first:stop],
            bit_rate_hz=bits.tuning.bit_rate_hz,
            first_sample=bits.sample_of(first),
            samples_per_bit=bits.runs[0].period,
            continues=continues,
        )
