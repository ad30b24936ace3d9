"""HRPT minor frames, as SeaStar and NOAA send them (ICD Table A-1).

The 1,000-bit auxiliary sync ends each frame and runs into the next frame's 60-bit sync.
It is found without fail wherever bits are usable at all, so it anchors both frames.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from framing.frame import Frame, Soft, bits_to_signs, unpack_ten_bit, words_to_bits
from framing.soft_stream import SoftStream
from framing.storage.store import Layout

WORD_BITS = 10
FRAME_WORDS = 11_090
FRAME_BITS = FRAME_WORDS * WORD_BITS
LAYOUT = Layout("frames.raw16", "<u2", FRAME_WORDS, WORD_BITS)
FRAME_SYNC = np.array([0x284, 0x16F, 0x35C, 0x19D, 0x20F, 0x095], np.uint16)


def _pn_sequence() -> NDArray[np.uint8]:
    """One period of x^10 + x^5 + x^2 + x + 1, started from all ones."""
    register, bits = 0x3FF, []
    for _ in range(1023):
        bits.append(register >> 9)
        register = (register << 1 & 0x3FF) ^ (0x027 if bits[-1] else 0)
    return np.array(bits, np.uint8)


_PN = _pn_sequence()
AUX_SYNC = unpack_ten_bit(np.packbits(_PN[:1000]))
SYNC_BITS = (FRAME_SYNC.size + AUX_SYNC.size) * WORD_BITS

_SYNC_SIGNS = bits_to_signs(words_to_bits(FRAME_SYNC, WORD_BITS))
_AUX_SIGNS = bits_to_signs(words_to_bits(AUX_SYNC, WORD_BITS))
# NOAA fills its spare words with the same sequence, but lets it run on at either side.
_RUN_ON_BITS = 100
_RUN_IN_SIGNS = bits_to_signs(_PN[-_RUN_ON_BITS:])
_RUN_OUT_SIGNS = bits_to_signs(np.roll(_PN, -1000)[:_RUN_ON_BITS])
_RUN_ON_SIGMAS = 4.0
# Random bits come this close to the auxiliary sync once in 10^21 tries.
_MAX_AUX_ERRORS = 350
# With no anchor before it, a frame sync at the expected place must reach this...
_EXPECTED_SYNC_SIGMAS = 3.3
# ...and one found anywhere in a frame's length may have only this many errors.
_MAX_LONE_SYNC_ERRORS = 6
_HEADER_BITS = 7500
# Every second bit of the auxiliary sync is the same sequence again, so a signal that is read at
# twice its rate has anchors too. They count only within this many frames of a frame sync.
_FRAMES_WITHOUT_SYNC = 6


def put_syncs(words: NDArray[np.uint16]) -> None:
    """Write both syncs into frames along the last axis."""
    words[..., : FRAME_SYNC.size], words[..., -AUX_SYNC.size :] = FRAME_SYNC, AUX_SYNC


def count_sync_errors(words: NDArray[np.uint16]) -> NDArray[np.int64]:
    """Wrong bits in both syncs, for frames along the last axis."""
    head = np.bitwise_count(words[..., : FRAME_SYNC.size] ^ FRAME_SYNC)
    tail = np.bitwise_count(words[..., -AUX_SYNC.size :] ^ AUX_SYNC)
    return np.asarray(head.sum(axis=-1, dtype=np.int64) + tail.sum(axis=-1, dtype=np.int64))


@njit(cache=True, nogil=True)
def _distance(bits: np.uint64, pattern: np.uint64, mask: np.uint64, count: int) -> int:
    """Wrong bits, in the better of the two polarities."""
    wrong, errors = (bits ^ pattern) & mask, 0
    while wrong:
        wrong &= wrong - np.uint64(1)
        errors += 1
    return min(errors, count - errors)


@njit(cache=True, nogil=True)
def _find(llr: Soft, signs: Soft, max_errors: int) -> tuple[int, int]:
    """Offset and polarity of the first match, or polarity 0."""
    quick = min(signs.size, 60)
    mask = np.uint64((1 << quick) - 1)
    # Both ends are looked at, since a burst may have covered one.
    span = signs.size - quick
    head = tail = early = late = np.uint64(0)
    for k in range(quick):
        head = head << np.uint64(1) | np.uint64(signs[k] > 0)
        tail = tail << np.uint64(1) | np.uint64(signs[span + k] > 0)
    for n in range(llr.size - span):
        early = early << np.uint64(1) | np.uint64(llr[n] > 0)
        late = late << np.uint64(1) | np.uint64(llr[n + span] > 0)
        errors = min(_distance(early, head, mask, quick), _distance(late, tail, mask, quick))
        # Only where an end is promising is the whole pattern compared.
        if n + 1 >= quick and errors <= min(max_errors, 19):
            first = n + 1 - quick
            agreement = 0
            for k in range(signs.size):
                agreement += np.sign(llr[first + k]) * signs[k]
            if abs(agreement) >= signs.size - 2 * max_errors:
                return first, np.sign(agreement)
    return 0, 0


@njit(cache=True, nogil=True)
def _slice_words(packed: NDArray[np.uint8]) -> NDArray[np.uint16]:
    words = np.empty(FRAME_WORDS, np.uint16)
    for n in range(FRAME_WORDS):
        byte = n * WORD_BITS >> 3
        words[n] = (packed[byte] << 8 | packed[byte + 1]) >> (6 - 2 * (n & 3)) & 0x3FF
    return words


def holds_auxiliary_sync(llr: Soft) -> bool:
    return _find(llr, _AUX_SIGNS, _MAX_AUX_ERRORS)[1] != 0


class HrptDeframer:
    """Keeps a frame that has a known start, and either a matching end or signal throughout."""

    def __init__(self) -> None:
        self._stream = SoftStream()
        self._searched_to = 0
        self._last_end = 0
        self._open: tuple[int, int] | None = None
        self._trusted_to = 0
        """The bit up to which anchors need no further frame sync."""

    @property
    def in_sync(self) -> bool:
        return self._open is not None

    def process(self, llr: Soft) -> list[Frame]:
        self._stream.append(llr, keep_from=self._searched_to - FRAME_BITS - _AUX_SIGNS.size)
        return self._advance(final=False)

    def flush(self) -> list[Frame]:
        return self._advance(final=True)

    def _advance(self, *, final: bool) -> list[Frame]:
        frames: list[Frame] = []
        stop = self._stream.stop - (0 if final else _RUN_ON_BITS)
        while True:
            if self._open is not None:
                if stop < self._open[0] + FRAME_BITS + _AUX_SIGNS.size and not final:
                    return frames
                frames += self._close(self._open)
                continue
            anchor = self._find_anchor(self._searched_to, stop)
            if anchor is None:
                self._searched_to = max(self._searched_to, stop - _AUX_SIGNS.size)
                return frames
            frames += self._frame_ending_at(anchor)
            self._open_at(anchor)

    def _find_anchor(self, first: int, stop: int) -> tuple[int, int] | None:
        """The bit after the first auxiliary sync in the range, and its polarity."""
        while True:
            llr = self._stream.read(first, max(min(stop, self._stream.stop) - first, 0))
            offset, polarity = _find(llr, _AUX_SIGNS, _MAX_AUX_ERRORS)
            if not polarity:
                return None
            start, first = first + offset, first + offset + _AUX_SIGNS.size
            before = self._stream.match(start - _RUN_ON_BITS, _RUN_IN_SIGNS)
            after = self._stream.match(first, _RUN_OUT_SIGNS)
            if max(before * polarity, after * polarity) < _RUN_ON_SIGMAS:
                return first, polarity

    def _open_at(self, anchor: tuple[int, int]) -> None:
        self._open = anchor
        self._searched_to = self._last_end = anchor[0]

    def _close(self, head: tuple[int, int]) -> list[Frame]:
        """Finish the frame that began at an anchor."""
        end = head[0] + FRAME_BITS
        expected = self._stream.match(end - _AUX_SIGNS.size, _AUX_SIGNS)
        if abs(expected) > 8:
            anchor: tuple[int, int] | None = (end, int(np.sign(expected)))
        else:
            anchor = self._find_anchor(head[0], end + _AUX_SIGNS.size)
        if anchor is not None:
            has_start = self._starts_at(head)
            if self._starts_at(anchor):
                self._trusted_to = end + _FRAMES_WITHOUT_SYNC * FRAME_BITS
            if has_start or (anchor[0] == end and end <= self._trusted_to):
                frames = [self._cut(head, (anchor[0] - FRAME_BITS, anchor[1]))]
            else:
                frames = self._frame_ending_at(anchor)
            self._open_at(anchor)
            return frames
        self._open = None
        self._searched_to, self._last_end = end, head[0] + _SYNC_SIGNS.size
        if (self._starts_at(head) and self._is_whole(head[0])) or self._was_covered(head[0]):
            return [self._cut(head, head)]
        return []

    def _starts_at(self, head: tuple[int, int]) -> bool:
        return self._stream.match(head[0], _SYNC_SIGNS) * head[1] > _EXPECTED_SYNC_SIGMAS

    def _is_whole(self, first: int) -> bool:
        data_came = self._stream.stop >= first + FRAME_BITS - _AUX_SIGNS.size
        return data_came and self._stream.holds_signal(first, FRAME_BITS)

    def _frame_ending_at(self, anchor: tuple[int, int]) -> list[Frame]:
        """The first frame of a signal: only its own short sync says where it began."""
        tail = (anchor[0] - FRAME_BITS, anchor[1])
        match = self._stream.match(tail[0], _SYNC_SIGNS)
        if abs(match) > _EXPECTED_SYNC_SIGMAS + (match * anchor[1] < 0):
            return [self._cut((tail[0], int(np.sign(match))), tail)]
        first = max(tail[0] - _AUX_SIGNS.size, self._last_end)
        llr = self._stream.read(first, max(anchor[0] - _AUX_SIGNS.size - first, 0))
        offset, polarity = _find(llr, _SYNC_SIGNS, _MAX_LONE_SYNC_ERRORS)
        # So soon after a frame sync it is NOAA's filler, whose running on a burst has hidden.
        if polarity and anchor[0] - first - offset > _HEADER_BITS:
            return [self._cut((first + offset, polarity), tail)]
        return [self._cut(tail, tail)] if self._was_covered(tail[0]) else []

    def _was_covered(self, first: int) -> bool:
        """Whether a frame here is whole, but for a short burst over its sync."""
        is_new = first >= self._last_end - _SYNC_SIGNS.size
        return (
            is_new
            and self._stream.is_covered(first, _SYNC_SIGNS.size, FRAME_BITS)
            and self._is_whole(first)
        )

    def _cut(self, head: tuple[int, int], tail: tuple[int, int]) -> Frame:
        if self._starts_at(head):
            self._trusted_to = head[0] + (1 + _FRAMES_WITHOUT_SYNC) * FRAME_BITS
        return frame_from(self._stream.cut(head, tail, FRAME_BITS), head[0])


def frame_from(llr: Soft, first_bit: int = 0) -> Frame:
    words = _slice_words(np.packbits(llr > 0))
    return Frame(words, first_bit, int(count_sync_errors(words)), SYNC_BITS, llr)


def new_deframer() -> HrptDeframer:
    return HrptDeframer()
