"""Find how byte-aligned frames lie in a file: their packing, and their stride in bytes.

Each packing's sync word is searched for. The distances between the matches suggest strides, and a
stride is accepted if the sync words at its multiples, pooled, are far from chance.
"""

import math
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

from framing.files.access import SNIFF_BYTES, read_at
from framing.files.aligned_sync import VERIFY_ERROR_RATE, AlignedSyncDetector, find_sync_words
from framing.files.packing import Packing

# Standard deviations from chance. Even frames from the weakest signal reach it.
_ACCEPT_SIGMAS = 6
# It bounds the work on a file that is full of sync words.
_MAX_MATCHES_TRIED = 50


class Spacing(NamedTuple):
    packing: Packing
    stride: int
    sync_error_rate: float


def find_spacing(
    file: BinaryIO, file_bytes: int | None, place: int, packings: Sequence[Packing]
) -> Spacing | None:
    """The packing and stride that best fit the SNIFF_BYTES from this place, if any does."""
    trials = (_try_packing(file, file_bytes or math.inf, place, each) for each in packings)
    fits = [trial for trial in trials if trial is not None]
    return min(fits, key=lambda fit: (fit.sync_error_rate, fit.stride), default=None)


def _try_packing(file: BinaryIO, file_bytes: float, place: int, packing: Packing) -> Spacing | None:
    offsets = find_sync_words(packing, read_at(file, place, SNIFF_BYTES))
    # The file's start is tried too, since frames from a weak signal may give no match at all.
    starts = [0] + [place + offset for offset in offsets[:_MAX_MATCHES_TRIED]]
    for index, start in enumerate(starts):
        is_alone = file_bytes < start + 2 * packing.frame_bytes
        if is_alone and not _can_stand_alone(packing, file_bytes):
            continue
        next_two_starts = starts[index + 1 : index + 3]
        for stride in _strides_to_try(packing, start, next_two_starts):
            detector = AlignedSyncDetector(file, packing, stride)
            if not is_alone and not _later_frames_agree(detector, packing, start):
                continue
            error_rate, bits = detector.pool_syncs(start)
            sigmas = (1 - 2 * error_rate) * math.sqrt(bits)
            # A very short file has too few sync bits to be far from chance.
            is_flawless_file = start == 0 and bits > 0 and error_rate == 0
            if sigmas > _ACCEPT_SIGMAS or is_flawless_file:
                return Spacing(packing, stride, error_rate)
    return None


def _can_stand_alone(packing: Packing, file_bytes: float) -> bool:
    """One frame has no others to support a short sync word, or to show how it was padded."""
    if file_bytes == packing.frame_bytes:
        return True
    return packing.has_long_sync and packing.frame_bytes >= packing.layout.frame_bytes


def _strides_to_try(packing: Packing, start: int, later_starts: list[int]) -> list[int]:
    """No padding first, and then whatever padding would lead to a later match."""
    longest = packing.frame_bytes + packing.max_padding_bytes
    distances = [later - start for later in later_starts]
    padded = [distance for distance in distances if packing.frame_bytes < distance <= longest]
    return [packing.frame_bytes, *padded]


def _later_frames_agree(detector: AlignedSyncDetector, packing: Packing, start: int) -> bool:
    """Pool the sync words after the match, so that it does not support itself.

    A padded stride was taken from the next match, so it is tested from the one after that too.
    This rejects a continuous bit stream, which has only every other frame on a byte boundary.
    """
    stride = detector.period
    frames_on = (1,) if stride == packing.frame_bytes else (1, 2)
    return all(
        detector.pool_syncs(start + frames * stride).error_rate < VERIFY_ERROR_RATE
        for frames in frames_on
    )
