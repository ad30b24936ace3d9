"""The acquisition and tracking state machine of the QPSK and OQPSK demodulator.

    searching   `acquisition` tests each block. The last few are held, and are demodulated backwards
                once there is a lock, so the start is not lost.
    tracking    Each block uses the last one's tuning. That is reviewed regularly, and when the
                signal worsens: excision, spur canceller and notch are kept only if they help.
    coasting    The signal has faded, but the deframer is still in sync. The clock runs on.

Every block is estimated afresh, so its phase is arbitrary by a multiple of 90°. Correlating the
symbols that it shares with the last block puts it in the same quadrant.

In: conditioned blocks. Out: `SoftBits` with I and Q in turn, for the Viterbi decoder.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, Block, Floats
from demod.interference.findings import Interference
from demod.psk.acquisition import Acquirer, likely_spurs
from demod.psk.baseband import to_baseband
from demod.psk.block_symbols import BlockSymbols, Tuning, demodulate_block
from demod.psk.keying import Keying
from demod.psk.notch import notch
from demod.results import CarrierWindow, SignalEstimate, SoftBits
from demod.spectrum import Spectrum

# Held blocks take up to 44 MB.
_MAX_HELD_BLOCKS, _MAX_HELD_SAMPLES = 4, 5_500_000
# A narrow signal adapts its phase window in every block, and so needs fewer reviews.
_BLOCKS_PER_REVIEW, _BLOCKS_PER_NARROW_REVIEW = 4, 24
# A block whose coherence falls to this share of the last one's, by about 0.5 dB of SNR, is reviewed.
_SUDDEN_FALL_RATIO = 0.7
# A remedy is used, and its cause reported, only if it raises the coherence by this ratio.
_MIN_REMEDY_GAIN = 1.01
# Excision is given up only if it lowers the coherence by this ratio.
_MAX_EXCISION_LOSS = 1.02
_SAME_CARRIER_SYMBOL_RATES = 1e-3
# A signal that can just be decoded has 0.4 or more. A strong band of noise can show lines, but 0.03.
_MIN_ACQUIRED_COHERENCE = 0.08
# A lock that gives no frames is checked against a new search after every so many blocks.
_BLOCKS_TO_CONFIRM = 8

# So many instants are shared with the last block, to resolve the quadrant.
_OVERLAP_INSTANTS = 256
_MAX_SOFT_VALUE = 127
# Turning OQPSK back by 90° at each half symbol has inverted every second symbol.
_OFFSET_SIGNS = np.array([1, 1, -1, -1], np.int8)


@njit(cache=True, nogil=True, fastmath=True)
def _quantise(arm_i: Floats, gain_i: float, arm_q: Floats, gain_q: float) -> NDArray[np.int8]:
    """The two arms in turn."""
    out = np.empty(2 * arm_i.size, np.int8)
    limit = np.float32(_MAX_SOFT_VALUE)
    for n in range(arm_i.size):
        i, q = arm_i[n] * np.float32(gain_i), arm_q[n] * np.float32(gain_q)
        out[2 * n] = np.int32(np.rint(min(max(i, -limit), limit)))
        out[2 * n + 1] = np.int32(np.rint(min(max(q, -limit), limit)))
    return out


def _as_complex(arms: Floats) -> IQ:
    return arms[0] + 1j * arms[1] if len(arms) == 2 else arms[0] + 0j


def _qpsk_values(arms: Floats, gain: float, quarter_turns: int) -> NDArray[np.int8]:
    if quarter_turns % 4 >= 2:
        gain = -gain
    if quarter_turns % 2:
        return _quantise(arms[1], -gain, arms[0], gain)
    return _quantise(arms[0], gain, arms[1], gain)


def _offset_values(arm: Floats, quarter_turns: int, values_before: int) -> NDArray[np.int8]:
    values = np.rint(arm.clip(-_MAX_SOFT_VALUE, _MAX_SOFT_VALUE)).astype(np.int8)
    signs = np.tile(_OFFSET_SIGNS, values.size // _OFFSET_SIGNS.size + 2)
    return values * signs[(values_before + quarter_turns) % _OFFSET_SIGNS.size :][: values.size]


def _is_lock(symbols: BlockSymbols | None) -> bool:
    return bool(symbols and symbols.is_found and symbols.coherence > _MIN_ACQUIRED_COHERENCE)


def _is_same_signal(one: BlockSymbols | None, other: BlockSymbols | None) -> bool:
    """False if they have found different carriers, as where one has locked to bursts of a tone."""
    if not (one and other and other.is_found):
        return True
    apart_hz = abs(one.tuning.carrier_hz - other.tuning.carrier_hz)
    return apart_hz < _SAME_CARRIER_SYMBOL_RATES * one.tuning.keying.symbol_rate_hz


class PskDemodulator:
    """The quadrant is the same from block to block. Which one is right is left to the deframer."""

    def __init__(
        self,
        sample_rate_hz: float,
        bit_rates_hz: Sequence[float],
        window: CarrierWindow,
        keyings: Sequence[Keying],
    ) -> None:
        """`bit_rates_hz` holds the rate of decoded bits, or nothing if the band is too narrow."""
        self.signal: SignalEstimate | None = None
        self.spectrum: Spectrum | None = None
        self.interference: tuple[Interference, ...] = ()
        self.other_carrier_hz: float | None = None
        self._sample_rate_hz = sample_rate_hz
        self._bit_rates_hz = bit_rates_hz
        self._acquirer = Acquirer(sample_rate_hz, keyings, window)
        self._held: deque[Block] = deque(maxlen=_MAX_HELD_BLOCKS)
        self._block_count = 0
        self._next_core_sample = 0

        self._previous: BlockSymbols | None = None
        self._next_sample = 0.0
        """The place in the stream at which the next instant is due."""
        self._last_symbols: IQ = np.zeros(0, np.complex64)
        self._values_given = 0

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        self._block_count += 1
        if block.core.start != self._next_core_sample:
            # Blocks have been left out, so there is nothing to carry on from.
            self._previous = None
            self._held.clear()
        self._next_core_sample = block.core.stop
        self.signal = None
        self.interference = block.interference
        if not self._bit_rates_hz:
            return []

        symbols = self._receive(block, confirmed)
        if symbols is None:
            self._previous = None
            if len(self._held) * block.samples.size > _MAX_HELD_SAMPLES:
                self._held.popleft()
            self._held.append(block)
            return []
        if symbols.is_found:
            bit_rate_hz, tuning = self._bit_rates_hz[0], symbols.tuning
            ebn0 = symbols.esn0 * tuning.keying.symbol_rate_hz / bit_rate_hz
            self.signal = SignalEstimate(bit_rate_hz, tuning.carrier_hz, ebn0, locked=True)
        self.interference = symbols.interference
        demodulated = [*self._demodulate_held(symbols), (block, symbols)]
        return [self._join(each_block, each_symbols) for each_block, each_symbols in demodulated]

    def _receive(self, block: Block, confirmed: bool) -> BlockSymbols | None:
        if (previous := self._previous) is None:
            return self._acquire(block)
        tracked = self._track(block, previous)
        is_in_doubt = not confirmed and self._block_count % _BLOCKS_TO_CONFIRM == 0
        if tracked and tracked.is_found and not is_in_doubt:
            return tracked
        # The signal may have lasted into the start of this block.
        may_coast = confirmed or previous.is_found
        return self._acquire(block) or (tracked if may_coast else None)

    def _acquire(self, block: Block) -> BlockSymbols | None:
        for candidate in self._acquirer.search(block):
            tuning = candidate
            if tuning.keying.is_narrow:
                # A strong pager has lines of its own, but nothing is left of it after the notch.
                notched = demodulate_block(
                    block, self._sample_rate_hz, replace(tuning, uses_notch=True)
                )
                if notched is None or not _is_lock(notched):
                    continue
                tuning = notched.tuning
            if _is_lock(symbols := self._review(block, tuning)):
                return symbols
        return None

    def _track(self, block: Block, previous: BlockSymbols) -> BlockSymbols | None:
        is_narrow = previous.tuning.keying.is_narrow
        interval = _BLOCKS_PER_NARROW_REVIEW if is_narrow else _BLOCKS_PER_REVIEW
        if self._block_count % interval or not previous.is_found:
            symbols = demodulate_block(block, self._sample_rate_hz, previous.tuning)
            if symbols is None or not previous.is_found:
                return symbols
            is_steady = symbols.coherence > _SUDDEN_FALL_RATIO * previous.coherence
            # What excision has newly found is not to be reported untested.
            is_excised_anew = bool(symbols.interference) and not previous.interference
            if is_steady and not is_excised_anew:
                return symbols
        return self._review(block, previous.tuning)

    def _review(self, block: Block, tuning: Tuning) -> BlockSymbols | None:
        """Try the block with each remedy and without it.

        A signal whose level flutters looks like bursts, and a run of fill frames like spurs.
        """

        def demodulate(tuning: Tuning) -> BlockSymbols | None:
            return demodulate_block(block, self._sample_rate_hz, tuning, adapts=True)

        def merit(symbols: BlockSymbols | None) -> float:
            return symbols.coherence if symbols and symbols.is_found else 0.0

        # The spurs of the last block stay cancelled while excision is tried.
        tuning = replace(tuning, uses_excision=True, uses_notch=False)
        best = demodulate(tuning)
        if block.samples_with_bursts is not None:
            as_received = demodulate(replace(tuning, uses_excision=False))
            is_better = merit(as_received) > _MAX_EXCISION_LOSS * merit(best)
            if is_better and _is_same_signal(as_received, best):
                best, tuning = as_received, replace(tuning, uses_excision=False)

        base = to_baseband(block, self._sample_rate_hz, tuning.keying, tuning.carrier_hz)
        spurs_hz, are_sure = likely_spurs(base)
        plain = replace(tuning, spurs_hz=())
        if are_sure:
            best = None
        elif tuning.spurs_hz:
            best = demodulate(plain)
        remedies = [replace(plain, spurs_hz=spurs_hz)] if spurs_hz else []
        if tuning.keying.is_narrow and notch(base, tuning.keying.symbol_rate_hz)[1]:
            remedies.append(replace(plain, uses_notch=True))
        if tuning.keying.is_narrow and block.samples_with_bursts is not None:
            remedies.append(replace(plain, uses_notch=True, uses_excision=False))
        for remedy in remedies:
            treated = demodulate(remedy)
            if best is None or merit(treated) > _MIN_REMEDY_GAIN * merit(best):
                best = treated
        return best

    def _demodulate_held(self, later: BlockSymbols) -> list[tuple[Block, BlockSymbols]]:
        """Work backwards, as far as the first block that shows no signal. Returns them in order."""
        demodulated = []
        while self._held and later.is_found:
            block = self._held.pop()
            earlier = demodulate_block(block, self._sample_rate_hz, later.tuning)
            if earlier is None:
                break
            demodulated.append((block, earlier))
            later = earlier
        self._held.clear()
        return demodulated[::-1]

    def _join(self, block: Block, symbols: BlockSymbols) -> SoftBits:
        """The core's values, starting at the very next instant and in the same quadrant as before."""
        keying, arms = symbols.tuning.keying, symbols.arms
        continues = self._previous is not None and self._previous.tuning.keying == keying
        due = self._next_sample if continues else block.core.start
        first = max(round((due - symbols.first_sample) / symbols.step), 0)
        stop = int((block.core.stop - symbols.first_sample) / symbols.step) + 1
        stop = max(min(stop, arms.shape[1]), first)

        quarter_turns = 0
        if continues:
            shared = min(self._last_symbols.size, first)
            ours = _as_complex(arms[:, first - shared : first])
            correlation = np.vdot(ours, self._last_symbols[self._last_symbols.size - shared :])
            quarter_turns = round(float(np.angle(correlation)) / (np.pi / 2))
        if keying.is_offset:
            llr = _offset_values(arms[0, first:stop], quarter_turns, self._values_given)
        else:
            llr = _qpsk_values(arms[:, first:stop], symbols.gain, quarter_turns)

        self._previous = symbols
        self._next_sample = symbols.first_sample + stop * symbols.step
        last_symbols = _as_complex(arms[:, max(stop - _OVERLAP_INSTANTS, 0) : stop])
        self._last_symbols = last_symbols * 1j**quarter_turns
        self._values_given += llr.size
        return SoftBits(
            llr=llr,
            bit_rate_hz=self._bit_rates_hz[0],
            first_sample=symbols.first_sample + first * symbols.step,
            samples_per_bit=symbols.step * keying.instants_per_symbol / 2,
            continues=continues,
        )
