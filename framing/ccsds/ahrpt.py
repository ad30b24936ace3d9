"""MetOp AHRPT frames: from soft I and Q, or from a file, to derandomised and corrected CADUs."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from framing import cadu
from framing.ccsds import reed_solomon, viterbi
from framing.ccsds.reed_solomon import Bytes
from framing.frame import Frame, Soft
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8, is_coded=True)
SPACECRAFT = {11: "MetOp-B", 12: "MetOp-A", 13: "MetOp-C"}
VCDU = slice(4, 896)
CHECKED_BITS = 8160
"""The `sync_bits` of a whole frame, whose `sync_errors` are the bits corrected."""

_FRAME_BITS = LAYOUT.frame_bits
_MOST_MARKER_ERRORS = 5
_BAD_MARKERS_TO_LOSE = 3
_FRAMES_AT_ONCE = 128
_LONGEST_SKIP_FRAMES = 32
# They take in the VCDU's header, which not even a fill frame repeats.
_BLANK_TEST_BYTES = slice(4, 68)


def _randomiser() -> Bytes:
    bits = [1] * 8
    while len(bits) < CHECKED_BITS:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return np.packbits([0] * 32 + bits)


RANDOMISER = _randomiser()


def _marker_errors(frames: Bytes) -> np.ndarray:
    return np.bitwise_count(frames[:, :4] ^ cadu.MARKER).sum(axis=1)


def _is_blank(frames: Bytes) -> np.ndarray:
    """Silence, a tone or a zeroed stretch of file, which Reed-Solomon would pass.

    A constant is a codeword, and so is the randomiser. Four codewords are interleaved.
    """
    starts = frames[:, _BLANK_TEST_BYTES]
    plain = starts.copy().view(np.uint32)
    on_air = (starts ^ RANDOMISER[_BLANK_TEST_BYTES]).view(np.uint32)
    return np.asarray((np.ptp(plain, axis=1) == 0) | (np.ptp(on_air, axis=1) == 0))


def _corrected(received: Bytes, first_bits: Iterable[int]) -> list[Frame]:
    frames, marker_errors = received.copy(), _marker_errors(received)
    is_whole = reed_solomon.correct(frames[:, 4:]) & ~_is_blank(frames)
    errors = np.bitwise_count(frames.view(np.uint64) ^ received.view(np.uint64)).sum(axis=1)
    frames[:, :4] = cadu.MARKER
    return [
        Frame(
            frames[n],
            bit,
            *((int(errors[n]), CHECKED_BITS) if is_whole[n] else (int(marker_errors[n]), 32)),
        )
        for n, bit in enumerate(first_bits)
    ]


def are_metops(headers: Bytes) -> bool:
    """By the address and the counter at the start of each VCDU."""
    addresses = headers[:, 0].astype(np.int64) << 2 | headers[:, 1] >> 6
    is_counting = len(np.unique(headers[:, 4])) > len(headers) // 8
    return bool(
        is_counting and 2 * np.isin(addresses - 0x100, list(SPACECRAFT)).sum() > len(headers)
    )


def find_mask(frames: Iterable[Frame]) -> Bytes | None:
    """What turns stored CCSDS frames into plain MetOp ones; None if they are another's."""
    first = np.array([each.words for each in islice(frames, 200)], np.uint8).reshape(-1, 1024)
    for mask in (0 * RANDOMISER, RANDOMISER):
        if are_metops((first ^ mask)[:, VCDU]):
            return mask
    return None


def from_stored(frames: Iterator[Frame], mask: Bytes) -> Iterator[Frame]:
    while batch := [each.words for each in islice(frames, _FRAMES_AT_ONCE)]:
        yield from _corrected(np.array(batch, np.uint8) ^ mask, [0] * len(batch))


def from_vcdus(vcdus: Bytes) -> Bytes:
    frames = np.empty((len(vcdus), LAYOUT.frame_bytes), np.uint8)
    frames[:, :4], frames[:, VCDU] = cadu.MARKER, vcdus
    reed_solomon.add_check_bytes(frames[:, 4:])
    return frames


def frame_from(llr: Soft) -> Frame:
    return _corrected(np.packbits(llr > 0)[None], [0])[0]


def _is_sound(frame: Frame) -> bool:
    return frame.sync_bits == CHECKED_BITS or frame.sync_errors <= _MOST_MARKER_ERRORS


class AhrptDeframer:
    """Places are in decoded bits, three for every four soft values."""

    def __init__(self) -> None:
        self._llr, self._origin, self._next = np.zeros(0, np.int8), 0, 0
        self._way: tuple[int, int] | None = None
        """How to read the symbols, and what to XOR the bytes with."""
        self._skip_frames = 1

    @property
    def in_sync(self) -> bool:
        return self._way is not None

    def process(self, llr: Soft) -> list[Frame]:
        groups = min(max(self._next - self._skip_frames * _FRAME_BITS, 0) // 3, self._llr.size // 4)
        self._llr = np.concatenate([self._llr[4 * groups :], llr])
        self._origin, self._next = self._origin + 4 * groups, self._next - 3 * groups
        return self._advance(-viterbi.WARM_UP_BITS, _BAD_MARKERS_TO_LOSE)

    def flush(self) -> list[Frame]:
        return self._advance(48, 1)

    def _advance(self, slack_bits: int, least_frames: int) -> list[Frame]:
        frames: list[Frame] = []
        while (
            count := (self._llr.size * 3 // 4 + slack_bits - self._next) // _FRAME_BITS
        ) >= least_frames:
            if self._way is None:
                frames += self._search()
            else:
                frames += self._read(*self._way, min(count, _FRAMES_AT_ONCE))
        return frames

    def _search(self) -> list[Frame]:
        """For two markers a frame apart, in every way at once. Gives the frames that it skipped."""
        ways, first = np.arange(viterbi.WAYS), self._next - 16
        data = viterbi.decode(self._llr, 0 * ways + first, ways, 2 * LAYOUT.frame_bytes + 4)
        bits = np.unpackbits(data, axis=1)
        errors = np.zeros((viterbi.WAYS, 2 * _FRAME_BITS), np.int8)
        for n, bit in enumerate(cadu.SYNC_BITS):
            errors += (bits[:, n : n + 2 * _FRAME_BITS] ^ bit).view(np.int8)
        excess = errors[:, :_FRAME_BITS] + errors[:, _FRAME_BITS:] - 32
        way, offset = divmod(int(np.abs(excess).argmax()), _FRAME_BITS)
        if abs(excess[way, offset]) >= 32 - _MOST_MARKER_ERRORS:
            self._way = way, 0xFF * bool(excess[way, offset] > 0)
            self._next, skipped, self._skip_frames = first + offset, self._skip_frames - 1, 1
            return list(filter(_is_sound, self._decode(*self._way, np.arange(-skipped, 0))))
        self._next += self._skip_frames * _FRAME_BITS
        self._skip_frames = min(self._skip_frames + 1, _LONGEST_SKIP_FRAMES)
        return []

    def _decode(self, way: int, inversion: int, frames_on: np.ndarray) -> list[Frame]:
        firsts = self._next + _FRAME_BITS * frames_on
        data = viterbi.decode(self._llr, firsts, np.full(firsts.size, way), LAYOUT.frame_bytes)
        data ^= RANDOMISER ^ np.uint8(inversion)
        return _corrected(data, (self._origin + 4 * firsts // 3).tolist())

    def _read(self, way: int, inversion: int, count: int) -> list[Frame]:
        frames = self._decode(way, inversion, np.arange(count))
        is_sound = list(map(_is_sound, frames))
        kept = 0
        while any(ahead := is_sound[kept : kept + _BAD_MARKERS_TO_LOSE]):
            kept += ahead.index(True) + 1
        self._next += kept * _FRAME_BITS
        if kept == 0 or count - kept >= _BAD_MARKERS_TO_LOSE:
            # Lost samples bring the next frame forward. With none kept, the search must move on.
            self._way, self._next = None, self._next + (-1 if kept else 1) * _FRAME_BITS // 2
        return frames[:kept]


def new_deframer() -> AhrptDeframer:
    return AhrptDeframer()
