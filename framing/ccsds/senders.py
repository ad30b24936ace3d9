"""Tell whose each 1,024-byte frame is: Meteor-M's HRPT or LRPT, MetOp's, or another spacecraft's.

All begin with the same marker, and a file may hold one after another. MetOp and most others follow
it with a VCDU header, whose frame counter rises by one within each virtual channel. Meteor-M's
HRPT has no header, but a line sync in every 13 frames. A frame that shows neither goes with its
neighbours.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import ahrpt, lrpt
from framing.ccsds.coding import RANDOMISER, Coding
from framing.ccsds.vcdu_header import (
    COUNTER_REACH_FRAMES,
    counts_in_sequence,
    spacecraft_ids,
)
from framing.frame import Bytes, Frame
from framing.hard_correlator import SyncWord

_HEADER = slice(cadu.MARKER.size, cadu.MARKER.size + lrpt.SIGNATURE_BYTES)
# Frames are judged in batches, which overlap by enough for each to be seen among its neighbours.
_BATCH_FRAMES = 512
_CONTEXT_FRAMES = 2 * COUNTER_REACH_FRAMES
# Any ID may be another spacecraft's, so chance has far more ways to imitate one than MetOp's.
_MIN_COUNTING_FRAMES_OF_OTHERS = 8
# Frames wait in memory for a neighbour to show whose they are, but no more than this many.
_MAX_UNDECIDED_FRAMES = 8192
_METEOR_LINE_SYNC = SyncWord.from_bytes(bytes.fromhex("0218A7A392DD9ABF"))
# A frame of noise comes this close once in 30 million.
_MAX_LINE_SYNC_ERRORS = 6


@dataclass(frozen=True)
class Sender:
    spacecraft_id: int | None
    """From the VCDU header. None for Meteor-M, which has none."""
    is_randomised: bool = False
    """Whether the frames were stored with the CCSDS randomiser still on them."""

    is_lrpt: bool = False

    @property
    def coding(self) -> Coding | None:
        """None unless these are frames of a coded downlink of ours."""
        if self.is_lrpt:
            return lrpt.CODING
        return ahrpt.CODING if self.spacecraft_id in ahrpt.SPACECRAFT else None


METEOR = Sender(None)


def _credible_headers(headers: Bytes) -> NDArray[np.bool_]:
    """Those that are surely VCDU headers, and not data that happens to look like one."""
    is_credible = counts_in_sequence(headers)
    is_metop = ahrpt.has_metop_id(headers)
    if np.count_nonzero(is_credible & ~is_metop) < _MIN_COUNTING_FRAMES_OF_OTHERS:
        is_credible &= is_metop
    # The shortest files, and the weakest frames, show an ID but no count.
    if not is_credible.any() and ahrpt.are_mostly_metop(headers):
        return is_metop
    return is_credible | lrpt.has_lrpt_header(headers)


def _senders_by_header(frames: list[Frame]) -> list[Sender | None]:
    """One credible header settles the whole run of frames that bear the same spacecraft ID."""
    stored = np.array([frame.words[_HEADER] for frame in frames], np.uint8)
    senders: list[Sender | None] = [None] * len(frames)
    for is_randomised in (True, False):
        headers = stored ^ RANDOMISER[_HEADER] if is_randomised else stored
        ids = spacecraft_ids(headers)
        run_numbers = np.cumsum(np.r_[0, np.diff(ids) != 0])
        is_settled = np.isin(run_numbers, run_numbers[_credible_headers(headers)])
        for spacecraft_id in np.unique(ids[is_settled]).tolist():
            is_lrpt = bool(lrpt.has_lrpt_header(headers[ids == spacecraft_id]).any())
            sender = Sender(spacecraft_id, is_randomised, is_lrpt)
            for index in np.flatnonzero(is_settled & (ids == spacecraft_id)).tolist():
                senders[index] = sender
    return senders


def _with_header_senders(frames: Iterator[Frame]) -> Iterator[tuple[Sender | None, Frame]]:
    """Each frame, with its sender if the headers show it."""
    window: list[Frame] = []
    first = 0  # Frames of the window before this have been given out, and stay as context.
    while batch := list(islice(frames, _BATCH_FRAMES)):
        window += batch
        stop = max(len(window) - _CONTEXT_FRAMES, first)
        yield from zip(_senders_by_header(window)[first:stop], window[first:stop], strict=True)
        first = min(stop, _CONTEXT_FRAMES)
        window = window[stop - first :]
    if window:
        yield from zip(_senders_by_header(window)[first:], window[first:], strict=True)


def _holds_line_sync(frame: Frame) -> bool:
    """At any bit, since Meteor-M's lines need not start on a byte."""
    errors = _METEOR_LINE_SYNC.errors_at_each_bit(np.asarray(frame.words, np.uint8))
    return bool(errors.min() <= _MAX_LINE_SYNC_ERRORS)


def by_sender(frames: Iterable[Frame]) -> Iterator[tuple[Sender, Frame]]:
    """Every frame, in order. With no evidence at all they are taken as Meteor-M's."""
    current: Sender | None = None
    undecided: list[Frame] = []
    for sender, frame in _with_header_senders(iter(frames)):
        if sender is None:
            if current is METEOR or _holds_line_sync(frame):
                sender = METEOR
            elif len(undecided) >= _MAX_UNDECIDED_FRAMES:
                sender = current or METEOR
            else:
                undecided.append(frame)
                continue
        # Undecided frames stay with the sender before them. But Meteor-M shows itself only once a
        # line, so what came just before its line sync is likely its own.
        owner = sender if current is None or sender is METEOR else current
        for each in undecided:
            yield owner, each
        undecided.clear()
        current = sender
        yield sender, frame
    for each in undecided:
        yield current or METEOR, each
