"""Recognise a frame file by its content, and read every whole frame in it."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from framing import hdlc, hrpt, level0, pcap
from framing.frame import Frame, Soft, bits_to_signs
from framing.packing import PACKINGS, Bytes, Packing
from framing.store import Layout

_SNIFF_BYTES = 1 << 17
_SEARCH_BYTES = 1 << 16
_RHYTHM_BITS = 360
_RHYTHM_SIGMAS = 6
# Between the worst error rate that gives frames and the 50% of chance.
_ROUGHLY = 0.36


@dataclass(frozen=True)
class FrameFile:
    name: str
    description: str
    layout: Layout
    read: Callable[[], Iterator[Frame]]


def _read_at(file: BinaryIO, position: int, size: int) -> Bytes:
    file.seek(position)
    return np.frombuffer(file.read(size), np.uint8)


def _strict_hits(packing: Packing, raw: Bytes) -> list[int]:
    return np.flatnonzero(packing.sync_errors(raw) <= packing.sync_bits // 7).tolist()


def _rhythm(file: BinaryIO, packing: Packing, position: int, stride: int) -> tuple[float, int]:
    """The error rate of the next few syncs if frames lay here, and how many bits that is from."""
    errors = bits = 0
    while (
        bits < _RHYTHM_BITS
        and (raw := _read_at(file, position, packing.sync.size)).size == packing.sync.size
    ):
        errors, bits = errors + packing.errors_at_start(raw), bits + packing.sync_bits
        position += stride
    return errors / max(bits, 1), bits


def _holds_rhythm(file: BinaryIO, packing: Packing, position: int, stride: int) -> bool:
    """Six standard deviations from chance, which even frames from the weakest signal reach."""
    error_rate, bits = _rhythm(file, packing, position, stride)
    return bool((1 - 2 * error_rate) * np.sqrt(bits) > _RHYTHM_SIGMAS)


def _rhythm_ends(file: BinaryIO, packing: Packing, position: int, stride: int) -> bool:
    error_rate, bits = _rhythm(file, packing, position, stride)
    # The last few syncs are too few to judge by, but a file of whole frames speaks for them.
    ends_whole = bits < _RHYTHM_BITS and (file.seek(0, os.SEEK_END) - position) % stride == 0
    return error_rate > _ROUGHLY and not ends_whole


def _find_stride(
    file: BinaryIO, packing: Packing, place: int, file_bytes: int
) -> tuple[float, int] | None:
    """The sync error rate and the spacing of the frames near this place, if there are any."""
    hits = [place + hit for hit in _strict_hits(packing, _read_at(file, place, _SNIFF_BYTES))[:50]]
    longest = packing.frame_bytes + packing.max_padding_bytes
    for index, hit in enumerate([0, *hits]):
        gaps = [later - hit for later in hits[index : index + 2]]
        strides = [gap for gap in gaps if packing.frame_bytes < gap <= longest]
        # With one frame there is no rhythm, and no telling how it was padded.
        is_alone = file_bytes < hit + 2 * packing.frame_bytes
        if (
            is_alone
            and (packing.max_padding_bytes or packing.sync_bits < 60)
            and file_bytes != packing.frame_bytes
        ):
            continue
        for stride in (packing.frame_bytes, *strides):
            error_rate, bits = _rhythm(file, packing, hit, stride)
            # A continuous bit stream has every other frame on a byte boundary.
            is_steady = is_alone or _rhythm(file, packing, hit + stride, stride)[0] < 0.3
            is_short_and_clean = error_rate == 0 and hit == 0 and bits > 0
            if is_steady and (is_short_and_clean or _holds_rhythm(file, packing, hit, stride)):
                return error_rate, stride
    return None


def _find_frame(file: BinaryIO, packing: Packing, stride: int, earliest: int) -> int | None:
    position = earliest
    while (
        raw := _read_at(file, position, _SEARCH_BYTES + packing.sync.size - 1)
    ).size >= packing.sync.size:
        for hit in (position + offset for offset in _strict_hits(packing, raw)):
            # A short sync needs the word of those after it, unless the file ends first.
            if packing.sync_bits >= 60 or _rhythm(file, packing, hit, stride)[0] < 0.3:
                # Frames before it may have been too damaged for the strict test.
                while hit - stride >= earliest and _starts_roughly(
                    packing, _read_at(file, hit - stride, stride)
                ):
                    hit -= stride
                return hit
        position += _SEARCH_BYTES
    return None


def _starts_roughly(packing: Packing, raw: Bytes) -> bool:
    """A loose test, for a place where a sync is due anyway."""
    return packing.errors_at_start(raw) <= _ROUGHLY * packing.sync_bits


def _read_aligned(path: Path, packing: Packing, stride: int) -> Iterator[Frame]:
    size = packing.frame_bytes
    with path.open("rb") as file:
        starts_well = _rhythm(file, packing, 0, stride)[0] < _ROUGHLY
        position = 0 if starts_well else _find_frame(file, packing, stride, 0)
        while (
            position is not None
            and (raw := _read_at(file, position, stride + packing.sync.size)).size >= size
        ):
            following: int | None = position + stride
            is_last = raw.size < stride + packing.sync.size
            is_followed = is_last or 5 * packing.errors_at_start(raw[stride:]) <= packing.sync_bits
            if not is_followed and _rhythm_ends(file, packing, position + stride, stride):
                following = _find_frame(file, packing, stride, position + 1)
            # A frame that the next one starts within was cut short; one with no sync at all was wiped.
            if following is None or following >= position + size:
                frame = packing.to_frame(raw[:stride])
                if frame.sync_bits < 60 or frame.sync_errors < 0.42 * frame.sync_bits:
                    yield frame
            position = following


def _to_soft(raw: Bytes) -> Soft:
    return bits_to_signs(np.unpackbits(raw)) * np.int8(16)


def _read_bit_stream(path: Path) -> Iterator[Frame]:
    deframer = hrpt.new_deframer()
    with path.open("rb") as file:
        while chunk := file.read(_SEARCH_BYTES):
            for frame in deframer.process(_to_soft(np.frombuffer(chunk, np.uint8))):
                yield Frame(frame.words, 0, frame.sync_errors, frame.sync_bits)
    for frame in deframer.flush():
        yield Frame(frame.words, 0, frame.sync_errors, frame.sync_bits)


def _read_pcap(path: Path) -> Iterator[Frame]:
    with path.open("rb") as file:
        yield from pcap.read_packets(file)


def open_frame_file(path: Path) -> FrameFile | None:
    """None for anything else, such as IQ samples."""
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(len(pcap.HEADER))
        if head.startswith(level0.MAGIC):
            return FrameFile(
                path.name, "SeaWiFS Level-0", hrpt.LAYOUT, partial(level0.read_level0, path)
            )
        if head == pcap.HEADER:
            return FrameFile(path.name, "HDLC packets", hdlc.LAYOUT, partial(_read_pcap, path))
        for place in sorted({0, max(file_bytes // 2 - _SNIFF_BYTES // 2, 0)}):
            fits = [
                (found, each)
                for each in PACKINGS
                if (found := _find_stride(file, each, place, file_bytes))
            ]
            if fits:
                # Words of the other byte order, read one byte on, come close to the sync too.
                (_, stride), packing = min(fits, key=lambda fit: fit[0])
                return FrameFile(
                    path.name,
                    packing.description,
                    packing.layout,
                    partial(_read_aligned, path, packing, stride),
                )
            if hrpt.holds_auxiliary_sync(_to_soft(_read_at(file, place, 3 * hrpt.FRAME_BITS // 8))):
                return FrameFile(
                    path.name,
                    "a continuous HRPT bit stream",
                    hrpt.LAYOUT,
                    partial(_read_bit_stream, path),
                )
    return None
