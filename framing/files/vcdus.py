"""Virtual channel data units (VCDUs): CCSDS frames stored without their marker.

With no sync word, they are found by their headers, which recur at a steady spacing and count up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import ahrpt, lrpt
from framing.ccsds.coding import CHECKED_BITS, VCDU, Coding
from framing.ccsds.vcdu_header import HEADER_BYTES, counts_in_sequence, is_version_2, spacecraft_ids
from framing.files.access import SNIFF_BYTES, Gap, read_at
from framing.frame import Bytes, Frame

OUR_BYTES = 892
USUAL_SIZES = (OUR_BYTES, 1020, 1115)
"""Four Reed-Solomon codewords without and with their check bytes, and five without."""

_BATCH_BYTES = 256 * OUR_BYTES
# What tells whose a VCDU is lies within these.
_ADDRESS_BYTES = lrpt.SIGNATURE_BYTES
# A file that begins with so many of one downlink's headers needs no search.
_FRAMES_TO_START = 3
# Quiet samples hover among a few values, whereas a counter passes through at least this many.
_MIN_COUNTER_VALUES = 6
# Without a counter it takes this many frames, of which this share bear the same spacecraft ID.
# Both were tuned on simulation.
_MIN_FRAMES_WITHOUT_COUNTER = 32
_SAME_ID_SHARE = 0.9
# This byte of a frame is data, and varies. In samples of any type it is as steady as the first.
_DATA_BYTE = 480
_MIN_DATA_VALUES = 17


@dataclass(frozen=True)
class Kind:
    """A downlink whose VCDUs are read."""

    coding: Coding
    is_own: Callable[[Bytes], NDArray[np.bool_]]
    """For each row that begins with a header."""
    must_count: bool
    """Whether that leaves so much to chance that a search needs the counter too."""

    @property
    def description(self) -> str:
        return f"{self.coding.layout.coding} VCDUs"


METOP = Kind(ahrpt.CODING, ahrpt.has_metop_id, must_count=True)
LRPT = Kind(lrpt.CODING, lrpt.has_lrpt_header, must_count=False)
KINDS = (METOP, LRPT)


@dataclass(frozen=True)
class Vcdus:
    spacecraft_id: int
    size: int
    """The length of each VCDU, in bytes."""
    is_lrpt: bool = False

    @property
    def kind(self) -> Kind | None:
        if self.is_lrpt:
            return LRPT
        return METOP if self.size == OUR_BYTES and self.spacecraft_id in ahrpt.SPACECRAFT else None


def _rows(raw: Bytes, size: int = OUR_BYTES) -> Bytes:
    return raw[: raw.size - raw.size % size].reshape(-1, size)


def _counting_headers(raw: Bytes, size: int) -> NDArray[np.int64]:
    """Offsets of what may be a header, with the same header but one count on `size` bytes later."""
    count = max(raw.size - size - HEADER_BYTES + 1, 0)

    def byte_at(offset: int) -> Bytes:
        return raw[offset : offset + count]

    last = HEADER_BYTES - 1
    fits = is_version_2(byte_at(0))
    for k in range(last):
        fits &= byte_at(k) == byte_at(size + k)
    fits &= byte_at(last) + np.uint8(1) == byte_at(size + last)
    return np.flatnonzero(fits)


def _find_by_counter(raw: Bytes, size: int) -> Vcdus | None:
    offsets = _counting_headers(raw, size)
    first = int(np.bincount(offsets % size, minlength=1).argmax())
    headers = _rows(raw[first:], size)[:, :HEADER_BYTES]
    counting = headers[counts_in_sequence(headers)]
    if len(np.unique(counting[:, -1])) < _MIN_COUNTER_VALUES:
        return None
    return Vcdus(int(np.bincount(spacecraft_ids(counting)).argmax()), size)


def _find_by_address(raw: Bytes, size: int) -> Vcdus | None:
    """Some spacecraft's counters are stuck. Their headers still recur, unlike the data."""
    rows = _rows(raw, size)
    if len(rows) < _MIN_FRAMES_WITHOUT_COUNTER:
        return None
    ids = spacecraft_ids(rows)
    usual_id = int(np.median(ids))
    id_recurs = usual_id >= 0 and np.mean(ids == usual_id) > _SAME_ID_SHARE
    data_varies = len(np.unique(rows[:, _DATA_BYTE])) >= _MIN_DATA_VALUES
    return Vcdus(usual_id, size) if id_recurs and data_varies else None


def _offsets_of_headers(raw: Bytes, kind: Kind) -> NDArray[np.int64]:
    """Where a VCDU of this kind begins, and another follows it."""
    if raw.size < OUR_BYTES + _ADDRESS_BYTES:
        return np.zeros(0, np.int64)
    starts = sliding_window_view(raw, _ADDRESS_BYTES)
    if kind.must_count:
        offsets = _counting_headers(raw, OUR_BYTES)
        return offsets[kind.is_own(starts[offsets])]
    is_own = kind.is_own(starts)
    return np.flatnonzero(is_own[:-OUR_BYTES] & is_own[OUR_BYTES:])


def find_vcdus(raw: Bytes, is_whole_file: bool) -> Vcdus | None:
    """Anywhere in these bytes."""
    if _offsets_of_headers(raw, LRPT).size:
        return Vcdus(lrpt.SPACECRAFT_ID, OUR_BYTES, is_lrpt=True)
    for size in USUAL_SIZES:
        if found := _find_by_counter(raw, size) or _find_by_address(raw, size):
            return found
    # A whole file may be too short for either test.
    rows = _rows(raw)
    if is_whole_file and len(rows) >= _FRAMES_TO_START and ahrpt.are_mostly_metop(rows):
        return Vcdus(int(np.median(spacecraft_ids(rows))), OUR_BYTES)
    return None


def _has_own_header(file: BinaryIO, kind: Kind, position: int) -> bool:
    return bool(kind.is_own(read_at(file, position, _ADDRESS_BYTES)[None])[0])


def _find_next_run(file: BinaryIO, kind: Kind, earliest: int) -> int | None:
    """Where the next run of this kind's VCDUs starts."""
    overlap = OUR_BYTES + _ADDRESS_BYTES
    position = earliest
    while True:
        raw = read_at(file, position, SNIFF_BYTES)
        if raw.size <= overlap:
            return None
        if (offsets := _offsets_of_headers(raw, kind)).size:
            return _start_of_run(file, kind, position + int(offsets[0]), earliest)
        position += raw.size - overlap


def _start_of_run(file: BinaryIO, kind: Kind, position: int, earliest: int) -> int:
    """Frames of other virtual channels may lead up to the first two that count."""
    while position - OUR_BYTES >= earliest and _has_own_header(file, kind, position - OUR_BYTES):
        position -= OUR_BYTES
    return position


def _sound_frames(rows: Bytes, kind: Kind) -> Iterator[Frame]:
    for words in kind.coding.from_vcdus(rows):
        yield Frame(words, first_bit=0, sync_errors=0, sync_bits=CHECKED_BITS)


def _damaged_frame(row: Bytes) -> Frame:
    """With no check bytes, so that it stays uncorrectable in the frame file that we write."""
    words = np.zeros(cadu.LAYOUT.frame_bytes, np.uint8)
    words[: cadu.MARKER.size] = cadu.MARKER
    words[VCDU] = row
    return Frame(words, first_bit=0, sync_errors=0, sync_bits=cadu.SYNC_WORD.compared_bits)


def read_vcdus(file: BinaryIO, kind: Kind) -> Iterator[Frame | Gap]:
    head = _rows(read_at(file, 0, _FRAMES_TO_START * OUR_BYTES))
    starts_with_frames = len(head) > 0 and kind.is_own(head).all()
    position = 0 if starts_with_frames else _find_next_run(file, kind, 0)
    if position:
        yield Gap(0, position)

    while position is not None:
        rows = _rows(read_at(file, position, _BATCH_BYTES))
        is_own = kind.is_own(rows)
        run_goes_on = is_own.all()
        if run_goes_on and len(rows) <= 1:
            yield from _sound_frames(rows, kind)
            return

        # Only the next frame's header shows that a frame has neither lost nor gained bytes, so the
        # last of a run is held back.
        run_length = len(rows) if run_goes_on else int(is_own.argmin())
        last = max(run_length - 1, 0)
        yield from _sound_frames(rows[:last], kind)
        position += last * OUR_BYTES
        if run_goes_on:
            continue

        following = _find_next_run(file, kind, position + 1)
        if following is None or (following - position) % OUR_BYTES == 0:
            yield from _sound_frames(rows[last : last + 1], kind)
        elif following > position + OUR_BYTES:
            yield _damaged_frame(rows[last])
        yield Gap(position + OUR_BYTES, following)
        position = following
