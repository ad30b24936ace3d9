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
# Bits that the edge of a recording may cut from a frame's end.
_MAX_MISSING_BITS = 2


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
        return self._advance(look_ahead=(_FRAMES_TO_ACQUIRE + 1) * self._frame_bits)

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

    def _acquire(self) -> None:
        """Look for a frame that starts within one frame's length from here."""
        span = _FRAMES_TO_ACQUIRE * self._frame_bits
        llr = self._stream.read(self._next, span + self._signs.size - 1).astype(np.float32)
        # Adding the frames up first makes this one short correlation.
        rows = np.lib.stride_tricks.sliding_window_view(
            llr, self._frame_bits + self._signs.size - 1
        )[:: self._frame_bits]
        totals = np.correlate(rows.sum(axis=0), self._signs.astype(np.float32))
        energy = np.correlate(np.square(rows).sum(axis=0), np.ones(self._signs.size, np.float32))
        sigmas = totals / (np.sqrt(energy) + 1e-9)
        best = int(np.argmax(np.abs(sigmas)))
        if abs(sigmas[best]) < _ACQUIRE_SIGMAS:
            self._next += self._frame_bits
            return
        self._next += best
        polarity = int(np.sign(sigmas[best]))
        # The syncs that added up may all lie further on.
        if self._match(0) * polarity > _SYNC_SIGMAS - 0.5 and self._holds_signal():
            self._polarity = polarity
        else:
            self._next += self._frame_bits - best

    def _holds_signal(self) -> bool:
        return self._stream.holds_signal(self._next, self._frame_bits)

    def _step(self) -> list[Frame]:
        first, head = self._next, self._match(0)
        if abs(head) > _SYNC_SIGMAS:
            self._polarity = int(np.sign(head))
        polarity = self._polarity
        end = self._match(1)
        confirmed = abs(end) > _SYNC_SIGMAS
        keep = (confirmed and abs(head) > _SYNC_SIGMAS) or self._holds_signal()
        if confirmed or any(
            abs(self._match(k)) > _SYNC_SIGMAS for k in range(2, _COAST_FRAMES + 2)
        ):
            self._next += self._frame_bits
        else:
            self._next += self._signs.size
            self._polarity = 0
        if not keep:
            return []
        end_polarity = int(np.sign(end)) if confirmed else polarity
        llr = self._stream.cut((first, polarity), (first, end_polarity), self._frame_bits)
        errors = int(np.count_nonzero(llr[: self._signs.size] * self._signs <= 0))
        return [Frame(np.packbits(llr > 0), first, errors, self._signs.size, llr)]
