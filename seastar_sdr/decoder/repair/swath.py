"""Repair a whole swath, a block at a time, whatever its instrument.

A frame file has no soft bits. There every bit of a line is given the same log-likelihood ratio,
ln((1 − p) / p), from the error rate p of the line's known bits: a binary symmetric channel.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT
from seastar_sdr.decoder.model import Counts, Summary, Swath
from seastar_sdr.decoder.repair.block import repair_block
from seastar_sdr.decoder.repair.posterior import FLIP_ODDS, WORD_BITS, Confidence
from seastar_sdr.runtime.parallel import in_parallel

# About ten seconds: short enough for one predictor to suit the scene.
_BLOCK_LINES = 64
# Repaired with a block and then thrown away, so that its first and last lines have neighbours.
_OVERLAP_LINES = 2
# Each thread holds a block's soft bits and estimates in memory, about 40 MB.
_MAX_THREADS = 6
_CERTAIN_LLR = 127
# At a half, the ratio would be zero and the bits would count for nothing.
_MAX_ERROR_RATE = 0.45
# With fewer wrong bits than this expected in a block, there is nothing worth looking for.
_NEGLIGIBLE_ERRORS = 0.05
# A block gets one round, and one more for each of these error rates that it exceeds. Tuned.
_EXTRA_ROUND_ERROR_RATES = (2e-5, 0.002, 0.03)
# The error rate needs only some of the bits. This step meets each bit of a word equally often.
_ERROR_RATE_STEP_BITS = 31
# The most that `Swath.uncertainty` can hold.
_MAX_UNCERTAINTY_COUNTS = 255


def _llr_of_lines(error_rates: NDArray[np.float64]) -> NDArray[np.uint8]:
    """The one |LLR| of all the bits of each line."""
    with np.errstate(divide="ignore"):
        nats = np.log(1 / np.minimum(error_rates, _MAX_ERROR_RATE) - 1)
    # The half step is the one that FLIP_ODDS takes off.
    return np.minimum(np.rint(LLR_STEPS_PER_NAT * nats + 0.5), _CERTAIN_LLR).astype(np.uint8)


def _block_confidence(swath: Swath, lines: slice) -> Confidence | None:
    """As (line, band, pixel, bit), or None if all are certain."""
    is_scrambled = swath.scrambled[lines]
    if is_scrambled.all():
        return None
    if swath.confidence is None:
        of_lines = _llr_of_lines(swath.error_rates[lines])
        if of_lines[~is_scrambled].min() >= CONFIDENT_LLR:
            return None
        bands, _, pixels = swath.counts.shape
        of_bits = of_lines.repeat(bands * pixels * WORD_BITS)
        confidence = of_bits.reshape(-1, bands, pixels, WORD_BITS)
    elif (by_band := swath.confidence(lines)) is not None:
        confidence = np.ascontiguousarray(by_band.swapaxes(0, 1))
    else:
        return None
    confidence[is_scrambled] = _CERTAIN_LLR
    return confidence


def _repair_lines(swath: Swath, read_received: Callable[[slice], Counts], block: slice) -> int:
    """Returns how many words of the block it changed."""
    assert swath.uncertainty is not None
    lines = swath.counts.shape[1]
    with_overlap = slice(
        max(block.start - _OVERLAP_LINES, 0), min(block.stop + _OVERLAP_LINES, lines)
    )
    if (confidence := _block_confidence(swath, with_overlap)) is None:
        return 0
    is_lost = swath.lost(with_overlap)
    if is_lost is not None:
        is_lost = is_lost.swapaxes(0, 1)
        # They must not pass for black in their neighbours' predictions.
        confidence[is_lost] = 0

    error_rate = float(FLIP_ODDS[confidence.ravel()[::_ERROR_RATE_STEP_BITS]].mean())
    if error_rate * confidence.size < _NEGLIGIBLE_ERRORS:
        return 0
    rounds = 1 + sum(error_rate > each for each in _EXTRA_ROUND_ERROR_RATES)
    follows = np.r_[False, np.diff(swath.timeline.scan_index[with_overlap]) == 1]
    # The swath's own counts will not do, since another thread may be changing the overlap.
    words = np.ascontiguousarray(read_received(with_overlap).swapaxes(0, 1))
    repaired, deviation = repair_block(words, confidence, follows, rounds)
    if is_lost is not None:
        repaired[is_lost] = words[is_lost]
        deviation[is_lost] = _MAX_UNCERTAINTY_COUNTS

    kept = slice(block.start - with_overlap.start, block.stop - with_overlap.start)
    uncertainty = np.minimum(np.rint(deviation[kept]), _MAX_UNCERTAINTY_COUNTS)
    swath.counts[:, block] = repaired[kept].swapaxes(0, 1)
    swath.uncertainty[:, block] = uncertainty.swapaxes(0, 1)
    return int(np.count_nonzero(repaired[kept] != words[kept]))


def repair_swath(swath: Swath, summary: Summary, on_progress: Callable[[str], None]) -> None:
    """In place. Says what was done in the summary."""
    assert summary.read_counts is not None
    lines = swath.counts.shape[1]
    swath.uncertainty = np.zeros(swath.counts.shape, np.uint8)
    edges = np.linspace(0, lines, math.ceil(lines / _BLOCK_LINES) + 1).astype(int).tolist()
    blocks = [slice(first, stop) for first, stop in pairwise(edges)]
    repair = partial(_repair_lines, swath, summary.read_counts)
    changed = 0
    for done, changed_in_block in enumerate(in_parallel(repair, blocks, _MAX_THREADS), 1):
        on_progress(f"repair, {done / len(blocks):.0%}")
        changed += changed_in_block

    basis = "soft bits" if swath.confidence else "the error rate of known bits"
    summary.details["repair"] = {"basis": basis, "words_changed": changed}
    if changed:
        summary.details["repair"]["note"] = (
            f"Pictures and derived values use repaired counts: {changed:,} of {swath.counts.size:,} "
            f"words were changed, using {basis}."
        )
