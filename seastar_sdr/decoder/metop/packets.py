"""CCSDS packets of one virtual channel. Its counter places every byte, so a gap costs only itself.

A *place* counts bytes along the channel's packet zones as they were sent, missing frames included.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.ccsds.ahrpt import CHECKED_BITS
from framing.storage.store import FrameStore
from seastar_sdr.decoder.timing.timeline import join_words

Indices = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

HEADER_BYTES, ZONE = 14, slice(14, 896)
ZONE_BYTES = ZONE.stop - ZONE.start
EPOCH_S = 946_684_800
_COUNTER_CYCLE = 1 << 24
# Longer than a pass. A larger step is a join of two inputs, and any size would do for it.
_LONGEST_GAP_FRAMES = 100_000
# Reed-Solomon check bytes tell two frames apart as a hash would.
_FINGERPRINT = slice(ZONE.stop, ZONE.stop + 8)
_VERSION = 0b01
# Of a packet's period: how well two time stamps must agree with the packets counted between them.
_STAMP_TOLERANCE = 0.25


def stamp_s(packets: Bytes) -> NDArray[np.float64]:
    days, ms, us = (join_words(packets[:, each], 8) for each in np.s_[6:8, 8:12, 12:14])
    return np.asarray(EPOCH_S + 86_400.0 * days + ms / 1e3 + us / 1e6)


class FrameHeaders:
    """The fields of every frame's header. Those of an uncorrectable frame may be wrong."""

    def __init__(self, store: FrameStore) -> None:
        headers = store.columns(slice(HEADER_BYTES)).astype(np.int64)
        self.store = store
        self.addresses: Indices = (headers[:, 4] & 63) << 2 | headers[:, 5] >> 6
        self.channels: Indices = headers[:, 5] & 63
        self.counters = join_words(headers[:, 6:9], 8)
        self.pointers = join_words(headers[:, 12:14], 8) & 0x7FF
        self.is_corrected: Mask = store.sync_bits == CHECKED_BITS
        # A frame of zeros is a Reed-Solomon codeword too, but has no version number.
        self.is_sound: Mask = self.is_corrected & (headers[:, 4] >> 6 == _VERSION)


@dataclass(frozen=True)
class Packets:
    places: Indices
    time_s: NDArray[np.float64]
    apids: Indices
    is_inferred: Mask
    """Whether the header was lost, so that the time and the APID are from a packet nearby."""


def _without_repeats(headers: FrameHeaders, frames: Indices) -> Indices:
    counters = headers.counters[frames]
    if np.unique(counters).size == counters.size:
        return frames
    fingerprints = np.ascontiguousarray(headers.store.columns(_FINGERPRINT)[frames]).view(np.int64)
    _, firsts = np.unique(np.column_stack([counters, fingerprints]), axis=0, return_index=True)
    return frames[np.sort(firsts)]


class VirtualChannel:
    def __init__(self, headers: FrameHeaders, number: int) -> None:
        self._store = headers.store
        is_own = headers.channels == number
        self._frames = _without_repeats(headers, np.flatnonzero(is_own & headers.is_sound))
        steps = np.diff(headers.counters[self._frames]) % _COUNTER_CYCLE
        steps = np.where(steps > 0, np.minimum(steps, _LONGEST_GAP_FRAMES), _LONGEST_GAP_FRAMES)
        self._counts = np.cumsum(np.r_[0, steps])[: self._frames.size]
        pointers = headers.pointers[self._frames]
        self.starts: Indices = (self._counts * ZONE_BYTES + pointers)[pointers < ZONE_BYTES]
        """The place of the first packet that begins in each frame."""
        self._spoilt = self._place_spoilt(headers, np.flatnonzero(is_own & ~headers.is_corrected))

    def _place_spoilt(self, headers: FrameHeaders, frames: Indices) -> dict[int, int]:
        """Uncorrectable frames by their count, where the counter fits the gap in which they lie."""
        if self._frames.size == 0 or frames.size == 0:
            return {}
        following = np.searchsorted(self._frames, frames)
        nearest = np.maximum(following - 1, 0)
        ahead = headers.counters[frames] - headers.counters[self._frames[nearest]]
        ahead = (ahead + _COUNTER_CYCLE // 2) % _COUNTER_CYCLE - _COUNTER_CYCLE // 2
        counts = self._counts[nearest] + ahead
        # Before the first sound frame and after the last, only the frames between bound the count.
        frames_between = np.abs(frames - self._frames[nearest])
        bounds = np.r_[0, self._counts, 0]
        lowest = np.where(following > 0, bounds[following], -frames_between - 1)
        is_last = following == self._frames.size
        highest = np.where(is_last, self._counts[-1] + frames_between + 1, bounds[following + 1])
        fits = (counts > lowest) & (counts < highest)
        frames, counts = frames[fits], counts[fits]
        # A damaged counter may fit too, but is then out of order with the frames at its sides.
        rises = np.diff(counts) > 0
        rises_past_next = counts[2:] > counts[:-2]
        is_stray = np.zeros(counts.size, np.bool_)
        is_stray[1:-1] = rises_past_next & ~(rises[:-1] & rises[1:])
        return dict(zip(counts[~is_stray].tolist(), frames[~is_stray].tolist(), strict=True))

    def frame_at(self, places: Indices) -> Indices:
        """The first frame that came, at or after each place."""
        counts = np.r_[self._counts, list(self._spoilt)].astype(np.int64)
        frames = np.r_[self._frames, list(self._spoilt.values())].astype(np.int64)
        order = np.argsort(counts)
        return frames[order][np.searchsorted(counts[order], places // ZONE_BYTES)]

    def salvage(self, start: int, size: int) -> tuple[Bytes, Mask, Mask]:
        """With masks of the bytes that are not sure, and of those among them that came all the same."""
        first, skip = divmod(start, ZONE_BYTES)
        count = -(-(skip + size) // ZONE_BYTES)
        low, high = np.searchsorted(self._counts, [first, first + count])
        sure = dict(
            zip(self._counts[low:high].tolist(), self._frames[low:high].tolist(), strict=True)
        )
        zones, masks = np.zeros((count, ZONE_BYTES), np.uint8), np.zeros((2, count), np.bool_)
        for row, counter in enumerate(range(first, first + count)):
            masks[:, row] = counter not in sure, counter in self._spoilt
            if (frame := sure.get(counter, self._spoilt.get(counter))) is not None:
                zones[row] = self._store.read(frame, frame + 1)[0, ZONE]
        unsure, spoilt = masks.repeat(ZONE_BYTES, axis=1)[:, skip : skip + size]
        return zones.ravel()[skip : skip + size], unsure, spoilt

    def read(self, start: int, size: int) -> tuple[Bytes, Mask]:
        """With a mask of the bytes that are not sure."""
        return self.salvage(start, size)[:2]

    def _headed_packets(self, apids: tuple[int, ...], size: int) -> Packets:
        """Those whose header came in sound frames."""
        places, heads = [], []
        for start in self.starts.tolist():
            head, is_unsure = self.read(start, HEADER_BYTES)
            apid = int.from_bytes(head[:2].tobytes()) & 0x7FF
            length = int.from_bytes(head[4:6].tobytes()) + 7
            if not is_unsure.any() and apid in apids and length == size:
                places.append(start)
                heads.append(head)
        rows = np.array(heads, np.uint8).reshape(-1, HEADER_BYTES)
        found_apids = join_words(rows[:, :2], 8) & 0x7FF
        return Packets(
            np.array(places, np.int64), stamp_s(rows), found_apids, np.zeros(len(rows), bool)
        )

    def packets(self, apids: tuple[int, ...], size: int, period_s: float) -> Packets:
        """Of an instrument that sends packets of one size at a steady rate, and nothing else.

        Those whose header was lost are put in where the counter and the time stamps agree on how
        many there were, provided that any of their frames came.
        """
        headed = self._headed_packets(apids, size)
        if headed.places.size == 0:
            return headed
        counts_that_came = np.sort(np.r_[self._counts, list(self._spoilt)].astype(np.int64))
        begin, end = counts_that_came[0] * ZONE_BYTES, (counts_that_came[-1] + 1) * ZONE_BYTES
        spanned, odd_bytes = np.divmod(np.diff(headed.places), size)
        strays = np.abs(np.diff(headed.time_s) / period_s - spanned)
        spanned = np.where((odd_bytes == 0) & (strays < _STAMP_TOLERANCE), spanned, 1)
        spanned = np.r_[spanned, (end - headed.places[-1]) // size]
        before_first = (headed.places[0] - begin) // size
        # For every packet: the one with a header that it counts from, and how many on from that.
        origins = np.r_[np.zeros(before_first, np.int64), np.arange(spanned.size).repeat(spanned)]
        steps = np.concatenate([np.arange(-before_first, 0), *map(np.arange, spanned)])
        places = headed.places[origins] + steps * size
        first_frames, last_frames = places // ZONE_BYTES, (places + size - 1) // ZONE_BYTES
        # A packet's first and last frames are shared with its neighbours, so prove little.
        frames_that_came = np.searchsorted(counts_that_came, last_frames) - np.searchsorted(
            counts_that_came, first_frames, "right"
        )
        came = (steps == 0) | (frames_that_came > 0)
        return Packets(
            places[came],
            (headed.time_s[origins] + steps * period_s)[came],
            headed.apids[origins][came],
            (steps != 0)[came],
        )
