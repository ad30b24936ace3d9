"""From soft I and Q to corrected frames: Viterbi, frame sync, derandomise, Reed-Solomon.

The marker can be seen only after the Viterbi decoder, which must first know how to read the
symbols. The search therefore settles both at once: it decodes under every hypothesis, and looks
for two markers a frame apart, or for one whose frame Reed-Solomon passes. It then goes back for the
frames that it had passed over. In lock, whole batches of frames are decoded side by side and judged
afterwards, which is why this module does not step through them with `framing.flywheel`.

In: soft I and Q values in turn, which a frame's `first_bit` counts. Out: frames of bytes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import viterbi
from framing.ccsds.coding import MARKER_BITS, RANDOMISER, Coding, is_corrected
from framing.ccsds.interleaver import Deinterleaver
from framing.frame import Bytes, Deframer, Frame, Soft

_FRAME_BYTES = cadu.LAYOUT.frame_bytes
_FRAME_BITS = cadu.LAYOUT.frame_bits
# In the one marker of an uncorrectable frame, or in the two together that a search finds. Random
# bits come so close to two markers at one place in 10^12.
_MAX_MARKER_ERRORS = 5
# A lone marker with so few errors is worth decoding a frame for. One search in 30 finds a false one.
_MAX_LONE_MARKER_ERRORS = 2
# So many unsound frames in a row end the lock. Fewer are coasted over.
_BAD_FRAMES_TO_LOSE_LOCK = 3
# Four batches of the Viterbi decoder's lanes.
_BATCH_FRAMES = 128
# A search that succeeds goes back over at most so many frames.
_MAX_PASSED_FRAMES = 32
# A search begins this much early, in case a marker has slipped back a little.
_SEARCH_LEAD_BITS = 16
# Bits that the end of a recording may cut from the last frame. Reed-Solomon restores up to 512.
_MAX_MISSING_BITS = 512
# Two whole frames lie within so many soft values, at any rate.
_PROBE_VALUES = 6 * _FRAME_BITS


def _is_sound(frame: Frame) -> bool:
    """Whether it shows that the lock holds: Reed-Solomon passed it, or its marker is good."""
    return is_corrected(frame) or frame.sync_errors <= _MAX_MARKER_ERRORS


def _count_in_lock(frames: list[Frame]) -> int:
    """How many frames there are up to the last sound one before the lock would be lost."""
    count = 0
    for index, frame in enumerate(frames):
        if index - count >= _BAD_FRAMES_TO_LOSE_LOCK:
            break
        if _is_sound(frame):
            count = index + 1
    return count


def _undo_differential(rows: Bytes) -> Bytes:
    """Each bit XOR the one before. A row's first bit has none, and is given as a marker's is: zero."""
    earlier: Bytes = rows >> np.uint8(1)
    earlier[:, 1:] |= rows[:, :-1] << 7
    earlier[:, 0] |= rows[:, 0] & 0x80
    return rows ^ earlier


class _Lock(NamedTuple):
    hypothesis: int
    """How the Viterbi decoder reads the symbols."""
    is_inverted: bool
    """The code is transparent: a carrier that is 180° out just inverts the decoded bits."""
    is_differential: bool


class _ViterbiDeframer:
    def __init__(self, coding: Coding) -> None:
        self._coding = coding
        self._group_bits = coding.puncturing.group_bits
        self._group_values = coding.puncturing.group_values
        self._llr: Soft = np.zeros(0, np.int8)
        self._dropped_values = 0
        """How many soft values came before those in `_llr`."""
        self._next_bit = 0
        """Where the next frame or search starts, in decoded bits from the start of `_llr`."""
        self._lock: _Lock | None = None
        self._failed_searches = 0
        self._passed_frames = 0
        """Since the search began."""

    @property
    def in_sync(self) -> bool:
        return self._lock is not None

    def process(self, llr: Soft) -> list[Frame]:
        keep_from_bit = max(self._next_bit - (self._passed_frames + 1) * _FRAME_BITS, 0)
        spent_groups = min(keep_from_bit // self._group_bits, self._llr.size // self._group_values)
        self._llr = np.concatenate([self._llr[self._group_values * spent_groups :], llr])
        self._dropped_values += self._group_values * spent_groups
        self._next_bit -= self._group_bits * spent_groups
        stop_bit = self._buffered_bits - viterbi.OVERLAP_BITS
        return self._run(stop_bit, min_frames=_BAD_FRAMES_TO_LOSE_LOCK)

    def flush(self) -> list[Frame]:
        return self._run(self._buffered_bits + _MAX_MISSING_BITS, min_frames=1)

    def probe(self, llr: Soft) -> bool:
        """Whether a single search finds a frame that Reed-Solomon passes."""
        self._llr = llr
        self._search()
        return self._lock is not None and any(map(is_corrected, self.flush()))

    @property
    def _buffered_bits(self) -> int:
        return self._llr.size * self._group_bits // self._group_values

    def _run(self, stop_bit: int, min_frames: int) -> list[Frame]:
        frames: list[Frame] = []
        while (available_frames := (stop_bit - self._next_bit) // _FRAME_BITS) >= min_frames:
            if self._lock is None:
                frames += self._search()
            else:
                frames += self._read_in_lock(self._lock, min(available_frames, _BATCH_FRAMES))
        return frames if self._coding.keeps_spoilt_frames else list(filter(is_corrected, frames))

    def _search(self) -> list[Frame]:
        """Look for a marker within one frame's length. On success, give the frames passed over."""
        first_bit = self._next_bit - _SEARCH_LEAD_BITS
        # Half of a marker's bits are wrong by chance, and all of them if it is inverted.
        excess = self._marker_errors(first_bit).astype(np.int8) - MARKER_BITS // 2
        lone = excess[..., :_FRAME_BITS]
        paired = lone + excess[..., _FRAME_BITS : 2 * _FRAME_BITS]

        lock, offset, errors = self._best_match(paired, 2 * MARKER_BITS)
        is_found = errors <= _MAX_MARKER_ERRORS
        if not is_found:
            lock, offset, errors = self._best_match(lone, MARKER_BITS)
            is_found = errors <= _MAX_LONE_MARKER_ERRORS and is_corrected(
                self._decode(lock, np.array([first_bit + offset]))[0]
            )
        if not is_found:
            self._failed_searches += 1
            step_frames = min(self._failed_searches, self._coding.max_search_step_frames)
            self._next_bit += step_frames * _FRAME_BITS
            self._passed_frames = min(self._passed_frames + step_frames, _MAX_PASSED_FRAMES)
            return []

        self._lock = lock
        self._next_bit = first_bit + offset
        passed = self._decode(
            lock, self._next_bit + _FRAME_BITS * np.arange(-self._passed_frames, 0)
        )
        self._failed_searches = self._passed_frames = 0
        return list(filter(_is_sound, passed))

    @staticmethod
    def _best_match(excess: NDArray[np.int8], bits: int) -> tuple[_Lock, int, int]:
        """With its offset, and its number of wrong bits."""
        place = np.unravel_index(np.abs(excess).argmax(), excess.shape)
        is_differential, hypothesis, offset = map(int, place)
        best = int(excess[place])
        return _Lock(hypothesis, best > 0, bool(is_differential)), offset, bits // 2 - abs(best)

    def _marker_errors(self, first_bit: int) -> NDArray[np.uint8]:
        """Over two frames, as (plain or differential, hypothesis, offset)."""
        hypotheses = np.arange(viterbi.HYPOTHESES)
        first_bits = np.full(hypotheses.size, first_bit)
        byte_count = 2 * _FRAME_BYTES + cadu.MARKER.size
        decoded = viterbi.decode(
            self._llr, first_bits, hypotheses, byte_count, self._coding.puncturing
        )
        readings = [decoded]
        if self._coding.may_be_differential:
            readings.append(_undo_differential(decoded))
        return np.array([list(map(cadu.SYNC_WORD.errors_at_each_bit, rows)) for rows in readings])

    def _decode(self, lock: _Lock, first_bits: NDArray[np.int64]) -> list[Frame]:
        hypotheses = np.full(first_bits.size, lock.hypothesis)
        decoded = viterbi.decode(
            self._llr, first_bits, hypotheses, _FRAME_BYTES, self._coding.puncturing
        )
        if lock.is_differential:
            decoded = _undo_differential(decoded)
        decoded ^= ~RANDOMISER if lock.is_inverted else RANDOMISER
        first_values = self._dropped_values + self._group_values * first_bits // self._group_bits
        return self._coding.correct(decoded, first_values.tolist())

    def _read_in_lock(self, lock: _Lock, count: int) -> list[Frame]:
        frames = self._decode(lock, self._next_bit + _FRAME_BITS * np.arange(count))
        kept = _count_in_lock(frames)
        self._next_bit += kept * _FRAME_BITS
        if kept == 0:
            # The search must move on, or it would find the same markers again. If the frame has
            # only been read under the wrong hypothesis, the search comes back for it.
            self._lock = None
            self._next_bit += _FRAME_BITS // 2
            self._passed_frames = 1
        elif count - kept >= _BAD_FRAMES_TO_LOSE_LOCK:
            # Lost samples bring the next frame forward, so the search starts early.
            self._lock = None
            self._next_bit -= _FRAME_BITS // 2
        return frames[:kept]


class _InterleavedDeframer:
    def __init__(self, coding: Coding) -> None:
        self._deinterleaver = Deinterleaver()
        self._deframer = _ViterbiDeframer(coding)

    @property
    def in_sync(self) -> bool:
        return self._deinterleaver.in_sync

    def process(self, llr: Soft) -> list[Frame]:
        return self._placed(self._deframer.process(self._deinterleaver.process(llr)))

    def flush(self) -> list[Frame]:
        frames = self._deframer.process(self._deinterleaver.flush())
        return self._placed(frames + self._deframer.flush())

    def _placed(self, frames: list[Frame]) -> list[Frame]:
        place_of = self._deinterleaver.place_of
        return [replace(frame, first_bit=place_of(frame.first_bit)) for frame in frames]


class _EitherDeframer:
    """Runs several until one is in sync, and from then on only that."""

    def __init__(self, *deframers: Deframer) -> None:
        self._deframers = list(deframers)

    @property
    def in_sync(self) -> bool:
        return any(each.in_sync for each in self._deframers)

    def process(self, llr: Soft) -> list[Frame]:
        frames = []
        for deframer in self._deframers:
            frames += deframer.process(llr)
            if deframer.in_sync:
                self._deframers = [deframer]
                break
        return frames

    def flush(self) -> list[Frame]:
        return [frame for each in self._deframers for frame in each.flush()]


def holds_frames(coding: Coding, llr: Soft) -> bool:
    """Whether the middle of these soft values has a frame in it, or the interleaver's markers."""
    first = max(llr.size - _PROBE_VALUES, 0) // 2
    llr = llr[first - first % coding.puncturing.group_values :][:_PROBE_VALUES]
    if coding.may_be_interleaved:
        deinterleaver = Deinterleaver()
        deinterleaver.process(llr)
        if deinterleaver.in_sync:
            return True
    return _ViterbiDeframer(coding).probe(llr)


def new_deframer(coding: Coding) -> Deframer:
    if coding.may_be_interleaved:
        return _EitherDeframer(_InterleavedDeframer(coding), _ViterbiDeframer(coding))
    return _ViterbiDeframer(coding)
