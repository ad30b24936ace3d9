"""A polyphase Bi-Phase-L matched filter, evaluated only where a bit is wanted.

The taps are complex and centred on the carrier, so the samples are never mixed or resampled.
Each output still turns with the carrier, and Doppler is taken out there, at the bit rate.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from demod.conditioning import IQ, Floats

_LANES = 16
_TAPS_PER_VECTOR = _LANES // 2
_FRACTION_BITS = 32
_ONE = 1 << _FRACTION_BITS
_PREFETCH_VECTORS = 115
_TILE_GROUPS = 8
# A transmitter's phase takes time to swing. Tuned: 0 to 0.2 bit moves the loss by under 0.05 dB.
_TRANSITION_BITS = 0.1
_RINGING_SAMPLES = 3.9


def group_bits(bit_rate_hz: float) -> int:
    """Longer groups are cheaper, but a slow downlink's phase would move within them."""
    return 64 if bit_rate_hz > 300e3 else 32


def pulse_spectrum(cycles_per_bit: NDArray[np.float64]) -> NDArray[np.float64]:
    """Amplitude spectrum of a Bi-Phase-L pulse, without its constant factor j."""
    return np.sinc(cycles_per_bit / 2) * np.sin(np.pi * cycles_per_bit / 2)


@lru_cache(maxsize=64)
def _design(samples_per_bit: float, carrier_cycles_per_bit: float) -> Floats:
    """Taps as (phase, vector, straight or crossed, lane), for the pulse as it was recorded."""
    vectors = int(np.ceil((samples_per_bit + _RINGING_SAMPLES) / _TAPS_PER_VECTOR))
    length = vectors * _TAPS_PER_VECTOR
    phases = 1 << max(0, round(np.log2(256 / samples_per_bit)))
    size = 1 << int(np.ceil(np.log2(max(256, 2 * length))))
    fine = 2 * phases
    cycles_per_sample = np.fft.fftfreq(size * fine) * fine
    from_carrier = cycles_per_sample * samples_per_bit - carrier_cycles_per_bit
    spectrum = 1j * pulse_spectrum(from_carrier) * np.sinc(from_carrier * _TRANSITION_BITS)
    pulse = np.fft.ifft(spectrum * (np.abs(cycles_per_sample) < 0.5))
    steps = (np.arange(length) - (length // 2 - 1)) * fine - (2 * np.arange(phases)[:, None] + 1)
    taps = pulse[steps].conj()
    # Truncation would let a little of the carrier through.
    carrier = np.exp(2j * np.pi * carrier_cycles_per_bit / samples_per_bit * steps / fine)
    taps -= (taps * carrier).mean(axis=1, keepdims=True) * carrier.conj()
    taps /= np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=1)))
    straight = np.stack([taps.real, taps.real], axis=-1).reshape(phases, vectors, _LANES)
    crossed = np.stack([-taps.imag, taps.imag], axis=-1).reshape(phases, vectors, _LANES)
    return np.stack([straight, crossed], axis=2).astype(np.float32)


@intrinsic
def _complex_dot(_typing: Any, values: Any, start: Any, taps: Any, row: Any, vectors: Any) -> Any:
    """Dot product of interleaved IQ with one phase of the taps, in explicit SIMD.

    LLVM does not vectorise so short a loop by itself. It splits these vectors
    to suit the processor, so the code is portable.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), _LANES)
        index = ir.IntType(32)
        fast = ("fast",)

        def data(position: int) -> Any:
            array = context.make_array(signature.args[position])
            first = array(context, builder, arguments[position]).data
            return builder.bitcast(
                builder.gep(first, [arguments[position + 1]]), vector.as_pointer()
            )

        def load(pointer: Any, offset: Any) -> Any:
            return builder.load(builder.gep(pointer, [offset]), align=4)

        def pick(source: Any, lanes: Any) -> Any:
            mask = ir.Constant(ir.VectorType(index, len(lanes)), list(lanes))
            return builder.shuffle_vector(source, source, mask)

        def product(step: Any) -> Any:
            samples = load(sample_vectors, step)
            swapped = pick(samples, [lane ^ 1 for lane in range(_LANES)])
            pair = builder.add(step, step)
            straight = builder.fmul(samples, load(tap_vectors, pair), flags=fast)
            crossed = load(tap_vectors, builder.add(pair, step.type(1)))
            return builder.fadd(straight, builder.fmul(swapped, crossed, flags=fast), flags=fast)

        sample_vectors, tap_vectors, count = data(0), data(2), arguments[4]
        # Another core wrote these samples, so ask for the coming ones early.
        byte_pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, index, index, index])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        coming = builder.bitcast(
            builder.gep(sample_vectors, [index(_PREFETCH_VECTORS)]), byte_pointer
        )
        builder.call(prefetch, [coming, index(0), index(3), index(1)])
        total = cgutils.alloca_once_value(builder, product(count.type(0)))
        with cgutils.for_range(builder, count, start=count.type(1)) as loop:
            builder.store(builder.fadd(builder.load(total), product(loop.index), flags=fast), total)
        folded = builder.load(total)
        for half in (8, 4, 2):
            low, high = pick(folded, range(half)), pick(folded, range(half, 2 * half))
            folded = builder.fadd(low, high, flags=fast)
        parts = [builder.extract_element(folded, index(lane)) for lane in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float32, 2)(values, start, taps, row, vectors), generate


@njit(inline="always")
def _output_at(values: Floats, taps: Floats, position: int) -> tuple[float, float]:
    """`position` is the first tap's, in fixed point."""
    phases, vectors = taps.shape[0], taps.shape[1]
    # Bits that reach past the block read its edge, which lies in a margin.
    last = values.size // 2 - vectors * _TAPS_PER_VECTOR
    sample = min(max(position >> _FRACTION_BITS, 0), last)
    row = (((position & (_ONE - 1)) * phases) >> _FRACTION_BITS) * vectors * 2 * _LANES
    return _complex_dot(values, 2 * sample, taps, row, vectors)


@njit(cache=True, nogil=True, fastmath=True)
def _power(
    values: Floats, taps: Floats, starts: NDArray[np.float64], step: float, count: int, fold: int
) -> Floats:
    power = np.zeros((starts.size, fold), np.float32)
    fixed_step = np.int64(step * _ONE)
    for s in range(starts.size):
        position, row = np.int64(starts[s] * _ONE), power[s]
        for _ in range(count):
            for k in range(fold):
                real, imaginary = _output_at(values, taps, position)
                row[k] += real * real + imaginary * imaginary
                position += fixed_step
    return power


@njit(cache=True, nogil=True, fastmath=True)
def _groups(
    values: Floats, taps: Floats, start: float, step: float, count: int, width: int, cycles: float
) -> tuple[Floats, NDArray[np.complex128], Floats]:
    angle = -2 * np.pi * cycles * np.arange(width)
    cos, sin = np.cos(angle).astype(np.float32), np.sin(angle).astype(np.float32)
    bits = np.empty((count, 2, width), np.float32)
    squares, energy = np.empty(count, np.complex128), np.empty(count, np.float32)
    tile = np.empty((_TILE_GROUPS, 2, width), np.float32)
    turn, turn_step = 1 + 0j, np.exp(-4j * np.pi * cycles * width)
    position, fixed_step = np.int64(start * _ONE), np.int64(step * _ONE)
    for first in range(0, count, _TILE_GROUPS):
        size = min(_TILE_GROUPS, count - first)
        for t in range(size):
            for k in range(width):
                tile[t, 0, k], tile[t, 1, k] = _output_at(values, taps, position)
                position += fixed_step
        for t in range(size):
            rr = ii = ri = np.float32(0)
            for k in range(width):
                real = tile[t, 0, k] * cos[k] - tile[t, 1, k] * sin[k]
                imaginary = tile[t, 0, k] * sin[k] + tile[t, 1, k] * cos[k]
                bits[first + t, 0, k], bits[first + t, 1, k] = real, imaginary
                rr += real * real
                ii += imaginary * imaginary
                ri += real * imaginary
            squares[first + t], energy[first + t] = complex(rr - ii, 2 * ri) * turn, rr + ii
            turn *= turn_step
    return bits, squares, energy


class Groups(NamedTuple):
    """Consecutive bits in short groups, over which the carrier's phase is taken as steady."""

    bits: Floats
    """(group, real or imaginary, bit). The carrier is removed only within each group."""
    squares: NDArray[np.complex128]
    """Each group's sum of squared outputs, with the carrier removed throughout."""
    energy: Floats
    carrier_rad_per_group: float


class MatchedFilter:
    """The filter for one bit rate and carrier, bound to one block's samples."""

    def __init__(
        self, samples: IQ, *, sample_rate_hz: float, bit_rate_hz: float, carrier_hz: float
    ) -> None:
        self.samples_per_bit = sample_rate_hz / bit_rate_hz
        self.group_bits = group_bits(bit_rate_hz)
        self._carrier_cycles_per_sample = carrier_hz / sample_rate_hz
        # A thousandth of the bit rate is too little to matter, and lets the design be reused.
        self._taps = _design(self.samples_per_bit, round(carrier_hz / bit_rate_hz, 3))
        length = self._taps.shape[1] * _TAPS_PER_VECTOR
        self._lead = length // 2 - 1
        padded = samples if samples.size >= length else np.pad(samples, (0, length))
        self._values = padded.view(np.float32)

    def power(self, starts: NDArray[np.float64], step: float, count: int, fold: int) -> Floats:
        """Output power at `count * fold` instants from each start, summed to (start, fold)."""
        return _power(self._values, self._taps, starts - self._lead, step, count, fold)

    def groups(self, first: float, period: float, bits: int) -> Groups:
        """At least this many bits, the first of them centred on sample `first`."""
        cycles, width = self._carrier_cycles_per_sample * period, self.group_bits
        count = -(-bits // width)
        arrays = _groups(self._values, self._taps, first - self._lead, period, count, width, cycles)
        return Groups(arrays[0], arrays[1], arrays[2], 2 * np.pi * cycles * width)
