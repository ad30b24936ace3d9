"""Frames in a demodulator's raw output: packed bits, or a byte for each bit or half bit.

The bytes are turned into soft bits, and go through the same deframers as a received signal.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from framing import cadu, hdlc, hrpt, tip
from framing.ccsds import ahrpt, lrpt
from framing.ccsds.deframer import holds_frames
from framing.flywheel_deframer import holds_periodic_sync
from framing.frame import LLR_STEPS_PER_NAT, Bytes, Deframer, Frame, Soft, bits_to_signs
from framing.soft_stream import SoftStream
from framing.storage.store import Layout

# The soft value given to a hard bit. It is well above what the deframers take for noise.
_HARD_LLR = 16
_MAX_LLR = 127
# So much of a stream is tried for HDLC packets, which have no cheaper sign than their CRC.
_PACKET_SEARCH_BITS = 60_000
# The HRPT deframer gives up a frame within this of its start.
_RECENT_BITS = 3 * hrpt.FRAME_BITS
# The signal is taken to have at least a tenth of the power, which keeps its estimate real.
_MIN_SQUARED_SIGNAL_SHARE = 0.01
# With less than this share of the power in noise, the values are hard bits.
_MIN_NOISE_SHARE = 1e-3


@dataclass(frozen=True)
class Coding:
    """How a file stores bits."""

    description: str
    bytes_per_bit: float
    to_soft: Callable[[Bytes], Soft]
    skip_bytes: int = 0
    """Before the first whole bit."""


def _from_packed_bits(raw: Bytes) -> Soft:
    return bits_to_signs(np.unpackbits(raw)) * np.int8(_HARD_LLR)


def _from_signed_bytes(raw: Bytes) -> Soft:
    # GNU Radio's slicers write 0 and 1.
    if raw.max(initial=0) == 1:
        return bits_to_signs(raw) * np.int8(_HARD_LLR)
    # An int8 of -128 could not be inverted.
    return np.maximum(raw.view(np.int8), -_MAX_LLR)


def _from_half_bits(raw: Bytes) -> Soft:
    """Manchester decoding: a bit is its first half less its second, each halved to fit an int8."""
    halves = _from_signed_bytes(raw[: raw.size - raw.size % 2]) >> 1
    return halves[::2] - halves[1::2]


PACKED = Coding("bit stream", 1 / 8, _from_packed_bits)
CODINGS = (
    PACKED,
    Coding("stream of soft bits", 1, _from_signed_bytes),
    Coding("stream of soft half bits", 2, _from_half_bits, skip_bytes=0),
    Coding("stream of soft half bits", 2, _from_half_bits, skip_bytes=1),
)


@dataclass(frozen=True)
class Content:
    """A kind of frame that a stream may hold."""

    name: str
    layout: Layout
    new_deframer: Callable[[], Deframer]
    is_in: Callable[[Soft], bool]
    """A quick test of whether these soft bits hold such frames."""


def _holds_packets(llr: Soft) -> bool:
    """One packet may pass its CRC by chance."""
    return len(hdlc.new_deframer().process(llr[:_PACKET_SEARCH_BITS])) > 1


_holds_cadus = partial(holds_periodic_sync, cadu.SYNC_WORD.signs, cadu.LAYOUT.frame_bits)
_holds_tip_frames = partial(holds_periodic_sync, tip.SYNC_WORD.signs, tip.LAYOUT.frame_bits)

CONTENTS = (
    Content("an HRPT", hrpt.LAYOUT, hrpt.new_deframer, hrpt.holds_auxiliary_sync),
    Content("a CCSDS", cadu.LAYOUT, cadu.new_deframer, _holds_cadus),
    Content("a TIP", tip.LAYOUT, tip.new_deframer, _holds_tip_frames),
    Content("an HDLC", hdlc.LAYOUT, hdlc.new_deframer, _holds_packets),
)
CODED_CONTENTS = (
    Content("an LRPT", lrpt.LAYOUT, lrpt.new_deframer, partial(holds_frames, lrpt.CODING)),
    Content("a MetOp", ahrpt.LAYOUT, ahrpt.new_deframer, partial(holds_frames, ahrpt.CODING)),
)
"""Their streams hold the symbols, as they were before the Viterbi decoder."""


def _rescale_to_llr(values: Soft) -> Soft | None:
    """Soft values on a scale of the writer's own, as LLRs. None if they are really hard bits.

    The M2M4 estimator for a real signal ±A in Gaussian noise gives A^2 = sqrt((3 M2^2 - M4) / 2)
    and σ^2 = M2 - A^2, from the second and fourth moments. Then LLR = 2 A value / σ^2.
    """
    squares = np.square(values, dtype=np.float32)
    m2 = float(squares.mean())
    half_m4 = 0.5 * float(squares @ squares) / squares.size
    signal_power = np.sqrt(max(1.5 * m2**2 - half_m4, _MIN_SQUARED_SIGNAL_SHARE * m2**2))
    noise_power = m2 - signal_power
    if noise_power < _MIN_NOISE_SHARE * m2:
        return None
    gain = LLR_STEPS_PER_NAT * 2 * np.sqrt(signal_power) / noise_power
    # Rounding up keeps the sign of the weakest values.
    magnitudes = np.minimum(np.abs(values) * np.float32(gain) + 1, _MAX_LLR)
    return np.copysign(magnitudes, values).astype(np.int8)


def _without_splice(frame: Frame, recent: SoftStream) -> Frame:
    """An HRPT frame as it lay in the stream, from its frame sync on.

    Where bits were lost, the deframer joins the frame's two ends at a mark of the demodulator's.
    Hard bits have no such mark, so both syncs would vouch for words that are out of place.
    """
    if frame.first_bit < recent.start or frame.llr is None:
        return frame
    llr = recent.read(frame.first_bit, hrpt.FRAME_BITS)
    head = slice(hrpt.FRAME_SYNC_BITS)
    is_inverted = np.count_nonzero(llr[head] == frame.llr[head]) < hrpt.FRAME_SYNC_BITS / 2
    if is_inverted:
        llr = -llr
    if np.array_equal(llr, frame.llr):
        return frame
    return hrpt.frame_from(llr, frame.first_bit)


def deframe(chunks: Iterable[Bytes], coding: Coding, content: Content) -> Iterator[Frame]:
    """The frames keep soft bits only if the file has real ones."""
    deframer = content.new_deframer()
    recent = SoftStream()

    def finished(frame: Frame) -> Frame:
        if coding is PACKED:
            if content.layout == hrpt.LAYOUT:
                frame = _without_splice(frame, recent)
            return replace(frame, llr=None)
        if frame.llr is None:
            return frame
        return replace(frame, llr=_rescale_to_llr(frame.llr))

    for chunk in chunks:
        llr = coding.to_soft(chunk)
        recent.append(llr, keep_from=recent.stop - _RECENT_BITS)
        yield from map(finished, deframer.process(llr))
    yield from map(finished, deframer.flush())
