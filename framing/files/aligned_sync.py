"""The flywheel's evidence from a file whose frames each start on a byte boundary.

A file has hard bits of one polarity, so the hard correlator is used, at byte offsets only, and the
thresholds are bit error rates. Positions are in bytes. The stride is the distance from one frame
to the next, which includes any padding.

The tests are more lenient than those on soft bits. Whoever wrote the file has already judged that
these are frames, and those from the weakest signal must be read back whole.
"""

import os
from typing import BinaryIO, NamedTuple

import numpy as np

from framing.files.access import read_at
from framing.files.packing import Packing
from framing.frame import Bytes, FrameStart

# So many bits of successive sync words are pooled to judge a run of frames. At an error rate of
# 20%, they are 11 standard deviations from chance.
POOLED_BITS = 360
# A run of frames is verified if its pooled error rate is below this. Tuned on simulation.
VERIFY_ERROR_RATE = 0.3
# Between the worst error rate that gives frames and the 50% of chance.
_COAST_ERROR_RATE = 0.36
# The same for one short sync word, which chance imitates more easily. Tuned on simulation.
_SHORT_SYNC_ERROR_RATE = 0.27
# A search accepts one wrong bit in so many, and a lock, which tries only one place, accepts more.
# Both were tuned on simulation.
_SEARCH_BITS_PER_ERROR = 7
_LOCK_BITS_PER_ERROR = 5
# Other data comes this close to a long sync word at one place in 10^12.
_SURE_SYNC_ERRORS = 4
# So many sync words show a slip of a few bits, if their error rate at some other bit offset is
# less than this share of the rate where they are due. Both were tuned on simulation.
_BIT_SLIP_FRAMES = 6
_BIT_SLIP_ERROR_SHARE = 0.4
_SEARCH_WINDOW_BYTES = 1 << 16


class PooledSyncs(NamedTuple):
    """What the sync words of a few frames in a row show together."""

    error_rate: float
    bits: int
    """How many were compared. Less than POOLED_BITS means that the file ended."""


def find_sync_words(packing: Packing, raw: Bytes, max_errors: int | None = None) -> list[int]:
    """The byte offsets that match well enough for a search, or with at most `max_errors`."""
    if max_errors is None:
        max_errors = packing.sync.compared_bits // _SEARCH_BITS_PER_ERROR
    hits = np.flatnonzero(packing.sync.errors_at_each_byte(raw) <= max_errors).tolist()
    return [hit for hit in hits if not _is_other_byte_order(packing, raw, hit)]


def _is_other_byte_order(packing: Packing, raw: Bytes, hit: int) -> bool:
    """Sixteen-bit words of the other byte order, read one byte off, come close to the sync too."""
    if not packing.has_spare_bits:
        return False
    sync = packing.sync
    errors = sync.errors_at_start(raw[hit:])
    for start in (hit - 1, hit + 1):
        if 0 <= start <= raw.size - sync.size_bytes:
            swapped = raw[start : start + sync.size_bytes].reshape(-1, 2)[:, ::-1].ravel()
            if sync.errors_at_start(swapped) < errors:
                return True
    return False


class AlignedSyncDetector:
    """A `SyncDetector` for frames of one packing and one stride."""

    def __init__(self, file: BinaryIO, packing: Packing, stride: int) -> None:
        self._file = file
        self._packing = packing
        self._sync = packing.sync
        self._max_lock_errors = packing.sync.compared_bits // _LOCK_BITS_PER_ERROR
        self.period = stride
        self.search_window = _SEARCH_WINDOW_BYTES
        self.restart_offset = 1
        self._last_read_position = -1
        self._last_read: Bytes = np.zeros(0, np.uint8)

    def read_frame(self, position: int) -> Bytes:
        """One stride and the sync word after it. The reader and the flywheel share one read."""
        if position != self._last_read_position:
            self._last_read = read_at(self._file, position, self.period + self._sync.size_bytes)
            self._last_read_position = position
        return self._last_read

    def has_room_for_sync(self, position: int) -> bool:
        return read_at(self._file, position, self._sync.size_bytes).size == self._sync.size_bytes

    def pool_syncs(self, position: int) -> PooledSyncs:
        """Compare the next few sync words, supposing that a frame starts here."""
        errors = 0
        bits = 0
        while bits < POOLED_BITS:
            raw = read_at(self._file, position, self._sync.size_bytes)
            if raw.size < self._sync.size_bytes:
                break
            errors += self._sync.errors_at_start(raw)
            bits += self._sync.compared_bits
            position += self.period
        return PooledSyncs(errors / max(bits, 1), bits)

    def starts_with_frames(self) -> bool:
        """Whether the file's first byte can be locked to, without a search."""
        if self.pool_syncs(0).error_rate >= _COAST_ERROR_RATE:
            return False
        return not self._has_slipped_by_bits(self.period)

    def candidates(self, first: int) -> list[FrameStart]:
        raw = read_at(self._file, first, self.search_window + self._sync.size_bytes - 1)
        return [FrameStart(first + offset) for offset in find_sync_words(self._packing, raw)]

    def verify(self, candidate: FrameStart, earliest: int) -> FrameStart | None:
        position = candidate.position
        needs_support = not self._packing.has_long_sync
        if needs_support and self.pool_syncs(position).error_rate >= VERIFY_ERROR_RATE:
            return None
        # Frames before it may have been too damaged for the search.
        while position - self.period >= earliest and self._resembles_sync(position - self.period):
            position -= self.period
        return FrameStart(position)

    def find_due(self, current: FrameStart) -> FrameStart | None:
        due_bytes = self.read_frame(current.position)[self.period :]
        if due_bytes.size < self._sync.size_bytes:
            return None
        if self._sync.errors_at_start(due_bytes) > self._max_lock_errors:
            return None
        return FrameStart(current.position + self.period)

    def find_slipped(self, current: FrameStart) -> FrameStart | None:
        """Bytes were lost or gained, even if a second fault restores the spacing further on."""
        if not self._packing.has_long_sync:
            return None
        first = current.position + 1
        two_frames = read_at(self._file, first, 2 * self.period - 1)
        offsets = find_sync_words(self._packing, two_frames, _SURE_SYNC_ERRORS)
        return FrameStart(first + offsets[0]) if offsets else None

    def can_coast(self, current: FrameStart) -> bool:
        is_last = self.read_frame(current.position).size < self.period + self._sync.size_bytes
        if is_last:
            return True
        due = current.position + self.period
        pooled = self.pool_syncs(due)
        # The last few sync words are too few to judge by, but a file of whole frames supports them.
        ends_whole = pooled.bits < POOLED_BITS and self._is_whole_frames_from(due)
        if pooled.error_rate > _COAST_ERROR_RATE and not ends_whole:
            return False
        return not self._has_slipped_by_bits(due)

    def _is_whole_frames_from(self, position: int) -> bool:
        return (self._file.seek(0, os.SEEK_END) - position) % self.period == 0

    def _resembles_sync(self, position: int) -> bool:
        """A loose test, for a place where a sync word is due anyway."""
        max_rate = _COAST_ERROR_RATE if self._packing.has_long_sync else _SHORT_SYNC_ERROR_RATE
        errors = self._sync.errors_at_start(read_at(self._file, position, self._sync.size_bytes))
        return errors <= max_rate * self._sync.compared_bits

    def _has_slipped_by_bits(self, position: int) -> bool:
        """A short sync word that has moved by a bit or two still looks roughly like itself."""
        if self._packing.has_long_sync:
            return False
        # With a byte more at either side, the due place is at bit 8.
        size = self._sync.size_bytes + 2
        errors = []
        for frame in range(_BIT_SLIP_FRAMES):
            raw = read_at(self._file, max(position + frame * self.period - 1, 0), size)
            if raw.size == size:
                errors.append(self._sync.errors_at_each_bit(raw))
        if not errors:
            return False
        rates = np.sum(errors, axis=0) / (len(errors) * self._sync.compared_bits)
        best_of_either_polarity = min(rates.min(), 1 - rates.max())
        return bool(best_of_either_polarity < _BIT_SLIP_ERROR_SHARE * rates[8])
