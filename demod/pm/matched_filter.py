"""A polyphase Bi-Phase-L matched filter, evaluated only where a bit is wanted.

The taps are complex and centred on the carrier, so the samples are never mixed or resampled.
Each output still turns with the carrier, and Doppler is taken out there, at the bit rate.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from demod.block import IQ, Floats

OCTET = 8
MIXTURE_STEPS = 4
MIXTURE_REACH_BITS = 4

Mixture = tuple[complex, ...]
"""Weights of the plain filter's outputs, MIXTURE_STEPS to a bit, that make an equalised one."""
_MIXTURE_LAGS = np.arange(
    -MIXTURE_REACH_BITS * MIXTURE_STEPS, MIXTURE_REACH_BITS * MIXTURE_STEPS + 1
)
PLAIN: Mixture = tuple(complex(lag == 0) for lag in _MIXTURE_LAGS)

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


def _polyphase(
    spectrum_of: Callable[[NDArray[np.float64]], NDArray[Any]],
    span_samples: float,
    carrier_cycles: float,
    phases: int,
    *,
    blocks_carrier: bool,
) -> Floats:
    """Taps as (vector, phase, straight or crossed, lane), for a pulse as it was recorded.

    The pulse is given by its spectrum, against cycles per sample from the carrier.
    """
    vectors = int(np.ceil((span_samples + _RINGING_SAMPLES) / _TAPS_PER_VECTOR))
    length = vectors * _TAPS_PER_VECTOR
    size = 1 << int(np.ceil(np.log2(max(128, 2 * length))))
    fine = 2 * phases
    # The pulse has only the recording's bandwidth, but is wanted on a finer grid than its samples.
    bins = np.arange(1 - size // 2, size // 2)
    spectrum = np.zeros(size * fine, np.complex64)
    spectrum[bins] = spectrum_of(bins / size - carrier_cycles)
    pulse = np.fft.ifft(spectrum, norm="ortho")
    steps = (np.arange(length) - (length // 2 - 1)) * fine - (2 * np.arange(phases)[:, None] + 1)
    taps = pulse[steps].conj()
    if blocks_carrier:
        # Truncation would let a little of it through.
        carrier = np.exp(2j * np.pi * carrier_cycles * steps / fine)
        taps -= (taps * carrier).mean(axis=1, keepdims=True) * carrier.conj()
    taps /= np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=1)))
    straight = np.stack([taps.real, taps.real], axis=-1).reshape(phases, vectors, _LANES)
    crossed = np.stack([-taps.imag, taps.imag], axis=-1).reshape(phases, vectors, _LANES)
    return _aligned(np.stack([straight, crossed], axis=2).swapaxes(0, 1))


@lru_cache(maxsize=64)
def _data_taps(
    samples_per_bit: float, carrier_cycles: float, equaliser_taps: Mixture | None
) -> Floats:
    def spectrum_of(cycles: NDArray[np.float64]) -> NDArray[Any]:
        per_bit = cycles * samples_per_bit
        plain = 1j * pulse_spectrum(per_bit) * np.sinc(per_bit * _TRANSITION_BITS)
        if equaliser_taps is None:
            return plain
        delays = np.exp(-2j * np.pi * np.outer(per_bit, _MIXTURE_LAGS / MIXTURE_STEPS))
        return plain * (delays @ np.conj(equaliser_taps))

    span_bits = 1 if equaliser_taps is None else 1 + 2 * MIXTURE_REACH_BITS
    phases = 1 << max(0, round(np.log2(256 / samples_per_bit)))
    return _polyphase(
        spectrum_of, span_bits * samples_per_bit, carrier_cycles, phases, blocks_carrier=True
    )


@lru_cache(maxsize=16)
def _carrier_taps(span_samples: float, carrier_cycles: float) -> Floats:
    """A plain mean. Over whole bits, the data adds nothing to it."""
    return _polyphase(
        lambda cycles: np.sinc(cycles * span_samples),
        span_samples,
        carrier_cycles,
        phases=1 << max(0, round(np.log2(256 / span_samples))),
        blocks_carrier=False,
    )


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
    return (values.size // 2 - taps.shape[0] * _TAPS_PER_VECTOR) * _ONE - (OCTET - 1) * fixed_step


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
    turn, turn_step = 1 + 0j, np.exp(-2j * np.pi * cycles * width)
    position, step = np.int64(start * _ONE), np.int64(period * _ONE)
    last = _last_position(values, taps, step)
    for g in range(count):
        for k in range(0, width, OCTET):
            _filter_octet(values, taps, outputs, k, width, min(max(position, 0), last), step)
            position += OCTET * step
        rr = ii = ri = np.float32(0)
        turn_cos, turn_sin = np.float32(turn.real), np.float32(turn.imag)
        for k in range(width):
            c, s = cos[k] * turn_cos - sin[k] * turn_sin, sin[k] * turn_cos + cos[k] * turn_sin
            real = outputs[0, k] * c - outputs[1, k] * s
            imaginary = outputs[0, k] * s + outputs[1, k] * c
            bits[g, 0, k], bits[g, 1, k] = real, imaginary
            rr += real * real
            ii += imaginary * imaginary
            ri += real * imaginary
        squares[g], energy[g] = complex(rr - ii, 2 * ri), rr + ii
        turn *= turn_step
    return bits, squares, energy


class Groups(NamedTuple):
    """Consecutive bits in short groups, with the carrier's turning since the first removed."""

    bits: Floats
    """(group, real or imaginary, bit)."""
    squares: NDArray[np.complex128]
    """Each group's sum of squared outputs."""
    energy: Floats


def _in_a_row(groups: Groups, count: int) -> IQ:
    out = np.empty(groups.bits[:, 0].shape, np.complex64)
    out.real, out.imag = groups.bits[:, 0], groups.bits[:, 1]
    return out.ravel()[:count]


class MatchedFilter:
    """The filter for one bit rate and carrier, bound to one block's samples."""

    def __init__(
        self, samples: IQ, *, sample_rate_hz: float, bit_rate_hz: float, carrier_hz: float
    ) -> None:
        self.samples_per_bit = sample_rate_hz / bit_rate_hz
        self.group_bits = group_bits(bit_rate_hz)
        self.carrier_hz = carrier_hz
        self._carrier_cycles = carrier_hz / sample_rate_hz
        # A 500th of the bit rate is too little to matter, and lets the design be reused.
        self._design_cycles = round(250 * carrier_hz / bit_rate_hz) / 250 / self.samples_per_bit
        self._values = samples.view(np.float32)

    def _taps(self, equaliser_taps: Mixture | None) -> Floats:
        return _data_taps(self.samples_per_bit, self._design_cycles, equaliser_taps)

    def _room_for(self, taps: Floats, step: float) -> tuple[Floats, int]:
        """The values, with room for an octet at least, and how far taps begin before their middle."""
        length = taps.shape[0] * _TAPS_PER_VECTOR
        short = 2 * (length + OCTET * math.ceil(step)) - self._values.size
        return np.pad(self._values, (0, short)) if short > 0 else self._values, length // 2 - 1

    def _filter(self, taps: Floats, first: float, step: float, count: int, width: int) -> Groups:
        values, lead = self._room_for(taps, step)
        cycles = self._carrier_cycles * step
        return Groups(*_groups(values, taps, first - lead, step, -(-count // width), width, cycles))

    def power(self, starts: NDArray[np.float64], bits: int) -> Floats:
        """Output power at each eighth of a bit, summed over the bits from each start."""
        taps = self._taps(None)
        values, lead = self._room_for(taps, self.samples_per_bit)
        return _power(values, taps, starts - lead, self.samples_per_bit, bits)

    def groups(
        self, first: float, period: float, bits: int, equaliser_taps: Mixture | None = None
    ) -> Groups:
        """At least this many bits, the first of them centred on sample `first`."""
        return self._filter(self._taps(equaliser_taps), first, period, bits, self.group_bits)

    def between_bits(self, firsts: NDArray[np.float64], period: float, bits: int) -> IQ:
        """A row from each start of the outputs that a mixture weighs."""
        taps, step, count = self._taps(PLAIN), period / MIXTURE_STEPS, bits * MIXTURE_STEPS
        return np.stack(
            [_in_a_row(self._filter(taps, first, step, count, 64), count) for first in firsts]
        )

    def carrier(
        self, first: float, period: float, span_bits: int, step_bits: int, count: int
    ) -> NDArray[np.complex128]:
        """The carrier over the first bits of each step, turned as `groups` turns the data."""
        taps = _carrier_taps(span_bits * self.samples_per_bit, self._design_cycles)
        middle = (span_bits - 1) / 2 * period
        means = self._filter(taps, first + middle, step_bits * period, count, OCTET)
        return _in_a_row(means, count) * np.exp(-2j * np.pi * self._carrier_cycles * middle)
