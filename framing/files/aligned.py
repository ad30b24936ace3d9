"""Find and read frames that each start on a byte boundary, whatever lies around them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from framing.files.bit_streams import CONTENTS, PACKED, deframe
from framing.files.packing import Bytes, Packing
from framing.frame import Frame

SNIFF_BYTES = 3 << 16
_SEARCH_BYTES = 1 << 16
_RHYTHM_BITS = 360
_RHYTHM_SIGMAS = 6
# Between the worst error rate that gives frames and the 50% of chance.
_ROUGHLY = 0.36
# HRPT's. It needs no word from the syncs after it.
_LONG_SYNC_BITS = 60
# Other data comes this close to a long sync at one place in 10^12.
_SURE_SYNC_ERRORS = 4


@dataclass(frozen=True)
class Gap:
    """Bytes in which a reader found none of its frames. They may hold another downlink's."""

    first: int
    stop: int | None
    """None at the end of the file."""

    @property
    def size(self) -> int | None:
        return None if self.stop is None else self.stop - self.first


def read_at(file: BinaryIO, position: int, size: int) -> Bytes:
    file.seek(position)
    return np.frombuffer(file.read(size), np.uint8)


def _is_other_byte_order(packing: Packing, raw: Bytes, hit: int) -> bool:
    """Sixteen-bit words of the other byte order, read one byte off, come close to the sync too."""
    if packing.layout.word_bits == 8 or packing.frame_bytes != packing.layout.frame_bytes:
        return False
    size, errors = packing.sync.size, packing.errors_at_start(raw[hit:])
    beside = (raw[start : start + size] for start in (hit - 1, hit + 1) if start >= 0)
    swapped = (each.reshape(-1, 2)[:, ::-1].ravel() for each in beside if each.size == size)
    return any(packing.errors_at_start(each) < errors for each in swapped)


def _strict_hits(packing: Packing, raw: Bytes, most_errors: int | None = None) -> list[int]:
    most_errors = packing.sync_bits // 7 if most_errors is None else most_errors
    hits = np.flatnonzero(packing.sync_errors(raw) <= most_errors).tolist()
    return [hit for hit in hits if not _is_other_byte_order(packing, raw, hit)]


def _rhythm(file: BinaryIO, packing: Packing, position: int, stride: int) -> tuple[float, int]:
    """The error rate of the next few syncs if frames lay here, and how many bits that is from."""
    errors = bits = 0
    while (
        bits < _RHYTHM_BITS
        and (raw := read_at(file, position, packing.sync.size)).size == packing.sync.size
    ):
        errors, bits = errors + packing.errors_at_start(raw), bits + packing.sync_bits
        position += stride
    return errors / max(bits, 1), bits


def _holds_rhythm(file: BinaryIO, packing: Packing, position: int, stride: int) -> bool:
    """Six standard deviations from chance, which even frames from the weakest signal reach."""
    error_rate, bits = _rhythm(file, packing, position, stride)
    return bool((1 - 2 * error_rate) * np.sqrt(bits) > _RHYTHM_SIGMAS)


def _has_slipped(file: BinaryIO, packing: Packing, position: int, stride: int) -> bool:
    """A short sync that has moved by a bit or two still looks roughly like itself."""
    pieces = (
        read_at(file, max(position - 1 + n * stride, 0), packing.sync.size + 2) for n in range(6)
    )
    rows = [np.unpackbits(piece) for piece in pieces if piece.size == packing.sync.size + 2]
    if packing.sync_bits >= _LONG_SYNC_BITS or not rows:
        return False
    sync = np.unpackbits(packing.sync)[: packing.sync_bits]
    windows = np.lib.stride_tricks.sliding_window_view(np.array(rows), sync.size, axis=1)
    rates = (windows != sync).mean(axis=(0, 2))
    return bool(min(rates.min(), 1 - rates.max()) < 0.4 * rates[8])


def _rhythm_ends(file: BinaryIO, packing: Packing, position: int, stride: int) -> bool:
    error_rate, bits = _rhythm(file, packing, position, stride)
    # The last few syncs are too few to judge by, but a file of whole frames speaks for them.
    ends_whole = bits < _RHYTHM_BITS and (file.seek(0, os.SEEK_END) - position) % stride == 0
    return (error_rate > _ROUGHLY and not ends_whole) or _has_slipped(
        file, packing, position, stride
    )


def _find_stride(
    file: BinaryIO, packing: Packing, place: int, file_bytes: int
) -> tuple[float, int] | None:
    """The sync error rate and the spacing of the frames near this place, if there are any."""
    hits = [place + hit for hit in _strict_hits(packing, read_at(file, place, SNIFF_BYTES))[:50]]
    longest = packing.frame_bytes + packing.max_padding_bytes
    for index, hit in enumerate([0, *hits]):
        gaps = [later - hit for later in hits[index : index + 2]]
        strides = [gap for gap in gaps if packing.frame_bytes < gap <= longest]
        # With one frame there is no rhythm, and no telling how it was padded.
        is_alone = file_bytes < hit + 2 * packing.frame_bytes
        if (
            is_alone
            and (
                packing.frame_bytes < packing.layout.frame_bytes
                or packing.sync_bits < _LONG_SYNC_BITS
            )
            and file_bytes != packing.frame_bytes
        ):
            continue
        for stride in (packing.frame_bytes, *strides):
            error_rate, bits = _rhythm(file, packing, hit, stride)
            # A continuous bit stream has every other frame on a byte boundary.
            is_steady = is_alone or all(
                _rhythm(file, packing, hit + n * stride, stride)[0] < 0.3
                for n in ((1,) if stride == packing.frame_bytes else (1, 2))
            )
            is_short_and_clean = error_rate == 0 and hit == 0 and bits > 0
            if is_steady and (is_short_and_clean or _holds_rhythm(file, packing, hit, stride)):
                return error_rate, stride
    return None


def _find_frame(file: BinaryIO, packing: Packing, stride: int, earliest: int) -> int | None:
    position = earliest
    while (
        raw := read_at(file, position, _SEARCH_BYTES + packing.sync.size - 1)
    ).size >= packing.sync.size:
        for hit in (position + offset for offset in _strict_hits(packing, raw)):
            # A short sync needs the word of those after it, unless the file ends first.
            if packing.sync_bits >= _LONG_SYNC_BITS or _rhythm(file, packing, hit, stride)[0] < 0.3:
                # Frames before it may have been too damaged for the strict test.
                while hit - stride >= earliest and _starts_roughly(
                    packing, read_at(file, hit - stride, stride)
                ):
                    hit -= stride
                return hit
        position += _SEARCH_BYTES
    return None


def _starts_roughly(packing: Packing, raw: Bytes) -> bool:
    """A loose test, for a place where a sync is due anyway."""
    return (
        packing.errors_at_start(raw)
        <= (_ROUGHLY if packing.sync_bits >= _LONG_SYNC_BITS else 0.27) * packing.sync_bits
    )


def chunks(file: BinaryIO, first: int, stop: float = np.inf) -> Iterator[Bytes]:
    while (
        first < stop and (raw := read_at(file, first, int(min(_SEARCH_BYTES, stop - first)))).size
    ):
        yield raw
        first += raw.size


def _off_the_boundary(
    file: BinaryIO, packing: Packing, first: int, stop: int | None
) -> Iterator[Frame]:
    """What seemed to be a frame file may be a bit stream, which has slipped."""
    if (
        packing.frame_bytes * 8 == packing.layout.frame_bits
        and (stop or np.inf) - first > packing.frame_bytes
    ):
        content = next(each for each in CONTENTS if each.layout == packing.layout)
        yield from deframe(chunks(file, first, stop or np.inf), PACKED, content)


def _first_frame(file: BinaryIO, packing: Packing, stride: int) -> int | None:
    """A header can be just as long as a frame, so the first syncs are judged by those after."""
    starts_well = _rhythm(file, packing, 0, stride)[0] < _ROUGHLY and not _has_slipped(
        file, packing, stride, stride
    )
    position = 0 if starts_well else _find_frame(file, packing, stride, 0)
    while position is not None and (raw := read_at(file, position, stride)).size == stride:
        frame = packing.to_frame(raw)
        usual_rate = _rhythm(file, packing, position + stride, stride)[0]
        if frame.sync_bits > 100 or frame.sync_errors <= 4 + 2.5 * usual_rate * frame.sync_bits:
            break
        position += stride
    return position


def _next_frame(
    file: BinaryIO, packing: Packing, stride: int, position: int, raw: Bytes
) -> int | None:
    """Where the frame after this one starts. `raw` runs on to the end of the sync that is due."""
    due = position + stride
    is_last = raw.size < stride + packing.sync.size
    if not is_last and 5 * packing.errors_at_start(raw[stride:]) <= packing.sync_bits:
        return due
    if packing.sync_bits >= _LONG_SYNC_BITS:
        # Bytes were lost or gained, even if a second fault restores the rhythm further on.
        ahead = read_at(file, position + 1, 2 * stride - 1)
        if sure := _strict_hits(packing, ahead, _SURE_SYNC_ERRORS):
            return position + 1 + sure[0]
    if not is_last and _rhythm_ends(file, packing, due, stride):
        return _find_frame(file, packing, stride, position + 1)
    return due


def read_aligned(file: BinaryIO, packing: Packing, stride: int) -> Iterator[Frame | Gap]:
    size, position = packing.frame_bytes, _first_frame(file, packing, stride)
    if position != 0:
        yield from _off_the_boundary(file, packing, 0, position)
        yield Gap(0, position)
    while position is not None:
        raw = read_at(file, position, stride + packing.sync.size)
        if raw.size < size:
            yield Gap(position, None)
            return
        following = _next_frame(file, packing, stride, position, raw)
        # A frame that the next one starts within was cut short; one with no sync at all was wiped.
        if following is None or following >= position + size:
            frame = packing.to_frame(raw[:stride])
            is_wiped = frame.sync_errors >= 0.42 * frame.sync_bits
            if frame.sync_bits < _LONG_SYNC_BITS or not is_wiped:
                yield frame
            if following != position + stride:
                yield from _off_the_boundary(file, packing, position + size // 2, following)
                # Another downlink may begin within this frame, if that was cut short.
                yield Gap(position + packing.sync.size, following)
        position = following


def find_packing(
    file: BinaryIO, size: int | None, place: int, packings: Sequence[Packing]
) -> tuple[Packing, int] | None:
    """Which way frames lie in the SNIFF_BYTES from this place, and how far apart."""
    fits = [
        (found, each)
        for each in packings
        if (found := _find_stride(file, each, place, size or 1 << 62))
    ]
    if not fits:
        return None
    (_, stride), packing = min(fits, key=lambda fit: fit[0])
    return packing, stride
