"""Demodulate one block with a given tuning."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.interference.findings import Interference
from demod.pm import bit_timing as clock
from demod.pm.matched_filter import MatchedFilter, Mixture
from demod.pm.soft_decisions import decide
from demod.pm.tuning import Tuning

_FOLLOW_MARGIN_BITS = 4096
_MIN_PRESENT_BITS = 256
_STEADY_FRACTION = 0.98


@dataclass(frozen=True)
class BlockBits:
    """Soft bits of a block, margins included. Places count samples from the stream's start."""

    llr: NDArray[np.int8]
    runs: tuple[clock.Run, ...]
    run_bits: tuple[int, ...]
    tuning: Tuning
    ebn0: float
    present_fraction: float
    locked: bool
    interference: tuple[Interference, ...]
    matched: MatchedFilter

    def bits_before(self, sample: float) -> int:
        return sum(
            min(max(math.ceil((sample - run.anchor) / run.period), 0), bits)
            for run, bits in zip(self.runs, self.run_bits, strict=True)
        )

    def sample_of(self, bit: int) -> float:
        for run, bits in zip(self.runs[:-1], self.run_bits, strict=False):
            if bit < bits:
                return run.anchor + bit * run.period
            bit -= bits
        return self.runs[-1].anchor + bit * self.runs[-1].period


def _shift(run: clock.Run, samples: float) -> clock.Run:
    return replace(
        run, start=run.start + samples, stop=run.stop + samples, anchor=run.anchor + samples
    )


def _decide_runs(
    block: Block,
    matched: MatchedFilter,
    tuning: Tuning,
    found: tuple[Interference, ...],
    runs: list[clock.Run],
    has_clock: bool,
) -> BlockBits:
    runs = [replace(run, anchor=run.first_bit_from(run.start)) for run in runs]
    counts = [max(math.ceil((run.stop - run.anchor) / run.period), 1) for run in runs]
    parts = [
        decide(
            matched.groups(run.anchor, run.period, bits, tuning.equaliser_taps),
            partial(matched.carrier, run.anchor, run.period),
            is_uneven=any(each.kind == "bursts" for each in found),
            is_lopsided=tuning.notches or tuning.equaliser_taps is not None,
        )
        for run, bits in zip(runs, counts, strict=True)
    ]
    # No other bit is zero. It marks the place for a framer that has to splice a frame.
    for index, part in enumerate(parts):
        part.llr[[*part.track.jump_bits, *[0] * (index > 0)]] = 0
    present = sum(part.present_bits for part in parts)
    residual = sum(part.track.residual_cycles_per_bit * part.present_bits for part in parts)
    carrier_hz = tuning.carrier_hz + residual / max(present, 1) * tuning.bit_rate_hz
    signal = sum(part.signal_energy for part in parts)
    noise = sum(part.noise_energy for part in parts)
    if max(parts, key=lambda part: part.present_bits).track.is_oscillator_unsteady:
        found += (Interference("oscillator"),)
    llrs = [part.llr[:bits] for part, bits in zip(parts, counts, strict=True)]
    return BlockBits(
        llr=llrs[0] if len(llrs) == 1 else np.concatenate(llrs),
        runs=tuple(_shift(run, block.first_sample) for run in runs),
        run_bits=tuple(counts),
        tuning=replace(tuning, carrier_hz=carrier_hz),
        ebn0=max(signal, 0) / max(noise, 1e-5 * signal, 1e-30),
        present_fraction=present / sum(counts),
        locked=has_clock and present >= _MIN_PRESENT_BITS,
        interference=found,
        matched=matched,
    )


def demodulate_block(
    block: Block, sample_rate_hz: float, tuning: Tuning, adjoining: BlockBits | None
) -> BlockBits:
    """`adjoining` is the block before or after, whose clock is a good guess for this one's."""
    matched, tuning, found = tuning.prepare(block, sample_rate_hz)
    neighbour = None
    if adjoining and adjoining.locked and adjoining.tuning.bit_rate_hz == tuning.bit_rate_hz:
        is_before = adjoining.runs[0].start < block.first_sample
        neighbour = _shift(adjoining.runs[-1 if is_before else 0], -block.first_sample)
        margin = min(block.core_start, _FOLLOW_MARGIN_BITS * matched.samples_per_bit)
        start, stop = block.core_start - margin, block.core_stop + margin
        run = clock.follow(matched, start, stop, neighbour, max(adjoining.ebn0, 0.1))
        if run is not None:
            bits = _decide_runs(block, matched, tuning, found, [run], has_clock=True)
            erased = sum(each.share for each in found if each.kind == "bursts")
            if bits.present_fraction > _STEADY_FRACTION - 2 * erased:
                return bits
    runs, has_clock = clock.acquire(matched, 0, block.samples.size, neighbour)
    return _decide_runs(block, matched, tuning, found, runs, has_clock)


def redecide(block: Block, bits: BlockBits, equaliser_taps: Mixture | None) -> BlockBits:
    """The same samples and clock, through another filter."""
    runs = [_shift(run, -block.first_sample) for run in bits.runs]
    tuning = replace(bits.tuning, carrier_hz=bits.matched.carrier_hz, equaliser_taps=equaliser_taps)
    found = tuple(each for each in bits.interference if each.kind != "oscillator")
    return _decide_runs(block, bits.matched, tuning, found, runs, bits.locked)
