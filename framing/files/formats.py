"""Search a file that has no header for the first format of frames that it holds.

The cheapest tests come first: byte-aligned frames at the start and in the middle, then those or
VCDUs in windows all through the file, then bit streams. Recordings of IQ samples come this way too,
so the more a file is like one, the less of it is searched.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice, product
from typing import BinaryIO

import numpy as np

from framing import cadu, hrpt
from framing.files import vcdus
from framing.files.access import SNIFF_BYTES, Gap, chunks, read_at
from framing.files.aligned import read_aligned
from framing.files.bit_streams import (
    CODED_CONTENTS,
    CODINGS,
    CONTENTS,
    PACKED,
    Coding,
    Content,
    deframe,
)
from framing.files.other_downlinks import (
    UnusableFrames,
    describe_other_spacecraft,
    refuse_other_lengths,
)
from framing.files.packing import PACKINGS, Packing
from framing.files.spacing import Spacing, find_spacing
from framing.frame import Bytes, Frame
from framing.storage.store import Layout

FRAME_SUFFIXES = (".raw16", ".hrp", ".hrpt", ".hmf", ".hpt", ".cadu", ".vcdu", ".tip", ".frm")
SOFT_SUFFIXES = (".soft", ".s")

# Windows overlap by more than a frame, so that two sync words in a row always lie in one.
_WINDOW_STEP_BYTES = SNIFF_BYTES - (1 << 15)
# A window of a bit stream holds two whole auxiliary syncs, and overlaps the next.
_STREAM_WINDOW_BITS = 5 * hrpt.FRAME_BITS // 2
_STREAM_WINDOW_STEP_BITS = 2 * hrpt.FRAME_BITS
_MIN_STREAM_BYTES = 8

# How many windows are searched. Each number trades the time to open a recording against the junk
# that may come before frames. The first is for a file that is likely to hold frames.
_MAX_WINDOWS = 20_000
_WINDOWS_AFTER_BLANK = 64
_WINDOWS_IN_POSSIBLE_IQ = 6
_WINDOWS_IN_NAMED_IQ = 1
_STREAM_WINDOWS_IN_POSSIBLE_IQ = 12
_STREAM_WINDOWS_IN_NAMED_IQ = 2
# A test for coded frames takes several runs of the Viterbi decoder.
_MAX_CODED_WINDOWS = 120

# A file is judged to be random or blank by the histogram of so many bytes at its start.
_HISTOGRAM_BYTES = 1 << 14
# It is random if it has enough of them, and every value's count is within these shares of the mean.
_MIN_HISTOGRAM_BYTES = 4096
_RAREST_RANDOM_SHARE = 0.4
_COMMONEST_RANDOM_SHARE = 2
# It is blank if one value makes up this share.
_BLANK_SHARE = 0.9

# A sync word shorter than the CCSDS marker occurs by chance in most windows, unless it must repeat.
_SHORT_SYNC_REPEATS = 3


@dataclass(frozen=True)
class Format:
    description: str
    layout: Layout
    read: Callable[[BinaryIO], Iterator[Frame | Gap]]
    covers: frozenset[str] = frozenset()
    """The packings and contents whose frames it reads, which its gaps therefore cannot hold."""


def find_format(
    file: BinaryIO,
    size: int | None,
    name: str,
    *,
    named_as_iq: bool = False,
    covered: frozenset[str] = frozenset(),
) -> Format | None:
    """`size` is in bytes, if it is known. What is `covered` has been read, and is not looked for."""
    head = read_at(file, 0, SNIFF_BYTES)
    if head.size < SNIFF_BYTES:
        size = head.size
    # Two or more short frames would pass for one of ours. Longer ones may be ours, padded.
    refuse_other_lengths(head, below_bytes=cadu.LAYOUT.frame_bytes)

    packings = [each for each in PACKINGS if each.description not in covered]
    middle = max((size or 0) // 2 - SNIFF_BYTES // 2, 0)
    for place in sorted({0, middle}):
        if spacing := find_spacing(file, size, place, packings):
            return _aligned_format(spacing)

    windows = _windows_to_search(head[:_HISTOGRAM_BYTES], name, named_as_iq)
    if found := _search_windows(file, size, windows, packings, covered):
        return found

    if found := _find_stream(file, size, name, named_as_iq, covered):
        return found

    if not covered:
        refuse_other_lengths(head)
    return None


def _is_random(start: Bytes) -> bool:
    """Every byte value is about as common as any other, as in packed bits but never in samples."""
    if start.size <= _MIN_HISTOGRAM_BYTES:
        return False
    counts = np.bincount(start, minlength=256)
    none_is_rare = counts.min() > _RAREST_RANDOM_SHARE * counts.mean()
    none_is_common = counts.max() < _COMMONEST_RANDOM_SHARE * counts.mean()
    return bool(none_is_rare and none_is_common)


def _windows_to_search(start: Bytes, name: str, named_as_iq: bool) -> int:
    if name.lower().endswith(FRAME_SUFFIXES) or _is_random(start):
        return _MAX_WINDOWS
    if named_as_iq:
        return _WINDOWS_IN_NAMED_IQ
    is_blank = np.bincount(start, minlength=1).max() > _BLANK_SHARE * start.size
    return _WINDOWS_AFTER_BLANK if is_blank else _WINDOWS_IN_POSSIBLE_IQ


def _window_places(size: int | None, min_step: int, windows: int) -> Iterator[int]:
    """Offsets spread over the whole file, or over its start if its size is not known."""
    step = max(min_step, (size or 0) // windows)
    # An even step keeps half bits in their pairs.
    step -= step % 2
    places = count(0, step) if size is None else range(0, size, step)
    return islice(places, windows)


def _search_windows(
    file: BinaryIO, size: int | None, windows: int, packings: list[Packing], covered: frozenset[str]
) -> Format | None:
    """For byte-aligned frames or VCDUs after junk."""
    for place in _window_places(size, _WINDOW_STEP_BYTES, windows):
        window = read_at(file, place, SNIFF_BYTES)
        if not window.size:
            break
        data = window.tobytes()
        likely = [each for each in packings if _has_flawless_sync(data, each)]
        if spacing := find_spacing(file, size, place, likely):
            return _aligned_format(spacing)
        found = _vcdu_format(window, is_whole_file=window.size == size)
        if found and found.description not in covered:
            return found
    return None


def _has_flawless_sync(window: bytes, packing: Packing) -> bool:
    if len(packing.sync.leading_bytes) >= cadu.MARKER.size:
        return packing.sync.occurs_exactly(window)
    return packing.sync.occurs_exactly(window, _SHORT_SYNC_REPEATS, packing.frame_bytes)


def _bit_for_bit_forms(layout: Layout) -> frozenset[str]:
    """The forms in which such frames lie just as they were sent, so that each can read another."""
    packings = [each for each in PACKINGS if each.layout == layout and not each.has_spare_bits]
    contents = [each for each in CONTENTS if each.layout == layout]
    return frozenset([each.description for each in packings] + [each.name for each in contents])


def _aligned_format(spacing: Spacing) -> Format:
    packing = spacing.packing
    if packing.has_spare_bits:
        covers = frozenset([packing.description])
    else:
        covers = _bit_for_bit_forms(packing.layout)
    reader = partial(read_aligned, packing=packing, stride=spacing.stride)
    return Format(packing.description, packing.layout, reader, covers)


def _vcdu_format(window: Bytes, is_whole_file: bool) -> Format | None:
    found = vcdus.find_vcdus(window, is_whole_file)
    if found is None:
        return None
    if (kind := found.kind) is None:
        form = f"{found.size:,}-byte VCDUs"
        raise UnusableFrames(describe_other_spacecraft(found.spacecraft_id, form))
    reader = partial(vcdus.read_vcdus, kind=kind)
    return Format(kind.description, kind.coding.layout, reader, frozenset([kind.description]))


def _find_stream(
    file: BinaryIO, size: int | None, name: str, named_as_iq: bool, covered: frozenset[str]
) -> Format | None:
    """A glance for uncoded frames comes first, then the coded ones, and then a thorough search."""
    is_random = _is_random(read_at(file, 0, _HISTOGRAM_BYTES))
    uncoded = [each for each in CONTENTS if each.name not in covered]
    # No file holds coded symbols beside frames of another kind.
    coded = [] if named_as_iq or covered else list(CODED_CONTENTS)
    searches = [
        (uncoded, 0, _STREAM_WINDOWS_IN_POSSIBLE_IQ),
        (coded, 0, _MAX_CODED_WINDOWS),
        (uncoded, _STREAM_WINDOWS_IN_POSSIBLE_IQ, _MAX_WINDOWS),
    ]
    for (contents, searched_windows, most_windows), coding in product(searches, CODINGS):
        windows = min(_stream_windows_to_search(coding, name, named_as_iq, is_random), most_windows)
        # Only Manchester coding has half bits.
        is_possible = bool(contents) and (contents is uncoded or coding.bytes_per_bit <= 1)
        if not is_possible or windows <= searched_windows:
            continue
        if found := _search_stream(file, size, coding, contents, windows):
            return found
    return None


def _search_stream(
    file: BinaryIO, size: int | None, coding: Coding, contents: list[Content], windows: int
) -> Format | None:
    step_bytes = int(_STREAM_WINDOW_STEP_BITS * coding.bytes_per_bit)
    window_bytes = int(_STREAM_WINDOW_BITS * coding.bytes_per_bit)
    for place in _window_places(size, step_bytes, windows):
        window = read_at(file, place + coding.skip_bytes, window_bytes)
        if window.size < _MIN_STREAM_BYTES:
            break
        if content := _content_of(window, coding, contents):
            description = f"{content.name} {coding.description}"
            reader = partial(_read_stream, coding=coding, content=content)
            return Format(description, content.layout, reader, _bit_for_bit_forms(content.layout))
    return None


def _stream_windows_to_search(coding: Coding, name: str, named_as_iq: bool, is_random: bool) -> int:
    is_likely = is_random if coding is PACKED else name.lower().endswith(SOFT_SUFFIXES)
    if is_likely:
        return _MAX_WINDOWS
    if not named_as_iq:
        return _STREAM_WINDOWS_IN_POSSIBLE_IQ
    return _STREAM_WINDOWS_IN_NAMED_IQ if coding is PACKED else 0


def _content_of(window: Bytes, coding: Coding, contents: list[Content]) -> Content | None:
    """The kind of frame in this window, if its bits are coded in this way."""
    llr = coding.to_soft(window)
    if coding.bytes_per_bit == 2:
        # Halves of two different bits often cancel, so the wrong pairing is the weaker.
        other_pairing = coding.to_soft(window[1:])
        if np.abs(llr).mean() < np.abs(other_pairing).mean():
            return None
    content = next((each for each in contents if each.is_in(llr)), None)
    if content is None or coding is PACKED or content in CODED_CONTENTS:
        return content
    # Half bits read as whole ones still show the auxiliary sync, so ask for a whole frame.
    return content if any(deframe([window], coding, content)) else None


def _read_stream(file: BinaryIO, coding: Coding, content: Content) -> Iterator[Frame | Gap]:
    if content in CODED_CONTENTS:
        # An interleaver spreads a frame over the stream, so no stretch can be called a gap.
        yield from deframe(chunks(file, 0), coding, content)
        return
    # Random bytes at the start have been searched for every downlink already.
    start_was_searched = _is_random(read_at(file, 0, _HISTOGRAM_BYTES))
    frame_bytes = int(content.layout.frame_bits * coding.bytes_per_bit)
    last_end = 0
    for frame in deframe(chunks(file, coding.skip_bytes), coding, content):
        start = int(frame.first_bit * coding.bytes_per_bit)
        if last_end or not start_was_searched:
            yield Gap(last_end, start)
        yield frame
        last_end = start + frame_bytes
    yield Gap(last_end, None)
