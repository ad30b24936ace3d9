"""CCSDS channel coding, with a row of parameters for each downlink, and its Reed-Solomon stage.

A channel access data unit (CADU) is the 4-byte CCSDS marker, an 892-byte virtual channel data unit
(VCDU) and 128 Reed-Solomon check bytes. All but the marker is randomised. The whole stream may then
be differentially coded, is convolutionally coded, and may be interleaved. `ahrpt.py` and `lrpt.py`
hold the rows.

In: frames as the Viterbi decoder or a file gave them. Out: derandomised and corrected CADUs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.ccsds import reed_solomon
from framing.ccsds.viterbi import Puncturing
from framing.frame import Bytes, Frame, Soft
from framing.storage.store import Layout

VCDU = slice(4, 896)
CHECKED_BITS = 8160
"""The `sync_bits` of a frame that Reed-Solomon passed, whose `sync_errors` are the bits corrected."""
MARKER_BITS = cadu.SYNC_WORD.compared_bits

_MARKER = slice(cadu.MARKER.size)
_CODEWORDS = slice(cadu.MARKER.size, None)
_BATCH_FRAMES = 128
# They take in the VCDU's header, which not even a fill frame repeats.
_BLANK_TEST_BYTES = slice(4, 68)


def _randomiser() -> Bytes:
    """The CCSDS sequence, x^8 + x^7 + x^5 + x^3 + 1 from all ones, behind zeros for the marker."""
    bits = [1] * 8
    while len(bits) < CHECKED_BITS:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return np.packbits([0] * MARKER_BITS + bits)


RANDOMISER = _randomiser()


def is_corrected(frame: Frame) -> bool:
    """Whether Reed-Solomon passed it."""
    return frame.sync_bits == CHECKED_BITS


def _is_blank(frames: Bytes) -> NDArray[np.bool_]:
    """Silence, a tone or a zeroed stretch of file, which Reed-Solomon would pass.

    A constant is a codeword, and so is the randomiser. Four codewords are interleaved, so the
    bytes are compared four at a time.
    """
    starts = frames[:, _BLANK_TEST_BYTES]
    plain = starts.copy().view(np.uint32)
    on_air = (starts ^ RANDOMISER[_BLANK_TEST_BYTES]).view(np.uint32)
    return np.asarray((np.ptp(plain, axis=1) == 0) | (np.ptp(on_air, axis=1) == 0))


@dataclass(frozen=True)
class Coding:
    layout: Layout
    puncturing: Puncturing
    basis: reed_solomon.Basis
    may_be_differential: bool = False
    may_be_interleaved: bool = False
    """The deframer finds out whether a signal is either of these."""
    keeps_spoilt_frames: bool = True
    """Whether a received frame that cannot be corrected is still of use."""
    max_search_step_frames: int = 1
    """A search is costly, so each failure skips one more frame before the next, up to this many."""

    def correct(self, received: Bytes, first_bits: Iterable[int]) -> list[Frame]:
        """Reed-Solomon decoding of derandomised frames, one to a row. All get a flawless marker."""
        corrected = received.copy()
        is_valid = reed_solomon.correct(corrected[:, _CODEWORDS], self.basis)
        is_valid &= ~_is_blank(corrected)
        changes = corrected.view(np.uint64) ^ received.view(np.uint64)
        errors = np.bitwise_count(changes).sum(axis=1)
        marker_errors = np.bitwise_count(received[:, _MARKER] ^ cadu.MARKER).sum(axis=1)
        errors = np.where(is_valid, errors, marker_errors).tolist()
        checked_bits = np.where(is_valid, CHECKED_BITS, MARKER_BITS).tolist()
        corrected[:, _MARKER] = cadu.MARKER
        return list(map(Frame, corrected, first_bits, errors, checked_bits))

    def from_stored(self, frames: Iterator[Frame], is_randomised: bool) -> Iterator[Frame]:
        """Correct the frames of a file."""
        while batch := list(islice(frames, _BATCH_FRAMES)):
            received = np.array([frame.words for frame in batch], np.uint8)
            if is_randomised:
                received ^= RANDOMISER
            elif len(batch) > 1 and not received[:, VCDU.stop :].any():
                # Whoever wrote these left the check bytes blank.
                received = self.from_vcdus(received[:, VCDU])
            yield from self.correct(received, first_bits=[0] * len(batch))

    def from_vcdus(self, vcdus: Bytes) -> Bytes:
        """Give each row its marker and its check bytes."""
        frames = np.empty((len(vcdus), self.layout.frame_bytes), np.uint8)
        frames[:, _MARKER] = cadu.MARKER
        frames[:, VCDU] = vcdus
        reed_solomon.add_check_bytes(frames[:, _CODEWORDS], self.basis)
        return frames

    def frame_from(self, llr: Soft) -> Frame:
        return self.correct(np.packbits(llr > 0)[None], first_bits=[0])[0]
