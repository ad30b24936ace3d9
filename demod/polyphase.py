"""A polyphase FIR filter bank, evaluated at arbitrary instants with explicit SIMD.

    y(t) = Σ x[n] h*(n - t)

The bank holds the complex pulse h at many fractions of a sample, and each output uses the nearest.
So it filters, interpolates and decimates in one step, at any ratio of rates, and computes only the
outputs that are wanted. This is the receiver's inner loop. Each demodulator's `matched_filter`
says what h is.

In: samples as interleaved float32 I and Q, a bank from `design_bank`, and instants in samples.
Out: the outputs, or their power. They are made an octet at a time, by code written in LLVM's
intermediate language, since LLVM does not vectorise such short dot products by itself. It splits
the vectors to suit the processor, so the code is portable.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from demod.block import IQ, Complexes, Floats, Reals

OCTET = 8
"""The outputs that are computed together. Their I and Q fill one vector."""

_LANES = 2 * OCTET
_TAPS_PER_VECTOR = _LANES // 2
# Positions are in fixed point: the sample above these bits, and the bank's phase within them.
_FRACTION_BITS = 32
_ONE_SAMPLE = 1 << _FRACTION_BITS
# How far ahead samples are asked for: about 30 kB. Why this very number is not recorded.
_PREFETCH_VECTORS = 461
# Limiting a pulse to the recorded band makes it ring, so its taps span this much more. Tuned.
_RINGING_SAMPLES = 3.9
_MIN_DESIGN_BINS = 128
_BINS_PER_TAPERED_TAP = 16


class OutputGroups(NamedTuple):
    """The outputs y at consecutive instants, in groups, with the carrier frequency removed."""

    outputs: Floats
    """(group, real or imaginary, instant)."""
    squares: Complexes
    """Σ y² for each group. For BPSK, squaring removes the data, and doubles the carrier phase."""
    energy: Floats
    """Σ |y|² for each group."""

    @property
    def group_count(self) -> int:
        return self.outputs.shape[0]

    @property
    def width(self) -> int:
        return self.outputs.shape[2]

    def flattened(self) -> IQ:
        values = np.empty((self.group_count, self.width), np.complex64)
        values.real, values.imag = self.outputs[:, 0], self.outputs[:, 1]
        return values.ravel()


def _cache_aligned(values: NDArray[Any]) -> Floats:
    """A vector that straddles two cache lines takes twice as long to load."""
    room = np.empty(values.size + _LANES, np.float32)
    first = -room.ctypes.data // room.itemsize % _LANES
    aligned = room[first:][: values.size].reshape(values.shape)
    aligned[:] = values
    return aligned


def _sample_pulse(
    pulse_spectrum: Callable[[Reals], NDArray[Any]],
    length: int,
    carrier_cycles: float,
    phases: int,
    min_bins: int,
) -> tuple[Complexes, Reals]:
    """Frequency sampling: the taps matched to a pulse as it was recorded, and their delays.

    Both are (phase, tap). `pulse_spectrum` takes cycles a sample from the carrier.
    """
    size = 1 << int(np.ceil(np.log2(min_bins)))
    # Zero padding interpolates the pulse. Each phase takes the middle of its share of a sample.
    oversampling = 2 * phases
    bins = np.arange(1 - size // 2, size // 2)
    spectrum = np.zeros(size * oversampling, np.complex64)
    spectrum[bins] = pulse_spectrum(bins / size - carrier_cycles)
    pulse = np.fft.ifft(spectrum, norm="ortho")
    whole_samples = np.arange(length) - (length // 2 - 1)
    places = whole_samples * oversampling - (2 * np.arange(phases)[:, None] + 1)
    return pulse[places].conj(), places / oversampling


def _whole_vectors(taps: float) -> int:
    return _TAPS_PER_VECTOR * int(np.ceil(taps / _TAPS_PER_VECTOR))


def design_tapered_bank(
    pulse_spectrum: Callable[[Reals], NDArray[Any]],
    min_taps: float,
    carrier_cycles: float,
    phases: int,
    taper: Callable[[Reals], Reals],
) -> Floats:
    """For a pulse that never ends. `taper` is a window, from -1 to 1. `phases` is a power of two."""
    length = _whole_vectors(min_taps)
    bins = _BINS_PER_TAPERED_TAP * length
    taps, delays = _sample_pulse(pulse_spectrum, length, carrier_cycles, phases, bins)
    return _as_bank(taps * taper(2 * delays / length))


def design_bank(
    pulse_spectrum: Callable[[Reals], NDArray[Any]],
    span_samples: float,
    carrier_cycles: float,
    phases: int,
    *,
    nulls_carrier: bool,
) -> Floats:
    """For a pulse that lasts `span_samples`. `phases` is a power of two."""
    length = _whole_vectors(span_samples + _RINGING_SAMPLES)
    bins = max(_MIN_DESIGN_BINS, 2 * length)
    taps, delays = _sample_pulse(pulse_spectrum, length, carrier_cycles, phases, bins)
    if nulls_carrier:
        # Truncation would let a little of it through.
        carrier = np.exp(2j * np.pi * carrier_cycles * delays)
        taps -= (taps * carrier).mean(axis=1, keepdims=True) * carrier.conj()
    return _as_bank(taps)


def _as_bank(taps: Complexes) -> Floats:
    """With unit energy, as (vector, phase, straight or crossed, lane).

    Straight taps multiply I and Q, and crossed taps Q and I, which together make the complex product.
    """
    phases, vectors = len(taps), taps.shape[1] // _TAPS_PER_VECTOR
    taps /= np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=1)))
    straight = np.stack([taps.real, taps.real], axis=-1).reshape(phases, vectors, _LANES)
    crossed = np.stack([-taps.imag, taps.imag], axis=-1).reshape(phases, vectors, _LANES)
    return _cache_aligned(np.stack([straight, crossed], axis=2).swapaxes(0, 1))


def tap_count(bank: Floats) -> int:
    return bank.shape[0] * _TAPS_PER_VECTOR


_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_FAST_MATH = ("fast",)


class _OctetEmitter:
    """Writes the instructions of `_filter_octet`. It runs when numba compiles, not per sample."""

    def __init__(self, builder: Any, samples: Any, bank: Any) -> None:
        self._builder = builder
        self._samples = samples
        self._bank = bank
        self._vectors, self._phases, *_ = cgutils.unpack_tuple(builder, bank.shape)

    def _pointer(self, array: Any, offset: Any, kind: Any = _VECTOR) -> Any:
        return self._builder.bitcast(self._builder.gep(array.data, [offset]), kind.as_pointer())

    def _load(self, pointer: Any, vector_index: Any) -> Any:
        return self._builder.load(self._builder.gep(pointer, [vector_index]), align=4)

    def _shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))

    def locate(self, position: Any, step: Any) -> list[tuple[Any, Any]]:
        """For each output, pointers to its first sample and to the taps of its phase."""
        builder = self._builder
        phase_bits = builder.cttz(self._phases, ir.IntType(1)(1))
        unused_bits = builder.sub(_INT64(_FRACTION_BITS), phase_bits)
        operands = []
        for _ in range(OCTET):
            sample = builder.lshr(position, _INT64(_FRACTION_BITS))
            samples = self._pointer(self._samples, builder.shl(sample, _INT64(1)))
            phase = builder.lshr(builder.and_(position, _INT64(_ONE_SAMPLE - 1)), unused_bits)
            taps = self._pointer(self._bank, builder.mul(phase, _INT64(2 * _LANES)))
            operands.append((samples, taps))
            position = builder.add(position, step)
        return operands

    def prefetch(self, operands: list[tuple[Any, Any]]) -> None:
        """Another core wrote the samples, so the coming ones are asked for early."""
        builder = self._builder
        byte_pointer = ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [byte_pointer, _INT32, _INT32, _INT32])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], signature)
        for_reading = _INT32(0)
        moderate_locality = _INT32(2)
        data_cache = _INT32(1)
        for samples, _taps in operands[::2]:
            coming = builder.bitcast(
                builder.gep(samples, [_INT64(_PREFETCH_VECTORS)]), byte_pointer
            )
            builder.call(prefetch, [coming, for_reading, moderate_locality, data_cache])

    def _multiply(self, samples: Any, taps: Any, vector_index: Any) -> Any:
        """The complex products of one vector of samples and taps."""
        builder = self._builder
        row = builder.mul(builder.add(vector_index, vector_index), self._phases)
        iq = self._load(samples, vector_index)
        straight = self._load(taps, row)
        crossed = self._load(taps, builder.add(row, _INT64(1)))
        qi = self._shuffle(iq, iq, [lane ^ 1 for lane in range(_LANES)])
        crossed_part = builder.fmul(qi, crossed, flags=_FAST_MATH)
        straight_part = builder.fmul(iq, straight, flags=_FAST_MATH)
        return builder.fadd(straight_part, crossed_part, flags=_FAST_MATH)

    def accumulate(self, operands: list[tuple[Any, Any]]) -> list[Any]:
        """For each output, a vector of partial sums over all its taps."""
        builder = self._builder
        totals = [
            cgutils.alloca_once_value(builder, self._multiply(samples, taps, _INT64(0)))
            for samples, taps in operands
        ]
        with cgutils.for_range(builder, self._vectors, start=_INT64(1)) as loop:
            for total, (samples, taps) in zip(totals, operands, strict=True):
                so_far = builder.load(total)
                product = self._multiply(samples, taps, loop.index)
                builder.store(builder.fadd(so_far, product, flags=_FAST_MATH), total)
        return [builder.load(total) for total in totals]

    def add_lanes(self, sums: list[Any]) -> Any:
        """One vector of all outputs. Each round halves their lanes, and packs two vectors in one."""
        for half in (8, 4, 2):
            low = [lane for lane in range(2 * _LANES) if not lane & half]
            high = [lane + half for lane in low]
            packed = []
            for pair in zip(sums[::2], sums[1::2], strict=True):
                halves = self._shuffle(*pair, low), self._shuffle(*pair, high)
                packed.append(self._builder.fadd(*halves, flags=_FAST_MATH))
            sums = packed
        return sums[0]

    def store(self, outputs: Any, out: Any, real_index: Any, imaginary_index: Any) -> None:
        for first_lane, index in enumerate((real_index, imaginary_index)):
            parts = self._shuffle(outputs, outputs, list(range(first_lane, _LANES, 2)))
            self._builder.store(parts, self._pointer(out, index, parts.type), align=4)


def _emit_octet(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    samples, bank, out = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
    )
    index, width, position, step = arguments[3:]
    emitter = _OctetEmitter(builder, samples, bank)
    operands = emitter.locate(position, step)
    emitter.prefetch(operands)
    outputs = emitter.add_lanes(emitter.accumulate(operands))
    emitter.store(outputs, out, index, builder.add(index, width))


@intrinsic
def _filter_octet(
    _typing: Any,
    samples: Any,
    bank: Any,
    out: Any,
    index: Any,
    width: Any,
    position: Any,
    step: Any,
) -> Any:
    """Eight outputs: real parts to `out` at `index`, and imaginary parts `width` further on.

    `position` is that of the first output's first tap. It and `step` are in fixed point.
    """
    integer = types.int64
    return types.void(samples, bank, out, integer, integer, integer, integer), _emit_octet


@njit(cache=True, nogil=True)
def _last_position(samples: Floats, bank: Floats, step: int) -> int:
    """An octet that would reach past the block reads its edge instead, which lies in a margin."""
    return (samples.size // 2 - bank.shape[0] * _TAPS_PER_VECTOR) * _ONE_SAMPLE - (OCTET - 1) * step


@njit(cache=True, nogil=True, fastmath=True)
def power_by_offset(
    samples: Floats, bank: Floats, starts: Reals, period: float, periods: int
) -> Floats:
    """As (start, eighth of a period): the output's power, summed over so many periods."""
    power = np.zeros((starts.size, OCTET), np.float32)
    outputs = np.empty(2 * OCTET, np.float32)
    step = np.int64(period / OCTET * _ONE_SAMPLE)
    last = _last_position(samples, bank, step)
    for s in range(starts.size):
        position = np.int64(starts[s] * _ONE_SAMPLE)
        for _ in range(periods):
            _filter_octet(samples, bank, outputs, 0, OCTET, min(max(position, 0), last), step)
            for k in range(OCTET):
                power[s, k] += outputs[k] ** 2 + outputs[OCTET + k] ** 2
            position += OCTET * step
    return power


@njit(cache=True, nogil=True, fastmath=True)
def _filter_and_derotate(
    samples: Floats,
    bank: Floats,
    start: float,
    period: float,
    groups: int,
    width: int,
    cycles_per_output: float,
) -> tuple[Floats, Complexes, Floats]:
    """Groups of `width` outputs y, with a frequency offset removed.

    Returns y as (group, real or imaginary, output), and each group's Σ y² and Σ |y|². The sums are
    formed here because the outputs are still in the processor's cache.
    """
    cos, sin = np.empty(width, np.float32), np.empty(width, np.float32)
    for k in range(width):
        angle = -2 * np.pi * cycles_per_output * k
        cos[k], sin[k] = np.cos(angle), np.sin(angle)
    outputs = np.empty((groups, 2, width), np.float32)
    raw = np.empty((2, width), np.float32)
    squares = np.empty(groups, np.complex128)
    energy = np.empty(groups, np.float32)
    oscillator = 1 + 0j
    oscillator_step = np.exp(-2j * np.pi * cycles_per_output * width)
    position = np.int64(start * _ONE_SAMPLE)
    step = np.int64(period * _ONE_SAMPLE)
    last = _last_position(samples, bank, step)
    for g in range(groups):
        for k in range(0, width, OCTET):
            _filter_octet(samples, bank, raw, k, width, min(max(position, 0), last), step)
            position += OCTET * step
        sum_ii = sum_qq = sum_iq = np.float32(0)
        group_cos, group_sin = np.float32(oscillator.real), np.float32(oscillator.imag)
        for k in range(width):
            total_cos = cos[k] * group_cos - sin[k] * group_sin
            total_sin = sin[k] * group_cos + cos[k] * group_sin
            i = raw[0, k] * total_cos - raw[1, k] * total_sin
            q = raw[0, k] * total_sin + raw[1, k] * total_cos
            outputs[g, 0, k], outputs[g, 1, k] = i, q
            sum_ii += i * i
            sum_qq += q * q
            sum_iq += i * q
        squares[g] = complex(sum_ii - sum_qq, 2 * sum_iq)
        energy[g] = sum_ii + sum_qq
        oscillator *= oscillator_step
    return outputs, squares, energy


def with_room(samples: IQ, bank: Floats, step: float) -> Floats:
    """As interleaved I and Q. A very short block is padded, so that it holds one octet of outputs."""
    needed = tap_count(bank) + OCTET * int(np.ceil(step))
    if needed > samples.size:
        samples = np.pad(samples, (0, needed - samples.size))
    return samples.view(np.float32)


def taps_before_centre(bank: Floats) -> int:
    return tap_count(bank) // 2 - 1


def filter_block(
    samples: IQ,
    bank: Floats,
    first: float,
    step: float,
    shape: tuple[int, int],
    cycles_per_output: float,
) -> OutputGroups:
    """`shape` is the number of groups and their width. `first` and `step` are in samples."""
    interleaved = with_room(samples, bank, step)
    start = first - taps_before_centre(bank)
    return OutputGroups(
        *_filter_and_derotate(
            interleaved, bank, float(start), float(step), *shape, float(cycles_per_output)
        )
    )
