"""Find the start of each MSU-MR line in the imager's byte stream, at any bit offset."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.quality.repeats import first_copies
from seastar_sdr.decoder.timing.time_code import Codes
from seastar_sdr.decoder.timing.timeline import join_words

Bytes = NDArray[np.uint8]
Indices = NDArray[np.int64]

SYNC_BITS = 8 * len(layout.LINE_SYNC)
# Random bytes come this close once in 10^8; at 8% errors, 99% of true syncs do.
_MAX_SYNC_ERRORS = 10
# Where a sync is due there is only one place to try, and random bytes pass once in 10^4.
_MAX_DUE_SYNC_ERRORS = 17
_HEADER_BYTES = layout.SPACECRAFT_BYTE + 1


@dataclass(frozen=True)
class Syncs:
    """An entry for each line whose sync was found."""

    offsets: Indices
    """In bytes, among the imager's bytes as they were received."""
    bit_shifts: Indices
    """How many bits into that byte the line begins."""
    headers: Bytes
    """The sync, the time and the spacecraft."""

    def __getitem__(self, chosen: Indices) -> "Syncs":
        return Syncs(self.offsets[chosen], self.bit_shifts[chosen], self.headers[chosen])

    @property
    def frames(self) -> Indices:
        return self.offsets // PIECE_BYTES

    @property
    def codes(self) -> Codes:
        return join_words(self.headers[:, layout.TIME], 8)

    @property
    def errors(self) -> Indices:
        pattern = np.frombuffer(layout.LINE_SYNC, np.uint8)
        return np.bitwise_count(self.headers[:, : pattern.size] ^ pattern).sum(axis=1)


@njit(cache=True, nogil=True)
def _errors_at(stream: Bytes, bit: int, pattern: np.uint64) -> int:
    word, first = np.uint64(0), bit >> 3
    for k in range(8):
        word = word << np.uint64(8) | np.uint64(stream[first + k])
    word = word << np.uint64(bit & 7) | np.uint64(stream[first + 8] >> (8 - (bit & 7)))
    word, errors = word ^ pattern, 0
    while word:
        word &= word - np.uint64(1)
        errors += 1
    return errors


@njit(cache=True, nogil=True)
def _sync_bits(stream: Bytes, pattern: np.uint64) -> Indices:
    """Every bit is tried, but only where a sync does not simply follow the last."""
    hits, count = np.empty(stream.size // PIECE_BYTES + 1, np.int64), 0
    bit, stop = 0, 8 * (stream.size - _HEADER_BYTES)
    is_due = False
    while bit < stop:
        if not is_due and _errors_at(stream, bit, pattern) > _MAX_SYNC_ERRORS:
            bit += 1
            continue
        hits[count] = bit
        count += 1
        due = bit + 8 * LINE_BYTES
        is_due = due < stop and _errors_at(stream, due, pattern) <= _MAX_DUE_SYNC_ERRORS
        # Lines overlap nowhere, however many syncs a damaged file may hold.
        bit = due if is_due else bit + 8 * PIECE_BYTES
    return hits[:count]


def moved_up(data: Bytes, bits: NDArray[np.integer] | int) -> Bytes:
    """Rows of bytes, as they read from so many bits in. The last byte is filled with zeros."""
    pairs = data.astype(np.uint16) << 8
    pairs[..., :-1] |= data[..., 1:]
    return (pairs >> (8 - np.asarray(bits, np.uint16))[..., None]).astype(np.uint8)


def find_syncs(store: FrameStore) -> Syncs:
    pattern = np.uint64(int.from_bytes(layout.LINE_SYNC))
    bits, headers, tail = [], [], np.zeros(0, np.uint8)
    for frames, batch in store.batches():
        stream = np.concatenate([tail, layout.imager_bytes(batch).ravel()])
        hits = _sync_bits(stream, pattern)
        bits.append(hits + 8 * (frames.start * PIECE_BYTES - tail.size))
        rows = stream[hits[:, None] // 8 + np.arange(_HEADER_BYTES + 1)]
        headers.append(moved_up(rows, hits % 8)[:, :_HEADER_BYTES])
        tail = stream[-_HEADER_BYTES:]
    offsets, bit_shifts = np.divmod(np.concatenate(bits), 8)
    return Syncs(offsets, bit_shifts, np.concatenate(headers))


def without_repeats(syncs: Syncs, store: FrameStore) -> Syncs:
    frames = syncs.frames

    def first_frame_of(line: int) -> Bytes:
        return layout.imager_bytes(store.read(frames[line], frames[line] + 1))

    is_cut_short = np.r_[np.diff(syncs.offsets) < LINE_BYTES, False]
    is_cut_short[-1] = syncs.offsets[-1] + LINE_BYTES > len(store) * PIECE_BYTES
    return syncs[first_copies(syncs.codes, is_cut_short, first_frame_of)]
