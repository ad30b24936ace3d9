"""Frames in a demodulator's raw output: packed bits, or a byte for each bit or half bit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from framing import cadu, hdlc, hrpt, tip
from framing.files.packing import Bytes
from framing.flywheel import holds_rhythm
from framing.frame import LLR_STEPS_PER_NAT, Deframer, Frame, Soft, bits_to_signs
from framing.storage.store import Layout

_HARD_LLR = 16
_PACKET_SEARCH_BITS = 60_000
# The HRPT deframer gives up a frame within this of its start.
_RECENT_BITS = 3 * hrpt.FRAME_BITS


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


def _unspliced(frame: Frame, recent: Soft, recent_first_bit: int) -> Frame:
    """An HRPT frame as it lay in the stream, from its frame sync on.

    Where bits were lost, the deframer joins the frame's two ends at a mark of the demodulator's.
    Hard bits have no such mark, so both syncs would vouch for words that are out of place.
    """
    start = frame.first_bit - recent_first_bit
    if start < 0 or frame.llr is None:
        return frame
    lying = recent[start : start + hrpt.FRAME_BITS]
    lying = np.pad(lying, (0, hrpt.FRAME_BITS - lying.size))
    head = slice(hrpt.FRAME_SYNC.size * hrpt.WORD_BITS)
    if np.count_nonzero(lying[head] == frame.llr[head]) < head.stop / 2:
        lying = -lying
    return frame if np.array_equal(lying, frame.llr) else hrpt.frame_from(lying, frame.first_bit)


def deframe(chunks: Iterable[Bytes], coding: Coding, content: Content) -> Iterator[Frame]:
    deframer = content.new_deframer()
    recent, recent_first_bit = np.zeros(0, np.int8), 0

    def finished(frame: Frame) -> Frame:
        if coding is not PACKED:
            return replace(frame, llr=None if frame.llr is None else _as_likelihoods(frame.llr))
        if content.layout == hrpt.LAYOUT:
            frame = _unspliced(frame, recent, recent_first_bit)
        return replace(frame, llr=None)

    for chunk in chunks:
        llr = coding.to_soft(chunk)
        spent = max(recent.size - _RECENT_BITS, 0)
        recent, recent_first_bit = np.concatenate([recent[spent:], llr]), recent_first_bit + spent
        yield from map(finished, deframer.process(llr))
    yield from map(finished, deframer.flush())
