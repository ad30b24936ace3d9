"""Packets of one virtual channel. Its frame counter places every byte, so a gap costs only itself."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.ahrpt import CHECKED_BITS
from framing.store import FrameStore
from seastar_sdr.decoder.timeline import join_words

Indices = NDArray[np.int64]
Bytes = NDArray[np.uint8]

HEADER_BYTES, ZONE = 14, slice(14, 896)
ZONE_BYTES = ZONE.stop - ZONE.start
EPOCH_S = 946_684_800
_LONGEST_GAP_FRAMES = 100_000
_MOST_HEADERS_LOST = 30


def stamp_s(packets: Bytes) -> NDArray[np.float64]:
    days, ms, us = (join_words(packets[:, each], 8) for each in np.s_[6:8, 8:12, 12:14])
    return np.asarray(EPOCH_S + 86_400.0 * days + ms / 1e3 + us / 1e6)


class Channel:
    def __init__(self, store: FrameStore, headers: Bytes, number: int) -> None:
        self._store, is_whole = store, store.sync_bits == CHECKED_BITS
        own = np.flatnonzero((headers[:, 5] & 63 == number) & is_whole)
        steps = np.diff(join_words(headers[own, 6:9], 8)) % (1 << 24)
        self.frames = own[np.r_[True, steps > 0][: own.size]]
        steps = np.minimum(steps[steps > 0], _LONGEST_GAP_FRAMES)
        self._counts = np.cumsum(np.r_[0, steps])[: self.frames.size]
        pointers = join_words(headers[self.frames, 12:14], 8) & 0x7FF
        self.starts: Indices = (self._counts * ZONE_BYTES + pointers)[pointers < ZONE_BYTES]
        """Of the first packet that begins in each frame."""
        # An uncorrectable frame is believed where its header fits the gap in which it lies.
        others = np.flatnonzero((headers[:, 5] & 63 == number) & ~is_whole)
        before = np.searchsorted(self.frames, others) - 1
        others, before = (each[(before >= 0) & (before < steps.size)] for each in (others, before))
        counters = (join_words(headers[each, 6:9], 8) for each in (others, self.frames[before]))
        ahead = np.subtract(*counters) % (1 << 24)
        fits = (ahead > 0) & (ahead < steps[before])
        self._spoilt = dict(
            zip((self._counts[before] + ahead)[fits].tolist(), others[fits].tolist(), strict=True)
        )

    def frame_at(self, places: Indices) -> Indices:
        return self.frames[np.searchsorted(self._counts, places // ZONE_BYTES, "right") - 1]

    def salvage(self, start: int, size: int) -> tuple[Bytes, NDArray[np.bool_], NDArray[np.bool_]]:
        """With masks of the bytes that are not sure, and of those among them that came all the same."""
        first, skip = divmod(start, ZONE_BYTES)
        count = -(-(skip + size) // ZONE_BYTES)
        low, high = np.searchsorted(self._counts, [first, first + count])
        sure = dict(
            zip(self._counts[low:high].tolist(), self.frames[low:high].tolist(), strict=True)
        )
        zones, masks = np.zeros((count, ZONE_BYTES), np.uint8), np.zeros((2, count), np.bool_)
        for row, counter in enumerate(range(first, first + count)):
            masks[:, row] = counter not in sure, counter in self._spoilt
            if (frame := sure.get(counter, self._spoilt.get(counter))) is not None:
                zones[row] = self._store.read(frame, frame + 1)[0, ZONE]
        unsure, spoilt = masks.repeat(ZONE_BYTES, axis=1)[:, skip : skip + size]
        return zones.ravel()[skip : skip + size], unsure, spoilt

    def read(self, start: int, size: int) -> tuple[Bytes, NDArray[np.bool_]]:
        """With a mask of the bytes that are not sure."""
        return self.salvage(start, size)[:2]

    def packets(
        self, apids: tuple[int, ...], size: int
    ) -> tuple[Indices, Bytes, NDArray[np.bool_]]:
        """Starts, headers, and whether each header was lost and is a copy of the one before."""
        found = []
        for start in self.starts.tolist():
            head, lost = self.read(start, HEADER_BYTES)
            apid, length = (
                int.from_bytes(head[:2].tobytes()) & 0x7FF,
                int.from_bytes(head[4:6].tobytes()),
            )
            if not lost.any() and apid in apids and length == size - 7:
                found.append((start, head))
        end = (int(self._counts[-1]) + 1) * ZONE_BYTES if found else 0
        rows = []
        for (start, head), (following, _) in pairwise([*found, (end, np.zeros(0, np.uint8))]):
            count, odd = divmod(following - start, size)
            count = count if (odd == 0 or following == end) and count <= _MOST_HEADERS_LOST else 1
            rows += [(start + n * size, head, n > 0) for n in range(count)]
        return (
            np.array([row[0] for row in rows], np.int64),
            np.array([row[1] for row in rows], np.uint8).reshape(-1, HEADER_BYTES),
            np.array([row[2] for row in rows], np.bool_),
        )
