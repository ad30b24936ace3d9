"""Repair a whole swath, a block at a time, whatever its instrument."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT
from seastar_sdr.decoder.model import Counts, Summary, Swath
from seastar_sdr.decoder.repair.block import repair_block
from seastar_sdr.decoder.repair.posterior import FLIP_ODDS, Confidence

_BLOCK_LINES = 64
_OVERLAP_LINES = 2
_MAX_THREADS = 3
_CERTAIN = 127
# With fewer wrong bits than this expected in a block, there is nothing worth looking for.
_NEGLIGIBLE_ERRORS = 0.05


def _confidence(swath: Swath, lines: range) -> Confidence | None:
    """As (line, band, pixel, bit), or None if all are certain."""
    bands, _, pixels = swath.counts.shape
    rows: list[Confidence | int] = []
    for line in lines:
        if swath.scrambled[line]:
            rows.append(_CERTAIN)
        elif swath.confidence is not None:
            rows.append(_CERTAIN if (soft := swath.confidence(line)) is None else soft)
        elif (rate := min(swath.error_rates[line], 0.45)) > 0:
            rows.append(round(LLR_STEPS_PER_NAT * np.log(1 / rate - 1) + 0.5))
        else:
            rows.append(_CERTAIN)
    if all(isinstance(row, int) and row >= CONFIDENT_LLR for row in rows):
        return None
    confidence = np.empty((len(lines), bands, pixels, 10), np.uint8)
    for out, row in zip(confidence, rows, strict=True):
        out[:] = row
    return confidence


def _repair_lines(
    swath: Swath, received: Counts, lines: range, own: range, confidence: Confidence
) -> int:
    """Returns how many words it changed."""
    assert swath.uncertainty is not None
    span, follows = (
        slice(lines.start, lines.stop),
        np.diff(swath.timeline.scan_index, prepend=-2) == 1,
    )
    words = np.ascontiguousarray(received.swapaxes(0, 1))
    lost = None if (by_band := swath.lost(span)) is None else by_band.swapaxes(0, 1)
    if lost is not None:
        # They must not pass for black in their neighbours' predictions.
        confidence[lost] = 0
    error_rate = float(FLIP_ODDS[confidence.ravel()[::7]].mean())
    if error_rate * confidence.size < _NEGLIGIBLE_ERRORS:
        return 0
    rounds = 4 if error_rate > 0.03 else 3 if error_rate > 0.002 else 2 if error_rate > 2e-5 else 1
    repaired, deviation = repair_block(words, confidence, follows[span], rounds)
    if lost is not None:
        repaired[lost], deviation[lost] = words[lost], 255
    kept, target = (
        slice(own.start - lines.start, own.stop - lines.start),
        slice(own.start, own.stop),
    )
    swath.counts[:, target] = repaired[kept].swapaxes(0, 1)
    swath.uncertainty[:, target] = np.minimum(np.rint(deviation[kept]), 255).swapaxes(0, 1)
    return int(np.count_nonzero(repaired[kept] != words[kept]))


def repair_swath(swath: Swath, summary: Summary, on_progress: Callable[[str], None]) -> None:
    """In place. Says what was done in the summary."""
    assert summary.read_counts is not None
    total, changed = swath.counts.shape[1], 0
    swath.uncertainty = np.zeros(swath.counts.shape, np.uint8)
    edges = np.linspace(0, total, -(-total // _BLOCK_LINES) + 1).astype(int)
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    running: deque[Future[int]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for own in map(range, edges[:-1], edges[1:]):
            lines = range(max(own.start - _OVERLAP_LINES, 0), min(own.stop + _OVERLAP_LINES, total))
            # Soft bits are read here, a block at a time, so that they never pile up.
            if (confidence := _confidence(swath, lines)) is not None:
                on_progress(f"repair, {own.start / total:.0%}")
                received = summary.read_counts(slice(lines.start, lines.stop))
                running.append(pool.submit(_repair_lines, swath, received, lines, own, confidence))
            if len(running) > threads:
                changed += running.popleft().result()
        changed += sum(block.result() for block in running)
    basis = "soft bits" if swath.confidence else "the error rate of known bits"
    summary.details["repair"] = {"basis": basis, "words_changed": changed}
    if changed:
        summary.details["repair"]["note"] = (
            f"Pictures and derived values use repaired counts: {changed:,} of {swath.counts.size:,} "
            f"words were changed, using {basis}."
        )
