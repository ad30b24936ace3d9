"""Soft bits to fixed-length frames whose sync word is too short to be trusted one at a time.

Meteor-M's has 32 bits and TIP's 20, so even a flawless one scores only 5.7 or 4.5 sigmas in the
soft correlator. The search therefore adds up the sync words of six frames, and the flywheel follows
them from there. Each sync word gives the polarity afresh, so a phase slip of 180° loses no lock.

In: soft bits, in chunks of any length. Out: frames of bytes, about eight frames late.
"""

import numpy as np
from numpy.typing import NDArray

from framing import soft_correlator
from framing.flywheel import Flywheel, LockOutcome
from framing.frame import Frame, FrameStart, Soft
from framing.soft_stream import SoftStream

_FRAMES_TO_ACQUIRE = 6
# Noise reaches this, over the frames above, at one place in 10^12.
_ACQUIRE_SIGMAS = 7.1
# For one sync word where it is due. Noise reaches it, in either polarity, once in 270 times.
_SYNC_SIGMAS = 2.9
# The first frame's own sync word must reach this, and this share of the second frame's score.
# Otherwise noise just before the signal would pass for a frame. Both were tuned on simulation.
_FIRST_SYNC_SIGMAS = _SYNC_SIGMAS - 0.5
_FIRST_SYNC_SHARE = 0.6
# So many damaged sync words in a row are ridden over.
_COAST_FRAMES = 3
# A slip may lose half a frame, as dropped samples do, but a clock gains only a few bits.
_MAX_GAINED_BITS = 64
# Bits that the edge of a recording may cut from a frame's end.
_MAX_MISSING_BITS = 2
# A test for a slip starts up to a frame on, and reads the frames to acquire from there.
_LOOK_AHEAD_FRAMES = _FRAMES_TO_ACQUIRE + 2
# More than a block of samples holds.
_BATCH_FRAMES = 32
# How much of a frame must be above the noise, unless it has a sync word at both ends. More is asked
# of the first and last frames of a lock than of those between. Both were tuned on simulation.
_SIGNAL_SHARE_AT_EDGE = 0.8
_SIGNAL_SHARE_IN_LOCK = 0.6
# Other data may be periodic too, but will hardly match in seven bits out of eight.
_PERIODIC_SYNC_CORRELATION = 0.74


def byte_frame(sync_signs: Soft, llr: Soft, first_bit: int = 0) -> Frame:
    """Make hard decisions on one frame's soft bits. An unknown sync bit counts as an error."""
    return _byte_frames(sync_signs, llr[None], first_bit)[0]


def _byte_frames(sync_signs: Soft, llr: Soft, first_bit: int) -> list[Frame]:
    """`byte_frame` of each row. The rows follow each other in the stream."""
    errors = (llr[:, : sync_signs.size] * sync_signs <= 0).sum(axis=1).tolist()
    words = np.packbits(llr > 0, axis=1)
    return [
        Frame(words[row], first_bit + row * llr.shape[1], errors[row], sync_signs.size, llr[row])
        for row in range(len(llr))
    ]


def holds_periodic_sync(sync_signs: Soft, frame_bits: int, llr: Soft) -> bool:
    """Whether anywhere in these bits the sync word comes several times in a row, a frame apart."""
    if llr.size < frame_bits:
        return False
    group_bits = _FRAMES_TO_ACQUIRE * frame_bits
    decisions = np.pad(np.sign(llr), (0, -llr.size % group_bits))
    groups = decisions.reshape(-1, _FRAMES_TO_ACQUIRE, frame_bits)
    folded = groups.sum(axis=1, dtype=np.int8).ravel()
    peak = np.abs(soft_correlator.correlate(folded, sync_signs)).max()
    return bool(peak > _PERIODIC_SYNC_CORRELATION * _FRAMES_TO_ACQUIRE * sync_signs.size)


class _SoftSyncDetector:
    """The flywheel's evidence, from soft bits. Positions are in bits."""

    def __init__(self, stream: SoftStream, sync_signs: Soft, frame_bits: int) -> None:
        self._stream = stream
        self._signs = sync_signs
        self.period = frame_bits
        self.search_window = frame_bits
        self.restart_offset = sync_signs.size

    def candidates(self, first: int) -> list[FrameStart]:
        scores = self._periodic_scores(first, self.search_window)
        best = int(np.argmax(np.abs(scores)))
        if abs(scores[best]) < _ACQUIRE_SIGMAS:
            return []
        return [FrameStart(first + best, int(np.sign(scores[best])))]

    def verify(self, candidate: FrameStart, earliest: int) -> FrameStart | None:
        """The sync words that added up may all lie further on, so test this frame itself."""
        first, polarity = candidate
        own_score = self._stream.score(first, self._signs) * polarity
        next_score = self._stream.score(first + self.period, self._signs) * polarity
        starts_here = own_score > max(_FIRST_SYNC_SIGMAS, _FIRST_SYNC_SHARE * next_score)
        if not starts_here and self._stream.is_sync_blanked(first, self._signs.size, self.period):
            starts_here = next_score > _SYNC_SIGMAS
        if not starts_here:
            return None
        if not self._stream.holds_signal(first, self.period, _SIGNAL_SHARE_AT_EDGE):
            return None
        # Where the frame's own sync word is clear, it has the last word on polarity.
        return self.sync_at(first) or candidate

    def find_due(self, current: FrameStart) -> FrameStart | None:
        return self.sync_at(current.position + self.period)

    def find_slipped(self, current: FrameStart) -> FrameStart | None:
        due = current.position + self.period
        max_lost_bits = self.period // 2
        first = due - max_lost_bits
        scores = self._periodic_scores(first, max_lost_bits + _MAX_GAINED_BITS)
        best = int(np.argmax(np.abs(scores)))
        slipped = FrameStart(first + best, int(np.sign(scores[best])))
        if slipped.position == due or abs(scores[best]) <= _ACQUIRE_SIGMAS:
            return None
        # The slip may lie in a later frame, unless the very next sync word has moved too.
        return slipped if self.sync_at(slipped.position) == slipped else None

    def can_coast(self, current: FrameStart) -> bool:
        due = current.position + self.period
        return any(
            self.sync_at(due + frames * self.period) is not None
            for frames in range(1, _COAST_FRAMES + 1)
        )

    def sync_at(self, position: int) -> FrameStart | None:
        """The frame that starts here, if there is a sync word of either polarity."""
        score = self._stream.score(position, self._signs)
        if abs(score) <= _SYNC_SIGMAS:
            return None
        return FrameStart(position, 1 if score > 0 else -1)

    def count_steady_frames(self, first: FrameStart, most: int) -> int:
        """How many frames in a row have a sync word of this polarity at both ends."""
        llr = self._stream.read(first.position, (most + 1) * self.period)
        sync_words = llr.reshape(-1, self.period)[:, : self._signs.size]
        scores = soft_correlator.scores_of_rows(sync_words, self._signs) * first.polarity
        syncs_in_a_row = int(np.argmin(np.append(scores > _SYNC_SIGMAS, False)))
        return max(syncs_in_a_row - 1, 0)

    def _periodic_scores(self, first: int, positions: int) -> NDArray[np.floating]:
        """The joint score of the frames to acquire, for each of so many starts from `first` on."""
        count = (_FRAMES_TO_ACQUIRE - 1) * self.period + positions + self._signs.size - 1
        llr = self._stream.read(first, count)
        return soft_correlator.periodic_scores(llr, self._signs, self.period, _FRAMES_TO_ACQUIRE)


class FlywheelDeframer:
    """Runs the flywheel over a stream of soft bits, and cuts out the frames that it passes."""

    def __init__(self, *, sync_signs: Soft, frame_bits: int) -> None:
        self._signs = sync_signs
        self._frame_bits = frame_bits
        self._stream = SoftStream()
        self._detector = _SoftSyncDetector(self._stream, sync_signs, frame_bits)
        self._flywheel = Flywheel(self._detector)

    @property
    def in_sync(self) -> bool:
        return self._flywheel.lock is not None

    def process(self, llr: Soft) -> list[Frame]:
        self._stream.append(llr, keep_from=self._flywheel.position - self._frame_bits)
        return self._run(needed_bits=_LOOK_AHEAD_FRAMES * self._frame_bits)

    def flush(self) -> list[Frame]:
        return self._run(needed_bits=self._frame_bits - _MAX_MISSING_BITS)

    def _run(self, needed_bits: int) -> list[Frame]:
        """Go on for as long as so many bits lie ahead."""
        frames = []
        while self._stream.stop >= self._flywheel.position + needed_bits:
            start = self._flywheel.lock
            if start is None:
                self._flywheel.search()
                continue
            most = (self._stream.stop - needed_bits - start.position) // self._frame_bits + 1
            if steady := self._detector.count_steady_frames(start, min(most, _BATCH_FRAMES)):
                frames += self._cut_steady(start, steady)
                continue
            outcome = self._flywheel.advance()
            if self._is_worth_keeping(start, outcome):
                frames.append(self._cut(start, following=self._flywheel.lock))
        return frames

    def _cut_steady(self, start: FrameStart, count: int) -> list[Frame]:
        """The usual case, which the flywheel would confirm one by one, taken in one step."""
        bits = count * self._frame_bits
        llr = self._stream.read(start.position, bits) * np.int8(start.polarity)
        self._flywheel.lock_to(start._replace(position=start.position + bits))
        return _byte_frames(self._signs, llr.reshape(count, -1), start.position)

    def _is_worth_keeping(self, start: FrameStart, outcome: LockOutcome) -> bool:
        """The flywheel also coasts through fades, whose frames hold nothing but noise."""
        if outcome is LockOutcome.CONFIRMED and self._detector.sync_at(start.position) is not None:
            return True
        share = _SIGNAL_SHARE_AT_EDGE if outcome is LockOutcome.LOST else _SIGNAL_SHARE_IN_LOCK
        return self._stream.holds_signal(start.position, self._frame_bits, share)

    def _cut(self, start: FrameStart, following: FrameStart | None) -> Frame:
        by_tail = start
        if following is not None:
            by_tail = FrameStart(following.position - self._frame_bits, following.polarity)
        llr = self._stream.cut_frame(start, by_tail, self._frame_bits)
        return byte_frame(self._signs, llr, start.position)
