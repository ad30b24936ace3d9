"""BIS-M, which has the date, and the MTVZA sounder. Neither layout has met real data here.

Each has a few bytes of every Meteor-M frame. Joined up, those bytes are a stream of fixed-length
records, each of which begins with a 32-bit marker at any bit offset.
"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing.hard_correlator import SyncWord
from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.syncs import Bytes, shift_left
from seastar_sdr.decoder.model import Sounding
from seastar_sdr.decoder.timing.timeline import to_datetime

Indices = NDArray[np.int64]

# Random bits come this close to a marker at one place in 8 million.
_MAX_MARKER_ERRORS = 2

_DAY_S = 86_400
_BIS_M_MARKER = SyncWord.from_bytes(bytes.fromhex("71DE2CD8"))
_BIS_M_RECORD_BYTES = 88
# The clock counts seconds of Moscow time, from the last day before a leap year.
_BIS_M_CLOCK = slice(6, 10)
_MOSCOW_AHEAD_S = 3 * 3600
_FIRST_LEAP_YEAR = 2012
# Four years, and a day at either end.
_MAX_CLOCK_S = 1463 * _DAY_S
# About 50 s from the middle of the pass, where the signal is likely to be best.
_FRAMES_FOR_DATE = 4000
# A record counts only if its time of day is this near to that of the imager's lines.
_MAX_CLOCK_DIFFERENCE_S = 120
_MIN_AGREEING_RECORDS = 2

_MTVZA_MARKER = SyncWord.from_bytes(bytes.fromhex("FB386A45"))
_MTVZA_SWAPPED_MARKER = SyncWord.from_bytes(bytes.fromhex("38FB456A"))
_MTVZA_PACKET_BYTES = 248
_MTVZA_PACKET_PERIOD_S = layout.FRAME_PERIOD_S * _MTVZA_PACKET_BYTES / layout.MTVZA_BYTES.size
_TYPE_BYTE = 4
_IMAGERY_TYPE = 255
_NUMBER_BYTE = 5
_FIRST_IMAGERY_NUMBER = 2
_MIN_IMAGERY_PACKETS = 4
# A scan is 25 packets. Each has two blocks of 59 words, and a block has four scan positions.
_PACKETS_PER_SCAN = 25
_BLOCKS = (slice(8, 126), slice(128, 246))
_BLOCK_POSITIONS = 4
_PACKET_POSITIONS = len(_BLOCKS) * _BLOCK_POSITIONS
_SCAN_POSITIONS = _PACKETS_PER_SCAN * _PACKET_POSITIONS
# For each channel and each of a block's positions, the word that holds it. Five channels have one
# word in a block, the next two have four, and the other 23 have two.
_BLOCK_WORDS = np.array(
    [[n] * 4 for n in range(5)]
    + [[5 + 4 * n + k for k in range(4)] for n in range(2)]
    + [[13 + 2 * n + k // 2 for k in range(4)] for n in range(23)]
)
# Packets that put their scans' starts further apart than this are of different scans. It is about
# a third of a scan.
_NEW_SCAN_S = 8 * _MTVZA_PACKET_PERIOD_S
_MTVZA_NOTE = "MTVZA counts, uncalibrated. The layout is unofficial, and has met no real data."


class _Records(NamedTuple):
    offsets: Indices
    """Where each begins in its stream, in bytes, in rising order."""
    data: Bytes
    """As (record, byte)."""


def _side_stream(store: FrameStore, columns: Indices) -> Bytes:
    """These bytes of every frame, joined up."""
    pieces = [batch[:, columns].ravel() for _, batch in store.batches()]
    return np.concatenate(pieces).astype(np.uint8)


def _find_records(stream: Bytes, marker: SyncWord, record_bytes: int) -> _Records:
    hit_bits = np.flatnonzero(marker.errors_at_each_bit(stream) <= _MAX_MARKER_ERRORS)
    hit_bits = hit_bits[hit_bits // 8 + record_bytes <= stream.size]
    offsets = [np.zeros(0, np.int64)]
    records = [np.zeros((0, record_bytes), np.uint8)]
    for bit_shift in np.unique(hit_bits % 8).tolist():
        starts = hit_bits[hit_bits % 8 == bit_shift] // 8
        # A match so soon after another is data that looks like the marker.
        starts = starts[np.diff(starts, prepend=-record_bytes) >= record_bytes // 2]
        offsets.append(starts)
        records.append(shift_left(stream, bit_shift)[starts[:, None] + np.arange(record_bytes)])
    all_offsets = np.concatenate(offsets)
    order = np.argsort(all_offsets)
    return _Records(all_offsets[order], np.vstack(records)[order])


def _vote_on_day(store: FrameStore, frame_time_s: NDArray[np.float64]) -> float | None:
    """The whole days by which BIS-M's clock is ahead of these times, if most records agree."""
    first = max(len(store) - _FRAMES_FOR_DATE, 0) // 2
    stream = _side_stream(store.part(first, first + _FRAMES_FOR_DATE), layout.BIS_M_BYTES)
    offsets, records = _find_records(stream, _BIS_M_MARKER, _BIS_M_RECORD_BYTES)
    moscow_clock_s = records[:, _BIS_M_CLOCK].copy().view("<u4")[:, 0]
    clock_s = moscow_clock_s.astype(np.float64) - _MOSCOW_AHEAD_S
    ahead_s = clock_s - frame_time_s[first + offsets // layout.BIS_M_BYTES.size]
    days = np.rint(ahead_s / _DAY_S)
    time_of_day_agrees = np.abs(ahead_s - _DAY_S * days) < _MAX_CLOCK_DIFFERENCE_S
    days = days[time_of_day_agrees & (clock_s < _MAX_CLOCK_S)]
    if not days.size:
        return None
    median = np.sort(days)[days.size // 2]
    votes = np.count_nonzero(days == median)
    if votes < _MIN_AGREEING_RECORDS or 2 * votes <= days.size:
        return None
    return float(median)


def date_shift_by_bis_m(
    store: FrameStore, frame_time_s: NDArray[np.float64], near_s: float | None, now_s: float
) -> float | None:
    """What to add to these times to make them Unix times: whole days, in seconds. None if unknown.

    The clock starts again every four years. We take the cycle that puts the pass nearest to the
    Unix time `near_s` or, without that, the latest that does not put it in the future.
    """
    days = _vote_on_day(store, frame_time_s)
    if days is None:
        return None
    last_year = to_datetime(max(now_s, near_s or 0)).year
    shifts_s = []
    for leap_year in range(_FIRST_LEAP_YEAR, last_year + 1, 4):
        epoch = datetime(leap_year, 1, 1, tzinfo=UTC) - timedelta(days=1)
        shifts_s.append(epoch.timestamp() + _DAY_S * days)
    start_s = float(np.nanmin(frame_time_s))
    if near_s is not None:
        return min(shifts_s, key=lambda shift_s: abs(shift_s + start_s - near_s))
    past_shifts_s = [shift_s for shift_s in shifts_s if shift_s + start_s < now_s + _DAY_S]
    return max(past_shifts_s, default=None)


def _find_mtvza_packets(store: FrameStore) -> _Records:
    """The bytes of each 16-bit word may be swapped. The order that finds more packets is taken."""
    stream = _side_stream(store, layout.MTVZA_BYTES)
    plain = _find_records(stream, _MTVZA_MARKER, _MTVZA_PACKET_BYTES)
    swapped = _find_records(stream, _MTVZA_SWAPPED_MARKER, _MTVZA_PACKET_BYTES)
    if swapped.offsets.size <= plain.offsets.size:
        return plain
    return _Records(swapped.offsets, swapped.data.view(np.uint16).byteswap().view(np.uint8))


def _number_scans(scan_start_s: NDArray[np.float64]) -> Indices:
    """The scan of each packet, counted from 0, by the time at which it says that its scan began."""
    order = np.argsort(scan_start_s)
    in_order_s = scan_start_s[order]
    begins_scan = np.diff(in_order_s, prepend=in_order_s[0]) > _NEW_SCAN_S
    scans = np.empty(order.size, np.int64)
    scans[order] = np.cumsum(begins_scan)
    return scans


def read_mtvza(store: FrameStore, frame_time_s: NDArray[np.float64]) -> Sounding | None:
    offsets, packets = _find_mtvza_packets(store)
    numbers = packets[:, _NUMBER_BYTE].astype(np.int64) - _FIRST_IMAGERY_NUMBER
    time_s = frame_time_s[offsets // layout.MTVZA_BYTES.size]
    is_usable = packets[:, _TYPE_BYTE] == _IMAGERY_TYPE
    is_usable &= (numbers >= 0) & (numbers < _PACKETS_PER_SCAN)
    is_usable &= np.isfinite(time_s)
    if np.count_nonzero(is_usable) < _MIN_IMAGERY_PACKETS:
        return None
    packets = packets[is_usable]
    numbers = numbers[is_usable]

    # A packet's number says when its scan began, so neither a gap nor a bit error can merge two scans.
    scan_start_s = time_s[is_usable] - numbers * _MTVZA_PACKET_PERIOD_S
    scans = _number_scans(scan_start_s)

    shape = (len(_BLOCK_WORDS), scans.max() + 1, _SCAN_POSITIONS)
    counts = np.full(shape, Sounding.MISSING, np.int32)
    for index, block in enumerate(_BLOCKS):
        words = packets[:, block].copy().view("<i2")
        first_positions = _PACKET_POSITIONS * numbers + _BLOCK_POSITIONS * index
        positions = first_positions[:, None] + np.arange(_BLOCK_POSITIONS)
        counts[:, scans[:, None], positions] = words[:, _BLOCK_WORDS].swapaxes(0, 1)
    mean_start_s = np.bincount(scans, scan_start_s) / np.bincount(scans)
    return Sounding("MTVZA", counts, mean_start_s, _MTVZA_NOTE)
