"""Frames in a demodulator's raw output: packed bits, or a byte for each bit or half bit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from framing import cadu, hdlc, hrpt, tip
from framing.flywheel import holds_rhythm
from framing.frame import LLR_STEPS_PER_NAT, Deframer, Frame, Soft, bits_to_signs
from framing.packing import Bytes
from framing.store import Layout

_HARD_LLR = 16
_PACKET_SEARCH_BITS = 60_000


@dataclass(frozen=True)
class Coding:
    description: str
    bytes_per_bit: float
    to_soft: Callable[[Bytes], Soft]
    skip_bytes: int = 0


def _signed(raw: Bytes) -> Soft:
    # GNU Radio's slicers write 0 and 1.
    return (
        bits_to_signs(raw) * np.int8(_HARD_LLR)
        if raw.max(initial=0) == 1
        else np.maximum(raw.view(np.int8), -127)
    )


def _from_halves(raw: Bytes) -> Soft:
    halves = _signed(raw[: raw.size & ~1]) >> 1
    return halves[::2] - halves[1::2]


PACKED = Coding(
    "bit stream", 1 / 8, lambda raw: bits_to_signs(np.unpackbits(raw)) * np.int8(_HARD_LLR)
)
CODINGS = (
    PACKED,
    Coding("stream of soft bits", 1, _signed),
    *(Coding("stream of soft half bits", 2, _from_halves, skip) for skip in (0, 1)),
)


@dataclass(frozen=True)
class Content:
    name: str
    layout: Layout
    new_deframer: Callable[[], Deframer]
    is_in: Callable[[Soft], bool]


def _holds_packets(llr: Soft) -> bool:
    return len(hdlc.new_deframer().process(llr[:_PACKET_SEARCH_BITS])) > 1


CONTENTS = (
    Content("an HRPT", hrpt.LAYOUT, hrpt.new_deframer, hrpt.holds_auxiliary_sync),
    *(
        Content(
            name,
            code.LAYOUT,
            code.new_deframer,
            partial(holds_rhythm, code.SYNC_BITS, code.LAYOUT.frame_bits),
        )
        for name, code in (("a CCSDS", cadu), ("a TIP", tip))
    ),
    Content("an HDLC", hdlc.LAYOUT, hdlc.new_deframer, _holds_packets),
)


def _as_likelihoods(values: Soft) -> Soft | None:
    """From a scale of the writer's own, by the second and fourth moments. None if all are alike."""
    squares = np.square(values, dtype=np.float32)
    power = float(squares.mean())
    signal = np.sqrt(
        max(1.5 * power**2 - 0.5 * float(squares @ squares) / squares.size, 0.01 * power**2)
    )
    if power - signal < 1e-3 * power:
        return None
    gain = LLR_STEPS_PER_NAT * 2 * np.sqrt(signal) / (power - signal)
    return np.copysign(np.minimum(np.abs(values) * np.float32(gain) + 1, 127), values).astype(
        np.int8
    )


def deframe(chunks: Iterable[Bytes], coding: Coding, deframer: Deframer) -> Iterator[Frame]:
    def finished(frames: list[Frame]) -> Iterator[Frame]:
        for frame in frames:
            values = None if coding is PACKED else frame.llr
            yield replace(frame, llr=None if values is None else _as_likelihoods(values))

    for chunk in chunks:
        yield from finished(deframer.process(coding.to_soft(chunk)))
    yield from finished(deframer.flush())
