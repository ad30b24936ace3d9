"""Repair a whole swath, a block at a time, whatever its instrument.

A frame file has no soft bits. There every bit of a line is given the same log-likelihood ratio,
ln((1 − p) / p), from the error rate p of the line's known bits: a binary symmetric channel.
"""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT
from seastar_sdr.decoder.model import Counts, Summary, Swath
from seastar_sdr.decoder.repair.block import repair_block
from seastar_sdr.decoder.repair.posterior import FLIP_ODDS, WORD_BITS, Confidence

# About ten seconds: short enough for one predictor to suit the scene.
_BLOCK_LINES = 64
# Repaired with a block and then thrown away, so that its first and last lines have neighbours.
_OVERLAP_LINES = 2
# Each thread holds a block's soft bits and estimates in memory.
_MAX_THREADS = 3
_CERTAIN_LLR = 127
# At a half, the ratio would be zero and the bits would count for nothing.
_MAX_ERROR_RATE = 0.45
# With fewer wrong bits than this expected in a block, there is nothing worth looking for.
_NEGLIGIBLE_ERRORS = 0.05
# A block gets one round, and one more for each of these error rates that it exceeds. Tuned.
_EXTRA_ROUND_ERROR_RATES = (2e-5, 0.002, 0.03)
# The error rate needs only some of the bits. This step meets each bit of a word equally often.
_ERROR_RATE_STEP_BITS = 7
# The most that `Swath.uncertainty` can hold.
_MAX_UNCERTAINTY_COUNTS = 255


def _line_confidence(swath: Swath, line: int) -> Confidence | int:
    """The |LLR| of each bit, or one for them all."""
    if swath.scrambled[line]:
        return _CERTAIN_LLR
    if swath.confidence is not None:
        soft = swath.confidence(line)
        return _CERTAIN_LLR if soft is None else soft
    error_rate = min(swath.error_rates[line], _MAX_ERROR_RATE)
    if error_rate > 0:
        # The half step is the one that FLIP_ODDS takes off.
        return round(LLR_STEPS_PER_NAT * np.log(1 / error_rate - 1) + 0.5)
    return _CERTAIN_LLR


def _block_confidence(swath: Swath, lines: slice) -> Confidence | None:
    """As (line, band, pixel, bit), or None if all are certain."""
    rows = [_line_confidence(swath, line) for line in range(lines.start, lines.stop)]
    if all(isinstance(row, int) and row >= CONFIDENT_LLR for row in rows):
        return None
    bands, _, pixels = swath.counts.shape
    confidence = np.empty((len(rows), bands, pixels, WORD_BITS), np.uint8)
    for out, row in zip(confidence, rows, strict=True):
        out[:] = row
    return confidence


def _repair_lines(
    swath: Swath, block: slice, with_overlap: slice, received: Counts, confidence: Confidence
) -> int:
    """Returns how many words of the block it changed. The arrays cover the overlap too."""
    assert swath.uncertainty is not None
    words = np.ascontiguousarray(received.swapaxes(0, 1))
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
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    running: deque[Future[int]] = deque()
    changed = 0
    with ThreadPoolExecutor(threads) as pool:
        for first, stop in pairwise(edges):
            block = slice(first, stop)
            with_overlap = slice(max(first - _OVERLAP_LINES, 0), min(stop + _OVERLAP_LINES, lines))
            # Soft bits are read here, a block at a time, so that they never pile up.
            confidence = _block_confidence(swath, with_overlap)
            if confidence is not None:
                on_progress(f"repair, {first / lines:.0%}")
                received = summary.read_counts(with_overlap)
                running.append(
                    pool.submit(_repair_lines, swath, block, with_overlap, received, confidence)
                )
            if len(running) > threads:
                changed += running.popleft().result()
        changed += sum(each.result() for each in running)

    basis = "soft bits" if swath.confidence else "the error rate of known bits"
    summary.details["repair"] = {"basis": basis, "words_changed": changed}
    if changed:
        summary.details["repair"]["note"] = (
            f"Pictures and derived values use repaired counts: {changed:,} of {swath.counts.size:,} "
            f"words were changed, using {basis}."
        )
