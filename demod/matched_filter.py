"""A polyphase Bi-Phase-L matched filter, evaluated only where a bit is wanted.

The taps are complex and centred on the carrier, so the samples are never mixed or resampled.
Each output still turns with the carrier, and Doppler is taken out there, at the bit rate.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from demod.conditioning import IQ, Floats

OCTET = 8

_LANES = 16
_TAPS_PER_VECTOR = _LANES // 2
_FRACTION_BITS = 32
_ONE = 1 << _FRACTION_BITS
_PREFETCH_VECTORS = 461
# A transmitter's phase takes time to swing. Tuned: 0 to 0.2 bit moves the loss by under 0.05 dB.
_TRANSITION_BITS = 0.1
_RINGING_SAMPLES = 3.9


def group_bits(bit_rate_hz: float) -> int:
    """Longer groups are cheaper, but a slow downlink's phase would move within them."""
    return 64 if bit_rate_hz > 300e3 else 32


def pulse_spectrum(cycles_per_bit: NDArray[np.float64]) -> NDArray[np.float64]:
    """Amplitude spectrum of a Bi-Phase-L pulse, without its constant factor j."""
    return np.sinc(cycles_per_bit / 2) * np.sin(np.pi * cycles_per_bit / 2)


def _aligned(values: NDArray[Any]) -> Floats:
    """A vector that straddles two cache lines takes twice as long to load."""
    room = np.empty(values.size + _LANES, np.float32)
    out = room[-room.ctypes.data // 4 % _LANES :][: values.size].reshape(values.shape)
    out[:] = values
    return out


@lru_cache(maxsize=64)
def _design(samples_per_bit: float, carrier_cycles_per_bit: float) -> Floats:
    """Taps as (vector, phase, straight or crossed, lane), for the pulse as it was recorded."""
    vectors = int(np.ceil((samples_per_bit + _RINGING_SAMPLES) / _TAPS_PER_VECTOR))
    length = vectors * _TAPS_PER_VECTOR
    phases = 1 << max(0, round(np.log2(256 / samples_per_bit)))
    size = 1 << int(np.ceil(np.log2(max(128, 2 * length))))
    fine = 2 * phases
    # The pulse has only the recording's bandwidth, but is wanted on a finer grid than its samples.
    bins = np.arange(1 - size // 2, size // 2)
    from_carrier = bins / size * samples_per_bit - carrier_cycles_per_bit
    spectrum = np.zeros(size * fine, np.complex64)
    spectrum[bins] = 1j * pulse_spectrum(from_carrier) * np.sinc(from_carrier * _TRANSITION_BITS)
    pulse = np.fft.ifft(spectrum)
    steps = (np.arange(length) - (length // 2 - 1)) * fine - (2 * np.arange(phases)[:, None] + 1)
    taps = pulse[steps].conj()
    # Truncation would let a little of the carrier through.
    carrier = np.exp(2j * np.pi * carrier_cycles_per_bit / samples_per_bit * steps / fine)
    taps -= (taps * carrier).mean(axis=1, keepdims=True) * carrier.conj()
    taps /= np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=1)))
    straight = np.stack([taps.real, taps.real], axis=-1).reshape(phases, vectors, _LANES)
    crossed = np.stack([-taps.imag, taps.imag], axis=-1).reshape(phases, vectors, _LANES)
    return _aligned(np.stack([straight, crossed], axis=2).swapaxes(0, 1))


def _emit_octet(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    values, taps, out = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
    )
    index, width, position, step = arguments[3:]
    vectors, phases, *_ = cgutils.unpack_tuple(builder, taps.shape)
    word, lane, fast = index.type, ir.IntType(32), ("fast",)
    vector = ir.VectorType(ir.FloatType(), _LANES)

    def address(array: Any, offset: Any, kind: Any = vector) -> Any:
        return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())

    def pick(first: Any, second: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(lane, len(lanes))(lanes))

    def product(bit: int, n: Any) -> Any:
        pair = builder.mul(builder.add(n, n), phases)
        iq = builder.load(builder.gep(starts[bit], [n]), align=4)
        straight = builder.load(builder.gep(rows[bit], [pair]), align=4)
        crossed = builder.load(builder.gep(rows[bit], [builder.add(pair, word(1))]), align=4)
        swapped = builder.fmul(pick(iq, iq, [k ^ 1 for k in range(_LANES)]), crossed, flags=fast)
        return builder.fadd(builder.fmul(iq, straight, flags=fast), swapped, flags=fast)

    # The number of phases is a power of two.
    spare_bits = builder.sub(word(_FRACTION_BITS), builder.cttz(phases, ir.IntType(1)(1)))
    starts, rows = [], []
    for _ in range(OCTET):
        starts.append(
            address(values, builder.shl(builder.lshr(position, word(_FRACTION_BITS)), word(1)))
        )
        phase = builder.lshr(builder.and_(position, word(_ONE - 1)), spare_bits)
        rows.append(address(taps, builder.mul(phase, word(2 * _LANES))))
        position = builder.add(position, step)
    # Another core wrote these samples, so ask for the coming ones early.
    byte_pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, lane, lane, lane])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
    for start in starts[::2]:
        coming = builder.bitcast(builder.gep(start, [word(_PREFETCH_VECTORS)]), byte_pointer)
        builder.call(prefetch, [coming, lane(0), lane(2), lane(1)])

    totals = [cgutils.alloca_once_value(builder, product(bit, word(0))) for bit in range(OCTET)]
    with cgutils.for_range(builder, vectors, start=word(1)) as loop:
        for bit, total in enumerate(totals):
            builder.store(
                builder.fadd(builder.load(total), product(bit, loop.index), flags=fast), total
            )
    # Each round halves every bit's lanes and packs two vectors into one.
    sums = [builder.load(total) for total in totals]
    for half in (8, 4, 2):
        low = [k for k in range(2 * _LANES) if not k & half]
        sums = [
            builder.fadd(pick(a, b, low), pick(a, b, [k + half for k in low]), flags=fast)
            for a, b in zip(sums[::2], sums[1::2], strict=True)
        ]
    for part, offset in enumerate((index, builder.add(index, width))):
        parts = pick(sums[0], sums[0], list(range(part, _LANES, 2)))
        builder.store(parts, address(out, offset, parts.type), align=4)


@intrinsic
def _filter_octet(
    _typing: Any, values: Any, taps: Any, out: Any, index: Any, width: Any, position: Any, step: Any
) -> Any:
    """Eight outputs, in explicit SIMD: real parts to `out` at `index`, imaginary ones `width` on.

    `position` is the first tap's, in fixed point. LLVM does not vectorise such short dot
    products by itself. It splits these vectors to suit the processor, so the code is portable.
    """
    return types.void(values, taps, out, *4 * [types.int64]), _emit_octet


@njit(cache=True, nogil=True)
def _last_position(values: Floats, taps: Floats, fixed_step: int) -> int:
    """An octet that would reach past the block reads its edge instead, which lies in a margin."""
    return (values.size // 2 - taps.shape[0] * _TAPS_PER_VECTOR) * _ONE - OCTET * fixed_step


@njit(cache=True, nogil=True, fastmath=True)
def _power(
    values: Floats, taps: Floats, starts: NDArray[np.float64], period: float, bits: int
) -> Floats:
    power, outputs = np.zeros((starts.size, OCTET), np.float32), np.empty(2 * OCTET, np.float32)
    step = np.int64(period / OCTET * _ONE)
    last = _last_position(values, taps, step)
    for s in range(starts.size):
        position = np.int64(starts[s] * _ONE)
        for _ in range(bits):
            _filter_octet(values, taps, outputs, 0, OCTET, min(max(position, 0), last), step)
            for k in range(OCTET):
                power[s, k] += outputs[k] ** 2 + outputs[OCTET + k] ** 2
            position += OCTET * step
    return power


@njit(cache=True, nogil=True, fastmath=True)
def _groups(
    values: Floats, taps: Floats, start: float, period: float, count: int, width: int, cycles: float
) -> tuple[Floats, NDArray[np.complex128], Floats]:
    angle = -2 * np.pi * cycles * np.arange(width)
    cos, sin = np.cos(angle).astype(np.float32), np.sin(angle).astype(np.float32)
    bits, outputs = np.empty((count, 2, width), np.float32), np.empty((2, width), np.float32)
    squares, energy = np.empty(count, np.complex128), np.empty(count, np.float32)
    turn, turn_step = 1 + 0j, np.exp(-4j * np.pi * cycles * width)
    position, step = np.int64(start * _ONE), np.int64(period * _ONE)
    last = _last_position(values, taps, step)
    for g in range(count):
        for k in range(0, width, OCTET):
            _filter_octet(values, taps, outputs, k, width, min(max(position, 0), last), step)
            position += OCTET * step
        rr = ii = ri = np.float32(0)
        for k in range(width):
            real = outputs[0, k] * cos[k] - outputs[1, k] * sin[k]
            imaginary = outputs[0, k] * sin[k] + outputs[1, k] * cos[k]
            bits[g, 0, k], bits[g, 1, k] = real, imaginary
            rr += real * real
            ii += imaginary * imaginary
            ri += real * imaginary
        squares[g], energy[g] = complex(rr - ii, 2 * ri) * turn, rr + ii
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
        length = self._taps.shape[0] * _TAPS_PER_VECTOR
        self._lead = length // 2 - 1
        shortest = length + 2 * OCTET * math.ceil(self.samples_per_bit)
        padded = samples if samples.size >= shortest else np.pad(samples, (0, shortest))
        self._values = padded.view(np.float32)

    def power(self, starts: NDArray[np.float64], bits: int) -> Floats:
        """Output power at each eighth of a bit, summed over the bits from each start."""
        return _power(self._values, self._taps, starts - self._lead, self.samples_per_bit, bits)

    def groups(self, first: float, period: float, bits: int) -> Groups:
        """At least this many bits, the first of them centred on sample `first`."""
        cycles, width = self._carrier_cycles_per_sample * period, self.group_bits
        count = -(-bits // width)
        arrays = _groups(self._values, self._taps, first - self._lead, period, count, width, cycles)
        return Groups(arrays[0], arrays[1], arrays[2], 2 * np.pi * cycles * width)
