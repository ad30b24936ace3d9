"""Recognise a frame file by its content, and read it.

A file may hold junk anywhere, and one downlink after another. So it is searched all through for a
first kind of frame, and each gap that has none of those is searched again as a file by itself.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import BinaryIO, NamedTuple, cast

from framing import cadu, hdlc, hrpt
from framing.ccsds.coding import Coding
from framing.ccsds.senders import METEOR, by_sender
from framing.files import level0, pcap
from framing.files.access import Gap, GapFile, read_at
from framing.files.formats import FRAME_SUFFIXES, Format, find_format
from framing.files.other_downlinks import UnusableFrames, describe_other_spacecraft
from framing.files.packing import PACKINGS
from framing.frame import Frame
from framing.storage.store import Layout

__all__ = [
    "FRAME_SUFFIXES",
    "SYNC_PREFIXES",
    "FrameFile",
    "StoredFrame",
    "UnusableFrames",
    "open_frame_file",
]

Opener = Callable[[], AbstractContextManager[BinaryIO]]
Warn = Callable[[str], None]

SYNC_PREFIXES = tuple(each.sync.leading_bytes for each in PACKINGS)
"""The bytes that frames begin with, in each packing."""

# A shorter gap is a damaged frame or two, not another pass.
_MIN_GAP_BYTES = 2048


class StoredFrame(NamedTuple):
    layout: Layout
    frame: Frame


@dataclass(frozen=True)
class FrameFile:
    name: str
    description: str
    """It describes the first kind of frame that was found."""
    read: Callable[[], Iterator[StoredFrame]]
    """Raises UnusableFrames at the end if all were another spacecraft's."""


def open_frame_file(
    name: str,
    opener: Opener,
    size: int | None,
    *,
    named_as_iq: bool = False,
    warn: Warn = lambda _: None,
) -> FrameFile | None:
    """None for anything else, such as IQ samples. `warn` is told what reading has to leave out."""
    with opener() as file:
        file_format = _format_by_header(file, name, warn)
        if file_format is None:
            file_format = find_format(file, size, name, named_as_iq=named_as_iq)
        if file_format is None:
            return None
        description = file_format.description
        if file_format.layout == cadu.LAYOUT and (coding := _first_coding(file, file_format)):
            description = f"{coding.layout.coding} frames"

    def read() -> Iterator[StoredFrame]:
        with opener() as file:
            stored = _read_with_gaps(file, file_format, name, frozenset(), warn)
            yield from _assign_to_senders(stored, name, warn)

    return FrameFile(name, description, read)


def _format_by_header(file: BinaryIO, name: str, warn: Warn) -> Format | None:
    def warn_of_damage() -> None:
        warn(
            f"{name} is cut short or damaged. The records that can be found are read; copy it again."
        )

    head = read_at(file, 0, len(pcap.HEADER)).tobytes()
    if head.startswith(level0.MAGIC):
        reader = partial(level0.read_level0, on_damage=warn_of_damage)
        return Format("SeaWiFS Level-0", hrpt.LAYOUT, reader)
    if head == pcap.HEADER:
        reader = partial(pcap.read_packets, on_damage=warn_of_damage)
        return Format("HDLC packets", hdlc.LAYOUT, reader)
    return None


def _first_coding(file: BinaryIO, file_format: Format) -> Coding | None:
    frames = (item for item in file_format.read(file) if isinstance(item, Frame))
    for sender, _ in by_sender(frames):
        return sender.coding
    return None


def _read_with_gaps(
    file: BinaryIO, file_format: Format, name: str, covered: frozenset[str], warn: Warn
) -> Iterator[StoredFrame]:
    """This format's frames and, in their places, those of any other format in its gaps."""
    covered |= file_format.covers
    for item in file_format.read(file):
        if isinstance(item, Frame):
            yield StoredFrame(file_format.layout, item)
        else:
            yield from _read_gap(file, item, name, covered, warn)


def _read_gap(
    file: BinaryIO, gap: Gap, name: str, covered: frozenset[str], warn: Warn
) -> Iterator[StoredFrame]:
    if gap.size is not None and gap.size < _MIN_GAP_BYTES:
        return
    gap_file = cast(BinaryIO, GapFile(file, gap))
    # The size of a gap at the end of the file is not known, so try to read that far.
    if read_at(gap_file, _MIN_GAP_BYTES - 1, 1).size == 0:
        return
    try:
        gap_format = find_format(gap_file, gap.size, name, covered=covered)
    except UnusableFrames as error:
        warn(f"Part of {name} was left out. It holds {error}.")
        return
    if gap_format is not None:
        yield from _read_with_gaps(gap_file, gap_format, name, covered, warn)


def _assign_to_senders(
    stored: Iterable[StoredFrame], name: str, warn: Warn
) -> Iterator[StoredFrame]:
    """Frames with the CCSDS marker are all read in Meteor-M's layout, whoever sent them.

    Here those of the coded downlinks are corrected and given their own layouts, and other
    spacecraft's are left out.
    """
    has_usable_frames = False
    first_unusable: str | None = None
    for layout, run in groupby(stored, lambda each: each.layout):
        if layout != cadu.LAYOUT:
            has_usable_frames = True
            yield from run
            continue
        senders_and_frames = by_sender(each.frame for each in run)
        for sender, pairs in groupby(senders_and_frames, lambda pair: pair[0]):
            frames = (frame for _, frame in pairs)
            if sender is METEOR:
                has_usable_frames = True
                yield from (StoredFrame(cadu.LAYOUT, frame) for frame in frames)
            elif coding := sender.coding:
                has_usable_frames = True
                corrected = coding.from_stored(frames, sender.is_randomised)
                yield from (StoredFrame(coding.layout, frame) for frame in corrected)
            elif first_unusable is None:
                first_unusable = describe_other_spacecraft(sender.spacecraft_id)
    if first_unusable is None:
        return
    if not has_usable_frames:
        raise UnusableFrames(first_unusable)
    warn(f"Part of {name} was left out. It holds {first_unusable}.")
