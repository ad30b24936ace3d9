"""Coherent demodulation of one block: the stages of the Manchester receiver, in signal order.

    notch filter -> spur canceller -> bit timing -> matched filter -> carrier phase -> LLRs

The first two run only if the tuning asks for them. Timing is tracked from the adjoining block if
possible, and otherwise acquired. Each segment of the clock then has its own phase estimate, since
dropped samples make the carrier jump too.

In: a conditioned `Block` and a `Tuning`. Out: `BlockBits`. Nothing here keeps state, so a block
can be demodulated again with other settings, and the results compared.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from demod import snr
from demod.block import Block
from demod.interference.findings import Interference
from demod.interference.notches import notch
from demod.interference.spurs import cancel_spurs
from demod.pm.bit_timing import ClockSegment, acquire_clock, track_clock
from demod.pm.matched_filter import EqualiserTaps, MatchedFilter
from demod.pm.soft_decisions import Decisions, decide
from demod.pm.tuning import Tuning

# While tracking, only so much of each margin is demodulated: the length of the longest smoother.
_TRACKING_MARGIN_BITS = 4096
# Tracking's probes are sized for no lower an Eb/N0 than this, -10 dB.
_MIN_TRACKING_EBN0 = 0.1
# A tracked clock is kept if this share of the bits held a signal. A burst excuses twice its own
# length, since the levels are smoothed. These were tuned on simulation, as was the next.
_MIN_TRACKED_PRESENT_SHARE = 0.98
_BURST_ALLOWANCE_RATIO = 2
# A lock needs a clock line, and a signal in so many bits.
_MIN_LOCKED_BITS = 256


@dataclass(frozen=True)
class BlockBits:
    """The soft bits of a block, margins included, and what was measured on them."""

    llr: NDArray[np.int8]
    """A zero marks a jump of the clock or the phase, where a deframer may have to splice."""
    segments: tuple[ClockSegment, ...]
    """In samples from the start of the stream. Each one's anchor is its first bit."""
    segment_bits: tuple[int, ...]
    tuning: Tuning
    """With the carrier and the spurs as now measured."""
    ebn0: float
    present_share: float
    """The share of the bits that held a signal."""
    locked: bool
    interference: tuple[Interference, ...]
    matched: MatchedFilter

    def bits_before(self, sample: float) -> int:
        total = 0
        for segment, bits in zip(self.segments, self.segment_bits, strict=True):
            before = math.ceil((sample - segment.anchor) / segment.period)
            total += min(max(before, 0), bits)
        return total

    def sample_of(self, bit: int) -> float:
        """Beyond the last bit, the last segment's clock goes on."""
        for segment, bits in zip(self.segments[:-1], self.segment_bits[:-1], strict=True):
            if bit < bits:
                return segment.anchor + bit * segment.period
            bit -= bits
        return self.segments[-1].anchor + bit * self.segments[-1].period


@dataclass(frozen=True)
class _FilteredBlock:
    """A block after the suppression of steady interference, ready for timing and decisions."""

    first_sample: int
    matched: MatchedFilter
    tuning: Tuning
    interference: tuple[Interference, ...]


def _suppress_interference(block: Block, sample_rate_hz: float, tuning: Tuning) -> _FilteredBlock:
    if not tuning.uses_excision:
        block = block.with_bursts()
    samples = block.samples
    interference = block.interference
    if tuning.uses_notch_filter:
        samples, notched = notch(samples, sample_rate_hz, tuning.carrier_hz, tuning.bit_rate_hz)
        interference += notched
    samples, spurs_hz = cancel_spurs(samples, tuning.spurs_hz, sample_rate_hz, tuning.bit_rate_hz)
    if spurs_hz:
        interference += (Interference("spurs", band_hz=(min(spurs_hz), max(spurs_hz))),)
    matched = MatchedFilter(
        samples,
        sample_rate_hz=sample_rate_hz,
        bit_rate_hz=tuning.bit_rate_hz,
        carrier_hz=tuning.carrier_hz,
    )
    return _FilteredBlock(
        block.first_sample, matched, replace(tuning, spurs_hz=spurs_hz), interference
    )


def _decide_segment(filtered: _FilteredBlock, segment: ClockSegment, bits: int) -> Decisions:
    matched = filtered.matched
    taps = filtered.tuning.equaliser_taps
    decisions = decide(
        matched.bit_groups(segment.anchor, segment.period, bits, taps),
        partial(matched.residual_carrier, segment.anchor, segment.period),
        has_bursts=any(each.kind == "bursts" for each in filtered.interference),
        has_unequal_sidebands=filtered.tuning.uses_notch_filter or taps is not None,
    )
    decisions.llr[list(decisions.track.jump_bits)] = 0
    return decisions


def _decide(filtered: _FilteredBlock, segments: list[ClockSegment], has_clock: bool) -> BlockBits:
    """The segments are in samples of the block."""
    segments = [replace(each, anchor=each.first_bit_from(each.start)) for each in segments]
    counts = [max(math.ceil((each.stop - each.anchor) / each.period), 1) for each in segments]
    parts = [
        _decide_segment(filtered, segment, bits)
        for segment, bits in zip(segments, counts, strict=True)
    ]
    for after_jump in parts[1:]:
        after_jump.llr[0] = 0
    llrs = [part.llr[:bits] for part, bits in zip(parts, counts, strict=True)]

    present_bits = sum(part.present_bits for part in parts)
    error_cycles = sum(
        part.track.frequency_error_cycles_per_bit * part.present_bits for part in parts
    )
    tuning = filtered.tuning
    carrier_hz = tuning.carrier_hz + error_cycles / max(present_bits, 1) * tuning.bit_rate_hz
    interference = filtered.interference
    if max(parts, key=lambda part: part.present_bits).track.is_oscillator_unsteady:
        interference += (Interference("oscillator"),)
    return BlockBits(
        llr=llrs[0] if len(llrs) == 1 else np.concatenate(llrs),
        segments=tuple(each.shifted(filtered.first_sample) for each in segments),
        segment_bits=tuple(counts),
        tuning=replace(tuning, carrier_hz=carrier_hz),
        ebn0=snr.signal_to_noise(
            signal=sum(part.signal_energy for part in parts),
            noise=sum(part.noise_energy for part in parts),
        ),
        present_share=present_bits / sum(counts),
        locked=has_clock and present_bits >= _MIN_LOCKED_BITS,
        interference=interference,
        matched=filtered.matched,
    )


def _decide_with_tracked_clock(
    block: Block, filtered: _FilteredBlock, clock: ClockSegment, ebn0: float
) -> BlockBits | None:
    """None unless this clock goes on, and the signal lasts, through the whole block."""
    margin = min(block.core_start, _TRACKING_MARGIN_BITS * filtered.matched.samples_per_bit)
    start, stop = block.core_start - margin, block.core_stop + margin
    segment = track_clock(filtered.matched, start, stop, clock, max(ebn0, _MIN_TRACKING_EBN0))
    if segment is None:
        return None
    bits = _decide(filtered, [segment], has_clock=True)
    burst_share = sum(each.share for each in filtered.interference if each.kind == "bursts")
    least_share = _MIN_TRACKED_PRESENT_SHARE - _BURST_ALLOWANCE_RATIO * burst_share
    return bits if bits.present_share > least_share else None


def demodulate_block(
    block: Block, sample_rate_hz: float, tuning: Tuning, adjoining: BlockBits | None
) -> BlockBits:
    """`adjoining` is the block before or after, whose clock is a good guess for this one's."""
    filtered = _suppress_interference(block, sample_rate_hz, tuning)
    clock = None
    if adjoining and adjoining.locked and adjoining.tuning.bit_rate_hz == tuning.bit_rate_hz:
        is_before = adjoining.segments[0].start < block.first_sample
        nearest = adjoining.segments[-1] if is_before else adjoining.segments[0]
        clock = nearest.shifted(-block.first_sample)
        if bits := _decide_with_tracked_clock(block, filtered, clock, adjoining.ebn0):
            return bits
    segments, has_clock = acquire_clock(filtered.matched, 0, block.samples.size, clock)
    return _decide(filtered, segments, has_clock)


def with_equaliser(block: Block, bits: BlockBits, taps: EqualiserTaps | None) -> BlockBits:
    """Decide again on the same samples and clock, with these taps or with none."""
    filtered = _FilteredBlock(
        first_sample=block.first_sample,
        matched=bits.matched,
        tuning=replace(bits.tuning, carrier_hz=bits.matched.carrier_hz, equaliser_taps=taps),
        interference=tuple(each for each in bits.interference if each.kind != "oscillator"),
    )
    segments = [each.shifted(-block.first_sample) for each in bits.segments]
    return _decide(filtered, segments, has_clock=bits.locked)
