"""Coherent demodulation of one block: the stages of the PSK receiver, in signal order.

    baseband -> canceller or notch -> symbol timing -> matched filter -> carrier phase -> equaliser

A block in which no clock shows is demodulated even so, on the clock and the frequency of the block
beside it. The signal may begin or end within it, and the count of symbols then holds through a fade.

In: a conditioned `Block` and a `Tuning`. Out: `BlockSymbols`. Nothing here keeps state, so a block
can be demodulated again with other settings, and the results compared. As in `carrier_recovery`, y is
the matched filter's output, and z the power of it that is free of the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from demod import polyphase, snr
from demod.block import IQ, Block, Floats
from demod.interference.findings import Interference
from demod.interference.spurs import cancel_spurs
from demod.polyphase import OutputGroups
from demod.psk import carrier_recovery, equaliser
from demod.psk.baseband import Baseband, to_baseband
from demod.psk.carrier_recovery import (
    GROUP_SYMBOLS,
    OFFSET_ORDER,
    QPSK_ORDER,
    WINDOWS_GROUPS,
    PhaseTrack,
)
from demod.psk.keying import Keying
from demod.psk.matched_filter import filter_bank
from demod.psk.notch import notch
from demod.psk.offset_timing import find_clock_and_frequency
from demod.psk.symbol_timing import ROLL_OFF, SymbolClock, find_clock, track_clock

# Only so much of each margin is demodulated: half of the longest smoother.
_MARGIN_SYMBOLS = max(WINDOWS_GROUPS) * GROUP_SYMBOLS // 2
_MIN_GROUPS = 16
# In symbol rates. It is 800 Hz of LRPT, which Doppler takes half a minute to cross.
_OFFSET_TRACKING_REACH = 0.011
# In cycles of z for each group. More would cost the group's sum over 0.1 dB.
_MAX_RESIDUAL_CYCLES = 0.08
# In cycles a symbol. A line further from the last block's carrier may be a neighbour's, and is left to
# acquisition.
_MAX_JUMP_CYCLES = 0.011
# Acquisition gives the carrier to within this, even from a block that the signal only begins in.
_MAX_ROUGH_ERROR_CYCLES = 0.21

# Frequency, equaliser and SNR are estimated on one stretch of this length. It is the middle one
# of several places, unless that has under this share of the strongest one's power.
_ESTIMATION_GROUPS = 1024
_ESTIMATION_PLACES = 5
_MIN_MIDDLE_POWER_SHARE = 0.8

# QPSK's soft values have this root mean square. It leaves room in an int8 for four times as much.
_SOFT_RMS = 28
# OQPSK's are log-likelihood ratios in steps of a quarter of a nat, up to this mean size.
_STEPS_PER_NAT, _MAX_SOFT_AMPLITUDE = 4, 32
_MIN_NOISE_SHARE = 0.02
# The clock's rate is averaged over about so many blocks.
_CLOCK_MEMORY_BLOCKS = 4
_TINY = 1e-20


@dataclass(frozen=True)
class Tuning:
    """The receiver's settings for one block, which are handed on to the next."""

    keying: Keying
    carrier_hz: float
    clock: SymbolClock | None = None
    """In samples of the stream."""
    spurs_hz: tuple[float, ...] = ()
    uses_excision: bool = True
    uses_notch: bool = False
    equaliser_taps: IQ | None = None
    window_groups: int = WINDOWS_GROUPS[0]


@dataclass(frozen=True)
class BlockSymbols:
    arms: Floats
    """As (arm, instant), margins included. OQPSK has one arm, on which I and Q take turns."""
    gain: float
    """From those to soft values."""
    first_sample: float
    step: float
    """The first instant's place in the stream, and the distance between two."""
    tuning: Tuning
    """As now measured."""
    is_found: bool
    """Whether the block showed its own clock and carrier."""
    esn0: float
    coherence: float
    """Of the carrier, as `PhaseTrack` defines it. Settings are compared by this."""
    interference: tuple[Interference, ...]


def filtered_samples(base: Baseband, samples_per_symbol: float, carrier_cycles: float) -> IQ:
    """The matched filter's output at every sample, without the carrier."""
    bank = filter_bank(samples_per_symbol, carrier_cycles)
    shape = base.samples.size // GROUP_SYMBOLS, GROUP_SYMBOLS
    return polyphase.filter_block(base.samples, bank, 0.0, 1.0, shape, carrier_cycles).flattened()


def _measure_clock(base: Baseband, tuning: Tuning) -> tuple[SymbolClock | None, float]:
    """In samples of the baseband. Also gives the carrier, in cycles a sample."""
    nominal = base.rate_hz / tuning.keying.symbol_rate_hz
    carrier_cycles = (tuning.carrier_hz - base.centre_hz) / base.rate_hz
    if tuning.keying.is_offset:
        filtered = filtered_samples(base, nominal, carrier_cycles)
        found = find_clock_and_frequency(filtered, nominal, _OFFSET_TRACKING_REACH / nominal)
        clock, error_cycles = found or (None, 0.0)
        return clock, carrier_cycles + error_cycles
    clock = None
    if known := tuning.clock:
        own = known._replace(samples_per_symbol=known.samples_per_symbol / base.step)
        clock = track_clock(base.samples, nominal, carrier_cycles, own)
    return clock or find_clock(base.samples, nominal, carrier_cycles), carrier_cycles


def _estimation_stretch(energy: Floats, core: slice) -> slice:
    """In groups: one that holds the signal, which may begin or end within the block."""
    length = min(_ESTIMATION_GROUPS, core.stop - core.start)
    firsts = np.linspace(core.start, core.stop - length, _ESTIMATION_PLACES).astype(int).tolist()
    powers = [energy[first : first + length].sum() for first in firsts]
    middle = _ESTIMATION_PLACES // 2
    is_middle_strong = powers[middle] > _MIN_MIDDLE_POWER_SHARE * max(powers)
    first = firsts[middle if is_middle_strong else int(np.argmax(powers))]
    return slice(first, first + length)


class _Instants:
    """Where the matched filter is sampled, in whole groups over the core and some of the margins."""

    def __init__(self, block: Block, base: Baseband, keying: Keying, clock: SymbolClock) -> None:
        self._base = base
        self._keying = keying
        period = clock.samples_per_symbol
        core_start, core_stop = map(base.from_stream, (block.core.start, block.core.stop))
        start = max(core_start - _MARGIN_SYMBOLS * period, 0)
        stop = min(core_stop + _MARGIN_SYMBOLS * period, base.samples.size)
        self.first = start + (clock.instant - start) % period
        self.step = period / keying.instants_per_symbol
        self.group_samples = period * GROUP_SYMBOLS
        self.groups = int((stop - self.first) / self.group_samples)
        first_in_core = int((core_start - self.first) / self.group_samples)
        stop_in_core = min(int((core_stop - self.first) / self.group_samples) + 1, self.groups)
        self.core = slice(first_in_core, stop_in_core)

    def sample(self, carrier_cycles: float) -> OutputGroups:
        """OQPSK is also turned back by 90° at each instant, which makes it BPSK."""
        base, keying = self._base, self._keying
        bank = filter_bank(base.rate_hz / keying.symbol_rate_hz, carrier_cycles)
        cycles = carrier_cycles * self.step + (0.25 if keying.is_offset else 0)
        shape = self.groups, GROUP_SYMBOLS * keying.instants_per_symbol
        return polyphase.filter_block(base.samples, bank, self.first, self.step, shape, cycles)


def _best_alias(instants: _Instants, rough_cycles: float, error_cycles: float) -> float:
    """The carrier in cycles a sample, from its rough value and its error in cycles a symbol.

    Errors a quarter of a cycle apart give the same line in the fourth power. It is clearest for the
    true one, on which the matched filter is centred.
    """

    def coherence(cycles: float) -> float:
        sums = carrier_recovery.fourth_power_sums(instants.sample(cycles).outputs)
        return carrier_recovery.track_phase(sums, QPSK_ORDER, 0, WINDOWS_GROUPS[:1]).coherence

    errors_cycles = (error_cycles + n / QPSK_ORDER for n in (0, -1, 1))
    carriers_cycles = [
        rough_cycles + each / instants.step
        for each in errors_cycles
        if abs(each) < _MAX_ROUGH_ERROR_CYCLES
    ]
    return max(carriers_cycles, key=coherence)


def _qpsk_outputs(
    instants: _Instants, carrier_cycles: float, *, is_carrier_known: bool
) -> tuple[OutputGroups, IQ, float, float | None]:
    """The outputs, their sums of z, the carrier that was removed, and the frequency left in z."""
    outputs = instants.sample(carrier_cycles)
    if is_carrier_known:
        sums = carrier_recovery.fourth_power_sums(outputs.outputs)
        residual = carrier_recovery.line_cycles(sums)
        if residual is not None and abs(residual) < _MAX_RESIDUAL_CYCLES:
            return outputs, sums, carrier_cycles, residual
    stretch = _estimation_stretch(outputs.energy, instants.core)
    symbols = outputs._replace(outputs=outputs.outputs[stretch]).flattened()
    error_cycles = carrier_recovery.acquire_frequency(symbols)
    is_found = False
    if error_cycles is not None and not (is_carrier_known and abs(error_cycles) > _MAX_JUMP_CYCLES):
        is_found = True
        if is_carrier_known:
            carrier_cycles += error_cycles / instants.step
        else:
            carrier_cycles = _best_alias(instants, carrier_cycles, error_cycles)
        outputs = instants.sample(carrier_cycles)
    sums = carrier_recovery.fourth_power_sums(outputs.outputs)
    return outputs, sums, carrier_cycles, 0.0 if is_found else None


def _likelihood_ratios(in_phase: Floats, track: PhaseTrack) -> Floats:
    """Of OQPSK's bits, by the local amplitude, so that those in a fade count for little.

    An interleaver mixes them with bits from many seconds away.
    """
    by_group = in_phase.reshape(track.strength.size, -1)
    # The mean of y² is the squared amplitude times half the roll-off.
    squared_amplitudes = track.strength / np.float32(by_group.shape[1] * ROLL_OFF / 2)
    power = float(in_phase @ in_phase) / in_phase.size
    noise = max(power - float(squared_amplitudes.mean()), _MIN_NOISE_SHARE * power, _TINY)
    amplitudes = np.sqrt(squared_amplitudes + np.float32(_TINY))
    gains = np.minimum(_STEPS_PER_NAT * 2 / noise * amplitudes, _MAX_SOFT_AMPLITUDE / amplitudes)
    return (by_group * gains[:, None]).reshape(1, -1)


def without_spurs(
    base: Baseband, spurs_hz: tuple[float, ...], symbol_rate_hz: float
) -> tuple[Baseband, tuple[float, ...]]:
    """Also gives their frequencies as now measured."""
    own_hz = tuple(each - base.centre_hz for each in spurs_hz)
    samples, refined_hz = cancel_spurs(base.samples, own_hz, base.rate_hz, symbol_rate_hz)
    return base._replace(samples=samples), tuple(each + base.centre_hz for each in refined_hz)


def demodulate_block(
    block: Block, sample_rate_hz: float, tuning: Tuning, *, adapts: bool = False
) -> BlockSymbols | None:
    """With `adapts`, the phase's window and the equaliser are chosen afresh.

    None if the block is too short, or if neither it nor the tuning has a clock.
    """
    keying = tuning.keying
    if not tuning.uses_excision:
        block = block.with_bursts()
    base = to_baseband(block, sample_rate_hz, keying, tuning.carrier_hz)
    if base.samples.size < _MIN_GROUPS * GROUP_SYMBOLS * base.rate_hz / keying.symbol_rate_hz:
        return None
    base, spurs_hz = without_spurs(base, tuning.spurs_hz, keying.symbol_rate_hz)
    interference = block.interference
    if tuning.uses_notch:
        base, notched = notch(base, keying.symbol_rate_hz)
        interference += notched
    clock, carrier_cycles = _measure_clock(base, tuning)
    is_found = clock is not None
    if clock is None:
        if (known := tuning.clock) is None:
            return None
        clock = SymbolClock(
            base.from_stream(known.instant), known.samples_per_symbol / base.step, 0
        )

    instants = _Instants(block, base, keying, clock)
    # For a narrow signal the choice costs next to nothing.
    windows = WINDOWS_GROUPS if adapts or keying.is_narrow else (tuning.window_groups,)
    if keying.is_offset:
        outputs = instants.sample(carrier_cycles)
        track = carrier_recovery.track_phase(outputs.squares, OFFSET_ORDER, 0, windows)
    else:
        outputs, sums, carrier_cycles, residual = _qpsk_outputs(
            instants, carrier_cycles, is_carrier_known=tuning.clock is not None
        )
        is_found &= residual is not None
        track = carrier_recovery.track_phase(sums, QPSK_ORDER, residual or 0, windows)
        carrier_cycles += (residual or 0) / (QPSK_ORDER * instants.group_samples)
    arms = carrier_recovery.remove_phase(outputs.outputs, track.phase_rad)

    groups = _estimation_stretch(outputs.energy, instants.core)
    stretch = slice(groups.start * outputs.width, groups.stop * outputs.width)
    taps = tuning.equaliser_taps
    if keying.is_offset:
        measured = arms[0, stretch]
        arms, gain = _likelihood_ratios(arms[0], track), 1.0
    else:
        if adapts and is_found:
            taps = equaliser.fit(arms[:, stretch], taps)
        arms = equaliser.equalise(arms, taps)
        measured = arms[:, stretch].ravel()
        gain = _SOFT_RMS / np.sqrt(float(measured @ measured) / measured.size + _TINY)
    amplitude, noise_variance = snr.m2m4(measured)

    if spurs_hz:
        interference += (Interference("spurs", band_hz=(min(spurs_hz), max(spurs_hz))),)
    if is_found:
        tuning = replace(
            tuning,
            carrier_hz=base.centre_hz + carrier_cycles * base.rate_hz,
            clock=_steadied(clock, base, tuning.clock),
            spurs_hz=spurs_hz,
            equaliser_taps=taps,
            window_groups=track.window_groups,
        )
    return BlockSymbols(
        arms=arms,
        gain=gain,
        first_sample=base.to_stream(instants.first),
        step=instants.step * base.step,
        tuning=tuning,
        is_found=is_found,
        esn0=snr.signal_to_noise(amplitude**2, noise_variance),
        coherence=track.coherence,
        interference=interference,
    )


def _steadied(clock: SymbolClock, base: Baseband, earlier: SymbolClock | None) -> SymbolClock:
    """In samples of the stream, with a rate that is averaged over blocks, so as to last through a fade."""
    period = clock.samples_per_symbol * base.step
    if earlier:
        share = clock.line_to_noise / (
            clock.line_to_noise + _CLOCK_MEMORY_BLOCKS * earlier.line_to_noise
        )
        period = earlier.samples_per_symbol + share * (period - earlier.samples_per_symbol)
    return SymbolClock(base.to_stream(clock.instant), period, clock.line_to_noise)
