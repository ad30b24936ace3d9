"""Adaptive choice of interference mitigation, by trial: the highest measured Eb/N0 wins.

The spur canceller, the notch filter and the equaliser each cost time, and a little signal. So the
spectrum only proposes them. The block is then demodulated with each proposal, and scored:

    merit = min(Eb/N0, 16 dB) × penalty for cost × sqrt(share of bits with signal)

The equaliser is then iterated on the winner, for as long as better decisions give a better fit.

In: a block, its `BlockBits` so far, and its spectrum. Out: the best `BlockBits`, whose tuning the
next blocks use. Eb/N0 and its gains are ratios. The constants were tuned on simulation.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from demod.block import Block
from demod.interference import notches
from demod.interference.findings import Interference, Kind
from demod.interference.spurs import find_spurs
from demod.pm.block_bits import BlockBits, with_equaliser
from demod.pm.equaliser import EqualiserFit, fit_equaliser
from demod.pm.tuning import Tuning
from demod.spectrum import TONE_REACH_BINS, Spectrum

# No bit is wrong at 16 dB, so there is nothing left to gain, and nothing is used or reported.
_ERROR_FREE_EBN0 = 40.0
# The notch filter is slow, so it must gain more (0.07 dB) than the spur canceller (0.004 dB).
_NOTCH_PENALTY = 0.985
_CANCELLER_PENALTY = 0.999
# Excision is given up if it costs more than this, 0.2 dB.
_MAX_EXCISION_LOSS = 1.05
# Above this share of bits with signal, the differences are chance. So are those in the third decimal.
_FULL_PRESENT_SHARE = 0.9
_PRESENCE_DECIMALS = 2

# Interference that the canceller would leave, over the rest of the matched filter's output. Above
# the first (0.02 dB) the notch filter is tried. Above the second (1.8 dB) it is tried first.
_HARMFUL_INTERFERENCE_RATIO = 0.004
_SEVERE_INTERFERENCE_RATIO = 0.5

# A quick fit on few stretches screens for a full one. It is noisier, so it gets 0.09 dB of credit.
_SCREENING_STRETCHES = 12
_SCREENING_CREDIT = 1.02
_FIT_STRETCHES = 48
_MAX_EQUALISER_ITERATIONS = 3
# The equaliser must gain 0.1 dB, and more in proportion to Eb/N0. Even a clean signal is cut a
# little by its radio, which shows the more the stronger it is.
_MIN_EQUALISER_GAIN = 1.025
_MIN_EQUALISER_GAIN_PER_EBN0 = 0.0045
# New taps must gain 0.1 dB over those in use for the block to be decided again.
_MIN_ITERATION_GAIN = 1.025
# An equaliser that gains 0.5 dB is reported as an echo, unless steady interference explains it.
_REPORTED_ECHO_GAIN = 1.12
# With an equaliser, spurs are real only if leaving them in costs 0.02 dB.
_NEGLIGIBLE_LOSS = 0.995


def suppression_options(tuning: Tuning, spectrum: Spectrum) -> list[Tuning]:
    """The ways to meet the steady interference in this spectrum, the likeliest to lock first."""
    carrier_cycles = tuning.carrier_hz / spectrum.sample_rate_hz
    samples_per_bit = spectrum.sample_rate_hz / tuning.bit_rate_hz
    excess = notches.excess_over_signal(
        spectrum.density, len(spectrum.segments), carrier_cycles, samples_per_bit
    )
    uncancelled = notches.output_interference(excess, carrier_cycles, samples_per_bit)
    spurs_hz = find_spurs(spectrum, tuning.carrier_hz, tuning.bit_rate_hz)
    for spur_hz in spurs_hz:
        spur_bin = round(spur_hz / spectrum.bin_hz) + uncancelled.size // 2
        uncancelled[max(spur_bin - TONE_REACH_BINS, 0) : spur_bin + TONE_REACH_BINS + 1] = 0

    untreated = replace(tuning, spurs_hz=(), uses_notch_filter=False)
    options = [untreated]
    if spurs_hz:
        options.insert(0, replace(untreated, spurs_hz=spurs_hz))
    notched = replace(untreated, uses_notch_filter=True)
    if uncancelled.sum() > _SEVERE_INTERFERENCE_RATIO:
        options.insert(0, notched)
    elif uncancelled.sum() > _HARMFUL_INTERFERENCE_RATIO:
        options.insert(1, notched)
    return options


def _steady_kinds(bits: BlockBits) -> set[Kind]:
    return {each.kind for each in bits.interference if each.kind in ("neighbour", "spurs")}


def _fit_on_longest_segment(block: Block, bits: BlockBits, stretches: int) -> EqualiserFit | None:
    longest = int(np.argmax(bits.segment_bits))
    segment = bits.segments[longest]
    first_bit = sum(bits.segment_bits[:longest])
    return fit_equaliser(
        bits.matched,
        first=segment.anchor - block.first_sample,
        period=segment.period,
        llr=bits.llr[first_bit:][: bits.segment_bits[longest]],
        current_taps=bits.tuning.equaliser_taps,
        stretches=stretches,
    )


def _is_worth_equalising(fit: EqualiserFit, credit: float = 1.0) -> bool:
    needed_gain = _MIN_EQUALISER_GAIN + _MIN_EQUALISER_GAIN_PER_EBN0 * fit.unequalised_ebn0
    return min(credit * fit.ebn0, _ERROR_FREE_EBN0) > fit.unequalised_ebn0 * needed_gain


def adapt_equaliser(block: Block, bits: BlockBits) -> BlockBits:
    """Switch the equaliser on, refit it or switch it off, as this block calls for."""
    if not bits.locked:
        return bits
    if bits.tuning.equaliser_taps is None:
        screening = _fit_on_longest_segment(block, bits, _SCREENING_STRETCHES)
        if screening is None or not _is_worth_equalising(screening, _SCREENING_CREDIT):
            return bits

    has_echo = False
    for _ in range(_MAX_EQUALISER_ITERATIONS):
        fit = _fit_on_longest_segment(block, bits, _FIT_STRETCHES)
        if fit is None:
            return bits
        if not _is_worth_equalising(fit):
            return with_equaliser(block, bits, None) if bits.tuning.equaliser_taps else bits
        has_echo = fit.ebn0 > _REPORTED_ECHO_GAIN * fit.unequalised_ebn0
        if fit.ebn0 < _MIN_ITERATION_GAIN * fit.current_ebn0:
            break
        bits = with_equaliser(block, bits, fit.taps)
    if has_echo and not _steady_kinds(bits):
        return replace(bits, interference=(*bits.interference, Interference("echo")))
    return bits


def _merit(bits: BlockBits) -> float:
    if not bits.locked:
        return 0.0
    ebn0 = min(bits.ebn0, _ERROR_FREE_EBN0)
    if bits.tuning.uses_notch_filter:
        ebn0 *= _NOTCH_PENALTY
    elif bits.tuning.spurs_hz:
        ebn0 *= _CANCELLER_PENALTY
    presence = min(bits.present_share, _FULL_PRESENT_SHARE) ** 0.5
    return ebn0 * round(presence, _PRESENCE_DECIMALS)


def _is_in_use(option: Tuning, current: Tuning, bin_hz: float) -> bool:
    if not option.has_same_suppression(current):
        return False
    return np.allclose(sorted(option.spurs_hz), sorted(current.spurs_hz), rtol=0, atol=bin_hz)


def _with_or_without_excision(
    block: Block, bits: BlockBits, demodulate: Callable[[Tuning], BlockBits]
) -> BlockBits:
    """Where the signal's own level flutters, excision takes away its strongest moments."""
    if block.samples_with_bursts is None:
        return replace(bits, tuning=replace(bits.tuning, uses_excision=True))
    other = demodulate(replace(bits.tuning, uses_excision=not bits.tuning.uses_excision))
    excised, as_received = (bits, other) if bits.tuning.uses_excision else (other, bits)
    is_harmful = as_received.locked and as_received.ebn0 > _MAX_EXCISION_LOSS * excised.ebn0
    return as_received if is_harmful else excised


def choose_mitigation(
    block: Block, bits: BlockBits, spectrum: Spectrum, demodulate: Callable[[Tuning], BlockBits]
) -> BlockBits:
    """The best that can be had from this block. `demodulate` runs it again with another tuning."""
    bits = _with_or_without_excision(block, bits, demodulate)
    trials = [bits]
    for option in suppression_options(bits.tuning, spectrum):
        if not _is_in_use(option, bits.tuning, spectrum.bin_hz):
            trials.append(demodulate(option))
    # Reversed, so that a tie goes to the later trial, which rests on the newer spectrum.
    best = max(reversed(trials), key=_merit)
    if best.tuning.equaliser_taps is not None:
        # The channel may have changed too much for the old decisions to lead to the new taps.
        best = max(best, with_equaliser(block, best, None), key=_merit)
    best = adapt_equaliser(block, best)

    if best.tuning.equaliser_taps and _steady_kinds(best) == {"spurs"}:
        # An echo makes the picture's own lines unequal, so that they can pass for spurs.
        untreated = demodulate(replace(best.tuning, spurs_hz=(), uses_notch_filter=False))
        equalised_only = adapt_equaliser(block, untreated)
        if equalised_only.locked and equalised_only.ebn0 > _NEGLIGIBLE_LOSS * best.ebn0:
            return equalised_only
    return best
