"""Read frames that each start on a byte boundary, whatever lies around them.

The flywheel follows the sync words through the file, on the evidence of `aligned_sync`. This module
decides which of the frames that it passes are kept, and reports the gaps between them.
"""

from collections.abc import Iterator
from typing import BinaryIO

from framing.files.access import Gap, chunks
from framing.files.aligned_sync import AlignedSyncDetector
from framing.files.bit_streams import CONTENTS, PACKED, deframe
from framing.files.packing import LONG_SYNC_BITS, Packing
from framing.flywheel import Flywheel
from framing.frame import Frame, FrameStart

# Long sync words with an error rate so near to chance were overwritten. Tuned on simulation.
_WIPED_ERROR_RATE = 0.42
# What seems to be the first frame is a file header if it has more sync errors than this many, plus
# this multiple of those usual in the frames after it. Both were tuned on simulation.
_HEADER_SYNC_ERRORS = 4
_HEADER_ERROR_MULTIPLE = 2.5
# A frame with more checked bits has HRPT's auxiliary sync, and is not put to that test.
_MAX_HEADER_SYNC_BITS = 100


def read_aligned(file: BinaryIO, packing: Packing, stride: int) -> Iterator[Frame | Gap]:
    """In the order of the file. `stride` is the distance between frames, in bytes."""
    detector = AlignedSyncDetector(file, packing, stride)
    flywheel = Flywheel(detector)
    position = _lock_to_first_frame(flywheel, detector, packing)
    if position != 0:
        yield from _read_as_bit_stream(file, packing, 0, position)
        yield Gap(0, position)

    while position is not None:
        raw = detector.read_frame(position)
        if raw.size < packing.frame_bytes:
            yield Gap(position, None)
            return
        flywheel.advance()
        following = _search_until_locked(flywheel, detector)

        is_cut_short = following is not None and following < position + packing.frame_bytes
        if not is_cut_short:
            frame = packing.to_frame(raw[:stride])
            if not _is_wiped(frame):
                yield frame
            if following != position + stride:
                middle = position + packing.frame_bytes // 2
                yield from _read_as_bit_stream(file, packing, middle, following)
                # Another downlink may begin within this frame, if the file was joined there.
                yield Gap(position + packing.sync.size_bytes, following)
        position = following


def _search_until_locked(flywheel: Flywheel, detector: AlignedSyncDetector) -> int | None:
    """The position of the frame that is locked to, or None if the file has no more."""
    while flywheel.lock is None:
        if not detector.has_room_for_sync(flywheel.position):
            return None
        flywheel.search()
    return flywheel.position


def _lock_to_first_frame(
    flywheel: Flywheel, detector: AlignedSyncDetector, packing: Packing
) -> int | None:
    if detector.starts_with_frames():
        flywheel.lock_to(FrameStart(0))
    position = _search_until_locked(flywheel, detector)
    if position is None:
        return None
    while _is_file_header(detector, packing, position):
        position += detector.period
    flywheel.lock_to(FrameStart(position))
    return position


def _is_file_header(detector: AlignedSyncDetector, packing: Packing, position: int) -> bool:
    """A header can be just as long as a frame, so its sync word is judged by those after it."""
    raw = detector.read_frame(position)[: detector.period]
    if raw.size < detector.period:
        return False
    frame = packing.to_frame(raw)
    if frame.sync_bits > _MAX_HEADER_SYNC_BITS:
        return False
    usual_rate = detector.pool_syncs(position + detector.period).error_rate
    allowance = _HEADER_ERROR_MULTIPLE * usual_rate * frame.sync_bits
    return frame.sync_errors > _HEADER_SYNC_ERRORS + allowance


def _is_wiped(frame: Frame) -> bool:
    """A short sync word can look as bad by chance, so only a long one shows it."""
    if frame.sync_bits < LONG_SYNC_BITS:
        return False
    return frame.sync_errors >= _WIPED_ERROR_RATE * frame.sync_bits


def _read_as_bit_stream(
    file: BinaryIO, packing: Packing, first: int, stop: int | None
) -> Iterator[Frame]:
    """What seemed to be a frame file may be a bit stream, which has slipped off the byte boundary."""
    is_bit_for_bit = 8 * packing.frame_bytes == packing.layout.frame_bits
    has_room = stop is None or stop - first > packing.frame_bytes
    if is_bit_for_bit and has_room:
        content = next(each for each in CONTENTS if each.layout == packing.layout)
        yield from deframe(chunks(file, first, stop), PACKED, content)
