"""Find the start of each MSU-MR line in the imager's byte stream, at any bit offset.

The hard correlator searches for the 64-bit line sync. Once it has found one, it tests only the
place where the next is due, with a looser threshold, and searches again if that fails.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.hard_correlator import SyncWord
from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.quality.repeats import first_copies
from seastar_sdr.decoder.timing.time_code import Codes
from seastar_sdr.decoder.timing.timeline import join_words

Bytes = NDArray[np.uint8]
Indices = NDArray[np.int64]

_SYNC_WORD = SyncWord.from_bytes(layout.LINE_SYNC)
SYNC_BITS = _SYNC_WORD.compared_bits
# Random bytes come this close once in 10^8; at 8% errors, 99% of true syncs do.
_MAX_SYNC_ERRORS = 10
# Where a sync is due there is only one place to try, and random bytes pass once in 10^4.
_MAX_DUE_SYNC_ERRORS = 17
_HEADER_BYTES = layout.SPACECRAFT_BYTE + 1


@dataclass(frozen=True)
class LineSyncs:
    """An entry for each line whose sync was found."""

    offsets: Indices
    """In bytes, among the imager's bytes as they were received."""
    bit_shifts: Indices
    """How many bits into that byte the line begins."""
    headers: Bytes
    """The sync, the time and the spacecraft."""

    def __getitem__(self, chosen: Indices) -> "LineSyncs":
        return LineSyncs(self.offsets[chosen], self.bit_shifts[chosen], self.headers[chosen])

    @property
    def frames(self) -> Indices:
        """The number of the frame in which each line begins."""
        return self.offsets // PIECE_BYTES

    @property
    def codes(self) -> Codes:
        """The time code of each line."""
        return join_words(self.headers[:, layout.TIME], 8)

    @property
    def errors(self) -> Indices:
        """Wrong bits in each line's sync."""
        pattern = np.frombuffer(layout.LINE_SYNC, np.uint8)
        return np.bitwise_count(self.headers[:, : pattern.size] ^ pattern).sum(axis=1)


def _find_line_starts(stream: Bytes) -> Indices:
    """The bit offset of each sync that has the rest of its header within the stream."""
    stop_bit = 8 * (stream.size - _HEADER_BYTES)
    starts = []
    bit = _SYNC_WORD.find_first_bit(stream, 0, _MAX_SYNC_ERRORS)
    while bit is not None and bit < stop_bit:
        starts.append(bit)
        due = bit + 8 * LINE_BYTES
        if due < stop_bit and _SYNC_WORD.errors_at_bit(stream, due) <= _MAX_DUE_SYNC_ERRORS:
            bit = due
        else:
            # No two lines start within a frame's length, however many syncs a damaged file holds.
            bit = _SYNC_WORD.find_first_bit(stream, bit + 8 * PIECE_BYTES, _MAX_SYNC_ERRORS)
    return np.array(starts, np.int64)


def shift_left(data: Bytes, bits: NDArray[np.integer] | int) -> Bytes:
    """Shift each row of bytes left by 0 to 7 bits. The last byte is filled with zeros."""
    byte_pairs = data.astype(np.uint16) << 8
    byte_pairs[..., :-1] |= data[..., 1:]
    right_shifts = 8 - np.asarray(bits, np.uint16)
    return (byte_pairs >> right_shifts[..., None]).astype(np.uint8)


def find_syncs(store: FrameStore) -> LineSyncs:
    start_bits = []
    headers = []
    # The end of each batch is searched with the next, since a header may straddle the two.
    carried_over = np.zeros(0, np.uint8)
    for frames, batch in store.batches():
        stream = np.concatenate([carried_over, layout.imager_bytes(batch).ravel()])
        stream_first_byte = frames.start * PIECE_BYTES - carried_over.size
        starts = _find_line_starts(stream)
        start_bits.append(starts + 8 * stream_first_byte)
        unshifted_headers = stream[starts[:, None] // 8 + np.arange(_HEADER_BYTES + 1)]
        headers.append(shift_left(unshifted_headers, starts % 8)[:, :_HEADER_BYTES])
        carried_over = stream[-_HEADER_BYTES:]
    offsets, bit_shifts = np.divmod(np.concatenate(start_bits), 8)
    return LineSyncs(offsets, bit_shifts, np.concatenate(headers))


def without_repeats(syncs: LineSyncs, store: FrameStore) -> LineSyncs:
    """Keep one copy of each line that a recorder wrote more than once."""
    frames = syncs.frames

    def first_frame_of(line: int) -> Bytes:
        return layout.imager_bytes(store.read(frames[line], frames[line] + 1))

    bytes_to_next = np.diff(syncs.offsets, append=len(store) * PIECE_BYTES)
    is_cut_short = bytes_to_next < LINE_BYTES
    return syncs[first_copies(syncs.codes, is_cut_short, first_frame_of)]
