"""Recognise a frame file by its content, and read it.

A file may hold junk anywhere, and one downlink after another. So it is searched all through for a
first kind of frame, and each stretch that has none of those is searched again as a file by itself.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import count, groupby, islice
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from framing import cadu, hdlc, hrpt
from framing.ccsds import ahrpt
from framing.ccsds.senders import METEOR, by_sender
from framing.files import level0, pcap, vcdus
from framing.files.aligned import SNIFF_BYTES, Gap, chunks, find_packing, read_aligned, read_at
from framing.files.bit_streams import CODINGS, CONTENTS, PACKED, Coding, Content, deframe
from framing.files.packing import PACKINGS, Bytes, Packing
from framing.frame import Frame
from framing.storage.store import Layout

Opener = Callable[[], AbstractContextManager[BinaryIO]]
Warn = Callable[[str], None]

_LOOK_BITS = 5 * hrpt.FRAME_BITS // 2
_LOOK_EVERY_BITS = hrpt.FRAME_BITS * 2
_MAX_LOOKS, _LOOKS_AT_POSSIBLE_IQ = 20_000, 12
# Windows overlap by more than a frame, so that two syncs in a row always lie in one.
_WINDOW_STEP_BYTES = SNIFF_BYTES - (1 << 15)
# Any raw recording without a telling name pays for the first, and one that starts silent for the second.
_WINDOWS_IN_POSSIBLE_IQ, _WINDOWS_AFTER_BLANK = 6, 64
FRAME_SUFFIXES = (".raw16", ".hrp", ".hrpt", ".hmf", ".hpt", ".cadu", ".vcdu", ".tip", ".frm")
# A shorter gap is a damaged frame or two, not another pass.
_LEAST_GAP_BYTES = 2048
SYNCS = tuple(each.whole_sync_bytes for each in PACKINGS)
_METOP_VCDUS = "MetOp VCDUs"


class UnusableFrames(Exception):
    """The message says what they are."""


class StoredFrame(NamedTuple):
    layout: Layout
    frame: Frame


@dataclass(frozen=True)
class FrameFile:
    name: str
    description: str
    """Of the first kind of frame that was found."""
    read: Callable[[], Iterator[StoredFrame]]
    """Raises UnusableFrames at the end if all were another spacecraft's."""


@dataclass(frozen=True)
class _Format:
    description: str
    layout: Layout
    read: Callable[[BinaryIO], Iterator[Frame | Gap]]
    covers: frozenset[str] = frozenset()
    """The packings and contents whose frames it reads, which its gaps therefore cannot hold."""


class _Stretch:
    """Part of a file, as a file."""

    def __init__(self, file: BinaryIO, gap: Gap) -> None:
        self._file, self._gap, self._position = file, gap, 0

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            stop = self._file.seek(0, os.SEEK_END) if self._gap.stop is None else self._gap.stop
            position += stop - self._gap.first
        self._position = position
        return position

    def read(self, size: int) -> bytes:
        start = self._gap.first + self._position
        if self._gap.stop is not None:
            size = max(min(size, self._gap.stop - start), 0)
        data = read_at(self._file, start, size).tobytes()
        self._position += len(data)
        return data


def _places(size: int | None, step: int, most: int) -> Iterator[int]:
    """Offsets over the whole file, or over its start if its size is not known."""
    step = max(step, (size or 0) // most) & ~1
    return islice(count(0, step) if size is None else range(0, size, step), most)


def _is_like_noise(raw: Bytes) -> bool:
    """Every byte is as common as any other, which is never so in samples."""
    counts = np.bincount(raw, minlength=256)
    return (
        raw.size > 4096 and counts.min() > 0.4 * counts.mean() and counts.max() < 2 * counts.mean()
    )


def _find_stream(
    file: BinaryIO, size: int | None, name: str, may_be_iq: bool, contents: list[Content]
) -> tuple[Coding, Content] | None:
    is_noise = _is_like_noise(read_at(file, 0, 1 << 14))
    for coding in CODINGS:
        is_likely = is_noise if coding is PACKED else name.lower().endswith(".soft")
        if may_be_iq and not is_likely and coding is not PACKED:
            continue
        few = 2 if may_be_iq else _LOOKS_AT_POSSIBLE_IQ
        step = int(_LOOK_EVERY_BITS * coding.bytes_per_bit)
        for place in _places(size, step, _MAX_LOOKS if is_likely else few):
            raw = read_at(file, place + coding.skip_bytes, int(_LOOK_BITS * coding.bytes_per_bit))
            if raw.size < 8:
                break
            llr = coding.to_soft(raw)
            # Halves of two different bits often cancel.
            if (
                coding.bytes_per_bit == 2
                and np.abs(llr).mean() < np.abs(coding.to_soft(raw[1:])).mean()
            ):
                continue
            content = next((each for each in contents if each.is_in(llr)), None)
            # Half bits read as whole ones still obey the auxiliary sync's recurrence.
            if content and (coding is PACKED or any(deframe([raw], coding, content))):
                return coding, content
    return None


def _read_stream(file: BinaryIO, coding: Coding, content: Content) -> Iterator[Frame | Gap]:
    reached = 0
    # Noise at the start has been searched for every downlink already.
    is_searched = _is_like_noise(read_at(file, 0, 1 << 14))
    for frame in deframe(chunks(file, coding.skip_bytes), coding, content):
        start = int(frame.first_bit * coding.bytes_per_bit)
        if reached or not is_searched:
            yield Gap(reached, start)
        yield frame
        reached = start + int(content.layout.frame_bits * coding.bytes_per_bit)
    yield Gap(reached, None)


def _bit_for_bit(layout: Layout) -> frozenset[str]:
    """The forms in which such frames lie just as they were sent, so that each can read another."""
    packings = [each for each in PACKINGS if each.layout == layout and not each.has_spare_bits]
    contents = [each for each in CONTENTS if each.layout == layout]
    return frozenset([each.description for each in packings] + [each.name for each in contents])


def _aligned(packing: Packing, stride: int) -> _Format:
    covers = frozenset([packing.description])
    if not packing.has_spare_bits:
        covers = _bit_for_bit(packing.layout)
    reader = partial(read_aligned, packing=packing, stride=stride)
    return _Format(packing.description, packing.layout, reader, covers)


def _shows_sync(window: bytes, packing: Packing) -> bool:
    """A quick look for a flawless sync. One as short as TIP's must come three times in a row."""
    whole_bytes = packing.whole_sync_bytes
    if len(whole_bytes) >= cadu.MARKER.size:
        return whole_bytes in window
    rest = b".{%d}" % (packing.frame_bytes - len(whole_bytes))
    return re.search(rest.join(3 * [re.escape(whole_bytes)]), window, re.DOTALL) is not None


def _other_spacecraft(spacecraft_id: int | None, form: str = "CCSDS frames") -> str:
    example = ", such as Meteor's LRPT" if spacecraft_id == 0 else ""
    return (
        f"{form} with the spacecraft ID {spacecraft_id}. They are from a different "
        f"downlink{example}, which needs another decoder"
    )


def _refuse_other_lengths(head: bytes, below_bytes: float = np.inf) -> None:
    """Many downlinks share the CCSDS marker."""
    lengths = [len(each) + cadu.MARKER.size for each in head.split(cadu.MARKER.tobytes())[1:-1]]
    for length, times in Counter(lengths).most_common(1):
        if length < below_bytes and times > 8 and 2 * times > len(lengths):
            if length == 256:
                raise UnusableFrames("256-byte frames, as Meteor-M N1 sent, which are not decoded")
            raise UnusableFrames(
                f"CCSDS frames of {length:,} bytes. They are from a different downlink, "
                "which needs another decoder"
            )


def _as_vcdus(window: Bytes, is_whole_file: bool) -> _Format | None:
    found = vcdus.find_vcdus(window, is_whole_file)
    if found is None:
        return None
    if not found.is_metops:
        raise UnusableFrames(_other_spacecraft(found.spacecraft_id, f"{found.size:,}-byte VCDUs"))
    return _Format(_METOP_VCDUS, ahrpt.LAYOUT, vcdus.read_metop_vcdus, frozenset([_METOP_VCDUS]))


def _windows_to_search(start: Bytes, name: str, named_as_iq: bool) -> int:
    """For frames after junk. The less the file is like samples, the harder we look."""
    if name.lower().endswith(FRAME_SUFFIXES) or _is_like_noise(start):
        return _MAX_LOOKS
    if named_as_iq:
        return 1
    is_blank = np.bincount(start, minlength=1).max() > 0.9 * start.size
    return _WINDOWS_AFTER_BLANK if is_blank else _WINDOWS_IN_POSSIBLE_IQ


def _find_format(
    file: BinaryIO, size: int | None, name: str, named_as_iq: bool, covered: frozenset[str]
) -> _Format | None:
    head = read_at(file, 0, SNIFF_BYTES)
    size = head.size if head.size < SNIFF_BYTES else size
    # Two or more short frames would pass for one of ours. Longer ones may be ours, padded.
    _refuse_other_lengths(head.tobytes(), below_bytes=cadu.LAYOUT.frame_bytes)
    packings = [each for each in PACKINGS if each.description not in covered]
    for place in sorted({0, max((size or 0) // 2 - SNIFF_BYTES // 2, 0)}):
        if found := find_packing(file, size, place, packings):
            return _aligned(*found)
    windows = _windows_to_search(head[: 1 << 14], name, named_as_iq)
    for place in _places(size, _WINDOW_STEP_BYTES, windows):
        window = read_at(file, place, SNIFF_BYTES)
        if not window.size:
            break
        raw = window.tobytes()
        shown = [each for each in packings if _shows_sync(raw, each)]
        if found := find_packing(file, size, place, shown):
            return _aligned(*found)
        if _METOP_VCDUS not in covered and (stored := _as_vcdus(window, window.size == size)):
            return stored
    contents = [each for each in CONTENTS if each.name not in covered]
    if stream := _find_stream(file, size, name, named_as_iq, contents):
        coding, content = stream
        reader = partial(_read_stream, coding=coding, content=content)
        description = f"{content.name} {coding.description}"
        return _Format(description, content.layout, reader, _bit_for_bit(content.layout))
    if not covered:
        _refuse_other_lengths(head.tobytes())
    return None


def _read_all(
    file: BinaryIO, form: _Format, name: str, covered: frozenset[str], warn: Warn
) -> Iterator[StoredFrame]:
    covered |= form.covers
    for item in form.read(file):
        if isinstance(item, Frame):
            yield StoredFrame(form.layout, item)
            continue
        if item.size is not None and item.size < _LEAST_GAP_BYTES:
            continue
        stretch = cast(BinaryIO, _Stretch(file, item))
        if read_at(stretch, _LEAST_GAP_BYTES - 1, 1).size == 0:
            continue
        try:
            other = _find_format(stretch, item.size, name, False, covered)
        except UnusableFrames as error:
            warn(f"Part of {name} was left out. It holds {error}.")
            continue
        if other:
            yield from _read_all(stretch, other, name, covered, warn)


def _sorted_by_sender(
    stored: Iterable[StoredFrame], name: str, warn: Warn
) -> Iterator[StoredFrame]:
    """Frames with the CCSDS marker all come in Meteor-M's layout, whoever sent them."""
    has_ours, others = False, list[str]()
    for layout, run in groupby(stored, lambda each: each.layout):
        if layout != cadu.LAYOUT:
            has_ours = True
            yield from run
            continue
        for sender, pairs in groupby(by_sender(each.frame for each in run), lambda pair: pair[0]):
            frames = (frame for _, frame in pairs)
            if sender is METEOR:
                has_ours = True
                yield from (StoredFrame(cadu.LAYOUT, frame) for frame in frames)
            elif sender.is_metop:
                has_ours = True
                corrected = ahrpt.from_stored(frames, sender.mask)
                yield from (StoredFrame(ahrpt.LAYOUT, frame) for frame in corrected)
            elif not others:
                others.append(_other_spacecraft(sender.spacecraft_id))
    if others and not has_ours:
        raise UnusableFrames(others[0])
    if others:
        warn(f"Part of {name} was left out. It holds {others[0]}.")


def _begins_with_metop(file: BinaryIO, form: _Format) -> bool:
    frames = (item for item in form.read(file) if isinstance(item, Frame))
    return any(sender.is_metop for sender, _ in islice(by_sender(frames), 1))


def open_frame_file(
    name: str,
    opener: Opener,
    size: int | None,
    *,
    named_as_iq: bool = False,
    warn: Warn = lambda _: None,
) -> FrameFile | None:
    """None for anything else, such as IQ samples. `warn` hears of what reading has to leave out."""

    def warn_of_cut() -> None:
        warn(
            f"{name} is cut short or damaged. The records that can be found are read; copy it again."
        )

    with opener() as file:
        head = read_at(file, 0, len(pcap.HEADER)).tobytes()
        form: _Format | None
        if head.startswith(level0.MAGIC):
            reader = partial(level0.read_level0, on_loss=warn_of_cut)
            form = _Format("SeaWiFS Level-0", hrpt.LAYOUT, reader)
        elif head == pcap.HEADER:
            reader = partial(pcap.read_packets, on_cut=warn_of_cut)
            form = _Format("HDLC packets", hdlc.LAYOUT, reader)
        else:
            form = _find_format(file, size, name, named_as_iq, frozenset())
        if form is None:
            return None
        is_metop = form.layout == cadu.LAYOUT and _begins_with_metop(file, form)

    def read() -> Iterator[StoredFrame]:
        with opener() as file:
            yield from _sorted_by_sender(_read_all(file, form, name, frozenset(), warn), name, warn)

    return FrameFile(name, "MetOp frames" if is_metop else form.description, read)
