"""The acquisition and tracking state machine of the Manchester (PCM/PM/Bi-phase) demodulator.

    searching   `carrier_search` runs, as often as `search_budget` allows. Skipped blocks are held,
                and are demodulated backwards once there is a lock, so the start is not lost.
    locked      There is a clock and a signal, but no frames yet. The search goes on, and a lock
                that stays without frames makes way for the next candidate.
    confirmed   The deframer is in sync. Each block uses the last one's tuning, and `mitigation`
                reviews that now and then, or when Eb/N0 falls.

`block_bits` demodulates each block. Blocks overlap, and the bits that two of them share fix the
polarity and the first bit of the later one.

In: conditioned blocks. Out: one continuous stream of `SoftBits`. Constants with no reason beside
them were tuned on simulation.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from demod.block import Block
from demod.interference.findings import Interference
from demod.pm.block_bits import BlockBits, demodulate_block
from demod.pm.carrier_search import Candidate, CarrierSearch
from demod.pm.mitigation import adapt_equaliser, choose_mitigation, suppression_options
from demod.pm.tuning import Tuning
from demod.results import CarrierWindow, SignalEstimate, SoftBits
from demod.search_budget import DEMODULATION_TOKENS, NOTCH_TOKENS, SPECTRUM_TOKENS, SearchBudget
from demod.spectrum import Spectrum, measure_spectrum

_ANYWHERE = CarrierWindow()

# Acquisition. Once one candidate has locked, only those with this share of the most power are tried.
_CANDIDATES_PER_BLOCK = 3
_MIN_CANDIDATE_POWER_SHARE = 0.5
# A lock that gives no frames in this many blocks, 2 s, is taken as false. So many are remembered.
_BLOCKS_TO_CONFIRM = 8
_FALSE_LOCKS_REMEMBERED = 8
# Skipped blocks are held up to 44 MB. Then one is searched, whatever the budget.
_MAX_HELD_SAMPLES = 5_500_000
# A first block with less signal than this must have resolved the half-bit ambiguity.
_MIN_UNRESOLVED_PRESENT_SHARE = 0.5

# Mitigation is reviewed every half minute, and when Eb/N0 has fallen by 0.5 dB since the last block
# or by 1 dB since the last review.
_BLOCKS_PER_REVIEW = 128
_SUDDEN_FALL_RATIO = 10 ** (-0.5 / 10)
_SLOW_FALL_RATIO = 10 ** (-1.0 / 10)
# A slow downlink's Eb/N0 is measured on few bits, so it scatters. A fall counts only beyond a
# relative error of _EBN0_SCATTER / sqrt(bits).
_EBN0_SCATTER = 5
_REVIEW_SPECTRUM_SEGMENTS = 4
# A review is repeated at the next block if less than this share of the bits held a signal.
_SETTLED_PRESENT_SHARE = 0.9

# A rival is a second satellite. It is looked for only if the band has room for two.
_MIN_BAND_FOR_RIVAL_BIT_RATES = 5.0
# Our own far sidebands look like weak signals. So bands this far to either side are left out of the
# search, as is anything so near to a whole number of bit rates away.
_OWN_SIDEBAND_BIT_RATES = 1.2
_HARMONIC_TOLERANCE_BIT_RATES = 3e-4
# A signal at minus our frequency, and 10 dB or more down, is our image from IQ imbalance.
_MAX_IMAGE_EBN0_SHARE = 0.1
# A rival must reach -2 dB, and be within 17 dB of our signal.
_MIN_RIVAL_EBN0 = 0.6
_MIN_RIVAL_EBN0_SHARE = 0.02

# The overlap that fixes the polarity. It is longer than a burst.
_POLARITY_BITS = 2048


def _is_rival(candidate: Candidate, ours: BlockBits) -> bool:
    """Whether a candidate is a second satellite, and not an artefact of our own signal."""
    image = replace(ours.tuning, carrier_hz=-ours.tuning.carrier_hz)
    if (
        candidate.tuning.is_same_signal(image)
        and candidate.ebn0 < _MAX_IMAGE_EBN0_SHARE * ours.ebn0
    ):
        return False
    bit_rates_away = (
        candidate.tuning.carrier_hz - ours.tuning.carrier_hz
    ) / ours.tuning.bit_rate_hz
    if abs(bit_rates_away - round(bit_rates_away)) < _HARMONIC_TOLERANCE_BIT_RATES:
        return False
    return candidate.ebn0 > max(_MIN_RIVAL_EBN0, _MIN_RIVAL_EBN0_SHARE * ours.ebn0)


def _find_rival_hz(
    block: Block, sample_rate_hz: float, spectrum: Spectrum, ours: BlockBits
) -> float | None:
    bit_rate_hz = ours.tuning.bit_rate_hz
    if sample_rate_hz < _MIN_BAND_FOR_RIVAL_BIT_RATES * bit_rate_hz:
        return None
    sideband_hz = _OWN_SIDEBAND_BIT_RATES * bit_rate_hz
    own_hz = ours.tuning.carrier_hz - sideband_hz, ours.tuning.carrier_hz + sideband_hz
    search = CarrierSearch(sample_rate_hz, CarrierWindow(avoided_hz=own_hz))
    candidates = search.candidates(block.samples, spectrum, [bit_rate_hz])
    if not candidates or not _is_rival(candidates[0], ours):
        return None
    rival = demodulate_block(block, sample_rate_hz, candidates[0].tuning, None)
    if rival.locked and rival.segments[0].is_resolved:
        return rival.tuning.carrier_hz
    return None


def _may_be_half_a_bit_out(bits: BlockBits) -> bool:
    is_brief = bits.present_share < _MIN_UNRESOLVED_PRESENT_SHARE
    return is_brief and not bits.segments[-1].is_resolved


def _estimate(tuning: Tuning, ebn0: float, *, locked: bool) -> SignalEstimate:
    return SignalEstimate(tuning.bit_rate_hz, tuning.carrier_hz, ebn0, locked)


class PmDemodulator:
    """Locks onto Manchester phase modulation at any of the given bit rates."""

    def __init__(
        self,
        *,
        sample_rate_hz: float,
        bit_rates_hz: Sequence[float],
        window: CarrierWindow = _ANYWHERE,
    ) -> None:
        self.bit_rates_hz = bit_rates_hz
        self.signal: SignalEstimate | None = None
        self.spectrum: Spectrum | None = None
        self.interference: tuple[Interference, ...] = ()
        self.other_carrier_hz: float | None = None
        self._sample_rate_hz = sample_rate_hz

        self._search = CarrierSearch(sample_rate_hz, window)
        self._budget = SearchBudget()
        self._held: list[Block] = []
        self._unconfirmed_blocks = 0
        self._false_locks: deque[Tuning] = deque(maxlen=_FALSE_LOCKS_REMEMBERED)
        # A narrower window means that a satellite has been chosen already.
        self._looks_for_rival = window == _ANYWHERE

        self._block_count = 0
        self._next_review_block = 0
        self._reviewed_ebn0 = 0.0

        self._previous: BlockBits | None = None
        self._next_bit = 0
        """The first bit of the previous block that has not been given out."""
        self._next_core_sample = 0

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        """`confirmed` says that the bits so far make frames. If not, the search is repeated."""
        self._block_count += 1
        if block.core.start != self._next_core_sample:
            # Blocks have been left out, so there is nothing to carry on from.
            self._previous = None
            self._held = []
        self._next_core_sample = block.core.stop
        lock = self._previous if self._previous and self._previous.locked else None

        may_search = self._may_search(block, confirmed)
        if not (may_search or lock or block.is_last):
            self._held.append(block)
            self._previous = None
            return []

        self.signal = None
        self.interference = block.interference
        bits = self._receive(block, lock, confirmed=confirmed, may_search=may_search)
        if bits is None:
            # The signal may be beginning at the end of this block.
            self._held = [block]
            self._previous = None
            return []
        if bits.locked:
            self.signal = _estimate(bits.tuning, bits.ebn0, locked=True)
            self.interference = bits.interference
        demodulated = [*self._demodulate_held(bits), (block, bits)]
        return [self._join(each_block, each_bits) for each_block, each_bits in demodulated]

    def _may_search(self, block: Block, confirmed: bool) -> bool:
        if confirmed:
            self._budget = SearchBudget()
            self._unconfirmed_blocks = 0
            self._false_locks.clear()
            return True
        max_held_blocks = max(_MAX_HELD_SAMPLES // block.samples.size, 1)
        return self._budget.allows_search(block.power) or len(self._held) >= max_held_blocks

    def _receive(
        self, block: Block, lock: BlockBits | None, *, confirmed: bool, may_search: bool
    ) -> BlockBits | None:
        """`lock` is the previous block, if that was locked."""
        if lock is None:
            bits = self._acquire(block)
            if bits is None or _may_be_half_a_bit_out(bits):
                # The next block will have more of the signal.
                return None
            return bits
        if confirmed:
            tracked = self._track(block, lock)
            if tracked.locked:
                return tracked
            return self._acquire(block) or tracked
        acquired = self._acquire(block) if may_search else None
        # Even if the search fails, the signal may have lasted into the start of this block.
        return acquired or self._demodulate(block, lock.tuning)

    def _demodulate(self, block: Block, tuning: Tuning) -> BlockBits:
        self._budget.spend(DEMODULATION_TOKENS)
        if tuning.uses_notch_filter:
            self._budget.spend(NOTCH_TOKENS)
        return demodulate_block(block, self._sample_rate_hz, tuning, self._previous)

    def _demodulate_held(self, later: BlockBits) -> list[tuple[Block, BlockBits]]:
        """Work backwards through the held blocks while there is a lock. Returns them in order."""
        demodulated = []
        for block in reversed(self._held):
            if not (block.power > 0 and later.locked):
                break
            later = demodulate_block(block, self._sample_rate_hz, later.tuning, later)
            demodulated.append((block, later))
        self._held = []
        return demodulated[::-1]

    def _track(self, block: Block, lock: BlockBits) -> BlockBits:
        bits = self._demodulate(block, lock.tuning)
        highest_likely_ebn0 = bits.ebn0 * (1 + _EBN0_SCATTER / np.sqrt(bits.llr.size))
        least_ebn0 = max(_SUDDEN_FALL_RATIO * lock.ebn0, _SLOW_FALL_RATIO * self._reviewed_ebn0)
        if highest_likely_ebn0 < least_ebn0 or self._block_count >= self._next_review_block:
            self.spectrum = measure_spectrum(
                block.samples, self._sample_rate_hz, _REVIEW_SPECTRUM_SEGMENTS
            )
            return self._review(block, bits, self.spectrum)
        if bits.tuning.equaliser_taps:
            return adapt_equaliser(block, bits)
        return bits

    def _review(self, block: Block, bits: BlockBits, spectrum: Spectrum) -> BlockBits:
        best = choose_mitigation(block, bits, spectrum, partial(self._demodulate, block))
        # What one block called for may have been a passing thing, so a change is reviewed again.
        is_unchanged = best.tuning.has_same_suppression(bits.tuning)
        is_settled = is_unchanged and bits.present_share > _SETTLED_PRESENT_SHARE
        self._next_review_block = self._block_count + (_BLOCKS_PER_REVIEW if is_settled else 1)
        self._reviewed_ebn0 = best.ebn0
        if self._looks_for_rival and self.other_carrier_hz is None and best.locked:
            self.other_carrier_hz = _find_rival_hz(block, self._sample_rate_hz, spectrum, best)
        return best

    def _acquire(self, block: Block) -> BlockBits | None:
        if block.power == 0:
            return None
        spectrum = self.spectrum = measure_spectrum(block.samples, self._sample_rate_hz)
        candidates = self._search.candidates(block.samples, spectrum, self.bit_rates_hz)
        self._budget.spend(SPECTRUM_TOKENS + self._search.tokens_spent)

        untried = [each for each in candidates if not self._was_false_lock(each.tuning)]
        if bits := self._best_lock(block, untried, spectrum):
            self._unconfirmed_blocks += 1
            if self._unconfirmed_blocks % _BLOCKS_TO_CONFIRM == 0:
                self._false_locks.append(bits.tuning)
            return bits
        # Every lock has had its turn, so start round again.
        self._false_locks.clear()
        tried = [each for each in candidates if each not in untried]
        if bits := self._best_lock(block, tried, spectrum):
            return bits

        self.interference += spectrum.neighbours()
        if candidates:
            self.signal = _estimate(candidates[0].tuning, candidates[0].ebn0, locked=False)
        return None

    def _was_false_lock(self, tuning: Tuning) -> bool:
        return any(tuning.is_same_signal(each) for each in self._false_locks)

    def _best_lock(
        self, block: Block, candidates: list[Candidate], spectrum: Spectrum
    ) -> BlockBits | None:
        """The lock with the highest C/N0.

        The first will not do, since spurs that lie evenly about a frequency can pass for a signal
        there, though a poor one.
        """
        locks: list[BlockBits] = []
        for candidate in candidates[:_CANDIDATES_PER_BLOCK]:
            strongest = candidates[0]
            if locks and candidate.data_power < _MIN_CANDIDATE_POWER_SHARE * strongest.data_power:
                break
            options = suppression_options(candidate.tuning, spectrum)
            if candidate is not strongest:
                # The notch filter is too slow to spend on the others.
                options = [each for each in options if not each.uses_notch_filter]
            bits = self._demodulate(block, options[0])
            if bits.locked:
                locks.append(bits)
        if not locks:
            return None
        best = max(locks, key=lambda bits: bits.ebn0 * bits.tuning.bit_rate_hz)
        return self._review(block, best, spectrum)

    def _join(self, block: Block, bits: BlockBits) -> SoftBits:
        """The core's bits, starting at the very next bit and in the same polarity as before."""
        previous = self._previous
        period = bits.segments[0].period
        if previous is not None and previous.tuning.bit_rate_hz == bits.tuning.bit_rate_hz:
            continues = True
            first = bits.bits_before(previous.sample_of(self._next_bit) - period / 2)
            old_overlap = previous.llr[self._next_bit :][:_POLARITY_BITS].astype(np.float32)
            new_overlap = bits.llr[first:][: old_overlap.size]
            if old_overlap[: new_overlap.size] @ new_overlap < 0:
                np.negative(bits.llr, out=bits.llr)
        else:
            continues = False
            first = bits.bits_before(block.core.start)
        stop = max(bits.bits_before(block.core.stop), first)
        self._previous = bits
        self._next_bit = stop
        return SoftBits(
            llr=bits.llr[first:stop],
            bit_rate_hz=bits.tuning.bit_rate_hz,
            first_sample=bits.sample_of(first),
            samples_per_bit=period,
            continues=continues,
        )
