"""HRPT minor frames, as SeaStar and NOAA send them (ICD Table A-1), and their synchroniser.

A frame is 11,090 ten-bit words. It begins with a 60-bit frame sync and ends with a 1,000-bit
auxiliary sync, both taken from pseudo-noise (PN) sequences.

The usual synchroniser is a flywheel on the frame sync. We correlate with the auxiliary sync
instead, because it is found without fail wherever bits are usable at all. Each frame is then
judged by itself, with no need to verify or to coast. The bit after an auxiliary sync is called an
anchor: one frame ends there and the next begins.

In: soft bits, in chunks of any length. Out: frames of ten-bit words, with their soft bits.
"""

import numpy as np
from numpy.typing import NDArray

from framing import soft_correlator
from framing.frame import (
    Frame,
    FrameStart,
    Soft,
    bits_to_signs,
    unpack_ten_bit,
    words_to_bits,
)
from framing.hard_correlator import SyncWord
from framing.soft_stream import SoftStream
from framing.storage.store import Layout

WORD_BITS = 10
FRAME_WORDS = 11_090
FRAME_BITS = FRAME_WORDS * WORD_BITS
LAYOUT = Layout("frames.raw16", "<u2", FRAME_WORDS, WORD_BITS)
FRAME_SYNC = np.array([0x284, 0x16F, 0x35C, 0x19D, 0x20F, 0x095], np.uint16)
FRAME_SYNC_BITS = FRAME_SYNC.size * WORD_BITS
SYNC_WORD = SyncWord(words_to_bits(FRAME_SYNC, WORD_BITS))
"""The frame sync, for the correlators."""


def _pn_sequence() -> NDArray[np.uint8]:
    """One period of the Galois shift register x^10 + x^5 + x^2 + x + 1, started from all ones."""
    register = 0x3FF
    bits = []
    for _ in range(1023):
        output = register >> 9
        bits.append(output)
        register = register << 1 & 0x3FF
        if output:
            register ^= 0x027
    return np.array(bits, np.uint8)


_PN = _pn_sequence()
_AUX_BITS = 1000
AUX_SYNC = _PN[:_AUX_BITS].reshape(-1, WORD_BITS) @ (
    1 << np.arange(WORD_BITS, dtype=np.uint16)[::-1]
)
SYNC_BITS = FRAME_SYNC_BITS + _AUX_BITS
"""How many bits of a frame are known in advance."""

_AUX_SIGNS = bits_to_signs(_PN[:_AUX_BITS])
# Random bits come this close to the auxiliary sync once in 10^21 tries.
_MAX_AUX_ERRORS = 350
# Where an auxiliary sync is due, it must score this. Noise does so once in 10^15 tries.
_DUE_AUX_SIGMAS = 8
# A search compares the whole of a sync only where one of its ends has so few errors in so many
# bits. About one offset in 80 passes by chance.
_END_BITS = 60
_MAX_END_ERRORS = 19
# A search goes a block at a time, so that it can stop at the first match.
_SEARCH_BLOCK_BITS = 1 << 15

# NOAA fills its spare words with the same PN sequence, but lets it run on at either side. A match
# is that filler if so many bits before or after it carry on the sequence with such a score.
_RUN_ON_BITS = 100
_RUN_ON_SIGMAS = 4.0
_PN_BEFORE_AUX = bits_to_signs(_PN[-_RUN_ON_BITS:])
_PN_AFTER_AUX = bits_to_signs(np.roll(_PN, -_AUX_BITS)[:_RUN_ON_BITS])
# The filler lies within the header, the 750 words before the imager's data.
_HEADER_BITS = 7500

# A frame sync at its due place must score this, as noise does once in 2,000 tries...
_DUE_SYNC_SIGMAS = 3.3
# ...or this much more, if its polarity is not that of the auxiliary sync at the frame's end.
_OPPOSITE_POLARITY_SIGMAS = 1
# One found anywhere in a frame's length may have only this many errors. Random bits come so close
# at one offset in 10^10.
_MAX_LONE_SYNC_ERRORS = 6
# Every second bit of the auxiliary sync is the same sequence again, so a signal that is read at
# twice its rate has anchors too. They count only within this many frames of a frame sync.
_FRAMES_WITHOUT_SYNC = 6
# How much of a frame with a sync at one end only must be above the noise. Tuned on simulation.
_SIGNAL_SHARE = 0.85


def put_syncs(words: NDArray[np.uint16]) -> None:
    """Write both syncs into frames along the last axis."""
    words[..., : FRAME_SYNC.size] = FRAME_SYNC
    words[..., -AUX_SYNC.size :] = AUX_SYNC


def count_sync_errors(words: NDArray[np.uint16]) -> NDArray[np.int64]:
    """Wrong bits in both syncs, for frames along the last axis."""
    head = np.bitwise_count(words[..., : FRAME_SYNC.size] ^ FRAME_SYNC)
    tail = np.bitwise_count(words[..., -AUX_SYNC.size :] ^ AUX_SYNC)
    return np.asarray(head.sum(axis=-1, dtype=np.int64) + tail.sum(axis=-1, dtype=np.int64))


class _SyncSearch:
    """A two-stage search for a sync of either polarity, in the signs of soft bits.

    The hard correlator screens every offset by the sync's two ends, since a burst may have covered
    one. The whole sync is compared only at the few that pass, and an unknown bit is half an error.
    """

    def __init__(self, bits: NDArray[np.uint8], max_errors: int) -> None:
        self._signs = bits_to_signs(bits)
        self._min_correlation = bits.size - 2 * max_errors
        self._max_end_errors = min(max_errors, _MAX_END_ERRORS)
        end_offsets = {0, bits.size - _END_BITS}
        self._ends = {offset: SyncWord(bits[offset : offset + _END_BITS]) for offset in end_offsets}

    def find_first(self, llr: Soft) -> FrameStart | None:
        """The offset in these bits at which the first match begins, and its polarity."""
        overlap = self._signs.size - 1
        for first in range(0, llr.size - overlap, _SEARCH_BLOCK_BITS):
            block = llr[first : first + _SEARCH_BLOCK_BITS + overlap]
            offsets = self._screen(block)
            correlations = soft_correlator.correlate_at(np.sign(block), self._signs, offsets)
            matches = np.flatnonzero(np.abs(correlations) >= self._min_correlation)
            if matches.size:
                match = matches[0]
                return FrameStart(first + int(offsets[match]), int(np.sign(correlations[match])))
        return None

    def _screen(self, llr: Soft) -> NDArray[np.int64]:
        packed = np.packbits(llr > 0)
        is_promising = np.zeros(llr.size - self._signs.size + 1, np.bool_)
        for offset, end in self._ends.items():
            errors = end.errors_at_each_bit(packed)[offset : offset + is_promising.size]
            is_promising |= errors <= self._max_end_errors
            is_promising |= errors >= _END_BITS - self._max_end_errors
        return np.flatnonzero(is_promising)


_AUX_SEARCH = _SyncSearch(_PN[:_AUX_BITS], _MAX_AUX_ERRORS)
_FRAME_SYNC_SEARCH = _SyncSearch(words_to_bits(FRAME_SYNC, WORD_BITS), _MAX_LONE_SYNC_ERRORS)


def holds_auxiliary_sync(llr: Soft) -> bool:
    return _AUX_SEARCH.find_first(llr) is not None


def _one_frame_before(anchor: FrameStart) -> FrameStart:
    return FrameStart(anchor.position - FRAME_BITS, anchor.polarity)


class HrptDeframer:
    """Keeps a frame that has a known start, and either a matching end or signal throughout."""

    def __init__(self) -> None:
        self._stream = SoftStream()
        self._current: FrameStart | None = None
        """The anchor at which the frame now arriving began, or None while searching."""
        self._searched_to_bit = 0
        self._claimed_to_bit = 0
        """A new frame cannot start before this bit, since an earlier one has those."""
        self._trusted_to_bit = 0
        """Up to this bit, anchors need no further frame sync."""

    @property
    def in_sync(self) -> bool:
        return self._current is not None

    def process(self, llr: Soft) -> list[Frame]:
        self._stream.append(llr, keep_from=self._searched_to_bit - FRAME_BITS - _AUX_BITS)
        # The test for NOAA's filler needs the bits after a match.
        return self._run(self._stream.stop - _RUN_ON_BITS, is_final=False)

    def flush(self) -> list[Frame]:
        return self._run(self._stream.stop, is_final=True)

    def _run(self, stop: int, *, is_final: bool) -> list[Frame]:
        frames: list[Frame] = []
        while True:
            if self._current is not None:
                has_arrived = stop >= self._current.position + FRAME_BITS + _AUX_BITS
                if not has_arrived and not is_final:
                    return frames
                frames += self._finish_frame(self._current)
                continue
            anchor = self._find_anchor(self._searched_to_bit, stop)
            if anchor is None:
                self._searched_to_bit = max(self._searched_to_bit, stop - _AUX_BITS)
                return frames
            frames += self._frame_ending_at(anchor)
            self._begin_frame(anchor)

    def _find_anchor(self, first: int, stop: int) -> FrameStart | None:
        """The first anchor whose auxiliary sync lies within this range of bits."""
        stop = min(stop, self._stream.stop)
        while True:
            match = _AUX_SEARCH.find_first(self._stream.read(first, max(stop - first, 0)))
            if match is None:
                return None
            anchor = FrameStart(first + match.position + _AUX_BITS, match.polarity)
            if not self._is_filler(anchor):
                return anchor
            first = anchor.position

    def _is_filler(self, anchor: FrameStart) -> bool:
        before = self._stream.score(anchor.position - _AUX_BITS - _RUN_ON_BITS, _PN_BEFORE_AUX)
        after = self._stream.score(anchor.position, _PN_AFTER_AUX)
        return max(before * anchor.polarity, after * anchor.polarity) >= _RUN_ON_SIGMAS

    def _begin_frame(self, anchor: FrameStart) -> None:
        self._current = anchor
        self._searched_to_bit = anchor.position
        self._claimed_to_bit = anchor.position

    def _finish_frame(self, start: FrameStart) -> list[Frame]:
        """The frame that began at this anchor, if it is worth keeping."""
        due = start.position + FRAME_BITS
        due_score = self._stream.score(due - _AUX_BITS, _AUX_SIGNS)
        end: FrameStart | None
        if abs(due_score) > _DUE_AUX_SIGMAS:
            end = FrameStart(due, int(np.sign(due_score)))
        else:
            end = self._find_anchor(start.position, due + _AUX_BITS)
        if end is None:
            return self._finish_without_end(start)

        if self._has_frame_sync(end):
            self._trusted_to_bit = due + _FRAMES_WITHOUT_SYNC * FRAME_BITS
        is_in_step = end.position == due and due <= self._trusted_to_bit
        if self._has_frame_sync(start) or is_in_step:
            frames = [self._cut(start, _one_frame_before(end))]
        else:
            frames = self._frame_ending_at(end)
        self._begin_frame(end)
        return frames

    def _finish_without_end(self, start: FrameStart) -> list[Frame]:
        """The last frame of a signal, whose auxiliary sync never came. The search starts again."""
        self._current = None
        self._searched_to_bit = start.position + FRAME_BITS
        self._claimed_to_bit = start.position + FRAME_SYNC_BITS
        is_sound = self._has_frame_sync(start) and self._is_whole(start.position)
        if is_sound or self._is_whole_but_for_sync(start.position):
            return [self._cut(start, start)]
        return []

    def _frame_ending_at(self, anchor: FrameStart) -> list[Frame]:
        """The first frame of a signal: only its own frame sync says where it began."""
        by_tail = _one_frame_before(anchor)
        score = self._stream.score(by_tail.position, SYNC_WORD.signs)
        threshold = _DUE_SYNC_SIGMAS
        if score * anchor.polarity < 0:
            threshold += _OPPOSITE_POLARITY_SIGMAS
        if abs(score) > threshold:
            return [self._cut(FrameStart(by_tail.position, int(np.sign(score))), by_tail)]

        by_head = self._find_slipped_frame_sync(anchor)
        if by_head is not None:
            return [self._cut(by_head, by_tail)]
        if self._is_whole_but_for_sync(by_tail.position):
            return [self._cut(by_tail, by_tail)]
        return []

    def _find_slipped_frame_sync(self, anchor: FrameStart) -> FrameStart | None:
        """The start of a frame that ends at this anchor, but has lost or gained bits."""
        first = max(anchor.position - FRAME_BITS - _AUX_BITS, self._claimed_to_bit)
        stop = anchor.position - _AUX_BITS
        match = _FRAME_SYNC_SEARCH.find_first(self._stream.read(first, max(stop - first, 0)))
        if match is None:
            return None
        start = FrameStart(first + match.position, match.polarity)
        # So soon after a frame sync, the anchor is NOAA's filler, whose running on a burst has hidden.
        if anchor.position - start.position <= _HEADER_BITS:
            return None
        return start

    def _has_frame_sync(self, start: FrameStart) -> bool:
        score = self._stream.score(start.position, SYNC_WORD.signs)
        return score * start.polarity > _DUE_SYNC_SIGMAS

    def _is_whole(self, first: int) -> bool:
        data_has_arrived = self._stream.stop >= first + FRAME_BITS - _AUX_BITS
        return data_has_arrived and self._stream.holds_signal(first, FRAME_BITS, _SIGNAL_SHARE)

    def _is_whole_but_for_sync(self, first: int) -> bool:
        """Whether a frame here is whole, except for a short burst over its frame sync."""
        is_unclaimed = first >= self._claimed_to_bit - FRAME_SYNC_BITS
        return (
            is_unclaimed
            and self._stream.is_sync_blanked(first, FRAME_SYNC_BITS, FRAME_BITS)
            and self._is_whole(first)
        )

    def _cut(self, by_head: FrameStart, by_tail: FrameStart) -> Frame:
        if self._has_frame_sync(by_head):
            self._trusted_to_bit = by_head.position + (1 + _FRAMES_WITHOUT_SYNC) * FRAME_BITS
        return frame_from(self._stream.cut_frame(by_head, by_tail, FRAME_BITS), by_head.position)


def frame_from(llr: Soft, first_bit: int = 0) -> Frame:
    words = unpack_ten_bit(np.packbits(llr > 0))[:FRAME_WORDS]
    return Frame(words, first_bit, int(count_sync_errors(words)), SYNC_BITS, llr)


def new_deframer() -> HrptDeframer:
    return HrptDeframer()
