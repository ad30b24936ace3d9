"""Recognise a frame file by its content, and read every whole frame in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from framing import hdlc, hrpt, level0, pcap
from framing.frame import Frame, bits_to_signs
from framing.packing import PACKINGS, Bytes, Packing
from framing.store import Layout

_SNIFF_BYTES = 1 << 17
_SEARCH_BYTES = 1 << 16
# Sync bits that must line up before a file is taken for frames.
_CONVINCING_BITS = 80
_MAX_COAST_FRAMES = 8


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


def _find_stride(packing: Packing, raw: Bytes, file_bytes: int) -> int | None:
    """The spacing of the frames in this sample of a file, if it holds any."""
    hits = _strict_hits(packing, raw)
    longest = packing.frame_bytes + packing.max_padding_bytes
    needed = -(-_CONVINCING_BITS // packing.sync_bits) + (packing.sync_bits < 60)
    for index, hit in enumerate(hits[:200]):
        gaps = [later - hit for later in hits[index + 1 : index + 3]]
        strides = [gap for gap in gaps if packing.frame_bytes < gap <= longest]
        for stride in (packing.frame_bytes, *strides):
            places = range(hit, hit + needed * stride, stride)
            if all(packing.sync_errors(raw[p : p + packing.sync.size]).size for p in places):
                errors = sum(
                    int(packing.sync_errors(raw[p : p + packing.sync.size])[0]) for p in places
                )
                if errors <= needed * packing.sync_bits // 8:
                    return stride
    # Too short to show a rhythm.
    if (
        hits
        and file_bytes <= needed * longest + longest
        and (hits[0] == 0 or packing.sync_bits >= 60)
    ):
        whole = file_bytes % packing.frame_bytes == 0
        return packing.frame_bytes if whole or not packing.max_padding_bytes else None
    return None


def _find_frame(file: BinaryIO, packing: Packing, stride: int, position: int) -> int | None:
    reach = 2 * stride + packing.sync.size
    while (raw := _read_at(file, position, _SEARCH_BYTES + reach)).size >= packing.frame_bytes:
        for hit in _strict_hits(packing, raw[: _SEARCH_BYTES + packing.sync.size - 1]):
            following = (raw[hit + k * stride :] for k in (1, 2))
            # A short sync needs the word of the next two, unless the file ends first.
            if packing.sync_bits >= 60 or all(
                rest.size < packing.sync.size or packing.nearly_starts(rest) for rest in following
            ):
                # Frames just before it may have been too damaged for the strict test.
                while hit >= stride and packing.nearly_starts(raw[hit - stride :]):
                    hit -= stride
                return position + hit
        position += _SEARCH_BYTES
    return None


def _read_aligned(path: Path, packing: Packing, stride: int) -> Iterator[Frame]:
    size = packing.frame_bytes
    with path.open("rb") as file:
        position = _find_frame(file, packing, stride, 0)
        while position is not None:
            raw = _read_at(file, position, stride + packing.sync.size)
            if raw.size < size:
                return
            if packing.nearly_starts(raw[stride:]):
                yield packing.to_frame(raw[:stride])
                position += stride
                continue
            following = _find_frame(file, packing, stride, position + 1)
            if following is None or following >= position + size:
                yield packing.to_frame(raw[:stride])
            span = (following or path.stat().st_size) - position
            if span % stride == 0 and span <= _MAX_COAST_FRAMES * stride:
                # The rhythm held, so what lies between may be frames with a damaged sync.
                for between in range(position + stride, position + span, stride):
                    frame = packing.to_frame(_read_at(file, between, stride))
                    if frame.sync_errors < 0.4 * frame.sync_bits:
                        yield frame
            position = following


def _to_soft(raw: Bytes) -> np.ndarray:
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
        places = sorted({0, max(file_bytes // 2 - _SNIFF_BYTES // 2, 0)})
        samples = [_read_at(file, place, _SNIFF_BYTES) for place in places]
    if samples[0].tobytes().startswith(level0.MAGIC):
        return FrameFile(
            path.name, "SeaWiFS Level-0", hrpt.LAYOUT, partial(level0.read_level0, path)
        )
    if samples[0].tobytes().startswith(pcap.HEADER):
        return FrameFile(path.name, "HDLC packets", hdlc.LAYOUT, partial(_read_pcap, path))
    for raw in samples:
        fits = [
            (each, stride) for each in PACKINGS if (stride := _find_stride(each, raw, file_bytes))
        ]
        if fits:
            # Words of the other byte order, read one byte on, come close to the sync too.
            packing, stride = min(fits, key=lambda fit: int(fit[0].sync_errors(raw).min()))
            return FrameFile(
                path.name,
                packing.description,
                packing.layout,
                partial(_read_aligned, path, packing, stride),
            )
        if hrpt.holds_auxiliary_sync(_to_soft(raw[: 3 * hrpt.FRAME_BITS // 8])):
            read = partial(_read_bit_stream, path)
            return FrameFile(path.name, "a continuous HRPT bit stream", hrpt.LAYOUT, read)
    return None
