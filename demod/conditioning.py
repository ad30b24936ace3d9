"""Cut an IQ stream into overlapping blocks of about unit power, with no DC and no bad samples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, PIECE_SAMPLES, Block, Floats

_BLOCK_S = 0.25
_MAX_CORE_SAMPLES = 2_500_000
# Samples are cleaned this many at a time, while they are still in the processor's cache.
_INTAKE_SAMPLES = 1 << 16
# At most 2% of a block can be this far above its mean: less than a margin,
# so the start of a strong signal is never taken for an impulse.
_IMPULSE_POWER_RATIO = 50.0
_LARGEST_SANE_VALUE = 1e15
# 120 dB over the median piece is beyond any converter: such samples are a damaged file's.
_CORRUPT_POWER_RATIO = 1e12
# So is all of a piece with more absurd values than this, NaNs and infinities aside.
_MOST_ABSURD_VALUES = 8
_HARMLESS_DC_FRACTION = 2e-5


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _clean(pieces: Floats, sums: Floats, mean: complex, gain: float) -> None:
    """Shift and scale in place, and sum I, Q and power for each piece. Silence stays silent."""
    width = pieces.shape[1]
    is_real, offset = np.zeros(width, np.float32), np.empty(width, np.float32)
    is_real[::2], offset[::2], offset[1::2] = 1, mean.real, mean.imag
    for p in range(pieces.shape[0]):
        piece = pieces[p]
        real = both = energy = np.float32(0)
        if piece[0] != 0 or piece.any():
            for n in range(width):
                value = (piece[n] - offset[n]) * np.float32(gain)
                piece[n] = value
                real += value * is_real[n]
                both += value
                energy += value * value
        if not energy < _LARGEST_SANE_VALUE**2:
            real = both = energy = np.float32(0)
            absurd = 0
            for n in range(width):
                absurd += _LARGEST_SANE_VALUE <= abs(piece[n]) < np.inf
            for n in range(width):
                if absurd > _MOST_ABSURD_VALUES or not abs(piece[n]) < _LARGEST_SANE_VALUE:
                    piece[n] = 0
                real += piece[n] * is_real[n]
                both += piece[n]
                energy += piece[n] * piece[n]
        sums[p, 0], sums[p, 1], sums[p, 2] = real, both - real, energy


@njit(cache=True, nogil=True)
def _measure(sums: Floats) -> tuple[complex, float, NDArray[np.bool_]]:
    """Mean, power around it, and the pieces that hold an impulse, which count for neither."""
    energy = sums[:, 2].astype(np.float64)
    live = energy[energy > 0]
    if live.size and live.max() > _CORRUPT_POWER_RATIO * live.min():
        # Taking their mean from the other samples would leave nothing of those in a float32.
        live = live[live < _CORRUPT_POWER_RATIO * np.sort(live)[live.size // 2]]
    impulse = energy > _IMPULSE_POWER_RATIO * live.sum() / max(live.size, 1)
    total, mean_square, samples = 0j, 0.0, 1e-9
    for p in range(energy.size):
        if energy[p] > 0 and not impulse[p]:
            total += complex(sums[p, 0], sums[p, 1])
            mean_square += energy[p]
            samples += PIECE_SAMPLES
    mean, mean_square = total / samples, mean_square / samples
    # The floor is what float32 sums can resolve beside a large mean.
    return mean, max(mean_square - abs(mean) ** 2, 1e-6 * mean_square), impulse


def _whole_pieces(samples: float) -> int:
    return int(np.ceil(samples / PIECE_SAMPLES)) * PIECE_SAMPLES


def _as_pieces(samples: IQ) -> Floats:
    return samples.view(np.float32).reshape(-1, 2 * PIECE_SAMPLES)


class Conditioner:
    """Blocks fall at fixed places in the stream, so chunking never changes them.

    Samples are cleaned on arrival with the last block's mean and gain.
    Only a block that shows those to be wrong is gone over again.
    """

    def __init__(self, *, sample_rate_hz: float) -> None:
        self._core = _whole_pieces(min(_BLOCK_S * sample_rate_hz, _MAX_CORE_SAMPLES))
        # Slow downlinks need the longer margin, and at their rates it costs nothing.
        self._margin = _whole_pieces(self._core * (0.05 if sample_rate_hz > 1e6 else 0.1))
        self._buffer = np.zeros(self._core + 2 * self._margin, np.complex64)
        self._sums = np.zeros((self._buffer.size // PIECE_SAMPLES, 3), np.float32)
        self._filled = self._margin
        self._first_sample = -self._margin
        self._mean, self._gain = 0j, 1.0

    @property
    def vacancy(self) -> IQ:
        """Where the next samples go. A source that writes here directly saves a copy."""
        return self._buffer[self._filled : self._filled + _INTAKE_SAMPLES]

    def commit(self, count: int) -> Block | None:
        """Accept the first samples of the vacancy."""
        self._take(count)
        return (
            self._finish(self._margin + self._core) if self._filled == self._buffer.size else None
        )

    def process(self, iq: IQ) -> Iterator[Block]:
        while iq.size:
            taken = min(iq.size, self.vacancy.size)
            self.vacancy[:taken], iq = iq[:taken], iq[taken:]
            if block := self.commit(taken):
                yield block

    def flush(self) -> Iterator[Block]:
        """The last block. This ends the stream."""
        core_stop = self._filled
        if core_stop > self._margin:
            rest = self._buffer[:core_stop]
            self._buffer = np.zeros(_whole_pieces(core_stop + self._margin), np.complex64)
            self._buffer[:core_stop] = rest
            self._buffer[core_stop : _whole_pieces(core_stop)] = self._mean
            self._sums = np.resize(self._sums, (self._buffer.size // PIECE_SAMPLES, 3))
            self._take(self._buffer.size - core_stop)
            block = self._finish(core_stop)
            self._filled = 0
            yield replace(block, is_last=True)

    def _take(self, count: int) -> None:
        new = slice(self._filled // PIECE_SAMPLES, (self._filled + count) // PIECE_SAMPLES)
        _clean(_as_pieces(self._buffer)[new], self._sums[new], self._mean, self._gain)
        self._filled += count

    def _finish(self, core_stop: int) -> Block:
        samples = self._buffer
        mean, power, impulse = _measure(self._sums)
        true_power = power / self._gain**2
        if power and (abs(mean) ** 2 > _HARMLESS_DC_FRACTION * power or not 0.1 < power < 10):
            gain = min(power**-0.5, _LARGEST_SANE_VALUE / self._gain)
            _clean(_as_pieces(samples), self._sums, mean, gain)
            self._mean += mean / self._gain
            self._gain *= gain
        piece_power = self._sums[:, 2] * ~impulse / np.float32(PIECE_SAMPLES)
        block = Block(samples, self._first_sample, self._margin, core_stop, true_power, piece_power)
        self._first_sample += self._core
        self._filled = 2 * self._margin
        self._buffer = np.empty_like(samples)
        self._buffer[: self._filled] = samples[-self._filled :]
        overlap = self._filled // PIECE_SAMPLES
        self._sums[:overlap] = self._sums[-overlap:]
        _as_pieces(samples)[impulse] = 0
        return block
