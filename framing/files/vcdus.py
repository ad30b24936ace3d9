"""Virtual channel data units (VCDUs): CCSDS frames stored without their marker.

With no sync word, they are found by their headers, which recur at a steady spacing and count up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from framing import cadu
from framing.ccsds import ahrpt
from framing.ccsds.senders import HEADER_BYTES, counted_frames, spacecraft_ids
from framing.files.aligned import SNIFF_BYTES, Gap, read_at
from framing.files.packing import Bytes
from framing.frame import Frame

METOP_BYTES = 892
USUAL_SIZES = (METOP_BYTES, 1020, 1115)
"""Four codewords without and with their check bytes, and five without."""

_BATCH_BYTES = 256 * METOP_BYTES
_LEAST_COUNTED = 6
_LEAST_UNCOUNTED = 32
# In samples of any type, this byte would vary just as the first does.
_DATA_COLUMN = 480
_MARKER_BITS = cadu.SYNC_BITS.size


@dataclass(frozen=True)
class Vcdus:
    spacecraft_id: int
    size: int

    @property
    def is_metops(self) -> bool:
        return self.size == METOP_BYTES and self.spacecraft_id in ahrpt.SPACECRAFT


def _rows(raw: Bytes, size: int = METOP_BYTES) -> Bytes:
    return raw[: raw.size - raw.size % size].reshape(-1, size)


def _counting_places(raw: Bytes, size: int) -> np.ndarray:
    """Offsets of what may be a header, with the same header but one count on `size` bytes later."""
    count = max(raw.size - size - HEADER_BYTES + 1, 0)
    last = HEADER_BYTES - 1
    fits = raw[:count] >> 6 == 1
    for k in range(last):
        fits &= raw[k : k + count] == raw[size + k : size + k + count]
    fits &= raw[last : last + count] + np.uint8(1) == raw[size + last : size + last + count]
    return np.flatnonzero(fits)


def find_vcdus(raw: Bytes, may_be_short: bool) -> Vcdus | None:
    """Anywhere in these bytes. A whole file that is too short to count along `may_be_short`."""
    for size in USUAL_SIZES:
        places = _counting_places(raw, size)
        phase = int(np.bincount(places % size, minlength=1).argmax())
        headers = _rows(raw[phase:], size)[:, :HEADER_BYTES]
        counted = headers[counted_frames(headers)]
        # Quiet samples hover among a few values, where a counter passes through many.
        if len(np.unique(counted[:, -1])) >= _LEAST_COUNTED:
            return Vcdus(int(np.bincount(spacecraft_ids(counted)).argmax()), size)
        # Some spacecraft's counters are stuck. Their headers still recur, unlike the data.
        rows = _rows(raw, size)
        if len(rows) >= _LEAST_UNCOUNTED:
            usual_id = int(np.median(ids := spacecraft_ids(rows)))
            is_varied = len(np.unique(rows[:, _DATA_COLUMN])) > _LEAST_UNCOUNTED // 2
            if usual_id >= 0 and np.mean(ids == usual_id) > 0.9 and is_varied:
                return Vcdus(usual_id, size)
    if may_be_short and len(rows := _rows(raw)) > 2 and ahrpt.are_metops(rows):
        return Vcdus(int(np.median(spacecraft_ids(rows))), METOP_BYTES)
    return None


def _are_metops(rows: Bytes) -> np.ndarray:
    return np.isin(spacecraft_ids(rows), list(ahrpt.SPACECRAFT))


def _next_run(file: BinaryIO, earliest: int) -> int | None:
    position = earliest
    while (raw := read_at(file, position, SNIFF_BYTES)).size > METOP_BYTES + HEADER_BYTES:
        for place in _counting_places(raw, METOP_BYTES).tolist():
            if _are_metops(raw[None, place : place + 2])[0]:
                start = position + place
                # Frames of other channels may lead up to it.
                while start - METOP_BYTES >= earliest and _starts_well(file, start - METOP_BYTES):
                    start -= METOP_BYTES
                return start
        position += raw.size - METOP_BYTES - HEADER_BYTES
    return None


def _starts_well(file: BinaryIO, position: int) -> bool:
    return bool(_are_metops(read_at(file, position, 2)[None])[0])


def _sound(rows: Bytes) -> Iterator[Frame]:
    return (Frame(each, 0, 0, ahrpt.CHECKED_BITS) for each in ahrpt.from_vcdus(rows))


def _unsound(row: Bytes) -> Frame:
    """With no check bytes, so that it stays uncorrectable in the frame file that we write."""
    words = np.zeros(ahrpt.LAYOUT.frame_bytes, np.uint8)
    words[: cadu.MARKER.size], words[ahrpt.VCDU] = cadu.MARKER, row
    return Frame(words, 0, 0, _MARKER_BITS)


def read_metop_vcdus(file: BinaryIO) -> Iterator[Frame | Gap]:
    head = _rows(read_at(file, 0, 3 * METOP_BYTES))
    position = 0 if len(head) and _are_metops(head).all() else _next_run(file, 0)
    if position:
        yield Gap(0, position)
    while position is not None and len(rows := _rows(read_at(file, position, _BATCH_BYTES))):
        is_metop = _are_metops(rows)
        if is_metop.all() and len(rows) == 1:
            yield from _sound(rows)
            return
        # Only the next frame's header shows that a frame has neither lost nor gained bytes.
        last = len(rows) - 1 if is_metop.all() else max(int(is_metop.argmin()) - 1, 0)
        yield from _sound(rows[:last])
        position += last * METOP_BYTES
        if is_metop.all():
            continue
        following = _next_run(file, position + 1)
        if following is None or (following - position) % METOP_BYTES == 0:
            yield from _sound(rows[last : last + 1])
        elif following > position + METOP_BYTES:
            yield _unsound(rows[last])
        yield Gap(position + METOP_BYTES, following)
        position = following
