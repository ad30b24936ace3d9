"""Diversity combining: one run of frames from several receptions of the same pass.

Frames are matched by the time at which they were sent. The receptions' noise is independent, so
the log-likelihood ratios of each bit add:

    LLR = LLR_1 + LLR_2 + ...

For soft bits that are scaled to their own noise, this is maximal-ratio combining. A file of frames
has only hard bits. Each of those gets the LLR of a binary symmetric channel, ±ln((1 − p) / p),
where p is the error rate in the frame's sync word. Frames with an error-correcting code are merged by
`combining_coded.py` instead.

In: passes whose frames each carry a time. Out: the merged frames, in order of time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.frame import LLR_STEPS_PER_NAT, Frame, bits_to_signs, words_to_bits
from seastar_sdr.decoder.combining_coded import merge_by_counters
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.splitting import are_different_passes
from seastar_sdr.errors import ReceiveError

# In LLR steps, for a frame so clean that its soft bits were not stored. It is half of full scale.
_CLEAN_FRAME_LLR = 64
_FULL_SCALE_LLR = 127
# These keep the LLR of a hard bit finite and above zero.
_ERROR_RATE_LIMITS = (1e-7, 0.45)
# Copies of one frame have times that are less than half a frame apart, and neighbours do not.
_SAME_FRAME_WITHIN_FRAMES = 0.45
# So many pairs of copies are compared, to tell whether two receptions are of one pass.
_FRAMES_TO_COMPARE = 24
# They are not if their bits differ this much more often than errors explain. Tuned on simulation.
_MOST_UNEXPLAINED_ERROR_RATE = 0.08


class _Reception:
    """One input's pass."""

    def __init__(self, name: str, satellite_pass: ReceivedPass) -> None:
        downlink, summary = satellite_pass.downlink, satellite_pass.summary
        if downlink is None or summary.frame_time_s is None:
            raise ReceiveError(
                f"The frames of {name} do not each carry a time, so they cannot be combined. "
                "Decode each input without --combine."
            )
        self.name = name
        self.downlink = downlink
        self.store = satellite_pass.store
        self.frame_s = satellite_pass.frame_s
        self.time_s = summary.frame_time_s
        self.error_rates = self.store.error_rates()
        self.sender = downlink.title
        if summary.spacecraft:
            self.sender += f" from {summary.spacecraft}"


@dataclass(frozen=True)
class _Copy:
    """One frame, as one reception has it."""

    reception: _Reception
    frame: int

    @property
    def time_s(self) -> float:
        return float(self.reception.time_s[self.frame])

    @property
    def error_rate(self) -> float:
        return float(self.reception.error_rates[self.frame])

    def llr(self) -> NDArray[np.int16]:
        store = self.reception.store
        words = store.read(self.frame, self.frame + 1)[0]
        signs = bits_to_signs(words_to_bits(words, store.layout.word_bits)).astype(np.int16)
        if store.soft is None:
            rate = np.clip(self.error_rate, *_ERROR_RATE_LIMITS)
            return signs * np.int16(np.ceil(LLR_STEPS_PER_NAT * np.log(1 / rate - 1)))
        magnitudes = store.soft.read([self.frame])
        if magnitudes is None:
            return signs * np.int16(_CLEAN_FRAME_LLR)
        return signs * magnitudes[0].astype(np.int16)


def combine(named: Sequence[tuple[str, ReceivedPass]]) -> Iterator[tuple[float, Frame]]:
    """Each merged frame, with its seconds since the first.

    Inputs that cannot be combined are refused at once. The frames are merged as they are asked for.
    """
    receptions = [_Reception(name, satellite_pass) for name, satellite_pass in named]
    is_coded = receptions[0].store.layout.coding is not None
    sent_frames = [] if is_coded else _group_copies(receptions)
    for other in receptions[1:]:
        if reason := _why_different(receptions[0], other, sent_frames):
            raise ReceiveError(
                f"{receptions[0].name} and {other.name} are different passes: {reason}. "
                "Decode them without --combine."
            )

    if is_coded:
        # Their times are too rough to stand for a sample clock.
        return ((np.nan, frame) for frame in merge_by_counters([each for _, each in named]))

    def merged_frames() -> Iterator[tuple[float, Frame]]:
        for copies in sent_frames:
            elapsed_s = copies[0].time_s - sent_frames[0][0].time_s
            yield elapsed_s, receptions[0].downlink.frame_from(_summed_llr(copies))

    return merged_frames()


def _group_copies(receptions: Sequence[_Reception]) -> list[list[_Copy]]:
    """For each frame that was sent, in order of time, the copies that there are of it."""
    copies = [
        _Copy(reception, int(frame))
        for reception in receptions
        for frame in np.flatnonzero(np.isfinite(reception.time_s))
    ]
    copies.sort(key=lambda copy: copy.time_s)
    steps_s = np.diff([copy.time_s for copy in copies], prepend=-np.inf)
    starts = np.flatnonzero(steps_s > _SAME_FRAME_WITHIN_FRAMES * receptions[0].frame_s)
    return [copies[first:stop] for first, stop in pairwise([*starts, len(copies)])]


def _why_different(
    first: _Reception, other: _Reception, sent_frames: list[list[_Copy]]
) -> str | None:
    """None if the two can be receptions of one pass."""
    if other.sender != first.sender:
        return f"one is {first.sender}, and the other {other.sender}"
    first_s, other_s = float(np.nanmedian(first.time_s)), float(np.nanmedian(other.time_s))
    if are_different_passes(first_s, other_s):
        return f"they are {abs(other_s - first_s) / 3600:.1f} hours apart"

    # Where no date is sent, two days' passes can have the same times. Only their bits then differ.
    pairs = []
    for copies in sent_frames:
        one, another = copies[0], copies[-1]
        if one.reception is not another.reception and other in (one.reception, another.reception):
            pairs.append((one, another))
    unexplained_rates = []
    for one, another in pairs[:: len(pairs) // _FRAMES_TO_COMPARE + 1]:
        differing_share = np.mean((one.llr() > 0) != (another.llr() > 0))
        unexplained_rates.append(differing_share - one.error_rate - another.error_rate)
    if unexplained_rates and np.median(unexplained_rates) > _MOST_UNEXPLAINED_ERROR_RATE:
        return "frames of the same time of day hold different pictures"
    return None


def _summed_llr(copies: list[_Copy]) -> NDArray[np.int8]:
    llrs = [copy.llr() for copy in copies]
    total = np.sum(llrs, axis=0, dtype=np.int16)
    # A tie goes to the first copy, and leaves the bit in doubt.
    total = np.where(total == 0, np.sign(llrs[0]), total)
    return np.clip(total, -_FULL_SCALE_LLR, _FULL_SCALE_LLR).astype(np.int8)
