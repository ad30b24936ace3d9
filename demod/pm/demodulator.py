"""Blocks to one stream of soft bits: search, lock, and join each block to the last."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from demod.block import Block
from demod.interference.findings import Interference
from demod.pm.block_bits import BlockBits, demodulate_block
from demod.pm.carrier_search import Candidate, Search
from demod.pm.mitigation import equalise, reconsider
from demod.pm.tuning import Tuning
from demod.results import CarrierWindow, SignalEstimate, SoftBits
from demod.search_budget import DEMODULATION_COST, NOTCH_COST, SPECTRUM_COST, SearchBudget
from demod.spectrum import Spectrum, measure_spectrum

_ANYWHERE = CarrierWindow()
_CANDIDATES_PER_BLOCK = 3
_RIVAL_BIT_RATES_AWAY = 2.5
_WEAKEST_RIVAL_EBN0 = 0.6
# A lock that gives no frames in this many blocks makes way for the next best.
_BLOCKS_TO_CONFIRM = 8
_BLOCKS_PER_REVIEW = 128
# Blocks that were not searched wait, in case the signal began in them.
_MAX_HELD_SAMPLES = 5_500_000
# From one block to the next, and since the last review.
_SUDDEN_FALL, _SLOW_FALL = 10 ** (-0.5 / 10), 10 ** (-1.0 / 10)
# Longer than a burst.
_POLARITY_BITS = 2048


class PmDemodulator:
    """Locks onto Bi-Phase-L phase modulation at any of the given bit rates."""

    def __init__(
        self,
        *,
        sample_rate_hz: float,
        bit_rates_hz: Sequence[float],
        window: CarrierWindow = _ANYWHERE,
    ) -> None:
        self._sample_rate_hz = sample_rate_hz
        self.bit_rates_hz = bit_rates_hz
        self.signal: SignalEstimate | None = None
        self.spectrum: Spectrum | None = None
        self.interference: tuple[Interference, ...] = ()
        self._search = Search(sample_rate_hz, window)
        self._may_have_rival = window == _ANYWHERE
        self.rival_hz: float | None = None
        self._blocks = self._review_at = 0
        self._reviewed_ebn0 = 0.0
        self._held: list[Block] = []
        self._effort = SearchBudget()
        self._last: BlockBits | None = None
        self._next_bit = 0
        self._next_core_sample = 0
        self._unconfirmed_blocks = 0
        self._doubted: deque[Tuning] = deque(maxlen=8)

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        """`confirmed` says that the bits so far make frames; if not, the search is repeated."""
        self._blocks += 1
        if block.core.start != self._next_core_sample:
            # Blocks have gone by unseen, so there is nothing to carry on from.
            self._last, self._held = None, []
        self._next_core_sample = block.core.stop
        last = self._last if self._last is not None and self._last.locked else None
        most_held = max(_MAX_HELD_SAMPLES // block.samples.size, 1)
        may_search = self._effort.allows_search(block.power) or len(self._held) >= most_held
        if confirmed:
            self._unconfirmed_blocks, self._effort, may_search = 0, SearchBudget(), True
            self._doubted.clear()
        elif not (may_search or last or block.is_last):
            self._held.append(block)
            self._last = None
            return []
        self.signal, self.interference = None, block.interference
        bits = self._follow(block, last) if last is not None and confirmed else None
        if (bits is None or not bits.locked) and (may_search or last is None):
            bits = self._acquire(block) or bits
        if bits is None and last is not None:
            # The signal may have ended just inside this block.
            bits = self._demodulate(block, last.tuning)
        if bits and last is None and bits.present_fraction < 0.5 and not bits.runs[-1].certain:
            # Too little of the signal to tell the half bits apart. The next block will.
            bits = None
        held, self._held = self._held, []
        if bits is None:
            self._held, self._last = [block], None
            return []
        if bits.locked:
            self.signal = SignalEstimate(
                bits.tuning.bit_rate_hz, bits.tuning.carrier_hz, bits.ebn0, True
            )
            self.interference = bits.interference
        # Likewise, it may have begun in the blocks before.
        found = [(block, bits)]
        while held and held[-1].power > 0 and found[-1][1].locked:
            earlier, later = held.pop(), found[-1][1]
            found.append(
                (earlier, demodulate_block(earlier, self._sample_rate_hz, later.tuning, later))
            )
        return [self._join(*each) for each in reversed(found)]

    def _demodulate(self, block: Block, tuning: Tuning) -> BlockBits:
        self._effort.spend(DEMODULATION_COST + NOTCH_COST * tuning.notches)
        return demodulate_block(block, self._sample_rate_hz, tuning, self._last)

    def _follow(self, block: Block, last: BlockBits) -> BlockBits:
        bits = self._demodulate(block, last.tuning)
        # The level of a slow downlink is measured on few bits, and so varies by chance.
        ebn0 = bits.ebn0 * (1 + 5 / np.sqrt(bits.llr.size))
        has_fallen = ebn0 < max(_SUDDEN_FALL * last.ebn0, _SLOW_FALL * self._reviewed_ebn0)
        if not has_fallen and self._blocks < self._review_at:
            return equalise(block, bits) if bits.tuning.equaliser_taps else bits
        self.spectrum = measure_spectrum(block.samples, self._sample_rate_hz, segments=4)
        return self._review(block, bits)

    def _review(self, block: Block, bits: BlockBits) -> BlockBits:
        assert self.spectrum is not None
        best = reconsider(block, bits, self.spectrum, partial(self._demodulate, block))
        # What one block called for may have been a passing thing.
        is_settled = best.tuning.cleans_like(bits.tuning) and bits.present_fraction > 0.9
        self._review_at = self._blocks + (_BLOCKS_PER_REVIEW if is_settled else 1)
        self._reviewed_ebn0 = best.ebn0
        if self._may_have_rival and self.rival_hz is None and best.locked:
            self.rival_hz = self._find_rival(block, self.spectrum, best)
        return best

    def _find_rival(self, block: Block, spectrum: Spectrum, ours: BlockBits) -> float | None:
        bit_rate_hz, carrier_hz = ours.tuning.bit_rate_hz, ours.tuning.carrier_hz
        if self._sample_rate_hz < 2 * _RIVAL_BIT_RATES_AWAY * bit_rate_hz:
            return None
        # Our own far sidebands and our mirror image look like weak signals.
        own_hz = carrier_hz - 1.2 * bit_rate_hz, carrier_hz + 1.2 * bit_rate_hz
        search = Search(self._sample_rate_hz, CarrierWindow(avoided_hz=own_hz))
        for candidate in search.candidates(block.samples, spectrum, [bit_rate_hz])[:1]:
            is_image = candidate.tuning.is_near(replace(ours.tuning, carrier_hz=-carrier_hz))
            is_image &= candidate.ebn0 < 0.1 * ours.ebn0
            apart = (candidate.tuning.carrier_hz - carrier_hz) / bit_rate_hz
            is_image |= abs(apart - round(apart)) < 3e-4
            if not is_image and candidate.ebn0 > max(_WEAKEST_RIVAL_EBN0, 0.02 * ours.ebn0):
                rival = demodulate_block(block, self._sample_rate_hz, candidate.tuning, None)
                return rival.tuning.carrier_hz if rival.locked and rival.runs[0].certain else None
        return None

    def _acquire(self, block: Block) -> BlockBits | None:
        if block.power == 0:
            return None
        self.spectrum = measure_spectrum(block.samples, self._sample_rate_hz)
        candidates = self._search.candidates(block.samples, self.spectrum, self.bit_rates_hz)
        self._effort.spend(SPECTRUM_COST + self._search.trials)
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
        self.interference += self.spectrum.neighbours()
        if candidates:
            best = candidates[0]
            self.signal = SignalEstimate(
                best.tuning.bit_rate_hz, best.tuning.carrier_hz, best.ebn0, False
            )
        return None

    def _is_doubted(self, tuning: Tuning) -> bool:
        return any(tuning.is_near(each) for each in self._doubted)

    def _best_lock(self, block: Block, candidates: list[Candidate]) -> BlockBits | None:
        """Spurs that lie evenly about a frequency can pass for a signal there, but a poor one."""
        assert self.spectrum is not None
        locks: list[BlockBits] = []
        for candidate in candidates[:_CANDIDATES_PER_BLOCK]:
            if locks and candidate.data_power < candidates[0].data_power / 2:
                break
            likeliest, *others = candidate.tuning.remedies(self.spectrum)
            if likeliest.notches and candidate is not candidates[0]:
                likeliest = others[0]
            if (bits := self._demodulate(block, likeliest)).locked:
                locks.append(bits)
        best = max(locks, key=lambda bits: bits.ebn0 * bits.tuning.bit_rate_hz, default=None)
        return best and self._review(block, best)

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
