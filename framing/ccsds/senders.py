"""Tell whose each 1,024-byte frame is: Meteor-M's, MetOp's or another spacecraft's.

All begin with the same marker, and a file may hold one after another. MetOp and most others follow
it with a CCSDS header, whose frame counter rises by one within each virtual channel. Meteor-M has
no header, but a line sync in every 13 frames. A frame that shows neither goes with its neighbours.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import ahrpt
from framing.files.packing import Bytes
from framing.frame import Frame

HEADER_BYTES = 5
"""Version and spacecraft (10 bits), virtual channel (6) and frame counter (24)."""

_HEADER = slice(cadu.MARKER.size, cadu.MARKER.size + HEADER_BYTES)
_VERSION_2 = 1
# Other virtual channels' frames may come between two of one channel.
_REACH_FRAMES = 8
_CONTEXT_FRAMES = 2 * _REACH_FRAMES
_BATCH_FRAMES = 512
# Any address may be another spacecraft's, so chance has far more ways to imitate one.
_LEAST_COUNTED_OF_OTHERS = 8
# Frames wait in memory for a neighbour to speak for them, but no more than this.
_MOST_UNDECIDED_FRAMES = 8192
_LINE_SYNC = np.uint64(0x0218A7A392DD9ABF)
# A frame of noise comes this close once in 30 million.
_MOST_LINE_SYNC_ERRORS = 6


@dataclass(frozen=True)
class Sender:
    spacecraft_id: int | None
    """From the CCSDS header. None for Meteor-M, which has none."""
    is_randomised: bool = False

    @property
    def is_metop(self) -> bool:
        return self.spacecraft_id in ahrpt.SPACECRAFT

    @property
    def mask(self) -> Bytes:
        """What to XOR a frame with to make it plain."""
        return ahrpt.RANDOMISER if self.is_randomised else np.zeros_like(ahrpt.RANDOMISER)


METEOR = Sender(None)


def spacecraft_ids(headers: Bytes) -> NDArray[np.int64]:
    """-1 where the version is not that of a virtual channel data unit."""
    ids = (headers[:, 0].astype(np.int64) & 0x3F) << 2 | headers[:, 1] >> 6
    return np.where(headers[:, 0] >> 6 == _VERSION_2, ids, -1)


def counted_frames(headers: Bytes) -> NDArray[np.bool_]:
    """Those whose header is one more than an earlier frame's, and one less than a later one's."""
    values = headers[:, :HEADER_BYTES].astype(np.int64) @ 256 ** np.arange(HEADER_BYTES)[::-1]
    has_earlier, has_later = np.zeros((2, len(values)), np.bool_)
    for lag in range(1, _REACH_FRAMES + 1):
        is_next = values[lag:] - values[:-lag] == 1
        has_earlier[lag:] |= is_next
        has_later[:-lag] |= is_next
    return has_earlier & has_later & (spacecraft_ids(headers) >= 0)


def _by_headers(frames: list[Frame]) -> list[Sender | None]:
    """A counted frame speaks for the whole run of frames that bear its spacecraft's ID."""
    stored = np.array([frame.words[_HEADER] for frame in frames], np.uint8)
    senders: list[Sender | None] = [None] * len(frames)
    for is_randomised in (True, False):
        headers = stored ^ ahrpt.RANDOMISER[_HEADER] if is_randomised else stored
        ids, is_counted = spacecraft_ids(headers), counted_frames(headers)
        is_metop = np.isin(ids, list(ahrpt.SPACECRAFT))
        if np.count_nonzero(is_counted & ~is_metop) < _LEAST_COUNTED_OF_OTHERS:
            is_counted &= is_metop
        # The shortest files, and the weakest frames, show an address but no count.
        if not is_counted.any() and ahrpt.are_metops(headers):
            is_counted = is_metop
        runs = np.cumsum(np.r_[0, np.diff(ids) != 0])
        is_spoken_for = np.isin(runs, runs[is_counted])
        for spacecraft_id in np.unique(ids[is_spoken_for]).tolist():
            sender = Sender(spacecraft_id, is_randomised)
            for index in np.flatnonzero(is_spoken_for & (ids == spacecraft_id)).tolist():
                senders[index] = sender
    return senders


def _with_headers_judged(frames: Iterator[Frame]) -> Iterator[tuple[Sender | None, Frame]]:
    """In batches that overlap, so that each frame is seen among its neighbours on both sides."""
    window: list[Frame] = []
    first = 0
    while batch := list(islice(frames, _BATCH_FRAMES)):
        window += batch
        stop = max(len(window) - _CONTEXT_FRAMES, first)
        yield from zip(_by_headers(window)[first:stop], window[first:stop], strict=True)
        first = min(stop, _CONTEXT_FRAMES)
        window = window[stop - first :]
    if window:
        yield from zip(_by_headers(window)[first:], window[first:], strict=True)


def _holds_line_sync(frame: Frame) -> bool:
    """At any bit, since Meteor-M's lines need not start on a byte."""
    data = np.ascontiguousarray(frame.words, np.uint8)
    words = np.ndarray(data.size - 8, ">u8", data, strides=1).astype(np.uint64)
    shifts = np.arange(8, dtype=np.uint64)[:, None]
    shifted = words << shifts | data[8:] >> (np.uint64(8) - shifts)
    return bool(np.bitwise_count(shifted ^ _LINE_SYNC).min() <= _MOST_LINE_SYNC_ERRORS)


def by_sender(frames: Iterable[Frame]) -> Iterator[tuple[Sender, Frame]]:
    """Every frame, in order. With no evidence at all they are taken as Meteor-M's."""
    current: Sender | None = None
    undecided: list[Frame] = []
    for sender, frame in _with_headers_judged(iter(frames)):
        if sender is None and (current is METEOR or _holds_line_sync(frame)):
            sender = METEOR
        if sender is None and len(undecided) >= _MOST_UNDECIDED_FRAMES:
            sender = current or METEOR
        if sender is None:
            undecided.append(frame)
            continue
        # Meteor-M shows itself only once a line, so what came just before is likely its own.
        owner = METEOR if sender is METEOR else current or sender
        yield from ((owner, each) for each in undecided)
        undecided.clear()
        current = sender
        yield sender, frame
    yield from ((current or METEOR, each) for each in undecided)
