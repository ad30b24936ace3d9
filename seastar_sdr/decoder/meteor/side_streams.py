"""BIS-M, which has the date, and the MTVZA sounder. Neither layout has met real data here."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.syncs import Bytes, moved_up
from seastar_sdr.decoder.model import Sounding
from seastar_sdr.decoder.timing.timeline import to_datetime

Indices = NDArray[np.int64]

_BIS_M_MARKER, _BIS_M_BYTES = bytes.fromhex("71DE2CD8"), 88
_MTVZA_MARKER, _MTVZA_BYTES = bytes.fromhex("FB386A45"), 248
_MAX_MARKER_ERRORS = 2
_FRAMES_FOR_DATE = 4000
_AGREES_S = 120
_MOSCOW_S = 3 * 3600
_POSITIONS, _CHANNELS, _PACKETS = 200, 30, 25
# For each channel and each of a block's four positions, the word that holds it.
_WORDS = np.array(
    [[n] * 4 for n in range(5)]
    + [[5 + 4 * n + k for k in range(4)] for n in range(2)]
    + [[13 + 2 * n + k // 2 for k in range(4)] for n in range(23)]
)
_UNTRIED = "MTVZA counts, uncalibrated. The layout is unofficial, and has met no real data."


def _records(stream: Bytes, marker: bytes, size: int) -> tuple[Indices, Bytes]:
    """Their offsets in bytes, and their content, from any bit."""
    found = []
    for shift in range(8 if stream.size >= size else 0):
        moved = moved_up(stream, shift)
        windows = np.ndarray((moved.size - size + 1,), np.uint32, moved.data, strides=(1,))
        hits = np.flatnonzero(
            np.bitwise_count(windows ^ np.frombuffer(marker, np.uint32)) <= _MAX_MARKER_ERRORS
        )
        hits = hits[np.diff(hits, prepend=-size) >= size // 2]
        found.append((hits, moved[hits[:, None] + np.arange(size)]))
    offsets = np.concatenate([np.zeros(0, np.int64), *(hits for hits, _ in found)])
    order = np.argsort(offsets)
    return offsets[order], np.vstack([np.zeros((0, size), np.uint8), *(rows for _, rows in found)])[
        order
    ]


def _stream(store: FrameStore, columns: Indices) -> Bytes:
    return np.concatenate([batch[:, columns].ravel() for _, batch in store.batches()]).astype(
        np.uint8
    )


def start_by_bis_m(
    store: FrameStore, frame_time_s: NDArray[np.float64], near_s: float | None, now_s: float
) -> float | None:
    """The days to add to these times, in seconds, if most records and the lines' own clock agree."""
    first = max(len(store) - _FRAMES_FOR_DATE, 0) // 2
    stream = _stream(store.part(first, first + _FRAMES_FOR_DATE), layout.BIS_M_BYTES)
    offsets, records = _records(stream, _BIS_M_MARKER, _BIS_M_BYTES)
    counted_s = records[:, 6:10].copy().view("<u4")[:, 0].astype(np.float64) - _MOSCOW_S
    apart_s = counted_s - frame_time_s[first + offsets // layout.BIS_M_BYTES.size]
    days = np.rint(apart_s / 86_400)
    days = days[(np.abs(apart_s - 86_400 * days) < _AGREES_S) & (counted_s < 1463 * 86_400)]
    if days.size < 2 or 2 * np.count_nonzero(
        days == (usual := np.sort(days)[days.size // 2])
    ) <= max(days.size, 2):
        return None
    # It counts from the last day before a leap year, so the year has to be known within four.
    epochs_s = (
        datetime(year, 1, 1, tzinfo=UTC) - timedelta(1)
        for year in range(2012, to_datetime(max(now_s, near_s or 0)).year + 1, 4)
    )
    shifts_s = [float(each.timestamp() + 86_400 * usual) for each in epochs_s]
    start_s = float(np.nanmin(frame_time_s))
    if near_s is not None:
        return min(shifts_s, key=lambda each: abs(each + start_s - near_s))
    return max((each for each in shifts_s if each + start_s < now_s + 86_400), default=None)


def read_mtvza(store: FrameStore, frame_time_s: NDArray[np.float64]) -> Sounding | None:
    stream = _stream(store, layout.MTVZA_BYTES)
    offsets, packets = _records(stream, _MTVZA_MARKER, _MTVZA_BYTES)
    swapped = _records(
        stream, np.frombuffer(_MTVZA_MARKER, np.uint16).byteswap().tobytes(), _MTVZA_BYTES
    )
    if swapped[0].size > offsets.size:
        offsets, packets = swapped[0], swapped[1].view(np.uint16).byteswap().view(np.uint8)
    numbers, time_s = (
        packets[:, 5].astype(np.int64) - 2,
        frame_time_s[offsets // layout.MTVZA_BYTES.size],
    )
    is_imagery = (
        (packets[:, 4] == 255) & (numbers >= 0) & (numbers < _PACKETS) & np.isfinite(time_s)
    )
    if np.count_nonzero(is_imagery) < 4:
        return None
    packets, numbers, time_s = packets[is_imagery], numbers[is_imagery], time_s[is_imagery]
    # A packet's number says when its scan began, so neither a gap nor a bit error can merge two scans.
    packet_s = layout.FRAME_PERIOD_S * _MTVZA_BYTES / layout.MTVZA_BYTES.size
    begun_s = time_s - numbers * packet_s
    order = np.argsort(begun_s)
    scans = np.empty(order.size, np.int64)
    scans[order] = np.cumsum(np.diff(begun_s[order], prepend=begun_s[order[0]]) > 8 * packet_s)
    counts = np.full((_CHANNELS, scans.max() + 1, _POSITIONS), Sounding.MISSING, np.int32)
    for block, first in enumerate((8, 128)):
        words = packets[:, first : first + 118].copy().view("<i2")
        positions = 8 * numbers[:, None] + 4 * block + np.arange(4)
        counts[:, scans[:, None], positions] = words[:, _WORDS].swapaxes(0, 1)
    return Sounding("MTVZA", counts, np.bincount(scans, begun_s) / np.bincount(scans), _UNTRIED)
