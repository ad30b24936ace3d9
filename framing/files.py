"""Recognise a frame file by its content."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import BinaryIO

import numpy as np

from framing import ahrpt, cadu, hdlc, hrpt, level0, pcap
from framing.aligned import SNIFF_BYTES, chunks, find_packing, read_aligned, read_at
from framing.bit_streams import CODINGS, CONTENTS, PACKED, Coding, Content, deframe
from framing.frame import Frame
from framing.store import Layout

Opener = Callable[[], AbstractContextManager[BinaryIO]]

_VCDU_BYTES = 892
_LOOK_BITS = 5 * hrpt.FRAME_BITS // 2
_LOOK_EVERY_BITS = hrpt.FRAME_BITS * 2
_MAX_LOOKS, _LOOKS_AT_POSSIBLE_IQ = 20_000, 12


class UnusableFrames(Exception):
    """The message says what they are."""


@dataclass(frozen=True)
class FrameFile:
    name: str
    description: str
    layout: Layout
    read: Callable[[], Iterator[Frame]]


def _places(size: int | None, step: int, most: int) -> Iterator[int]:
    """Offsets over the whole file, or over its start if its size is not known."""
    step = max(step, (size or 0) // most) & ~1
    return (
        place
        for place, _ in zip(count(0, step), range(most), strict=False)
        if place < (size or np.inf)
    )


def _is_like_noise(raw: np.ndarray) -> bool:
    """Every byte is as common as any other, which is never so in samples."""
    counts = np.bincount(raw, minlength=256)
    return (
        raw.size > 4096 and counts.min() > 0.4 * counts.mean() and counts.max() < 2 * counts.mean()
    )


def _find_stream(
    file: BinaryIO, size: int | None, name: str, may_be_iq: bool
) -> tuple[Coding, Content] | None:
    is_noise = _is_like_noise(read_at(file, 0, 1 << 14))
    for coding in CODINGS:
        is_likely = is_noise if coding is PACKED else name.lower().endswith(".soft")
        if may_be_iq and not is_likely and coding is not PACKED:
            continue
        most = _MAX_LOOKS if is_likely else 2 if may_be_iq else _LOOKS_AT_POSSIBLE_IQ
        for place in _places(size, int(_LOOK_EVERY_BITS * coding.bytes_per_bit), most):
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
            content = next((each for each in CONTENTS if each.is_in(llr)), None)
            # Half bits read as whole ones still obey the auxiliary sync's recurrence.
            if content and (
                coding is PACKED or any(deframe([raw], coding, content.new_deframer()))
            ):
                return coding, content
    return None


def _vcdus(raw: np.ndarray) -> np.ndarray:
    return raw[: raw.size - raw.size % _VCDU_BYTES].reshape(-1, _VCDU_BYTES)


def _read_vcdus(file: BinaryIO) -> Iterator[Frame]:
    for place in count(0, 256 * _VCDU_BYTES):
        if not len(vcdus := _vcdus(read_at(file, place, 256 * _VCDU_BYTES))):
            return
        yield from (Frame(each, 0, 0, ahrpt.CHECKED_BITS) for each in ahrpt.from_vcdus(vcdus))


def open_frame_file(
    name: str, opener: Opener, size: int | None, *, named_as_iq: bool = False
) -> FrameFile | None:
    """None for anything else, such as IQ samples."""

    def read(reader: Callable[[BinaryIO], Iterator[Frame]]) -> Callable[[], Iterator[Frame]]:
        def frames() -> Iterator[Frame]:
            with opener() as file:
                yield from reader(file)

        return frames

    with opener() as file:
        head = read_at(file, 0, SNIFF_BYTES).tobytes()
        size = len(head) if len(head) < SNIFF_BYTES else size
        if head.startswith(level0.MAGIC):
            return FrameFile(name, "SeaWiFS Level-0", hrpt.LAYOUT, read(level0.read_level0))
        if head.startswith(pcap.HEADER):
            return FrameFile(name, "HDLC packets", hdlc.LAYOUT, read(pcap.read_packets))
        marks = head.split(cadu.MARKER.tobytes())[1:-1]
        if len(marks) > 8 and 2 * sum(len(each) == 252 for each in marks) > len(marks):
            raise UnusableFrames("256-byte frames, as Meteor-M N1 sent, which are not decoded")
        if found := find_packing(file, size):
            packing, stride = found
            reader = partial(read_aligned, packing=packing, stride=stride)
            if (
                packing.layout == cadu.LAYOUT
                and (mask := ahrpt.find_mask(reader(file))) is not None
            ):
                corrected = read(lambda file: ahrpt.from_stored(reader(file), mask))
                return FrameFile(name, "MetOp frames", ahrpt.LAYOUT, corrected)
            return FrameFile(name, packing.description, packing.layout, read(reader))
        if len(vcdus := _vcdus(np.frombuffer(head, np.uint8))) > 2 and ahrpt.are_metops(vcdus):
            return FrameFile(name, "MetOp VCDUs", ahrpt.LAYOUT, read(_read_vcdus))
        if stream := _find_stream(file, size, name, named_as_iq):
            coding, content = stream
            return FrameFile(
                name,
                f"{content.name} {coding.description}",
                content.layout,
                read(
                    lambda file: deframe(
                        chunks(file, coding.skip_bytes), coding, content.new_deframer()
                    )
                ),
            )
    return None
