"""Fixed-length frames whose sync word is too short to be trusted one at a time."""

import numpy as np
from numpy.typing import NDArray

from framing.frame import Frame, Soft, bits_to_signs
from framing.soft_stream import SoftStream

_FRAMES_TO_ACQUIRE = 6
# Noise reaches this, over the frames above, at one place in 10^12.
_ACQUIRE_SIGMAS = 7.1
_SYNC_SIGMAS = 2.9
_COAST_FRAMES = 3
_MAX_GAINED_BITS = 64
# Bits that the edge of a recording may cut from a frame's end.
_MAX_MISSING_BITS = 2


def byte_frame(sync_signs: Soft, llr: Soft, first_bit: int = 0) -> Frame:
    errors = int(np.count_nonzero(llr[: sync_signs.size] * sync_signs <= 0))
    return Frame(np.packbits(llr > 0), first_bit, errors, sync_signs.size, llr)


def holds_rhythm(sync_bits: NDArray[np.uint8], frame_bits: int, llr: Soft) -> bool:
    """Whether anywhere in these bits the sync comes several times in a row."""
    span = _FRAMES_TO_ACQUIRE * frame_bits
    if llr.size < frame_bits:
        return False
    signs = np.pad(np.sign(llr), (0, -llr.size % span)).reshape(-1, _FRAMES_TO_ACQUIRE, frame_bits)
    folded = signs.sum(axis=1, dtype=np.int8).ravel().astype(np.float32)
    totals = np.correlate(folded, bits_to_signs(sync_bits).astype(np.float32))
    # Other data may be periodic too, but will hardly match in seven bits out of eight.
    return bool(np.abs(totals).max() > 0.74 * _FRAMES_TO_ACQUIRE * sync_bits.size)


class FlywheelDeframer:
    """Finds the rhythm from several syncs in a row, then rides over the damaged ones."""

    def __init__(self, *, sync_bits: NDArray[np.uint8], frame_bytes: int) -> None:
        self._signs = bits_to_signs(sync_bits)
        self._frame_bits = 8 * frame_bytes
        self._stream = SoftStream()
        self._next = 0
        self._polarity = 0

    @property
    def in_sync(self) -> bool:
        return self._polarity != 0

    def process(self, llr: Soft) -> list[Frame]:
        self._stream.append(llr, keep_from=self._next - self._frame_bits)
        return self._advance(look_ahead=(_FRAMES_TO_ACQUIRE + 2) * self._frame_bits)

    def flush(self) -> list[Frame]:
        return self._advance(look_ahead=self._frame_bits - _MAX_MISSING_BITS)

    def _advance(self, look_ahead: int) -> list[Frame]:
        frames: list[Frame] = []
        while self._stream.stop >= self._next + look_ahead:
            if self._polarity:
                frames += self._step()
            else:
                self._acquire()
        return frames

    def _match(self, frames_on: int) -> float:
        return self._stream.match(self._next + frames_on * self._frame_bits, self._signs)

    def _rhythm(self, first: int, places: int) -> NDArray[np.floating]:
        """How well several syncs in a row match from each place, in standard deviations."""
        width = places + self._signs.size - 1
        llr = self._stream.read(first, (_FRAMES_TO_ACQUIRE - 1) * self._frame_bits + width)
        # Adding the frames up first makes this one short correlation.
        rows = np.lib.stride_tricks.sliding_window_view(llr, width)[:: self._frame_bits]
        rows = rows.astype(np.float32)
        totals = np.correlate(rows.sum(axis=0), self._signs.astype(np.float32))
        energy = np.correlate(np.square(rows).sum(axis=0), np.ones(self._signs.size, np.float32))
        return totals / (np.sqrt(energy) + np.float32(1e-9))

    def _acquire(self) -> None:
        """Look for a frame that starts within one frame's length from here."""
        sigmas = self._rhythm(self._next, self._frame_bits)
        best = int(np.argmax(np.abs(sigmas)))
        if abs(sigmas[best]) < _ACQUIRE_SIGMAS:
            self._next += self._frame_bits
            return
        self._next += best
        polarity = int(np.sign(sigmas[best]))
        # The syncs that added up may all lie further on.
        least_sigmas = max(_SYNC_SIGMAS - 0.5, 0.6 * self._match(1) * polarity)
        starts_here = self._match(0) * polarity > least_sigmas
        if not starts_here and self._stream.is_covered(
            self._next, self._signs.size, self._frame_bits
        ):
            starts_here = self._match(1) * polarity > _SYNC_SIGMAS
        if starts_here and self._stream.holds_signal(self._next, self._frame_bits, 0.8):
            self._polarity = polarity
        else:
            self._next += self._frame_bits - best

    def _slip(self) -> tuple[int, int] | None:
        """By how many bits the rhythm has moved after this frame, and its polarity there."""
        reach = self._frame_bits // 2
        sigmas = self._rhythm(self._next + self._frame_bits - reach, reach + _MAX_GAINED_BITS)
        best = int(np.argmax(np.abs(sigmas)))
        polarity = int(np.sign(sigmas[best]))
        at_once = self._stream.match(self._next + self._frame_bits + best - reach, self._signs)
        is_sure = abs(sigmas[best]) > _ACQUIRE_SIGMAS and at_once * polarity > _SYNC_SIGMAS
        return (best - reach, polarity) if is_sure else None

    def _step(self) -> list[Frame]:
        first, head = self._next, self._match(0)
        if abs(head) > _SYNC_SIGMAS:
            self._polarity = int(np.sign(head))
        start = tail = (first, self._polarity)
        end = self._match(1)
        is_confirmed = abs(end) > _SYNC_SIGMAS
        goes_on = is_confirmed or any(
            abs(self._match(k)) > _SYNC_SIGMAS for k in range(2, _COAST_FRAMES + 2)
        )
        if not is_confirmed and (slip := self._slip()) and slip[0]:
            tail, goes_on, self._polarity = (first + slip[0], slip[1]), True, slip[1]
        elif is_confirmed:
            tail = (first, int(np.sign(end)))
        if goes_on:
            self._next = tail[0] + self._frame_bits
        else:
            self._next, self._polarity = first + self._signs.size, 0
        if not (
            (is_confirmed and abs(head) > _SYNC_SIGMAS)
            or self._stream.holds_signal(first, self._frame_bits, 0.6 if goes_on else 0.8)
        ):
            return []
        return [byte_frame(self._signs, self._stream.cut(start, tail, self._frame_bits), first)]
