"""The K = 7 code, punctured to 3/4 as MetOp does it. Many stretches are decoded side by side."""

import numpy as np
from numba import njit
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
_VECTOR_LANES = 16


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


@njit(cache=True, nogil=True)
def _survivors(soft: NDArray[np.int8]) -> NDArray[np.uint16]:
    """A bit for each step, state and lane. Metrics wrap round, since only differences matter."""
    steps, _, lanes = soft.shape
    choices = np.zeros((steps, 4, lanes), np.uint16)
    metrics, branch = np.zeros((2, 64, lanes), np.int16), np.zeros((4, lanes), np.int16)
    for step in range(steps):
        now = step & 1
        for lane in range(lanes):
            a, b = soft[step, 0, lane], soft[step, 1, lane]
            branch[0, lane], branch[1, lane] = -a - b, b - a
            branch[2, lane], branch[3, lane] = a - b, a + b
        for old in range(32):
            kind, word = _OUTPUTS[2 * old], old >> 3
            even_bit, odd_bit = np.uint16(1 << (2 * old & 15)), np.uint16(2 << (2 * old & 15))
            for lane in range(lanes):
                low, high, gain = (
                    metrics[now, old, lane],
                    metrics[now, old + 32, lane],
                    branch[kind, lane],
                )
                even = np.int16(high - low - gain - gain)
                odd = np.int16(high - low + gain + gain)
                metrics[1 - now, 2 * old, lane] = low + gain + max(even, np.int16(0))
                metrics[1 - now, 2 * old + 1, lane] = low - gain + max(odd, np.int16(0))
                choices[step, word, lane] |= (even_bit if even > 0 else np.uint16(0)) | (
                    odd_bit if odd > 0 else np.uint16(0)
                )
    return choices


@njit(cache=True, nogil=True)
def _trace_back(choices: NDArray[np.uint16], lanes: int) -> NDArray[np.uint8]:
    steps = choices.shape[0]
    states, out = (
        np.zeros(lanes, np.int64),
        np.zeros((lanes, (steps - 2 * WARM_UP_BITS) // 8), np.uint8),
    )
    for step in range(steps - 1, WARM_UP_BITS - 1, -1):
        for lane in range(lanes):
            state = (states[lane] & 63) >> 1 | (
                choices[step, states[lane] >> 4 & 3, lane] >> (states[lane] & 15) & 1
            ) << 5
            # Above the state, the last eight bits that left it, earliest highest.
            recent = (states[lane] >> 9 | (states[lane] & 1) << 7) << 8
            states[lane] = recent | state & 63
        if step & 7 == 0 and step < steps - WARM_UP_BITS:
            for lane in range(lanes):
                out[lane, (step - WARM_UP_BITS) >> 3] = states[lane] >> 8
    return out


def decode(llr: Soft, firsts: Indices, ways: Indices, count: int) -> NDArray[np.uint8]:
    """So many bytes from each of these decoded bits on."""
    lanes = firsts.size + -firsts.size % _VECTOR_LANES
    soft = np.zeros((8 * count + 2 * WARM_UP_BITS, 2, lanes), np.int8)
    _depuncture(llr, firsts, ways, soft)
    return _trace_back(_survivors(soft), firsts.size)
