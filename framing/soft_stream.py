"""A buffer of the recent soft bits of a stream, and how a frame is cut from it."""

import numpy as np

from framing import soft_correlator
from framing.frame import FrameStart, Soft

# The demodulator gives noise a mean |LLR| of about 1.5, and the weakest usable signal 4.
_NOISE_LLR = 2.2

# The rest were tuned on simulation.
# A stretch is tested for signal in this many pieces...
_SIGNAL_TEST_PIECES = 16
# ...and one that is weaker than this share of the strongest has faded.
_FADED_SHARE = 0.15
# The longest burst of interference that is allowed for over a sync word.
_BURST_BITS = 700
# A sync word with less than this share of the |LLR| after the burst was blanked.
_BLANKED_SHARE = 0.3
# A shorter frame would lose too much to such a burst.
_MIN_BLANKED_FRAME_BITS = 8 * _BURST_BITS
# The weakest place in a frame is judged over this many bits.
_SPLICE_WINDOW_BITS = 16


class SoftStream:
    """Addressed by bit number. Bits that never came read as zero, meaning unknown."""

    def __init__(self) -> None:
        self._llr: Soft = np.zeros(0, np.int8)
        self.start = 0
        """The number of the oldest bit that is kept."""

    @property
    def stop(self) -> int:
        """The number of the next bit to come."""
        return self.start + self._llr.size

    def append(self, llr: Soft, keep_from: int) -> None:
        """Add new bits, and forget those before bit number `keep_from`."""
        dropped = min(max(keep_from - self.start, 0), self._llr.size)
        self._llr = np.concatenate([self._llr[dropped:], llr])
        self.start += dropped

    def read(self, first: int, count: int) -> Soft:
        offset = first - self.start
        if offset >= 0 and offset + count <= self._llr.size:
            return self._llr[offset : offset + count]
        known = self._llr[max(offset, 0) : max(offset + count, 0)]
        unknown_before = max(-offset, 0)
        padded = np.zeros(count, np.int8)
        padded[unknown_before : unknown_before + known.size] = known
        return padded

    def score(self, first: int, signs: Soft) -> float:
        """The soft correlator's score, in sigmas, for a sync word that starts at this bit."""
        return soft_correlator.score(self.read(first, signs.size), signs)

    def is_sync_blanked(self, first: int, sync_bits: int, frame_bits: int) -> bool:
        """Whether a burst has hidden a long frame's sync word: it is far weaker than later bits."""
        if first < self.start or frame_bits <= _MIN_BLANKED_FRAME_BITS:
            return False
        sync_level = np.abs(self.read(first, sync_bits)).mean()
        later_level = np.abs(self.read(first + _BURST_BITS, _BURST_BITS)).mean()
        return bool(sync_level < _BLANKED_SHARE * later_level)

    def holds_signal(self, first: int, count: int, share: float) -> bool:
        """Whether this share of the stretch is more than noise or silence."""
        magnitudes = np.abs(self.read(first, count - count % _SIGNAL_TEST_PIECES))
        levels = magnitudes.reshape(_SIGNAL_TEST_PIECES, -1).mean(axis=1)
        has_signal = levels > max(_NOISE_LLR, _FADED_SHARE * levels.max())
        return bool(has_signal.mean() >= share)

    def cut_frame(self, by_head: FrameStart, by_tail: FrameStart, frame_bits: int) -> Soft:
        """One frame's soft bits, in true polarity.

        The sync words at its head and at its tail each imply a start and a polarity. They disagree
        after dropped samples or a phase slip. The frame is then spliced: it is read by the head up
        to the likeliest place of the fault, and by the tail from there on. Lost bits become zeros.
        """
        llr = self.read(by_head.position, frame_bits)
        llr = llr.copy() if by_head.polarity > 0 else -llr
        if by_tail == by_head:
            return llr
        lost_bits = by_head.position - by_tail.position
        magnitudes = np.abs(llr[: frame_bits - abs(lost_bits)])
        if magnitudes.size <= _SPLICE_WINDOW_BITS:
            return llr
        splice = _splice_point(magnitudes)
        resume = splice + max(lost_bits, 0)
        llr[splice:resume] = 0
        rest = self.read(by_tail.position + resume, frame_bits - resume)
        llr[resume:] = rest * np.int8(by_tail.polarity)
        return llr


def _splice_point(magnitudes: Soft) -> int:
    """The demodulator marks a jump of clock or phase with a zero. Failing that, the weakest bits."""
    totals = np.cumsum(np.r_[0, magnitudes], dtype=np.int32)
    window_sums = totals[_SPLICE_WINDOW_BITS:] - totals[:-_SPLICE_WINDOW_BITS]
    marks = np.flatnonzero(magnitudes[: window_sums.size] == 0)
    if marks.size:
        return int(marks[np.argmin(window_sums[marks])])
    return int(np.argmin(window_sums))
