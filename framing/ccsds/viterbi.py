"""The K = 7 code, punctured to 3/4 as MetOp does it. Many stretches are decoded side by side."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from framing.frame import Soft

Indices = NDArray[np.int64]

WARM_UP_BITS = 96
WAYS = 8
"""Of reading the symbols: two pairings, two rotations, mirrored or not."""
# Bit k stands for the input k back.
_G1, _G2 = 0b1001111, 0b1101101
_OUTPUTS = np.array(
    [2 * ((n & _G1).bit_count() & 1) + ((n & _G2).bit_count() & 1) for n in range(128)]
)
_LANES = 32


def encode(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """As (symbol, I or Q). The first six bits only fill the register; the rest come in threes."""
    g1, g2 = (
        np.bitwise_xor.reduce([bits[6 - k : bits.size - k] for k in range(7) if taps >> k & 1])
        for taps in (_G1, _G2)
    )
    return np.stack([g1[::3], g2[::3], g1[2::3], g2[1::3]], -1).reshape(-1, 2)


@njit(cache=True, nogil=True)
def _depuncture(llr: Soft, firsts: Indices, ways: Indices, out: NDArray[np.int8]) -> None:
    """Into (step, G1 or G2, lane). What was never sent stays zero."""
    for lane in range(firsts.size):
        way, first = ways[lane], firsts[lane] - WARM_UP_BITS
        swap, sign = way >> 1 & 1, 1 - 2 * (way >> 2)
        for group in range(max(first // 3, 0), (first + out.shape[0]) // 3 + 1):
            at, step = 4 * group + 2 * (way & 1), 3 * group - first
            if at + 3 < llr.size and step >= 0 and step + 2 < out.shape[0]:
                out[step, 0, lane] = llr[at + swap]
                out[step, 1, lane] = sign * llr[at + 1 - swap]
                out[step + 1, 1, lane] = sign * llr[at + 3 - swap]
                out[step + 2, 0, lane] = llr[at + 2 + swap]


@intrinsic
def _trellis_step(_: Any, *arrays: Any) -> Any:
    """All 32 butterflies, on a vector of lanes. Left to itself, the compiler takes one lane at a time."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vectors(n: int, bits: int) -> Any:
            data = context.make_array(signature.args[0][n])(context, builder, parts[n]).data
            kind = ir.VectorType(ir.IntType(bits), _LANES) if bits > 1 else ir.IntType(_LANES)
            return lambda row: builder.gep(
                builder.bitcast(data, kind.as_pointer()), [ir.IntType(64)(row)]
            )

        parts = [builder.extract_value(arguments[0], n) for n in range(4)]
        soft, old, new, choices = (vectors(n, bits) for n, bits in enumerate((8, 16, 16, 1)))
        wide = ir.VectorType(ir.IntType(16), _LANES)
        a, b = (builder.sext(builder.load(soft(n), align=1), wide) for n in (0, 1))
        zero = wide(None)
        gains = [
            builder.sub(zero, builder.add(a, b)),
            builder.sub(b, a),
            builder.sub(a, b),
            builder.add(a, b),
        ]
        for state in range(64):
            low, high = (builder.load(old(state // 2 + n), align=2) for n in (0, 32))
            gain = gains[_OUTPUTS[state]]
            low, high = builder.add(low, gain), builder.sub(high, gain)
            # Metrics wrap round, since only their differences matter.
            is_high = builder.icmp_signed(">", builder.sub(high, low), zero)
            builder.store(builder.select(is_high, high, low), new(state), align=2)
            builder.store(builder.bitcast(is_high, ir.IntType(_LANES)), choices(state))

    return types.void(types.StarArgTuple.from_types(arrays)), write


@njit(cache=True, nogil=True)
def _decode_lanes(
    soft: NDArray[np.int8], choices: NDArray[np.uint32], out: NDArray[np.uint8]
) -> None:
    steps, metrics = len(soft), np.zeros((2, 64, _LANES), np.int16)
    for step in range(steps):
        _trellis_step(soft[step], metrics[step & 1], metrics[~step & 1], choices[step])
    # A lane's state is the six bits on top. Those that have left it follow, earliest first.
    paths = np.zeros(_LANES, np.uint32)
    for step in range(steps - 1, -1, -1):
        for lane in range(_LANES):
            paths[lane] = paths[lane] >> 1 | (choices[step, paths[lane] >> 26] >> lane & 1) << 31
        if step & 7 == 0 and WARM_UP_BITS <= step < steps - WARM_UP_BITS:
            for lane in range(len(out)):
                out[lane, (step - WARM_UP_BITS) >> 3] = paths[lane] >> 18 & 0xFF


def decode(llr: Soft, firsts: Indices, ways: Indices, count: int) -> NDArray[np.uint8]:
    """So many bytes from each of these decoded bits on."""
    steps, out = 8 * count + 2 * WARM_UP_BITS, np.empty((firsts.size, count), np.uint8)

    def decode_batches(first_lanes: range) -> None:
        for first in first_lanes:
            own = slice(first, first + _LANES)
            soft = np.zeros((steps, 2, _LANES), np.int8)
            _depuncture(llr, firsts[own], ways[own], soft)
            _decode_lanes(soft, np.empty((steps, 64), np.uint32), out[own])

    batches = range(0, firsts.size, _LANES)
    if len(batches) < 2:
        decode_batches(batches)
        return out
    # The thread ends with the call: a forked process would inherit a lasting pool without it.
    with ThreadPoolExecutor(1, "viterbi") as other_core:
        odd_batches = other_core.submit(decode_batches, batches[1::2])
        decode_batches(batches[::2])
        odd_batches.result()
    return out
