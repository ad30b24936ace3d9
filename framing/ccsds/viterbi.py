"""Soft-decision Viterbi decoding of the K = 7 convolutional code, at rate 1/2 or punctured.

Each of the 64 states keeps the better of the two paths that lead to it (add-compare-select):

    metric'[s] = max(metric[s // 2] + branch, metric[s // 2 + 32] - branch)
    branch = ±llr_G1 ± llr_G2, with + where the encoder would have sent a one

In: soft I and Q values in turn. Out: decoded bytes.

The textbook decoder runs along one stream. We cut the stream into blocks that overlap, and decode
32 of them side by side, one in each lane of a SIMD vector. The overlap lets the path metrics settle
before a block, and the survivor paths merge after it. A lane can also read the symbols in its own
way, which is how the deframer tries every hypothesis at once.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from framing.frame import Bytes, Soft

Indices = NDArray[np.int64]


class Puncturing(NamedTuple):
    """Which of the encoder's outputs are sent, in a pattern that repeats after `group_bits`."""

    group_bits: int
    sent: tuple[int, ...]
    """In the order of I and Q, each as twice the number of its bit, plus 0 for G1 or 1 for G2."""

    @property
    def group_values(self) -> int:
        return len(self.sent)


RATE_1_2 = Puncturing(1, (0, 1))
# Of each three bits, the second loses its G1 and the third its G2.
RATE_3_4 = Puncturing(3, (0, 1, 4, 3))

OVERLAP_BITS = 96
"""Decoded and thrown away at each end of a block. It is about 14 constraint lengths."""
HYPOTHESES = 16
"""Ways to read the symbols. Bit 0 of the number skips half a puncturing group, bit 1 swaps I and Q,
bit 2 negates one of them, and bit 3 says that the stream begins in the middle of a pair. With an
inversion of the decoded bits, these cover every rotation of the carrier by 90°, a mirrored spectrum,
and OQPSK's half symbol."""

_MEMORY_BITS = 6
_STATES = 1 << _MEMORY_BITS
# The generators, 171 and 133 in octal, reversed: bit k stands for the input k steps back.
_G1 = 0b1001111
_G2 = 0b1101101
# The encoder's output for each content of its register, as 2 * G1 + G2.
_OUTPUTS = np.array(
    [2 * ((n & _G1).bit_count() & 1) + ((n & _G2).bit_count() & 1) for n in range(2 * _STATES)]
)
_LANES = 32
# Each lane has a word of decisions for every so many states.
_WORD_STATES = 16
# Lanes that would be idle take pieces of the blocks, but each piece pays for its own overlap.
_MAX_PIECES = 16
# So many puncturing groups of all the lanes fit in the processor's cache.
_TILE_GROUPS = 96
# Metrics grow by up to 254 a step, and are brought back this often, before an int16 can overflow.
_NORMALISE_STEPS = 64


def _convolve(bits: NDArray[np.uint8], generator: int) -> NDArray[np.uint8]:
    delays = [k for k in range(_MEMORY_BITS + 1) if generator >> k & 1]
    return np.bitwise_xor.reduce([bits[_MEMORY_BITS - k : bits.size - k] for k in delays])


def encode(bits: NDArray[np.uint8], puncturing: Puncturing) -> NDArray[np.uint8]:
    """I and Q in turn. The first six bits only fill the register; the rest come in whole groups."""
    outputs = np.stack([_convolve(bits, _G1), _convolve(bits, _G2)], axis=1)
    return outputs.reshape(-1, 2 * puncturing.group_bits)[:, puncturing.sent].ravel()


@njit(cache=True, nogil=True)
def _depuncture(
    llr: Soft, first_bits: Indices, hypotheses: Indices, group_bits: int, sent: Indices, out: Soft
) -> None:
    """Into (trellis step and generator, lane). What was never sent stays zero, an erasure."""
    steps = len(out) // 2
    for tile in range(0, steps // group_bits + 1, _TILE_GROUPS):
        for lane in range(first_bits.size):
            half_group = sent.size // 2 * (hypotheses[lane] & 1)
            odd_start = hypotheses[lane] >> 3
            swap = hypotheses[lane] >> 1 & 1
            first_bit = first_bits[lane] - OVERLAP_BITS
            tile_group = tile + (first_bit + group_bits - 1) // group_bits
            first_group = max(tile_group, 0)
            stop_group = min(tile_group + _TILE_GROUPS, (first_bit + steps) // group_bits)
            reach = odd_start + half_group + (swap & half_group)
            stop_group = min(stop_group, (llr.size - reach) // sent.size)
            for k in range(sent.size):
                sign = -1 if sent[k] & 1 and hypotheses[lane] >> 2 & 1 else 1
                # Unsigned, so that no index is tested for being negative.
                value = np.uint64(first_group * sent.size + odd_start + ((half_group + k) ^ swap))
                row = np.uint64(2 * (first_group * group_bits - first_bit) + sent[k])
                for _ in range(first_group, stop_group):
                    out[row, lane] = sign * llr[value]
                    value += np.uint64(sent.size)
                    row += np.uint64(2 * group_bits)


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
        soft = row_pointers(0, ir.VectorType(ir.IntType(8), _LANES))
        old_metrics = row_pointers(1, metric_vector)
        new_metrics = row_pointers(2, metric_vector)
        decisions = row_pointers(3, metric_vector)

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
        word = zero
        for state in range(_STATES):
            # The two states before differ in their oldest bit, which inverts both outputs.
            from_zero = builder.load(old_metrics(state // 2), align=2)
            from_one = builder.load(old_metrics(state // 2 + _STATES // 2), align=2)
            branch = branch_metrics[_OUTPUTS[state]]
            from_zero = builder.add(from_zero, branch)
            from_one = builder.sub(from_one, branch)
            one_wins = builder.icmp_signed(">", from_one, from_zero)
            survivor = builder.select(one_wins, from_one, from_zero)
            builder.store(survivor, new_metrics(state), align=2)
            # Doubling makes room for the decision, so a word's first state ends as its top bit.
            word = builder.sub(builder.add(word, word), builder.sext(one_wins, metric_vector))
            if (state + 1) % _WORD_STATES == 0:
                builder.store(word, decisions(state // _WORD_STATES), align=2)
                word = zero

    return types.void(types.StarArgTuple.from_types(arrays)), generate


@njit(cache=True, nogil=True)
def _decode_lanes(soft: Soft, decisions: NDArray[np.uint16], out: Bytes) -> None:
    """`decisions` is working space, as (trellis step, word, lane). `out` is (lane, byte)."""
    steps = len(soft)
    metrics = np.zeros((2, _STATES, _LANES), np.int16)
    for step in range(steps):
        old = step & 1
        _add_compare_select(soft[step], metrics[old], metrics[1 - old], decisions[step])
        if step % _NORMALISE_STEPS == 0:
            latest = metrics[1 - old]
            for state in range(_STATES - 1, -1, -1):
                for lane in range(_LANES):
                    latest[state, lane] -= latest[0, lane]

    # Traceback, from state 0. The top six bits of a lane's register are its state. The eight below
    # them have just left it, and are decoded bits with the earliest on top.
    registers = np.zeros(_LANES, np.uint32)
    for step in range(steps - 1, -1, -1):
        words = decisions[step]
        for lane in range(_LANES):
            register = registers[lane]
            # Choosing among the four words, and not indexing them, lets this loop vectorise.
            first_half = np.uint32(words[0, lane] << 16 | words[1, lane])
            second_half = np.uint32(words[2, lane] << 16 | words[3, lane])
            half = second_half if register >> 31 else first_half
            oldest_bit = np.uint32(half << np.uint32(register >> 26 & 31)) & np.uint32(1 << 31)
            registers[lane] = register >> 1 | oldest_bit
        if step & 7 == 0 and OVERLAP_BITS <= step < steps - OVERLAP_BITS:
            for lane in range(len(out)):
                out[lane, (step - OVERLAP_BITS) >> 3] = registers[lane] >> 18 & 0xFF


def _decode_blocks(
    llr: Soft, first_bits: Indices, hypotheses: Indices, byte_count: int, puncturing: Puncturing
) -> Bytes:
    steps = 8 * byte_count + 2 * OVERLAP_BITS
    out = np.empty((first_bits.size, byte_count), np.uint8)
    sent = np.array(puncturing.sent, np.int64)
    decisions = np.empty((steps, _STATES // _WORD_STATES, _LANES), np.uint16)
    for first in range(0, first_bits.size, _LANES):
        blocks = slice(first, first + _LANES)
        soft = np.zeros((2 * steps, _LANES), np.int8)
        _depuncture(llr, first_bits[blocks], hypotheses[blocks], puncturing.group_bits, sent, soft)
        _decode_lanes(soft.reshape(steps, 2, _LANES), decisions, out[blocks])
    return out


def decode(
    llr: Soft, first_bits: Indices, hypotheses: Indices, byte_count: int, puncturing: Puncturing
) -> Bytes:
    """As (block, byte). Each block has its own first decoded bit and its own hypothesis."""
    blocks = first_bits.size
    pieces = min(max(_LANES // max(blocks, 1), 1), _MAX_PIECES)
    piece_bytes = -(-byte_count // pieces)
    piece_bits = (first_bits[:, None] + 8 * piece_bytes * np.arange(pieces)).ravel()
    decoded = _decode_blocks(llr, piece_bits, hypotheses.repeat(pieces), piece_bytes, puncturing)
    return np.ascontiguousarray(decoded.reshape(blocks, pieces * piece_bytes)[:, :byte_count])
