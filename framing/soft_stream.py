"""The recent soft bits of a stream, and how a frame is cut from them."""

import numpy as np

from framing.frame import Soft

_PRESENCE_PIECES = 16
_HINGE_BITS = 16
_BURST_BITS = 700
# The demodulator gives noise about 1.5, and the weakest usable signal 4.
_NOISE_LLR = 2.2


class SoftStream:
    """Addressed by bit number. Bits that never came read as zero, meaning unknown."""

    def __init__(self) -> None:
        self.bits: Soft = np.zeros(0, np.int8)
        self.start = 0

    @property
    def stop(self) -> int:
        return self.start + self.bits.size

    def append(self, llr: Soft, keep_from: int) -> None:
        dropped = min(max(keep_from - self.start, 0), self.bits.size)
        self.bits = np.concatenate([self.bits[dropped:], llr])
        self.start += dropped

    def read(self, first: int, count: int) -> Soft:
        offset = first - self.start
        if offset >= 0 and offset + count <= self.bits.size:
            return self.bits[offset : offset + count]
        out = np.zeros(count, np.int8)
        known = self.bits[max(offset, 0) : max(offset + count, 0)]
        out[max(-offset, 0) :][: known.size] = known
        return out

    def match(self, first: int, signs: Soft) -> float:
        """Signed correlation with a pattern, scaled so that noise has unit variance."""
        llr = self.read(first, signs.size).astype(np.float32)
        return float(llr @ signs) / float(np.sqrt(llr @ llr) + 1e-9)

    def is_covered(self, first: int, sync_bits: int, frame_bits: int) -> bool:
        """Whether a long frame's sync is far weaker than its bits a short burst's length later."""
        here, later = self.read(first, sync_bits), self.read(first + _BURST_BITS, _BURST_BITS)
        is_weak = np.abs(here).mean() < 0.3 * np.abs(later).mean()
        return bool(is_weak and first >= self.start and frame_bits > 8 * _BURST_BITS)

    def holds_signal(self, first: int, count: int, share: float = 0.85) -> bool:
        """Whether this share of the stretch is more than noise or silence."""
        sizes = np.abs(self.read(first, count - count % _PRESENCE_PIECES))
        levels = sizes.reshape(_PRESENCE_PIECES, -1).mean(axis=1)
        present = levels > max(_NOISE_LLR, 0.15 * levels.max())
        return bool(present.mean() >= share)

    def cut(self, head: tuple[int, int], tail: tuple[int, int], count: int) -> Soft:
        """A frame whose two ends each give a (first bit, polarity).

        They disagree after dropped samples or a phase slip. The frame then changes from one to
        the other at the demodulator's mark, a bit of zero, or else where its bits are weakest.
        """
        llr = self.read(head[0], count)
        llr = llr.copy() if head[1] > 0 else -llr
        sizes = np.abs(llr[: count - abs(head[0] - tail[0])]) if tail != head else llr[:0]
        if sizes.size > _HINGE_BITS:
            totals = np.cumsum(np.r_[0, sizes], dtype=np.int32)
            sums = totals[_HINGE_BITS:] - totals[:-_HINGE_BITS]
            marks = np.flatnonzero(sizes[: sums.size] == 0)
            hinge = int(marks[np.argmin(sums[marks])] if marks.size else np.argmin(sums))
            resume = hinge + max(head[0] - tail[0], 0)
            llr[hinge:resume] = 0
            llr[resume:] = self.read(tail[0] + resume, count - resume) * np.int8(tail[1])
        return llr
