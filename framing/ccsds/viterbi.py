"""Soft-decision Viterbi decoding of the K = 7 convolutional code, punctured to 3/4 as on MetOp.

Each of the 64 states keeps the better of the two paths that lead to it (add-compare-select):

    metric'[s] = max(metric[s // 2] + branch, metric[s // 2 + 32] - branch)
    branch = ±llr_G1 ± llr_G2, with + where the encoder would have sent a one

In: soft I and Q values in turn, four for every three bits. Out: decoded bytes.

The textbook decoder runs along one stream. We cut the stream into blocks that overlap, and decode
32 of them side by side, one in each lane of a SIMD vector. The overlap lets the path metrics settle
before a block, and the survivor paths merge after it. A lane can also read the symbols in its own
way, which is how the deframer tries every hypothesis at once.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from framing.frame import Bytes, Soft

Indices = NDArray[np.int64]

# The puncturing pattern repeats after three bits, which are sent as two QPSK symbols.
GROUP_BITS = 3
GROUP_SOFT_VALUES = 4
OVERLAP_BITS = 96
"""Decoded and thrown away at each end of a block. It is about 14 constraint lengths."""
HYPOTHESES = 8
"""Ways to read the symbols. Bit 0 of the number says which symbol begins a puncturing group, bit 1
swaps I and Q, and bit 2 negates one of them. With an inversion of the decoded bits, these cover
every rotation of the carrier by 90°, and a mirrored spectrum."""

_MEMORY_BITS = 6
_STATES = 1 << _MEMORY_BITS
# The generators, 171 and 133 in octal, reversed: bit k stands for the input k steps back.
_G1 = 0b1001111
_G2 = 0b1101101
# The encoder's output for each content of its register, as 2 * G1 + G2.
_OUTPUTS = np.array(
    [2 * ((n & _G1).bit_count() & 1) + ((n & _G2).bit_count() & 1) for n in range(2 * _STATES)]
)
# The decisions of all lanes for one state then fill a uint32.
_LANES = 32


def _convolve(bits: NDArray[np.uint8], generator: int) -> NDArray[np.uint8]:
    delays = [k for k in range(_MEMORY_BITS + 1) if generator >> k & 1]
    return np.bitwise_xor.reduce([bits[_MEMORY_BITS - k : bits.size - k] for k in delays])


def encode(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """As (symbol, I or Q). The first six bits only fill the register; the rest come in threes."""
    g1 = _convolve(bits, _G1)
    g2 = _convolve(bits, _G2)
    # Of each three bits, the second loses its G1 and the third its G2.
    return np.stack([g1[::3], g2[::3], g1[2::3], g2[1::3]], -1).reshape(-1, 2)


@njit(cache=True, nogil=True)
def _depuncture(llr: Soft, first_bits: Indices, hypotheses: Indices, out: Soft) -> None:
    """Into (trellis step, G1 or G2, lane). What was never sent stays zero, an erasure."""
    steps = out.shape[0]
    for lane in range(first_bits.size):
        skipped_values = 2 * (hypotheses[lane] & 1)
        swap = hypotheses[lane] >> 1 & 1
        g2_sign = 1 - 2 * (hypotheses[lane] >> 2)
        first_bit = first_bits[lane] - OVERLAP_BITS
        for group in range(max(first_bit // GROUP_BITS, 0), (first_bit + steps) // GROUP_BITS + 1):
            value = GROUP_SOFT_VALUES * group + skipped_values
            step = GROUP_BITS * group - first_bit
            if value + 3 < llr.size and step >= 0 and step + 2 < steps:
                out[step, 0, lane] = llr[value + swap]
                out[step, 1, lane] = g2_sign * llr[value + 1 - swap]
                out[step + 1, 1, lane] = g2_sign * llr[value + 3 - swap]
                out[step + 2, 0, lane] = llr[value + 2 + swap]


@intrinsic
def _add_compare_select(_: Any, *arrays: Any) -> Any:
    """One trellis step in all lanes. It takes soft values, old metrics, new metrics and decisions.

    It is written in LLVM's vector instructions since, left to itself, the compiler takes one lane
    at a time.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row_pointers(argument: int, row_type: Any) -> Any:
            """A function from a row's number in this argument to a pointer to that row."""
            value = builder.extract_value(arguments[0], argument)
            array = context.make_array(signature.args[0][argument])(context, builder, value)
            rows = builder.bitcast(array.data, row_type.as_pointer())
            return lambda row: builder.gep(rows, [ir.IntType(64)(row)])

        metric_vector = ir.VectorType(ir.IntType(16), _LANES)
        bit_per_lane = ir.IntType(_LANES)
        soft = row_pointers(0, ir.VectorType(ir.IntType(8), _LANES))
        old_metrics = row_pointers(1, metric_vector)
        new_metrics = row_pointers(2, metric_vector)
        decisions = row_pointers(3, bit_per_lane)

        g1 = builder.sext(builder.load(soft(0), align=1), metric_vector)
        g2 = builder.sext(builder.load(soft(1), align=1), metric_vector)
        zero = metric_vector(None)
        # For the outputs 00, 01, 10 and 11.
        branch_metrics = [
            builder.sub(zero, builder.add(g1, g2)),
            builder.sub(g2, g1),
            builder.sub(g1, g2),
            builder.add(g1, g2),
        ]
        for state in range(_STATES):
            # The two states before differ in their oldest bit, which inverts both outputs.
            from_zero = builder.load(old_metrics(state // 2), align=2)
            from_one = builder.load(old_metrics(state // 2 + _STATES // 2), align=2)
            branch = branch_metrics[_OUTPUTS[state]]
            from_zero = builder.add(from_zero, branch)
            from_one = builder.sub(from_one, branch)
            # Metrics may wrap round (modulo normalisation), since only their differences matter.
            one_wins = builder.icmp_signed(">", builder.sub(from_one, from_zero), zero)
            survivor = builder.select(one_wins, from_one, from_zero)
            builder.store(survivor, new_metrics(state), align=2)
            builder.store(builder.bitcast(one_wins, bit_per_lane), decisions(state))

    return types.void(types.StarArgTuple.from_types(arrays)), generate


@njit(cache=True, nogil=True)
def _decode_lanes(soft: Soft, decisions: NDArray[np.uint32], out: Bytes) -> None:
    """`decisions` is working space, as (trellis step, state). `out` is (lane, byte)."""
    steps = len(soft)
    metrics = np.zeros((2, _STATES, _LANES), np.int16)
    for step in range(steps):
        old = step & 1
        _add_compare_select(soft[step], metrics[old], metrics[1 - old], decisions[step])

    # Traceback, from state 0. The top six bits of a lane's register are its state. The eight below
    # them have just left it, and are decoded bits with the earliest on top.
    registers = np.zeros(_LANES, np.uint32)
    for step in range(steps - 1, -1, -1):
        for lane in range(_LANES):
            state = registers[lane] >> 26
            oldest_bit = decisions[step, state] >> lane & 1
            registers[lane] = registers[lane] >> 1 | oldest_bit << 31
        if step & 7 == 0 and OVERLAP_BITS <= step < steps - OVERLAP_BITS:
            for lane in range(len(out)):
                out[lane, (step - OVERLAP_BITS) >> 3] = registers[lane] >> 18 & 0xFF


def decode(llr: Soft, first_bits: Indices, hypotheses: Indices, byte_count: int) -> Bytes:
    """As (block, byte). Each block has its own first decoded bit and its own hypothesis."""
    steps = 8 * byte_count + 2 * OVERLAP_BITS
    out = np.empty((first_bits.size, byte_count), np.uint8)

    def decode_batches(first_blocks: range) -> None:
        for first in first_blocks:
            blocks = slice(first, first + _LANES)
            soft = np.zeros((steps, 2, _LANES), np.int8)
            _depuncture(llr, first_bits[blocks], hypotheses[blocks], soft)
            _decode_lanes(soft, np.empty((steps, _STATES), np.uint32), out[blocks])

    batches = range(0, first_bits.size, _LANES)
    if len(batches) < 2:
        decode_batches(batches)
        return out
    # The thread ends with the call: a forked process would inherit a lasting pool without it.
    with ThreadPoolExecutor(1, "viterbi") as other_core:
        odd_batches = other_core.submit(decode_batches, batches[1::2])
        decode_batches(batches[::2])
        odd_batches.result()
    return out
