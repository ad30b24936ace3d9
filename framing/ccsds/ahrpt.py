"""MetOp AHRPT frames: from soft I and Q, or from a file, to derandomised and corrected CADUs.

A channel access data unit (CADU) is the 4-byte CCSDS marker, an 892-byte virtual channel data unit
(VCDU) and 128 Reed-Solomon check bytes. All but the marker is randomised, and the whole stream is
convolutionally coded. So the receiver's order is Viterbi, frame sync, derandomise, Reed-Solomon.

The marker can be seen only after the Viterbi decoder, which must first know how to read the QPSK
symbols. The search therefore settles both at once: it decodes under every hypothesis, and looks
for two markers a frame apart. In lock, whole batches of frames are decoded side by side and judged
afterwards, which is why this module does not step through them with `framing.flywheel`.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import reed_solomon, viterbi
from framing.ccsds.vcdu_header import HEADER_BYTES, spacecraft_ids
from framing.ccsds.viterbi import GROUP_BITS, GROUP_SOFT_VALUES
from framing.frame import Bytes, Frame, Soft
from framing.storage.store import Layout

LAYOUT = Layout("frames.cadu", "u1", frame_words=1024, word_bits=8, is_coded=True)
SPACECRAFT = {11: "MetOp-B", 12: "MetOp-A", 13: "MetOp-C"}
VCDU = slice(4, 896)
CHECKED_BITS = 8160
"""The `sync_bits` of a frame that Reed-Solomon passed, whose `sync_errors` are the bits corrected."""

_FRAME_BITS = LAYOUT.frame_bits
_MARKER_BITS = cadu.SYNC_WORD.compared_bits
_MARKER = slice(cadu.MARKER.size)
_CODEWORDS = slice(cadu.MARKER.size, None)
# In the one marker of an uncorrectable frame, or in the two together that a search finds. Random
# bits come so close to two markers at one place in 10^12.
_MAX_MARKER_ERRORS = 5
# So many unsound frames in a row end the lock. Fewer are coasted over.
_BAD_FRAMES_TO_LOSE_LOCK = 3
# Four batches of the Viterbi decoder's lanes, two for each of its threads.
_BATCH_FRAMES = 128
# A search is costly, so each failure skips one more frame before the next, up to this many.
_MAX_SEARCH_STEP_FRAMES = 32
# A search begins this much early, in case a marker has slipped back a little.
_SEARCH_LEAD_BITS = 16
# Bits that the end of a recording may cut from the last frame. Reed-Solomon restores them.
_MAX_MISSING_BITS = 48
# They take in the VCDU's header, which not even a fill frame repeats.
_BLANK_TEST_BYTES = slice(4, 68)
# A real counter's last byte takes at least one new value in so many frames. Tuned on simulation.
_FRAMES_PER_COUNTER_VALUE = 8


def _randomiser() -> Bytes:
    """The CCSDS sequence, x^8 + x^7 + x^5 + x^3 + 1 from all ones, behind zeros for the marker."""
    bits = [1] * 8
    while len(bits) < CHECKED_BITS:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return np.packbits([0] * _MARKER_BITS + bits)


RANDOMISER = _randomiser()


def has_metop_id(headers: Bytes) -> NDArray[np.bool_]:
    """For each row that begins with a VCDU header."""
    return np.isin(spacecraft_ids(headers), list(SPACECRAFT))


def are_mostly_metop(headers: Bytes) -> bool:
    """Whether most of these VCDU headers have MetOp's ID, and their counter is moving."""
    counter_values = np.unique(headers[:, HEADER_BYTES - 1])
    is_counting = len(counter_values) > len(headers) // _FRAMES_PER_COUNTER_VALUE
    return bool(is_counting and 2 * has_metop_id(headers).sum() > len(headers))


def _is_blank(frames: Bytes) -> NDArray[np.bool_]:
    """Silence, a tone or a zeroed stretch of file, which Reed-Solomon would pass.

    A constant is a codeword, and so is the randomiser. Four codewords are interleaved, so the
    bytes are compared four at a time.
    """
    starts = frames[:, _BLANK_TEST_BYTES]
    plain = starts.copy().view(np.uint32)
    on_air = (starts ^ RANDOMISER[_BLANK_TEST_BYTES]).view(np.uint32)
    return np.asarray((np.ptp(plain, axis=1) == 0) | (np.ptp(on_air, axis=1) == 0))


def _correct(received: Bytes, first_bits: Iterable[int]) -> list[Frame]:
    """Reed-Solomon decoding of derandomised frames, one to a row. All get a flawless marker."""
    corrected = received.copy()
    is_valid = reed_solomon.correct(corrected[:, _CODEWORDS])
    is_valid &= ~_is_blank(corrected)
    changes = corrected.view(np.uint64) ^ received.view(np.uint64)
    corrected_bits = np.bitwise_count(changes).sum(axis=1)
    corrected[:, _MARKER] = cadu.MARKER
    frames = []
    for row, first_bit in enumerate(first_bits):
        if is_valid[row]:
            frames.append(Frame(corrected[row], first_bit, int(corrected_bits[row]), CHECKED_BITS))
        else:
            marker_errors = cadu.SYNC_WORD.errors_at_start(received[row])
            frames.append(Frame(corrected[row], first_bit, marker_errors, _MARKER_BITS))
    return frames


def from_stored(frames: Iterator[Frame], is_randomised: bool) -> Iterator[Frame]:
    """Correct the frames of a file."""
    while batch := list(islice(frames, _BATCH_FRAMES)):
        received = np.array([frame.words for frame in batch], np.uint8)
        if is_randomised:
            received ^= RANDOMISER
        yield from _correct(received, first_bits=[0] * len(batch))


def from_vcdus(vcdus: Bytes) -> Bytes:
    """Give each row its marker and its check bytes."""
    frames = np.empty((len(vcdus), LAYOUT.frame_bytes), np.uint8)
    frames[:, _MARKER] = cadu.MARKER
    frames[:, VCDU] = vcdus
    reed_solomon.add_check_bytes(frames[:, _CODEWORDS])
    return frames


def frame_from(llr: Soft) -> Frame:
    return _correct(np.packbits(llr > 0)[None], first_bits=[0])[0]


def _is_sound(frame: Frame) -> bool:
    """Whether it shows that the lock holds: Reed-Solomon passed it, or its marker is good."""
    return frame.sync_bits == CHECKED_BITS or frame.sync_errors <= _MAX_MARKER_ERRORS


def _count_in_lock(frames: list[Frame]) -> int:
    """How many frames there are up to the last sound one before the lock would be lost."""
    count = 0
    for index, frame in enumerate(frames):
        if index - count >= _BAD_FRAMES_TO_LOSE_LOCK:
            break
        if _is_sound(frame):
            count = index + 1
    return count


class _Lock(NamedTuple):
    hypothesis: int
    """How the Viterbi decoder reads the symbols."""
    is_inverted: bool
    """The code is transparent: a carrier that is 180° out just inverts the decoded bits."""


class AhrptDeframer:
    """Takes soft I and Q values in turn. A frame's `first_bit` counts those values."""

    def __init__(self) -> None:
        self._llr: Soft = np.zeros(0, np.int8)
        self._dropped_values = 0
        """How many soft values came before those in `_llr`."""
        self._next_bit = 0
        """Where the next frame or search starts, in decoded bits from the start of `_llr`."""
        self._lock: _Lock | None = None
        self._search_step_frames = 1

    @property
    def in_sync(self) -> bool:
        return self._lock is not None

    def process(self, llr: Soft) -> list[Frame]:
        # Frames that the search has skipped are kept, to be decoded if it then succeeds.
        keep_from_bit = max(self._next_bit - self._search_step_frames * _FRAME_BITS, 0)
        spent_groups = min(keep_from_bit // GROUP_BITS, self._llr.size // GROUP_SOFT_VALUES)
        self._llr = np.concatenate([self._llr[GROUP_SOFT_VALUES * spent_groups :], llr])
        self._dropped_values += GROUP_SOFT_VALUES * spent_groups
        self._next_bit -= GROUP_BITS * spent_groups
        stop_bit = self._buffered_bits - viterbi.OVERLAP_BITS
        return self._run(stop_bit, min_frames=_BAD_FRAMES_TO_LOSE_LOCK)

    def flush(self) -> list[Frame]:
        return self._run(self._buffered_bits + _MAX_MISSING_BITS, min_frames=1)

    @property
    def _buffered_bits(self) -> int:
        return self._llr.size * GROUP_BITS // GROUP_SOFT_VALUES

    def _run(self, stop_bit: int, min_frames: int) -> list[Frame]:
        frames: list[Frame] = []
        while True:
            available_frames = (stop_bit - self._next_bit) // _FRAME_BITS
            if available_frames < min_frames:
                return frames
            if self._lock is None:
                frames += self._search()
            else:
                frames += self._read_in_lock(self._lock, min(available_frames, _BATCH_FRAMES))

    def _search(self) -> list[Frame]:
        """Look for two markers a frame apart. On success, give the frames that had been skipped."""
        first_bit = self._next_bit - _SEARCH_LEAD_BITS
        errors = self._marker_pair_errors(first_bit)
        # Half of the two markers' bits are wrong by chance, and all of them if they are inverted.
        excess_errors = errors.astype(np.int8) - _MARKER_BITS
        hypothesis, offset = divmod(int(np.abs(excess_errors).argmax()), _FRAME_BITS)
        best = int(excess_errors[hypothesis, offset])
        if abs(best) < _MARKER_BITS - _MAX_MARKER_ERRORS:
            self._next_bit += self._search_step_frames * _FRAME_BITS
            self._search_step_frames = min(self._search_step_frames + 1, _MAX_SEARCH_STEP_FRAMES)
            return []

        self._lock = _Lock(hypothesis, is_inverted=best > 0)
        self._next_bit = first_bit + offset
        skipped = self._decode(self._lock, np.arange(1 - self._search_step_frames, 0))
        self._search_step_frames = 1
        return [frame for frame in skipped if _is_sound(frame)]

    def _marker_pair_errors(self, first_bit: int) -> NDArray[np.uint8]:
        """Wrong bits in two markers a frame apart, as (hypothesis, offset within one frame)."""
        hypotheses = np.arange(viterbi.HYPOTHESES)
        first_bits = np.full(hypotheses.size, first_bit)
        byte_count = 2 * LAYOUT.frame_bytes + cadu.MARKER.size
        decoded = viterbi.decode(self._llr, first_bits, hypotheses, byte_count)
        errors = np.array([cadu.SYNC_WORD.errors_at_each_bit(row) for row in decoded])
        return errors[:, :_FRAME_BITS] + errors[:, _FRAME_BITS : 2 * _FRAME_BITS]

    def _decode(self, lock: _Lock, frame_numbers: NDArray[np.int64]) -> list[Frame]:
        """The frame at `_next_bit` is number 0."""
        first_bits = self._next_bit + _FRAME_BITS * frame_numbers
        hypotheses = np.full(first_bits.size, lock.hypothesis)
        decoded = viterbi.decode(self._llr, first_bits, hypotheses, LAYOUT.frame_bytes)
        decoded ^= ~RANDOMISER if lock.is_inverted else RANDOMISER
        first_values = self._dropped_values + GROUP_SOFT_VALUES * first_bits // GROUP_BITS
        return _correct(decoded, first_values.tolist())

    def _read_in_lock(self, lock: _Lock, count: int) -> list[Frame]:
        frames = self._decode(lock, np.arange(count))
        kept = _count_in_lock(frames)
        self._next_bit += kept * _FRAME_BITS
        if kept == 0:
            # The search must move on, or it would find the same markers again.
            self._lock = None
            self._next_bit += _FRAME_BITS // 2
        elif count - kept >= _BAD_FRAMES_TO_LOSE_LOCK:
            # Lost samples bring the next frame forward, so the search starts early.
            self._lock = None
            self._next_bit -= _FRAME_BITS // 2
        return frames[:kept]


def new_deframer() -> AhrptDeframer:
    return AhrptDeframer()
