"""Rebuild MSU-MR lines from frames that carry no counter.

Each frame's bytes are given a place in the stream that was sent. Line syncs and their times say
how much is missing between them; the sample clock, or else the picture itself, says where.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import unpack_ten_bit
from framing.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.timeline import DAY_MS, Timeline, build_timeline, count_lines, join_words
from seastar_sdr.decoder.voting import vote_bits

Bytes = NDArray[np.uint8]
Indices = NDArray[np.int64]

# Random bytes come this close once in 10^8; at 8% errors, 99% of true syncs do.
_MAX_SYNC_ERRORS = 10
_HEADER_BYTES = layout.SPACECRAFT_BYTE + 1
# Five frames hold a whole number of pixel groups, so alignment shows a loss only modulo five.
_ALIGNMENTS = 5
_CLEAR_MARGIN = 0.85
_MAX_FRAMES_TO_PLACE = 100


@dataclass(frozen=True)
class Placement:
    """`places` holds each frame's byte offset from the first line's start.

    A frame whose place is unknown is put wholly before that start, where no line looks.
    """

    places: Indices
    timeline: Timeline
    """Of the lines that have any pixels. Its `scan_index` times LINE_BYTES is a line's place."""
    headers: Bytes
    sync_frames: Indices
    sync_time_s: NDArray[np.float64]
    """These three are of the lines whose sync was found."""
    line_shifts: Indices
    """How many bits into its first byte each line begins."""

    @cached_property
    def reach(self) -> Indices:
        """Like `places`, but never falling, so that it can be searched."""
        return np.maximum.accumulate(self.places)


@njit(cache=True, nogil=True)
def _is_sync(stream: Bytes, bit: int, pattern: np.uint64) -> bool:
    word, first = np.uint64(0), bit >> 3
    for k in range(8):
        word = word << np.uint64(8) | np.uint64(stream[first + k])
    word = word << np.uint64(bit & 7) | np.uint64(stream[first + 8] >> (8 - (bit & 7)))
    word, errors = word ^ pattern, 0
    while word:
        word &= word - np.uint64(1)
        errors += 1
    return errors <= _MAX_SYNC_ERRORS


@njit(cache=True, nogil=True)
def _sync_bits(stream: Bytes, pattern: np.uint64) -> Indices:
    """Every bit is tried, but only where a sync does not simply follow the last."""
    hits, count = np.empty(stream.size // PIECE_BYTES + 1, np.int64), 0
    bit, stop = 0, 8 * (stream.size - _HEADER_BYTES)
    while bit < stop:
        if _is_sync(stream, bit, pattern):
            hits[count], count, due = bit, count + 1, bit + 8 * LINE_BYTES
            # Lines overlap nowhere, however many syncs a damaged file may hold.
            bit = due if due < stop and _is_sync(stream, due, pattern) else bit + 8 * PIECE_BYTES
        else:
            bit += 1
    return hits[:count]


def moved_up(data: Bytes, bits: NDArray[np.integer] | int) -> Bytes:
    """Rows of bytes, as they read from so many bits in. The last byte is filled with zeros."""
    pairs = data.astype(np.uint16) << 8
    pairs[..., :-1] |= data[..., 1:]
    return (pairs >> (8 - np.asarray(bits, np.uint16))[..., None]).astype(np.uint8)


def _find_syncs(store: FrameStore) -> tuple[Indices, Bytes]:
    """Offsets in bits, in the imager bytes as received, and the start of each line's header."""
    pattern = np.uint64(int.from_bytes(layout.LINE_SYNC))
    offsets, headers, tail = [], [], np.zeros(0, np.uint8)
    for frames, batch in store.batches():
        stream = np.concatenate([tail, layout.imager_bytes(batch).ravel()])
        hits = _sync_bits(stream, pattern)
        offsets.append(hits + 8 * (frames.start * PIECE_BYTES - tail.size))
        headers.append(
            moved_up(stream[hits[:, None] // 8 + np.arange(_HEADER_BYTES + 1)], hits % 8)
        )
        tail = stream[-_HEADER_BYTES:]
    return np.concatenate(offsets), np.concatenate(headers)[:, :_HEADER_BYTES]


def _roughness(piece: Bytes, place: int) -> float:
    """How jagged a frame's pixels would be if it lay here."""
    columns = (place + np.arange(PIECE_BYTES)) % LINE_BYTES
    is_group = (columns >= layout.EARTH.start) & (columns < layout.EARTH.stop) & (columns % 5 == 0)
    starts = np.flatnonzero(is_group[:-4])
    words = unpack_ten_bit(piece[starts[:, None] + np.arange(5)]).astype(np.int64)
    return float(np.abs(np.diff(words, axis=1)).mean())


def _share_out(
    store: FrameStore, frames: range, places: Indices, missing: int, shift: int
) -> list[int | None]:
    """How many of the missing frames went before each of these; None where that cannot be told."""
    unknown: list[int | None] = [None] * len(frames)
    if not 0 < len(frames) <= _MAX_FRAMES_TO_PLACE:
        return unknown
    before, shares = 0, []
    for piece, frame in zip(
        moved_up(layout.imager_bytes(store.read(frames.start, frames.stop)), shift),
        frames,
        strict=True,
    ):
        fits = [
            _roughness(piece, int(places[frame]) + (before + more) * PIECE_BYTES)
            for more in range(_ALIGNMENTS)
        ]
        best, second = np.sort(fits)[:2]
        is_clear = best < _CLEAR_MARGIN * second
        before += int(np.argmin(fits)) if is_clear else 0
        shares.append(before if is_clear else None)
    # Whole fives cannot be seen, so they can be placed only if there is just one break.
    if (
        missing >= _ALIGNMENTS
        and missing % _ALIGNMENTS
        and set(shares) <= {None, 0, missing % _ALIGNMENTS}
    ):
        return [share and missing for share in shares]
    return shares if before <= missing < _ALIGNMENTS else unknown


def _break_by_neighbours(
    store: FrameStore, frames: range, places: Indices, missing: int, shift: int
) -> list[int | None]:
    """Frames before a missing run are like the line above, and the rest like that below."""
    first, stop = max(frames.start - 14, 0), min(frames.stop + 14, len(store))
    stream = moved_up(layout.imager_bytes(store.read(first, stop)).ravel(), shift).astype(np.int16)
    costs = np.full((2, len(frames)), np.nan)
    for (after, way), (n, frame) in product(enumerate((-1, 1)), enumerate(frames)):
        columns = (
            places[frame] + after * missing * PIECE_BYTES + np.arange(PIECE_BYTES)
        ) % LINE_BYTES
        # Every fifth byte is the top of a pixel.
        own = (
            np.flatnonzero((columns % 5 == 0) & (columns >= layout.EARTH.start))
            + (frame - first) * PIECE_BYTES
        )
        other = own + way * LINE_BYTES
        if other[0] >= 0 and other[-1] < stream.size:
            costs[after, n] = np.abs(stream[own] - stream[other]).mean()
    if np.isnan(costs).all():
        return [None] * len(frames)
    # With no line on one side, that side is given a middling likeness.
    costs = np.log(np.nan_to_num(costs, nan=3 * float(np.nanmin(costs)) + 1) + 0.3)
    totals = np.r_[0, np.cumsum(costs[0] - costs[1])]
    # Over a plain scene, several places for the break fit about as well.
    earliest, latest = np.flatnonzero(totals < totals.min() + 0.5)[[0, -1]]
    return [0 if n < earliest else None if n < latest else missing for n in range(len(frames))]


def _line_times(
    headers: Bytes,
    elapsed_s: NDArray[np.float64],
    error_rates: NDArray[np.float64],
    near_s: float | None,
) -> Timeline:
    codes = join_words(headers[:, layout.TIME], 8)
    first_ms = int(layout.utc_of_day_ms(vote_bits(codes[:15], 7, 0xFFFF << 16)[:1])[0])
    timeline = build_timeline(codes, elapsed_s, error_rates, layout.time_code(first_ms))
    day_s = DAY_MS / 1000
    days = round(((day_s / 2 if near_s is None else near_s) - timeline.time_s[0]) / day_s)
    return replace(timeline.shifted(days * day_s), dated=near_s is not None)


def _all_lines(found: Timeline, numbers: Indices, places: Indices) -> Timeline:
    """Add the lines whose header was lost, and leave out a last line that the input cuts short."""
    known = places[places >= 0]
    lines = np.unique(np.r_[known // LINE_BYTES, (known + PIECE_BYTES - 1) // LINE_BYTES, numbers])
    lines = lines[lines * LINE_BYTES + layout.EARTH.stop <= places[-1] + PIECE_BYTES]
    own = np.searchsorted(numbers, lines, "right") - 1
    time_s = found.time_s[own] + (lines - numbers[own]) * layout.LINE_PERIOD_S
    return Timeline(
        time_s, lines, found.corrected[own] | (lines != numbers[own]), found.dated, found.is_frozen
    )


def place_frames(store: FrameStore, near_s: float | None) -> Placement | None:
    """None if the frames hold no whole line."""
    bits, headers = _find_syncs(store)
    offsets, bit_shifts = np.divmod(bits, 8)
    # LRPT relays the same line headers, but not at this spacing.
    if (
        offsets.size == 0
        or 2 * np.count_nonzero(np.diff(offsets) % (PIECE_BYTES // 2)) > offsets.size
    ):
        return None
    sync_frames = offsets // PIECE_BYTES
    errors = np.bitwise_count(headers[:, :8] ^ np.frombuffer(layout.LINE_SYNC, np.uint8)).sum(
        axis=1
    )
    if errors.any() and not store.sync_errors.any():
        # Whoever wrote the file has put its markers back whole.
        store.recount(
            np.bincount(sync_frames, errors, len(store)),
            64 * np.bincount(sync_frames, minlength=len(store)),
        )
    places = count_lines(store.arrivals_s, layout.FRAME_PERIOD_S) * PIECE_BYTES
    sync_places = places[sync_frames] + offsets % PIECE_BYTES
    at_least = np.r_[0, np.cumsum(-(-np.diff(sync_places) // LINE_BYTES))]
    found = _line_times(
        headers, at_least * layout.LINE_PERIOD_S, store.error_rates()[sync_frames], near_s
    )
    numbers = np.r_[0, np.cumsum(np.maximum(np.diff(found.scan_index), np.diff(at_least)))]
    # How far each sync lies ahead of where the frames received would put it.
    shifts = numbers * LINE_BYTES - sync_places
    places = (
        places
        + shifts[np.maximum(np.searchsorted(sync_frames, np.arange(places.size), "right") - 1, 0)]
    )
    for sync in np.flatnonzero(np.diff(shifts)):
        between = range(sync_frames[sync] + 1, sync_frames[sync + 1])
        missing, remainder = divmod(int(shifts[sync + 1] - shifts[sync]), PIECE_BYTES)
        shares = (
            [None] * len(between)
            if remainder
            else _share_out(store, between, places, missing, bit_shifts[sync])
        )
        if (
            not remainder
            and missing > 0
            and 0 < len(between) < 14
            and (missing % _ALIGNMENTS == 0 or set(shares) == {None})
        ):
            shares = _break_by_neighbours(store, between, places, missing, bit_shifts[sync])
        for frame, share in zip(between, shares, strict=True):
            places[frame] = -PIECE_BYTES if share is None else places[frame] + share * PIECE_BYTES
    timeline = _all_lines(found, numbers, places)
    own_shifts = bit_shifts[np.searchsorted(numbers, timeline.scan_index, "right") - 1]
    placement = Placement(places, timeline, headers, sync_frames, found.time_s, own_shifts)
    return placement if timeline.time_s.size else None


def frames_of(placement: Placement, line: int) -> list[tuple[int, slice, slice]]:
    """The frames that hold a line: each one's number, its bytes, and where they go in the line."""
    start = int(placement.timeline.scan_index[line]) * LINE_BYTES
    first, stop = np.searchsorted(placement.reach, [start - PIECE_BYTES + 1, start + LINE_BYTES])
    parts = []
    for frame in range(first, stop):
        at = int(placement.places[frame]) - start
        low, high = max(at, 0), min(at + PIECE_BYTES, LINE_BYTES)
        if low < high:
            parts.append((frame, slice(low - at, high - at), slice(low, high)))
    return parts


def assemble(
    store: FrameStore, placement: Placement, lines: Sequence[int], columns: slice = slice(None)
) -> tuple[Bytes, NDArray[np.bool_]]:
    """These bytes of each line, and which of them were lost."""
    row, is_lost = np.empty(LINE_BYTES, np.uint8), np.empty(LINE_BYTES, np.bool_)
    shape = len(lines), row[columns].size
    data, lost = np.empty(shape, np.uint8), np.empty(shape, np.bool_)
    for n, line in enumerate(lines):
        row[:], is_lost[:] = 0, True
        if parts := [
            part
            for part in frames_of(placement, line)
            if part[2].start <= (columns.stop or LINE_BYTES)
        ]:
            first = parts[0][0]
            pieces = layout.imager_bytes(store.read(first, parts[-1][0] + 1))
            for frame, source, target in parts:
                row[target], is_lost[target] = pieces[frame - first, source], False
        if shift := placement.line_shifts[line]:
            row[:] = moved_up(row, shift)
            is_lost[:-1] |= is_lost[1:]
        data[n], lost[n] = row[columns], is_lost[columns]
    return data, lost
