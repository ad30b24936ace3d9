"""Extract the CCSDS space packets of one virtual channel from AOS transfer frames.

Each frame has a packet zone, and a first-header pointer to the first packet that begins in it. The
usual extractor drops any packet that has lost a frame. Here the channel's frame counter gives every
byte a *place*: its offset along the packet zones as they were sent, missing frames included. A lost
frame then costs only its own bytes.

A frame that Reed-Solomon could not correct is *spoilt*. Its bytes are used too, where its counter
fits between those of the sound frames, and are marked.

MetOp's packets have a known size, and so can be placed even where their header is lost. LRPT's vary,
and are of use only whole. Their lengths are believed only where the next pointer bears them out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing.ccsds.coding import CHECKED_BITS
from framing.storage.selection import read_frames
from framing.storage.store import FrameStore
from seastar_sdr.decoder.timing.timeline import join_words

Indices = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

HEADER_BYTES = 14
"""Of a frame, with its sync marker. It is also the length of a packet's header, with its time."""
ZONE = slice(14, 896)
ZONE_BYTES = ZONE.stop - ZONE.start
EPOCH_S = 946_684_800
"""The times of MetOp's packets count from 2000-01-01."""

# In a frame. The identifier is 2 bits of version, 8 of spacecraft and 6 of virtual channel.
_IDENTIFIER, _COUNTER, _POINTER = slice(4, 6), slice(6, 9), slice(12, 14)
_VERSION_SHIFT, _ADDRESS_SHIFT = 14, 6
_ADDRESS_MASK, _CHANNEL_MASK, _POINTER_MASK = 0xFF, 0x3F, 0x7FF
# In a packet. The length field leaves out the six bytes of the primary header, and one more.
_APID, _APID_MASK = slice(0, 2), 0x7FF
_SEQUENCE, _SEQUENCE_MASK = slice(2, 4), 0x3FFF
_LENGTH, _UNCOUNTED_BYTES = slice(4, 6), 7
_DAYS, _MILLISECONDS, _MICROSECONDS = slice(6, 8), slice(8, 12), slice(12, 14)

COUNTER_CYCLE = 1 << 24
# Longer than a pass. A larger step is a join of two inputs, and any size would do for it.
_LONGEST_GAP_FRAMES = 100_000
# Reed-Solomon check bytes tell two frames apart as a hash would.
_FINGERPRINT = slice(ZONE.stop, ZONE.stop + 8)
_VERSION = 0b01
_BATCH_FRAMES = 1024
# Of a packet's period: how well two time stamps must agree with the packets counted between them.
_STAMP_TOLERANCE = 0.25


def _field(rows: NDArray[Any], own_bytes: slice) -> Indices:
    return join_words(rows[..., own_bytes], 8)


def channel_numbers(frames: NDArray[Any]) -> Indices:
    return _field(frames, _IDENTIFIER) & _CHANNEL_MASK


def first_header_pointers(frames: NDArray[Any]) -> Indices:
    """Offsets into the packet zone. One beyond its end means that no packet begins there."""
    return _field(frames, _POINTER) & _POINTER_MASK


def packet_bytes(header: Bytes | bytes) -> int:
    """The whole length of the packet that begins so."""
    return int.from_bytes(bytes(header[_LENGTH])) + _UNCOUNTED_BYTES


def apids_of(headers: Bytes) -> Indices:
    return _field(headers, _APID) & _APID_MASK


def stamps_of(headers: Bytes) -> tuple[Indices, NDArray[np.float64]]:
    """Each packet's day, and its seconds into that day."""
    seconds = _field(headers, _MILLISECONDS) / 1e3 + _field(headers, _MICROSECONDS) / 1e6
    return _field(headers, _DAYS), seconds


def _stamps_s(headers: Bytes) -> NDArray[np.float64]:
    days, seconds = stamps_of(headers)
    return EPOCH_S + 86_400.0 * days + seconds


def fingerprints(store: FrameStore) -> Indices:
    return np.ascontiguousarray(store.columns(_FINGERPRINT)).view(np.int64)[:, 0]


def is_stuck(counters: Indices) -> bool:
    """Whether the lowest byte of different frames' counters stands still, as it has on Meteor-M N2-4."""
    return counters.size > 2 and not np.ptp(counters & 0xFF)


class WholePacket(NamedTuple):
    frame: int
    place: int
    """These two are where it begins."""
    data: bytes

    @property
    def stamp(self) -> bytes:
        return self.data[_DAYS.start : _MICROSECONDS.stop]


def _is_next(earlier: bytes, later: bytes) -> bool:
    """By the count that all of LRPT's packets share. True if too little of the later is there to tell."""
    step = int.from_bytes(later[_SEQUENCE]) - int.from_bytes(earlier[_SEQUENCE])
    return len(later) < _SEQUENCE.stop or step & _SEQUENCE_MASK == 1


class PacketSplitter:
    """Cuts packets of any length from one virtual channel's sound frames, as they come."""

    def __init__(self) -> None:
        self._begun: WholePacket | None = None

    def add(self, frame: int, place: int, words: Bytes, follows: bool | None) -> list[WholePacket]:
        """`follows` says whether no frame was lost before this one, or is None if that is unknown."""
        zone = words[ZONE].tobytes()
        pointer = int.from_bytes(words[_POINTER].tobytes()) & _POINTER_MASK
        packets = []
        begun, self._begun = self._begun, None
        if begun and follows is not False:
            data = begun.data + zone[:pointer]
            if len(data) == packet_bytes(data) and (follows or _is_next(data, zone[pointer:])):
                packets.append(begun._replace(data=data))
            elif pointer >= ZONE_BYTES and len(data) < packet_bytes(data):
                self._begun = begun._replace(data=data)
        while pointer < ZONE_BYTES:
            rest = zone[pointer:]
            if len(rest) < _LENGTH.stop or len(rest) < packet_bytes(rest):
                self._begun = WholePacket(frame, place + pointer, rest)
                break
            packets.append(WholePacket(frame, place + pointer, rest[: packet_bytes(rest)]))
            pointer += packet_bytes(rest)
        return packets


class FrameHeaders:
    """The fields of every frame's header. Those of an uncorrectable frame may be wrong."""

    def __init__(self, store: FrameStore) -> None:
        headers = store.columns(slice(HEADER_BYTES))
        identifiers = _field(headers, _IDENTIFIER)
        self.store = store
        self.addresses: Indices = (identifiers >> _ADDRESS_SHIFT) & _ADDRESS_MASK
        self.channels = channel_numbers(headers)
        self.counters = _field(headers, _COUNTER)
        self.pointers = first_header_pointers(headers)
        self.is_corrected: Mask = store.sync_bits == CHECKED_BITS
        # A frame of zeros is a Reed-Solomon codeword too, but has no version number.
        self.is_sound: Mask = self.is_corrected & (identifiers >> _VERSION_SHIFT == _VERSION)


@dataclass(frozen=True)
class Packets:
    places: Indices
    """Where each begins."""
    time_s: NDArray[np.float64]
    apids: Indices
    is_inferred: Mask
    """Whether the header was lost, so that the time and the APID are from a packet nearby."""


def _without_repeats(headers: FrameHeaders, frames: Indices) -> Indices:
    counters = headers.counters[frames]
    if np.unique(counters).size == counters.size:
        return frames
    identities = np.column_stack([counters, fingerprints(headers.store)[frames]])
    _, firsts = np.unique(identities, axis=0, return_index=True)
    return frames[np.sort(firsts)]


class VirtualChannel:
    """A frame's *count* is its number along the channel as sent, from 0 at the first sound one."""

    def __init__(self, headers: FrameHeaders, number: int) -> None:
        self._store = headers.store
        is_own = headers.channels == number
        self._frames = _without_repeats(headers, np.flatnonzero(is_own & headers.is_sound))
        steps = np.diff(headers.counters[self._frames]) % COUNTER_CYCLE
        steps = np.where(steps > 0, np.minimum(steps, _LONGEST_GAP_FRAMES), _LONGEST_GAP_FRAMES)
        self._has_counter = not is_stuck(headers.counters[self._frames])
        if not self._has_counter:
            steps[:] = 1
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
        ahead = (ahead + COUNTER_CYCLE // 2) % COUNTER_CYCLE - COUNTER_CYCLE // 2
        counts = self._counts[nearest] + ahead
        # Before the first sound frame and after the last, only the frames between bound the count.
        frames_between = np.abs(frames - self._frames[nearest])
        bounds = np.r_[0, self._counts, 0]
        is_before_first = following == 0
        is_after_last = following == self._frames.size
        lowest = np.where(is_before_first, -frames_between - 1, bounds[following])
        highest = np.where(
            is_after_last, self._counts[-1] + frames_between + 1, bounds[following + 1]
        )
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
        """So many bytes from a place, with two masks: not from a sound frame, and from a spoilt one."""
        first_count, skip = divmod(start, ZONE_BYTES)
        zone_count = math.ceil((skip + size) / ZONE_BYTES)
        low, high = np.searchsorted(self._counts, [first_count, first_count + zone_count])
        sound_zones = read_frames(self._store, self._frames[low:high].tolist())[:, ZONE]
        sound_rows = self._counts[low:high] - first_count
        zones = np.zeros((zone_count, ZONE_BYTES), np.uint8)
        zones[sound_rows] = sound_zones
        is_unsure = np.ones(zone_count, np.bool_)
        is_unsure[sound_rows] = False
        is_spoilt = np.zeros(zone_count, np.bool_)
        for row in np.flatnonzero(is_unsure).tolist():
            if (frame := self._spoilt.get(first_count + row)) is not None:
                zones[row] = self._store.read(frame, frame + 1)[0, ZONE]
                is_spoilt[row] = True
        wanted = slice(skip, skip + size)
        return (
            zones.ravel()[wanted],
            is_unsure.repeat(ZONE_BYTES)[wanted],
            is_spoilt.repeat(ZONE_BYTES)[wanted],
        )

    def read(self, start: int, size: int) -> tuple[Bytes, Mask]:
        """So many bytes from a place, with a mask of those that are not from a sound frame."""
        data, is_unsure, _ = self.salvage(start, size)
        return data, is_unsure

    def whole_packets(self) -> Iterator[WholePacket]:
        """Those that came in sound frames from end to end."""
        splitter = PacketSplitter()
        frames, counts = self._frames.tolist(), self._counts.tolist()
        for first in range(0, len(frames), _BATCH_FRAMES):
            batch = read_frames(self._store, frames[first : first + _BATCH_FRAMES])
            for n, words in enumerate(batch, first):
                follows = counts[n] == counts[n - 1] + 1 if self._has_counter else None
                yield from splitter.add(frames[n], counts[n] * ZONE_BYTES, words, follows)

    def read_packets(self, places: Indices, sizes: Indices) -> Bytes:
        """One after another. Those that lie end to end are read together."""
        firsts = np.flatnonzero(np.r_[True, places[1:] != (places + sizes)[:-1]])
        runs = zip(places[firsts].tolist(), np.add.reduceat(sizes, firsts).tolist(), strict=True)
        return np.concatenate([self.read(place, size)[0] for place, size in runs])

    def _packets_with_headers(self, apids: tuple[int, ...], size: int) -> Packets:
        """Those whose header came in sound frames."""
        places, found_apids, headers = [], [], []
        for start in self.starts.tolist():
            header, is_unsure = self.read(start, HEADER_BYTES)
            apid = int.from_bytes(header[_APID].tobytes()) & _APID_MASK
            if not is_unsure.any() and apid in apids and packet_bytes(header) == size:
                places.append(start)
                found_apids.append(apid)
                headers.append(header)
        return Packets(
            places=np.array(places, np.int64),
            time_s=_stamps_s(np.array(headers, np.uint8).reshape(-1, HEADER_BYTES)),
            apids=np.array(found_apids, np.int64),
            is_inferred=np.zeros(len(places), np.bool_),
        )

    def packets(self, apids: tuple[int, ...], size: int, period_s: float) -> Packets:
        """Of an instrument that sends packets of one size at a steady rate, and nothing else.

        Those whose header was lost are put in where the counter and the time stamps agree on how
        many there were, provided that any of their frames came.
        """
        known = self._packets_with_headers(apids, size)
        if known.places.size == 0:
            return known
        received_counts = np.sort(np.r_[self._counts, list(self._spoilt)].astype(np.int64))
        first_place = received_counts[0] * ZONE_BYTES
        end_place = (received_counts[-1] + 1) * ZONE_BYTES

        # How many packets there are from each known one to the next, or to the end.
        spans, odd_bytes = np.divmod(np.diff(known.places), size)
        times_agree = np.abs(np.diff(known.time_s) / period_s - spans) < _STAMP_TOLERANCE
        spans = np.where((odd_bytes == 0) & times_agree, spans, 1)
        spans = np.r_[spans, (end_place - known.places[-1]) // size]
        before_first = (known.places[0] - first_place) // size

        # For every packet: the known one that it counts from, and how many on from that it is.
        origins = np.r_[np.zeros(before_first, np.int64), np.arange(spans.size).repeat(spans)]
        steps = np.concatenate([np.arange(-before_first, 0), *map(np.arange, spans)])
        places = known.places[origins] + steps * size
        is_inferred = steps != 0

        # A packet's first and last frames are shared with its neighbours, so prove little.
        after_first = np.searchsorted(received_counts, places // ZONE_BYTES, "right")
        before_last = np.searchsorted(received_counts, (places + size - 1) // ZONE_BYTES)
        is_kept = ~is_inferred | (before_last > after_first)
        return Packets(
            places=places[is_kept],
            time_s=(known.time_s[origins] + steps * period_s)[is_kept],
            apids=known.apids[origins][is_kept],
            is_inferred=is_inferred[is_kept],
        )
