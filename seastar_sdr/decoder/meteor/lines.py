"""Rebuild MSU-MR lines from frames that carry no counter.

Each frame's piece of the imager's stream is given a *place*: its byte offset in the stream as it was
sent. Line syncs and their times say how much is missing between them. The sample clock says where,
or else `lost_frames` finds that from the pixels. A lost frame then costs only its own pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from framing.storage.selection import read_frames
from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.layout import FRAMES_PER_LINE, LINE_BYTES, PIECE_BYTES
from seastar_sdr.decoder.meteor.lost_frames import Loss, LostBefore
from seastar_sdr.decoder.meteor.syncs import (
    SYNC_BITS,
    Bytes,
    Indices,
    LineSyncs,
    find_syncs,
    shift_left,
    without_repeats,
)
from seastar_sdr.decoder.timing.timeline import DAY_MS, Timeline, build_timeline, count_lines
from seastar_sdr.decoder.voting import vote_bits

# The hour and minute at which the pass begins are voted over its first 15 lines.
_START_VOTE_REACH = 7
# A few ticks of the time code.
_SAME_TIME_S = 0.02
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


def _line_times(
    syncs: LineSyncs, sync_places: Indices, error_rates: NDArray[np.float64], near_s: float | None
) -> Timeline:
    """`sync_places` are by the frames received, or by the sample clock where there is one."""
    codes = syncs.codes
    first_codes = codes[: 2 * _START_VOTE_REACH + 1]
    voted = vote_bits(first_codes, _START_VOTE_REACH, layout.HOUR_AND_MINUTE_BITS)
    first_ms = int(layout.utc_of_day_ms(voted[:1])[0])
    # An odd distance means frames lost or gained, and then only the times can count the lines.
    spanned, odd_bytes = np.divmod(np.diff(sync_places), LINE_BYTES)
    steps = np.r_[0, np.cumsum(np.where(odd_bytes == 0, spanned, 1))]
    timeline = build_timeline(
        codes, steps * layout.LINE_PERIOD_S, error_rates, layout.time_code(first_ms)
    )
    day_s = DAY_MS / 1000
    # With no date, the pass is put on the first day of Unix time.
    target_s = day_s / 2 if near_s is None else near_s
    days = round((target_s - timeline.time_s[0]) / day_s)
    return timeline.shifted(days * day_s).with_date(near_s is not None)


def _all_lines(found: Timeline, places: Indices) -> Timeline:
    """Add the lines between syncs whose header was lost, and leave out a last one that is cut short.

    Past the last sync nothing shows that the frames still hold lines.
    """
    numbers = found.scan_index
    # A frame that only ends in a line would have shown its sync, if that were a line at all.
    touched = places[places >= 0] // LINE_BYTES
    lines = np.unique(np.r_[touched[touched < numbers[-1]], numbers])
    lines = lines[lines * LINE_BYTES + layout.EARTH.stop <= places.max() + PIECE_BYTES]
    # For each line, the last line with a sync that is not after it.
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


def _after_unconfirmed_sync(
    frames: range, places: Indices, end_place: int, loss: Loss | None
) -> LostBefore:
    """Keep the frames that would finish the sync's own line, and leave the rest unplaced.

    The cause is junk, a repetition or a join. The line itself may be whole, and its picture will tell.
    """
    lost_before: LostBefore = [0 if places[frame] < end_place else None for frame in frames]
    if loss:
        # The loss may have begun within the line, whose end is then another scan's.
        before_loss = loss.by_neighbouring_lines(frames[: 2 * FRAMES_PER_LINE]).count(0)
        lost_before[before_loss:] = [None] * (len(frames) - before_loss)
    return lost_before


def _place_between_syncs(
    store: FrameStore,
    syncs: LineSyncs,
    places: Indices,
    line_places: Indices,
    excess_bytes: Indices,
) -> NDArray[np.bool_]:
    """Correct `places` wherever two syncs are further apart, or nearer, than the frames between.

    `excess_bytes` is that difference after each sync but the last. Returns the unconfirmed syncs.
    """
    sync_frames = syncs.frames
    is_unconfirmed = np.zeros(sync_frames.size, np.bool_)
    for sync in np.flatnonzero(excess_bytes):
        between = range(sync_frames[sync] + 1, sync_frames[sync + 1])
        missing, odd_bytes = divmod(int(excess_bytes[sync]), PIECE_BYTES)
        loss = None
        lost_before: LostBefore = [None] * len(between)
        if missing > 0 and odd_bytes == 0:
            loss = Loss(store, places, missing, syncs.bit_shifts[sync])
            lost_before = loss.locate(between)
        is_unexplained = loss is None or len(between) > FRAMES_PER_LINE
        if set(lost_before) == {None} and is_unexplained:
            is_unconfirmed[sync] = True
            end_place = min(
                line_places[sync] + LINE_BYTES, line_places[sync + 1] - PIECE_BYTES // 2
            )
            lost_before = _after_unconfirmed_sync(between, places, end_place, loss)
        for frame, lost in zip(between, lost_before, strict=True):
            places[frame] = UNPLACED if lost is None else places[frame] + lost * PIECE_BYTES
    return is_unconfirmed


def _are_lines(syncs: LineSyncs) -> bool:
    """Whether most syncs are spaced as HRPT's are. LRPT relays the same headers at other spacings."""
    is_odd = np.diff(syncs.offsets) % (PIECE_BYTES // 2) != 0
    return syncs.offsets.size > 0 and 2 * int(is_odd.sum()) <= syncs.offsets.size


def place_frames(store: FrameStore, near_s: float | None) -> Placement | None:
    """None if the frames hold no whole line."""
    syncs = find_syncs(store)
    if not _are_lines(syncs):
        return None
    if syncs.errors.any() and not store.sync_errors.any():
        # Whoever wrote the file has put its markers back whole.
        store.set_error_counts(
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
    excess_bytes = np.diff(shifts)
    is_unconfirmed = _place_between_syncs(store, syncs, places, line_places, excess_bytes)

    timeline = _all_lines(found, places)
    if timeline.time_s.size == 0:
        return None
    own_sync = np.searchsorted(found.scan_index, timeline.scan_index, "right") - 1
    # An input may begin and end within a line.
    is_outside = (places < -LINE_BYTES) | (places > line_places[-1] + 2 * LINE_BYTES)
    # Unplaced frames count as junk only where there were more frames than the times allow.
    has_surplus = np.r_[excess_bytes < 0, False]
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


def _frames_holding(placement: Placement, starts: Indices, size: int) -> list[int]:
    """Those that hold any of so many bytes from these places, which are in rising order."""
    first, stop = np.searchsorted(placement.reach, [starts[0] - PIECE_BYTES + 1, starts[-1] + size])
    places = placement.places[first:stop]
    # For each frame, the last of the starts that is not past its end.
    nearest = np.searchsorted(starts, places + PIECE_BYTES) - 1
    is_held = (nearest >= 0) & (places < starts[nearest] + size)
    return (first + np.flatnonzero(is_held)).tolist()


def gather(
    read_pieces: Callable[[list[int]], Bytes | None], placement: Placement, lines: slice
) -> tuple[Bytes, NDArray[np.bool_]] | None:
    """Cut lines from their frames' pieces, which are (frame, byte, ...). None if those are.

    Returns them as (line, byte, ...), with zeros where no frame came, and a mask of those bytes.
    """
    starts = placement.timeline.scan_index[lines] * LINE_BYTES
    frames = _frames_holding(placement, starts, LINE_BYTES)
    if (pieces := read_pieces(frames)) is None:
        return None
    places, reach = placement.places[frames], placement.reach[frames]
    stream = pieces.reshape(-1, *pieces.shape[2:])
    if _is_unbroken(places, starts):
        data = stream[starts[0] - places[0] :][: starts.size * LINE_BYTES]
        shape = starts.size, LINE_BYTES
        return data.reshape(*shape, *pieces.shape[2:]), np.zeros(shape, np.bool_)

    data = np.zeros((starts.size, LINE_BYTES, *pieces.shape[2:]), np.uint8)
    is_lost = np.ones(data.shape[:2], np.bool_)
    for row, start in enumerate(starts.tolist()):
        for piece in range(*np.searchsorted(reach, [start - PIECE_BYTES + 1, start + LINE_BYTES])):
            at = int(places[piece]) - start
            low, high = max(at, 0), min(at + PIECE_BYTES, LINE_BYTES)
            if low < high:
                data[row, low:high] = pieces[piece, low - at : high - at]
                is_lost[row, low:high] = False
    return data, is_lost


def _is_unbroken(places: Indices, starts: Indices) -> bool:
    """Whether the lines follow each other, and the frames cover them with no gap or overlap."""
    return bool(
        places.size
        and places[0] <= starts[0]
        and places[-1] + PIECE_BYTES >= starts[-1] + LINE_BYTES
        and starts[-1] - starts[0] == (starts.size - 1) * LINE_BYTES
        and (np.diff(places) == PIECE_BYTES).all()
    )


def assemble(
    store: FrameStore, placement: Placement, lines: slice
) -> tuple[Bytes, NDArray[np.bool_]]:
    """The bytes of these lines, and which of them were lost."""
    gathered = gather(
        lambda frames: layout.imager_bytes(read_frames(store, frames)), placement, lines
    )
    assert gathered is not None
    data, is_lost = gathered
    shifts = placement.line_shifts[lines]
    if shifts.any():
        data = shift_left(data, shifts)
        is_lost[:, :-1] |= is_lost[:, 1:] & (shifts > 0)[:, None]
    return data, is_lost
