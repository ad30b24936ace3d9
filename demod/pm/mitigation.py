"""Choose among the remedies by trying them: a costly one stays only where it helps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from demod.block import Block
from demod.interference.findings import Interference
from demod.pm.block_bits import BlockBits, redecide
from demod.pm.equaliser import EqualiserFit, fit_mixture
from demod.pm.tuning import Tuning
from demod.spectrum import Spectrum

_GLANCE_STRETCHES, _FIT_STRETCHES = 12, 48
_MAX_FITS = 3
_STEADY = {"neighbour", "spurs"}
# No bit is wrong at 16 dB, so there is nothing left to gain.
_FLAWLESS_EBN0 = 40.0
# Notches are slow, so they have to gain more than cancelling a spur does.
_NOTCH_HANDICAP, _CANCELLING_HANDICAP = 0.985, 0.999
_WORTH_DECIDING_AGAIN = 1.025
_NOTABLE_DISTORTION = 1.12


def _fit(block: Block, bits: BlockBits, stretches: int) -> EqualiserFit | None:
    longest = int(np.argmax(bits.run_bits))
    run, first = bits.runs[longest], sum(bits.run_bits[:longest])
    llr, anchor = bits.llr[first:][: bits.run_bits[longest]], run.anchor - block.first_sample
    return fit_mixture(bits.matched, anchor, run.period, llr, bits.tuning.equaliser_taps, stretches)


def _is_worthwhile(fit: EqualiserFit) -> bool:
    """Even a clean signal is a little cut by its radio, which shows the more the stronger it is."""
    return min(fit.ebn0, _FLAWLESS_EBN0) > fit.ebn0_plain * (1.025 + 0.0045 * fit.ebn0_plain)


def equalise(block: Block, bits: BlockBits) -> BlockBits:
    """Better decisions make a better fit, so a large gain is followed by another try."""
    if not bits.locked:
        return bits
    if bits.tuning.equaliser_taps is None:
        glance = _fit(block, bits, _GLANCE_STRETCHES)
        if glance is None or not _is_worthwhile(replace(glance, ebn0=1.02 * glance.ebn0)):
            return bits
    fit = None
    for _ in range(_MAX_FITS):
        if (fit := _fit(block, bits, _FIT_STRETCHES)) is None:
            return bits
        if not _is_worthwhile(fit):
            return redecide(block, bits, None) if bits.tuning.equaliser_taps else bits
        if fit.ebn0 < _WORTH_DECIDING_AGAIN * fit.ebn0_now:
            break
        bits = redecide(block, bits, fit.equaliser_taps)
    is_explained = any(each.kind in _STEADY for each in bits.interference)
    if fit and fit.ebn0 > _NOTABLE_DISTORTION * fit.ebn0_plain and not is_explained:
        return replace(bits, interference=(*bits.interference, Interference("echo")))
    return bits


def _merit(bits: BlockBits) -> float:
    """A remedy has to gain something. On a flawless signal none can, so none is used or named."""
    if not bits.locked:
        return 0.0
    ebn0 = min(bits.ebn0, _FLAWLESS_EBN0)
    if bits.tuning.notches:
        ebn0 *= _NOTCH_HANDICAP
    elif bits.tuning.spurs_hz:
        ebn0 *= _CANCELLING_HANDICAP
    return ebn0 * round(min(bits.present_fraction, 0.9) ** 0.5, 2)


def reconsider(
    block: Block, bits: BlockBits, spectrum: Spectrum, demodulate: Callable[[Tuning], BlockBits]
) -> BlockBits:
    """The best that can be had from this block."""
    now, tries = bits.tuning, [bits]
    for tuning in now.remedies(spectrum):
        spurs_hz = sorted(tuning.spurs_hz), sorted(now.spurs_hz)
        if not (tuning.cleans_like(now) and np.allclose(*spurs_hz, 0, spectrum.bin_hz)):
            tries.append(demodulate(tuning))
    bits = max(reversed(tries), key=_merit)
    if bits.tuning.equaliser_taps is not None:
        # The path may have changed too much for the old decisions to lead to the new one.
        bits = max(bits, redecide(block, bits, None), key=_merit)
    bits = equalise(block, bits)
    if bits.tuning.equaliser_taps and {each.kind for each in bits.interference} & _STEADY == {
        "spurs"
    }:
        # An echo makes the picture's own lines unequal, so that they can pass for spurs.
        bare = equalise(block, demodulate(replace(bits.tuning, spurs_hz=(), notches=False)))
        return bare if bare.locked and bare.ebn0 > 0.995 * bits.ebn0 else bits
    return bits
