"""Coherent QPSK demodulator: the stages in signal order, and the state between blocks.

    detect -> cancel spurs -> symbol timing -> matched filter -> carrier -> equaliser -> quantise

Every block is estimated afresh, so its phase is arbitrary by a multiple of 90°. Correlating the
symbols that it shares with the last block puts it in the same quadrant.

In: conditioned blocks. Out: `SoftBits` with I and Q in turn, for the Viterbi decoder. They are
scaled to a fixed amplitude and not by the noise, to which that decoder is indifferent.
"""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod import snr
from demod.block import IQ, Block, Floats
from demod.interference.findings import Interference
from demod.interference.spurs import MAX_SPURS, cancel_spurs
from demod.interference.stft import power_of
from demod.psk import carrier_recovery, equaliser
from demod.psk.carrier_recovery import GROUP_SYMBOLS
from demod.psk.matched_filter import filter_bank, sample_symbols
from demod.psk.symbol_timing import SymbolClock, find_centre, find_clock
from demod.results import CarrierWindow, SignalEstimate, SoftBits
from demod.spectrum import Spectrum, measure_spectrum

# Detection is spent on every block that holds nothing, so it looks only at the end of the core.
_DETECTION_SAMPLES = 50_000
# `CarrierWindow` takes a Manchester bit rate. This many symbol rates occupy about the same band.
_EQUIVALENT_BIT_RATE_RATIO = 0.4
# A tone with more than this share of the block's power, -25 dB, is cancelled.
_HARMFUL_SPUR_POWER_SHARE = 0.003
_SPUR_SPECTRUM_SEGMENTS = 4

# Frequency, equaliser and SNR are estimated on one stretch of this length. It is the middle one
# of several places, unless that has under this share of the strongest one's power.
_ESTIMATION_SYMBOLS = 1 << 15
_ESTIMATION_PLACES = 5
_MIN_MIDDLE_POWER_SHARE = 0.8
_POWER_STRIDE_SYMBOLS = 8
# From identity taps the equaliser needs a few iterations. After that, one for each block will do.
_ACQUISITION_ITERATIONS = 5

# So many symbols are shared with the last block, to resolve the quadrant.
_OVERLAP_SYMBOLS = 256
# So many more are computed at each end and dropped, since smoothers and filters are poor there.
_GUARD_SYMBOLS = 256
_LEAD_SYMBOLS = _GUARD_SYMBOLS + _OVERLAP_SYMBOLS
# The soft value of a noiseless symbol. It leaves room in an int8 for five times as much.
_SOFT_AMPLITUDE = 24
_MAX_SOFT_VALUE = 127


@dataclass(frozen=True)
class _Lock:
    """What one block hands on to the next."""

    centre_cycles: float
    """The carrier frequency, in cycles a sample."""
    equaliser_taps: IQ
    next_symbol_sample: float
    """The place in the stream at which the next symbol is due."""
    last_symbols: IQ


@njit(cache=True, nogil=True, fastmath=True)
def _quantise(values: Floats, gain: float) -> NDArray[np.int8]:
    out = np.empty(values.size, np.int8)
    for n in range(values.size):
        rounded = np.rint(values[n] * np.float32(gain))
        out[n] = np.int8(min(max(rounded, -_MAX_SOFT_VALUE), _MAX_SOFT_VALUE))
    return out


def _estimation_stretch(symbols: IQ) -> slice:
    """One that holds the signal, which may begin or end within the block."""
    last_first = max(symbols.size - _ESTIMATION_SYMBOLS, 0)
    firsts = np.linspace(0, last_first, _ESTIMATION_PLACES).astype(int)
    stretches = [slice(first, first + _ESTIMATION_SYMBOLS) for first in firsts]
    powers = np.array(
        [power_of(symbols[stretch][::_POWER_STRIDE_SYMBOLS]).mean() for stretch in stretches]
    )
    middle = _ESTIMATION_PLACES // 2
    if powers[middle] > _MIN_MIDDLE_POWER_SHARE * powers.max():
        return stretches[middle]
    return stretches[powers.argmax()]


def _recover_carrier(symbols: IQ, stretch: slice, coarse_cycles: float) -> float | None:
    """Derotate in place. Returns the offset from the coarse frequency, both in cycles a symbol."""
    trial = symbols[stretch].copy()
    carrier_recovery.remove_frequency(trial, coarse_cycles)
    offset_cycles = carrier_recovery.estimate_frequency(trial)
    if offset_cycles is not None:
        carrier_recovery.remove_frequency(symbols, coarse_cycles + offset_cycles)
        carrier_recovery.remove_phase(symbols)
    return offset_cycles


def _match_quadrant(symbols: IQ, last_symbols: IQ) -> None:
    """Rotate in place by the multiple of 90° at which the overlap agrees with the last block."""
    correlation = np.vdot(symbols[_GUARD_SYMBOLS:_LEAD_SYMBOLS], last_symbols)
    quarter_turns = round(float(np.angle(correlation)) / (np.pi / 2))
    symbols *= np.complex64(1j**quarter_turns)


class QpskDemodulator:
    """The quadrant is the same from block to block. Which one is right is left to the deframer."""

    def __init__(
        self,
        sample_rate_hz: float,
        bit_rates_hz: Sequence[float],
        window: CarrierWindow,
        symbol_rate_hz: float,
    ) -> None:
        """`bit_rates_hz` holds the rate of decoded bits, or nothing if the band is too narrow."""
        self.signal: SignalEstimate | None = None
        self.spectrum: Spectrum | None = None
        self.interference: tuple[Interference, ...] = ()
        self.other_carrier_hz: float | None = None
        self._sample_rate_hz = sample_rate_hz
        self._bit_rates_hz = bit_rates_hz
        self._window = window
        self._samples_per_symbol = sample_rate_hz / symbol_rate_hz
        self._lock: _Lock | None = None
        self._next_core_sample = 0

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        if block.core.start != self._next_core_sample:
            # Blocks have been left out, so there is nothing to carry on from.
            self._lock = None
        self._next_core_sample = block.core.stop
        self.signal = None
        self.interference = block.interference
        soft = self._receive(block)
        if soft is None:
            self._lock = None
            return []
        return [soft]

    def _receive(self, block: Block) -> SoftBits | None:
        if not (self._bit_rates_hz and block.power):
            return None
        centre_cycles = self._lock.centre_cycles if self._lock else self._detect(block)
        if centre_cycles is None:
            return None
        # The thread ends with the block: a forked process would inherit a lasting pool without it.
        with ThreadPoolExecutor(1, "qpsk") as worker:
            # Finding the clock meanwhile is wasted only if there is a spur, and delays nothing.
            cancelling = worker.submit(self._without_spurs, block)
            clock = find_clock(block.samples, self._samples_per_symbol, centre_cycles)
            cleaned = cancelling.result()
            if cleaned.samples is not block.samples:
                clock = find_clock(cleaned.samples, self._samples_per_symbol, centre_cycles)
            if clock is None:
                return None
            return self._demodulate(cleaned, clock, centre_cycles, worker)

    def _detect(self, block: Block) -> float | None:
        """The centre, in cycles a sample, of a signal that has our symbol clock."""
        samples = block.samples[max(block.core_stop - _DETECTION_SAMPLES, 0) : block.core_stop]
        if samples.size < _DETECTION_SAMPLES:
            return None
        centre_cycles = find_centre(samples, self._samples_per_symbol)
        bit_rate_hz = _EQUIVALENT_BIT_RATE_RATIO * self._sample_rate_hz / self._samples_per_symbol
        if not self._window.holds(centre_cycles * self._sample_rate_hz, bit_rate_hz):
            return None
        if find_clock(samples, self._samples_per_symbol, centre_cycles) is None:
            return None
        return centre_cycles

    def _without_spurs(self, block: Block) -> Block:
        """Randomised data has no spectral lines of its own, so every tone is a spur."""
        spectrum = measure_spectrum(block.samples, self._sample_rate_hz, _SPUR_SPECTRUM_SEGMENTS)
        harmful_power = _HARMFUL_SPUR_POWER_SHARE * spectrum.density.sum() * spectrum.bin_hz
        harmful_hz = spectrum.tones_hz[spectrum.tone_powers > harmful_power]
        spurs_hz = tuple(harmful_hz[:MAX_SPURS].tolist())
        if not spurs_hz:
            return block
        self.interference += (Interference("spurs", band_hz=(min(spurs_hz), max(spurs_hz))),)
        symbol_rate_hz = self._sample_rate_hz / self._samples_per_symbol
        samples, _ = cancel_spurs(block.samples, spurs_hz, self._sample_rate_hz, symbol_rate_hz)
        return replace(block, samples=samples)

    def _fit_equaliser(self, symbols: IQ) -> IQ:
        if self._lock:
            return equaliser.refit(symbols, self._lock.equaliser_taps)
        taps = equaliser.identity_taps()
        for _ in range(_ACQUISITION_ITERATIONS):
            taps = equaliser.refit(symbols, taps)
        return taps

    def _demodulate(
        self, block: Block, clock: SymbolClock, centre_cycles: float, worker: Executor
    ) -> SoftBits | None:
        previous = self._lock
        period = clock.samples_per_symbol
        # The symbols are: guard, overlap, this block's own up to `stop`, and guard.
        due = previous.next_symbol_sample - block.first_sample if previous else block.core_start
        first = clock.instant + period * (round((due - clock.instant) / period) - _LEAD_SYMBOLS)
        stop = int((block.core_stop - first) / period) + 1
        groups = (stop + _GUARD_SYMBOLS) // GROUP_SYMBOLS
        if groups < carrier_recovery.MIN_GROUPS:
            return None
        bank = filter_bank(self._samples_per_symbol, centre_cycles)
        symbols = sample_symbols(block.samples, bank, first, period, groups * GROUP_SYMBOLS, worker)

        stretch = _estimation_stretch(symbols)
        offset_cycles = _recover_carrier(symbols, stretch, centre_cycles * period)
        if offset_cycles is None:
            return None
        centre_cycles += offset_cycles / period

        taps = self._fit_equaliser(symbols[stretch])
        if equaliser.is_worth_applying(taps):
            symbols = equaliser.equalise(symbols, taps)
        amplitude, noise_variance = snr.m2m4(symbols[stretch].view(np.float32))
        if previous:
            _match_quadrant(symbols, previous.last_symbols)

        self._lock = _Lock(
            centre_cycles=centre_cycles,
            equaliser_taps=taps,
            next_symbol_sample=block.first_sample + first + stop * period,
            last_symbols=symbols[stop - _OVERLAP_SYMBOLS : stop].copy(),
        )
        bit_rate_hz = self._bit_rates_hz[0]
        esn0 = snr.signal_to_noise(amplitude**2, noise_variance)
        self.signal = SignalEstimate(
            bit_rate_hz=bit_rate_hz,
            carrier_hz=centre_cycles * self._sample_rate_hz,
            ebn0=esn0 * self._sample_rate_hz / period / bit_rate_hz,
            locked=True,
        )
        arms = symbols[_LEAD_SYMBOLS:stop].view(np.float32)
        return SoftBits(
            llr=_quantise(arms, _SOFT_AMPLITUDE / amplitude),
            bit_rate_hz=bit_rate_hz,
            first_sample=block.first_sample + first + _LEAD_SYMBOLS * period,
            samples_per_bit=period / 2,
            continues=previous is not None,
        )
