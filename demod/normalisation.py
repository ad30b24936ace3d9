"""Block DC removal and automatic gain control (AGC): the first step of conditioning.

    y[n] = gain * (x[n] - mean),  with gain = 1 / sqrt(mean |x - mean|²)

In: complex64 samples on any scale. Out: overlapping `Block`s of about unit power, with no DC, and
with NaNs, corrupt stretches and huge impulses set to zero.

Unlike a feedback AGC, the gain is constant over a block, so it cannot modulate the signal. Samples
are scaled on arrival with the last block's mean and gain, while they are still in the processor's
cache. Only a block that shows those to be wrong is scaled again.
"""

from dataclasses import replace

import numpy as np
from numba import njit

from demod.block import IQ, PIECE_SAMPLES, Block, Floats, Mask

# Long enough to estimate a weak signal, and short enough for one clock rate and carrier to fit it.
_CORE_S = 0.25
# This bounds memory above 10 MS/s.
_MAX_CORE_SAMPLES = 2_500_000
# Each margin, as a share of the core. Slow downlinks need the longer, and there it costs nothing.
_FAST_MARGIN_SHARE = 0.05
_SLOW_MARGIN_SHARE = 0.1
_FAST_SAMPLE_RATE_HZ = 1e6
# Samples are scaled this many at a time. They fit the processor's cache, and with fewer, the threads
# would more often wait for the interpreter's lock.
_INTAKE_SAMPLES = 1 << 19

# A piece this far above the block's mean power is an impulse. At most 2% of a block can be, which
# is less than a margin, so the start of a strong signal is never taken for one.
_IMPULSE_POWER_RATIO = 50.0
# Squares of larger values could overflow a float32 sum.
_LARGEST_SANE_VALUE = 1e15
# 120 dB over the median piece is beyond any converter: such samples are a damaged file's.
_CORRUPT_POWER_RATIO = 1e12
# So is the whole of a piece with more huge values than this, NaNs and infinities aside.
_MAX_HUGE_VALUES = 8
# The least power that float32 sums can resolve beside a large mean, as a share of the mean square.
_RESOLVABLE_POWER_SHARE = 1e-6

# A block is scaled again if its DC is above -47 dB, or its power is 10 dB or more from unity.
_HARMLESS_DC_POWER_SHARE = 2e-5
_MIN_SCALED_POWER = 0.1
_MAX_SCALED_POWER = 10

# The columns of the sums that are kept for each piece.
_SUM_I, _SUM_Q, _ENERGY = range(3)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _scale_and_sum(pieces: Floats, sums: Floats, mean: complex, gain: float) -> None:
    """Shift and scale `pieces`, which are (piece, interleaved I and Q), and fill in their sums.

    A piece of zeros stays zero, so that a gap in a recording does not become a step of DC.
    """
    width = pieces.shape[1]
    # A mask and an interleaved offset let one vectorised loop treat I and Q alike.
    is_i = np.empty(width, np.float32)
    offset = np.empty(width, np.float32)
    for n in range(width):
        is_i[n] = n % 2 == 0
        offset[n] = mean.imag if n % 2 else mean.real
    for p in range(pieces.shape[0]):
        piece = pieces[p]
        sum_i = sum_both = energy = np.float32(0)
        leading_zeros = 0
        while leading_zeros < width and piece[leading_zeros] == 0:
            leading_zeros += 1
        if leading_zeros < width:
            for n in range(width):
                value = (piece[n] - offset[n]) * np.float32(gain)
                piece[n] = value
                sum_i += value * is_i[n]
                sum_both += value
                energy += value * value
        # The comparisons are negated so that NaN counts as bad.
        if not energy < _LARGEST_SANE_VALUE**2:
            sum_i = sum_both = energy = np.float32(0)
            huge_values = 0
            for n in range(width):
                huge_values += _LARGEST_SANE_VALUE <= abs(piece[n]) < np.inf
            for n in range(width):
                if huge_values > _MAX_HUGE_VALUES or not abs(piece[n]) < _LARGEST_SANE_VALUE:
                    piece[n] = 0
                sum_i += piece[n] * is_i[n]
                sum_both += piece[n]
                energy += piece[n] * piece[n]
        sums[p, _SUM_I] = sum_i
        sums[p, _SUM_Q] = sum_both - sum_i
        sums[p, _ENERGY] = energy


def _mean_and_power(sums: Floats) -> tuple[complex, float, Mask]:
    """The mean, the power about it, and the pieces that hold an impulse and count for neither."""
    energy = sums[:, _ENERGY].astype(np.float64)
    counted = energy[energy > 0]
    if counted.size and counted.max() > _CORRUPT_POWER_RATIO * counted.min():
        # Subtracting the mean of corrupt samples would leave nothing of the others in a float32.
        median = np.sort(counted)[counted.size // 2]
        counted = counted[counted < _CORRUPT_POWER_RATIO * median]
    is_impulse = energy > _IMPULSE_POWER_RATIO * counted.sum() / max(counted.size, 1)
    weights = ((energy > 0) & ~is_impulse).astype(np.float64)
    sum_i, sum_q, total_energy = (weights @ sums).tolist()
    total = complex(sum_i, sum_q)
    # Never zero, so that a silent block divides safely.
    sample_count = max(float(weights.sum()) * PIECE_SAMPLES, 1)
    mean = total / sample_count
    mean_square = total_energy / sample_count
    power = max(mean_square - abs(mean) ** 2, _RESOLVABLE_POWER_SHARE * mean_square)
    return mean, power, is_impulse


def _round_up_to_pieces(samples: float) -> int:
    return int(np.ceil(samples / PIECE_SAMPLES)) * PIECE_SAMPLES


def _as_pieces(samples: IQ) -> Floats:
    return samples.view(np.float32).reshape(-1, 2 * PIECE_SAMPLES)


def _needs_scaling_again(mean: complex, power: float) -> bool:
    if not power:
        return False
    has_dc = abs(mean) ** 2 > _HARMLESS_DC_POWER_SHARE * power
    return has_dc or not _MIN_SCALED_POWER < power < _MAX_SCALED_POWER


class Normaliser:
    """Blocks fall at fixed places in the stream, so chunking never changes them."""

    def __init__(self, *, sample_rate_hz: float) -> None:
        is_fast = sample_rate_hz > _FAST_SAMPLE_RATE_HZ
        margin_share = _FAST_MARGIN_SHARE if is_fast else _SLOW_MARGIN_SHARE
        self._core_samples = _round_up_to_pieces(min(_CORE_S * sample_rate_hz, _MAX_CORE_SAMPLES))
        self._margin_samples = _round_up_to_pieces(self._core_samples * margin_share)
        self._buffer = np.zeros(self._core_samples + 2 * self._margin_samples, np.complex64)
        self._sums = np.zeros((self._buffer.size // PIECE_SAMPLES, 3), np.float32)
        # The first block's leading margin is silence from before the stream.
        self._filled = self._margin_samples
        self._first_sample = -self._margin_samples
        self._mean = 0j
        self._gain = 1.0

    @property
    def vacancy(self) -> IQ:
        """Where the next samples go."""
        return self._buffer[self._filled : self._filled + _INTAKE_SAMPLES]

    def commit(self, count: int) -> Block | None:
        """Accept the first `count` samples of the vacancy. Returns the block that they complete."""
        self._accept(count)
        if self._filled < self._buffer.size:
            return None
        return self._close_block(self._margin_samples + self._core_samples)

    def flush(self) -> Block | None:
        """The last block, with silence for its trailing margin. This ends the stream."""
        core_stop = self._filled
        if core_stop <= self._margin_samples:
            return None
        rest = self._buffer[:core_stop]
        self._buffer = np.zeros(_round_up_to_pieces(core_stop + self._margin_samples), np.complex64)
        self._buffer[:core_stop] = rest
        # The last piece is filled up with the mean, which scaling turns into silence.
        self._buffer[core_stop : _round_up_to_pieces(core_stop)] = self._mean
        self._sums = np.resize(self._sums, (self._buffer.size // PIECE_SAMPLES, 3))
        self._accept(self._buffer.size - core_stop)
        block = self._close_block(core_stop)
        self._filled = 0
        return replace(block, is_last=True)

    def _accept(self, count: int) -> None:
        """Scale the pieces that these samples complete."""
        new = slice(self._filled // PIECE_SAMPLES, (self._filled + count) // PIECE_SAMPLES)
        _scale_and_sum(_as_pieces(self._buffer)[new], self._sums[new], self._mean, self._gain)
        self._filled += count

    def _close_block(self, core_stop: int) -> Block:
        samples = self._buffer
        mean, power, is_impulse = _mean_and_power(self._sums)
        unscaled_power = power / self._gain**2
        if _needs_scaling_again(mean, power):
            gain = min(power**-0.5, _LARGEST_SANE_VALUE / self._gain)
            _scale_and_sum(_as_pieces(samples), self._sums, mean, gain)
            self._mean += mean / self._gain
            self._gain *= gain
        piece_power = self._sums[:, _ENERGY] / np.float32(PIECE_SAMPLES)
        piece_power[is_impulse] = 0
        block = Block(
            samples=samples,
            first_sample=self._first_sample,
            core_start=self._margin_samples,
            core_stop=core_stop,
            power=unscaled_power,
            piece_power=piece_power,
        )
        self._open_next_block()
        # Only now, so that the next block judges the overlap by its own level.
        _as_pieces(samples)[is_impulse] = 0
        return block

    def _open_next_block(self) -> None:
        """Begin a new buffer with a copy of the overlap, since the old one is given away."""
        overlap_samples = 2 * self._margin_samples
        overlap_pieces = overlap_samples // PIECE_SAMPLES
        previous = self._buffer
        self._buffer = np.empty_like(previous)
        self._buffer[:overlap_samples] = previous[-overlap_samples:]
        self._sums[:overlap_pieces] = self._sums[-overlap_pieces:]
        self._filled = overlap_samples
        self._first_sample += self._core_samples
