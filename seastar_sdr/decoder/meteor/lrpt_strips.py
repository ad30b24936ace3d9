"""Sort LRPT's packets into strips of eight scan lines, and turn those into MSU-MR's counts.

A *cycle* is the 43 packets that bear one time stamp: 14 for each of three channels, and one with the
header of one of its lines. Offsets are in bytes from a packet's start.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing.frame import Bytes
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.lrpt_blocks import (
    BLOCKS_PER_PACKET,
    PACKET_PIXELS,
    SIDE,
    decode_packets,
)
from seastar_sdr.decoder.model import Counts
from seastar_sdr.decoder.packets import (
    HEADER_BYTES,
    Indices,
    Mask,
    WholePacket,
    apids_of,
    stamps_of,
)
from seastar_sdr.tracking.earth import DAY_S

STRIP_LINES = SIDE
PACKETS_PER_STRIP = 14
PIXELS = PACKETS_PER_STRIP * PACKET_PIXELS
"""Four fewer than HRPT's. Which four are dropped is unknown."""
CYCLE_S = STRIP_LINES * layout.LINE_PERIOD_S
FIRST_APID, HEADER_APID = 64, 70
"""Channels 1 to 6 have the first and the five after it."""
COUNTS_PER_LEVEL = 4
"""A pixel is taken for the top eight bits of HRPT's ten."""

FIRST_BLOCK_BYTE, QUALITY_BYTE, CODES_FROM_BYTE = 14, 19, 20
LINE_HEADER = slice(HEADER_BYTES, HEADER_BYTES + layout.EARTH.start)
_MAX_QUALITY = 100
# Blocks in which every coefficient had the longest code would not fill this.
_MAX_PACKET_BYTES = 4096
_CYCLE_PACKETS = 3 * PACKETS_PER_STRIP + 1
# Of two packets that disagree, either could be the wrong one.
_MIN_PACKETS_TO_COMPARE = 3
# Stamps come in steps of up to 4 ms. No pass has a longer gap.
_SHORTEST_CYCLE_S, _LONGEST_GAP_S = CYCLE_S - 0.01, 1000


@dataclass(frozen=True)
class PacketTable:
    """The image and header packets, in the order that they came."""

    frames: Indices
    places: Indices
    sizes: Indices
    heads: Bytes
    """The first bytes of each, as far as the end of a line's header."""

    @classmethod
    def of(cls, packets: Iterable[WholePacket]) -> "PacketTable":
        numbers, heads = [], bytearray()
        for frame, place, data in packets:
            numbers.append((frame, place, len(data)))
            heads += data[: LINE_HEADER.stop].ljust(LINE_HEADER.stop, b"\0")
        frames, places, sizes = np.array(numbers, np.int64).reshape(-1, 3).T
        table = cls(
            frames, places, sizes, np.frombuffer(heads, np.uint8).reshape(-1, LINE_HEADER.stop)
        )
        table = table[table.is_image | table.is_header]
        return table[~table.has_stray_stamp]

    def __getitem__(self, chosen: Mask | NDArray[np.intp] | slice) -> "PacketTable":
        return PacketTable(*(each[chosen] for each in vars(self).values()))

    @property
    def bands(self) -> Indices:
        return apids_of(self.heads) - FIRST_APID

    @property
    def columns(self) -> Indices:
        """Which of a strip's packets each is."""
        return self.heads[:, FIRST_BLOCK_BYTE].astype(np.int64) // BLOCKS_PER_PACKET

    @property
    def qualities(self) -> Indices:
        return self.heads[:, QUALITY_BYTE].astype(np.int64)

    @property
    def is_image(self) -> Mask:
        """Whether it is a channel's, with a header that is possible."""
        is_channel = (self.bands >= 0) & (self.bands < layout.BANDS)
        is_in_strip = self.heads[:, FIRST_BLOCK_BYTE] % BLOCKS_PER_PACKET == 0
        is_in_strip &= self.columns < PACKETS_PER_STRIP
        has_quality = (self.qualities > 0) & (self.qualities <= _MAX_QUALITY)
        has_codes = (self.sizes > CODES_FROM_BYTE) & (self.sizes < _MAX_PACKET_BYTES)
        return np.asarray(is_channel & is_in_strip & has_quality & has_codes)

    @property
    def is_header(self) -> Mask:
        return np.asarray((apids_of(self.heads) == HEADER_APID) & (self.sizes >= LINE_HEADER.stop))

    @property
    def positions(self) -> Indices:
        """They rise through a cycle, whichever channels it has."""
        return self.bands * PACKETS_PER_STRIP + np.where(self.is_header, 0, self.columns)

    @property
    def _steps_s(self) -> NDArray[np.float64]:
        """From each packet's stamp to the next one's."""
        days, seconds = stamps_of(self.heads)
        return np.asarray(np.diff(seconds) + DAY_S * np.diff(days))

    @property
    def has_stray_stamp(self) -> Mask:
        """Whether it shares its stamp with neither neighbour, nor lies a cycle or more from both."""
        if len(self.heads) < _MIN_PACKETS_TO_COMPARE:
            return np.zeros(len(self.heads), np.bool_)
        steps_s = self._steps_s
        is_same = steps_s == 0
        is_later = (steps_s > _SHORTEST_CYCLE_S) & (steps_s < _LONGEST_GAP_S)
        is_alone = ~np.r_[False, is_same] & ~np.r_[is_same, False]
        return np.asarray(is_alone & ~(np.r_[True, is_later] & np.r_[is_later, True]))

    @property
    def cycles(self) -> Indices:
        """Numbered from 0 as they came. If the clock stands still, the positions show a new one."""
        is_new = np.r_[False, self._steps_s != 0][: len(self.heads)]
        stamps = np.cumsum(is_new)
        is_frozen = np.bincount(stamps)[stamps] > _CYCLE_PACKETS
        is_new[1:] |= is_frozen[1:] & (np.diff(self.positions) <= 0)
        return np.cumsum(is_new)


def strip_counts(
    images: PacketTable, strips: Indices, strip_count: int, data: Bytes
) -> tuple[Counts, NDArray[np.bool_]]:
    """As (band, line, pixel), and which packets came, as (band, strip, packet). The rest read zero.

    `strips` says which strip each packet is of, and `data` holds the packets one after another.
    """
    stops = np.cumsum(images.sizes)
    starts = stops - images.sizes + CODES_FROM_BYTE
    levels, is_sound = decode_packets(data, starts, stops, images.qualities)
    bands, strips, columns = images.bands[is_sound], strips[is_sound], images.columns[is_sound]

    shape = layout.BANDS, strip_count, STRIP_LINES, PACKETS_PER_STRIP, PACKET_PIXELS
    counts = np.zeros(shape, np.uint16)
    counts[bands, strips, :, columns] = levels[is_sound] * np.uint16(COUNTS_PER_LEVEL)
    has_come = np.zeros((layout.BANDS, strip_count, PACKETS_PER_STRIP), np.bool_)
    has_come[bands, strips, columns] = True
    return counts.reshape(layout.BANDS, -1, PIXELS), has_come
