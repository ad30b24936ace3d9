"""Rebuild MSU-MR lines from frames that carry no counter.

Each frame's bytes are given a place in the stream that was sent. Line syncs and their times say
how much is missing between them; the sample clock, or else the picture itself, says where.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from framing.frame import unpack_ten_bit
from framing.storage.selection import read_frames
from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.meteor.syncs import (
    SYNC_BITS,
    Bytes,
    Indices,
    Syncs,
    find_syncs,
    moved_up,
    without_repeats,
)
from seastar_sdr.decoder.timing.timeline import DAY_MS, Timeline, build_timeline, count_lines
from seastar_sdr.decoder.voting import vote_bits

# Five frames hold a whole number of pixel groups, so alignment shows a loss only modulo five.
_ALIGNMENTS = 5
_CLEAR_MARGIN = 0.85
_MAX_FRAMES_TO_PLACE = 100
# A few ticks of the time code.
_SAME_TIME_S = 0.02
_FRAMES_PER_LINE = -(-LINE_BYTES // PIECE_BYTES)
UNPLACED = -(1 << 60)
"""The place of a frame that cannot be placed: before the first line, where no line looks."""


@dataclass(frozen=True)
class Placement:
    """`places` holds each frame's byte offset from the first line's start, or UNPLACED."""

    places: Indices
    timeline: Timeline
    """Of the lines that have any pixels. Its `scan_index` times LINE_BYTES is a line's place."""
    headers: Bytes
    sync_frames: Indices
    sync_time_s: NDArray[np.float64]
    """These three are of the lines whose sync was found."""
    line_shifts: Indices
    """How many bits into its first byte each line begins."""
    is_unconfirmed: NDArray[np.bool_]
    """For each line: the frames after its sync were more than, or other than, the times allow."""
    dropped_frames: int

    @cached_property
    def reach(self) -> Indices:
        """Like `places`, but never falling, so that it can be searched."""
        return np.maximum.accumulate(self.places)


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
    syncs: Syncs, sync_places: Indices, error_rates: NDArray[np.float64], near_s: float | None
) -> Timeline:
    """`sync_places` are by the frames received, or by the sample clock where there is one."""
    codes = syncs.codes
    first_ms = int(layout.utc_of_day_ms(vote_bits(codes[:15], 7, 0xFFFF << 16)[:1])[0])
    # An odd distance means frames lost or gained, and then only the times can count the lines.
    spanned, odd_bytes = np.divmod(np.diff(sync_places), LINE_BYTES)
    steps = np.r_[0, np.cumsum(np.where(odd_bytes == 0, spanned, 1))]
    timeline = build_timeline(
        codes, steps * layout.LINE_PERIOD_S, error_rates, layout.time_code(first_ms)
    )
    day_s = DAY_MS / 1000
    days = round(((day_s / 2 if near_s is None else near_s) - timeline.time_s[0]) / day_s)
    return timeline.shifted(days * day_s).with_date(near_s is not None)


def _all_lines(found: Timeline, places: Indices) -> Timeline:
    """Add the lines between syncs whose header was lost, and leave out a last one that is cut short.

    Past the last sync nothing shows that the frames still hold lines.
    """
    numbers, known = found.scan_index, places[places >= 0]
    # A frame that only ends in a line would have shown its sync, if that were a line at all.
    touched = known // LINE_BYTES
    lines = np.unique(np.r_[touched[touched < numbers[-1]], numbers])
    lines = lines[lines * LINE_BYTES + layout.EARTH.stop <= places.max() + PIECE_BYTES]
    own = np.searchsorted(numbers, lines, "right") - 1
    has_no_header = lines != numbers[own]
    following = np.minimum(own + has_no_header, numbers.size - 1)
    # Such a line's time holds only if the lines at both sides lead to it.
    from_before_s = found.time_s[own] + (lines - numbers[own]) * layout.LINE_PERIOD_S
    from_after_s = found.time_s[following] + (lines - numbers[following]) * layout.LINE_PERIOD_S
    is_nearer_after = numbers[following] - lines < lines - numbers[own]
    disagree = np.abs(from_before_s - from_after_s) > _SAME_TIME_S
    return replace(
        found,
        time_s=np.where(is_nearer_after, from_after_s, from_before_s),
        scan_index=lines,
        corrected=found.corrected[own] | has_no_header,
        uncertain=found.is_uncertain[own] | found.is_uncertain[following] | disagree,
    )


def _share_missing(
    store: FrameStore, frames: range, places: Indices, missing: int, bit_shift: int
) -> list[int | None]:
    """For the frames between two syncs: how many of the missing ones went before each."""
    shares = _share_out(store, frames, places, missing, bit_shift)
    is_invisible = missing % _ALIGNMENTS == 0 or set(shares) == {None}
    if is_invisible and 0 < len(frames) <= _FRAMES_PER_LINE:
        return _break_by_neighbours(store, frames, places, missing, bit_shift)
    return shares


def _are_lines(syncs: Syncs) -> bool:
    """LRPT relays the same line headers, but not at this spacing."""
    is_odd = np.diff(syncs.offsets) % (PIECE_BYTES // 2) != 0
    return syncs.offsets.size > 0 and 2 * int(is_odd.sum()) <= syncs.offsets.size


def place_frames(store: FrameStore, near_s: float | None) -> Placement | None:
    """None if the frames hold no whole line."""
    syncs = find_syncs(store)
    if not _are_lines(syncs):
        return None
    if syncs.errors.any() and not store.sync_errors.any():
        # Whoever wrote the file has put its markers back whole.
        store.recount(
            np.bincount(syncs.frames, syncs.errors, len(store)),
            SYNC_BITS * np.bincount(syncs.frames, minlength=len(store)),
        )
    syncs = without_repeats(syncs, store)
    sync_frames = syncs.frames
    places = count_lines(store.arrivals_s, layout.FRAME_PERIOD_S) * PIECE_BYTES
    sync_places = places[sync_frames] + syncs.offsets % PIECE_BYTES
    found = _line_times(syncs, sync_places, store.error_rates()[sync_frames], near_s)
    line_places = found.scan_index * LINE_BYTES

    # How far each sync lies ahead of where the frames received would put it.
    shifts = line_places - sync_places
    latest_sync = np.maximum(np.searchsorted(sync_frames, np.arange(len(store)), "right") - 1, 0)
    places += shifts[latest_sync]
    is_unconfirmed, has_surplus = np.zeros((2, sync_frames.size), np.bool_)
    for sync in np.flatnonzero(np.diff(shifts)):
        between = range(sync_frames[sync] + 1, sync_frames[sync + 1])
        missing, odd_bytes = divmod(int(shifts[sync + 1] - shifts[sync]), PIECE_BYTES)
        bit_shift = syncs.bit_shifts[sync]
        is_plain_loss = missing > 0 and odd_bytes == 0
        has_surplus[sync] = missing < 0
        shares: list[int | None] = [None] * len(between)
        if is_plain_loss:
            shares = _share_missing(store, between, places, missing, bit_shift)
        if set(shares) == {None} and (not is_plain_loss or len(between) > _FRAMES_PER_LINE):
            # Junk, a repetition or a join. The line itself may be whole, and its picture will tell.
            is_unconfirmed[sync] = True
            end = min(line_places[sync] + LINE_BYTES, line_places[sync + 1] - PIECE_BYTES // 2)
            shares = [0 if places[frame] < end else None for frame in between]
            if is_plain_loss:
                # The loss may have begun within the line, whose end is then another scan's.
                near = between[: 2 * _FRAMES_PER_LINE]
                found_shares = _break_by_neighbours(store, near, places, missing, bit_shift)
                whole = found_shares.count(0)
                shares[whole:] = [None] * (len(shares) - whole)
        for frame, share in zip(between, shares, strict=True):
            places[frame] = UNPLACED if share is None else places[frame] + share * PIECE_BYTES

    timeline = _all_lines(found, places)
    if timeline.time_s.size == 0:
        return None
    own_sync = np.searchsorted(found.scan_index, timeline.scan_index, "right") - 1
    # An input may begin and end within a line.
    is_outside = (places < -LINE_BYTES) | (places > line_places[-1] + 2 * LINE_BYTES)
    is_dropped = np.where(places == UNPLACED, has_surplus[latest_sync], is_outside)
    return Placement(
        places=places,
        timeline=timeline,
        headers=syncs.headers,
        sync_frames=sync_frames,
        sync_time_s=found.time_s,
        line_shifts=syncs.bit_shifts[own_sync],
        is_unconfirmed=is_unconfirmed[own_sync],
        dropped_frames=int(np.count_nonzero(is_dropped)),
    )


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
        last_column = columns.stop or LINE_BYTES
        parts = [part for part in frames_of(placement, line) if part[2].start <= last_column]
        pieces = layout.imager_bytes(read_frames(store, [frame for frame, _, _ in parts]))
        for piece, (_, source, target) in zip(pieces, parts, strict=True):
            row[target], is_lost[target] = piece[source], False
        if shift := placement.line_shifts[line]:
            row[:] = moved_up(row, shift)
            is_lost[:-1] |= is_lost[1:]
        data[n], lost[n] = row[columns], is_lost[columns]
    return data, lost
