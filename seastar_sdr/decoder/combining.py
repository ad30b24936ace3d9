"""Make one run of frames from several receptions of a pass."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from framing.frame import LLR_STEPS_PER_NAT, Frame, bits_to_signs, words_to_bits
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.timing.timeline import BETWEEN_PASSES_S
from seastar_sdr.errors import ReceiveError

_SURE_LLR = 64
_FRAMES_TO_COMPARE = 24
_STRANGER_ERROR_RATE = 0.08


class _Reception:
    def __init__(self, name: str, satellite_pass: ReceivedPass) -> None:
        self.name, self.satellite_pass, self.store = name, satellite_pass, satellite_pass.store
        if satellite_pass.kind is None or (time_s := satellite_pass.summary.frame_time_s) is None:
            raise ReceiveError(
                f"The frames of {name} do not each carry a time, so they cannot be combined. "
                "Decode each input without --combine."
            )
        self.time_s, self.error_rates = time_s, satellite_pass.store.error_rates()
        self.sender = " from ".join(
            filter(None, [satellite_pass.kind.title, satellite_pass.summary.spacecraft])
        )

    def llr(self, frame: int) -> NDArray[np.int16]:
        store = self.store
        signs = bits_to_signs(
            words_to_bits(store.read(frame, frame + 1)[0], store.layout.word_bits)
        )
        if store.soft is None:
            # A file of frames knows only how many of its sync bits were wrong.
            rate = np.clip(self.error_rates[frame], 1e-7, 0.45)
            return signs * np.int16(np.ceil(LLR_STEPS_PER_NAT * np.log(1 / rate - 1)))
        sizes = store.soft.read(frame)
        return signs * (np.int16(_SURE_LLR) if sizes is None else sizes.astype(np.int16))


Copies = list[tuple[_Reception, int]]


def _align(receptions: Sequence[_Reception]) -> list[tuple[float, Copies]]:
    """Each frame that was sent, in order, with its time and the copies that there are of it."""
    copies = [
        (each, int(frame))
        for each in receptions
        for frame in np.flatnonzero(np.isfinite(each.time_s))
    ]
    copies.sort(key=lambda copy: copy[0].time_s[copy[1]])
    time_s = np.array([each.time_s[frame] for each, frame in copies])
    starts = np.flatnonzero(
        np.diff(time_s, prepend=-np.inf) > 0.45 * receptions[0].satellite_pass.frame_s
    )
    return [(time_s[a], copies[a:b]) for a, b in pairwise([*starts, len(copies)])]


def _refuse_strangers(
    receptions: Sequence[_Reception], aligned: list[tuple[float, Copies]]
) -> None:
    def refuse(one: _Reception, other: _Reception, reason: str) -> ReceiveError:
        return ReceiveError(
            f"{one.name} and {other.name} are different passes: {reason}. Decode them without --combine."
        )

    first = receptions[0]
    for other in receptions[1:]:
        if other.sender != first.sender:
            raise refuse(first, other, f"one is {first.sender}, and the other {other.sender}")
        apart_s = abs(np.nanmedian(other.time_s) - np.nanmedian(first.time_s))
        if apart_s > BETWEEN_PASSES_S:
            raise refuse(first, other, f"they are {apart_s / 3600:.1f} hours apart")
        ends = ((copies[0], copies[-1]) for _, copies in aligned)
        pairs = [(a, b) for a, b in ends if a[0] is not b[0] and other in (a[0], b[0])]
        excess = [
            np.mean((a.llr(i) > 0) != (b.llr(j) > 0)) - a.error_rates[i] - b.error_rates[j]
            for (a, i), (b, j) in pairs[:: len(pairs) // _FRAMES_TO_COMPARE + 1]
        ]
        if excess and np.median(excess) > _STRANGER_ERROR_RATE:
            raise refuse(first, other, "frames of the same time of day hold different pictures")


def combine(named: Sequence[tuple[str, ReceivedPass]]) -> Iterator[tuple[float, Frame]]:
    """Refuses at once if it must. Each frame comes with its seconds since the first."""
    receptions = [_Reception(*each) for each in named]
    aligned = _align(receptions)
    _refuse_strangers(receptions, aligned)
    kind = receptions[0].satellite_pass.kind
    assert kind is not None

    def merged(copies: Copies) -> Frame:
        total = np.sum([each.llr(frame) for each, frame in copies], axis=0, dtype=np.int16)
        # A tie goes to the first copy, and leaves the bit in doubt.
        total = np.where(total == 0, np.sign(copies[0][0].llr(copies[0][1])), total)
        return kind.frame_from(np.clip(total, -127, 127).astype(np.int8))

    return ((time_s - aligned[0][0], merged(copies)) for time_s, copies in aligned)
