"""The inner loops of the QPSK demodulator. I and Q are kept apart, which vectorises."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, Floats

GROUP_SYMBOLS = 32
_CHUNK = 1024


@njit(cache=True, nogil=True, fastmath=True)
def match(values: Floats, taps: Floats, first: float, period: float, out: IQ) -> None:
    """`taps` is as (fraction of a sample, I or Q out, interleaved tap)."""
    width = taps.shape[2]
    for n in range(out.size):
        place = first + n * period
        start = 2 * (int(place) - width // 4 + 1)
        if start >= 0 and start + width <= values.size:
            fraction = int((place - int(place)) * taps.shape[0])
            window, for_i, for_q = values[start:], taps[fraction, 0], taps[fraction, 1]
            i = q = np.float32(0)
            for k in range(width):
                i += window[k] * for_i[k]
                q += window[k] * for_q[k]
            out[n] = complex(i, q)


@njit(cache=True, nogil=True, fastmath=True)
def turn(symbols: IQ, cycles: float, group_phasors: IQ) -> None:
    """Back by so many cycles a symbol, and by a phasor for each group."""
    within = np.exp(-2j * np.pi * cycles * np.arange(GROUP_SYMBOLS)).astype(np.complex64)
    step, steady = np.exp(-2j * np.pi * cycles * GROUP_SYMBOLS), 1 + 0j
    for group in range(group_phasors.size):
        own = symbols[group * GROUP_SYMBOLS : (group + 1) * GROUP_SYMBOLS]
        phasor = np.complex64(steady * group_phasors[group])
        for n in range(own.size):
            own[n] *= phasor * within[n]
        steady *= step


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fourth_powers(symbols: IQ) -> IQ:
    """Four times the phase, with the data gone, at the size of the square."""
    out = np.empty_like(symbols)
    for n in range(symbols.size):
        i, q = symbols[n].real, symbols[n].imag
        a, b = i * i - q * q, np.float32(2) * i * q
        scale = np.float32(1) / (i * i + q * q + np.float32(1e-12))
        out[n] = complex((b * b - a * a) * scale, np.float32(-2) * a * b * scale)
    return out


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def smooth(sums: IQ, window: Floats) -> tuple[IQ, float]:
    """Also how well each value's neighbours foretell it."""
    values, padded = sums.view(np.float32), np.zeros(2 * (sums.size + window.size), np.float32)
    for n in range(values.size):
        padded[window.size - 1 + n] = values[n]
    out, foretold = np.zeros(values.size, np.float32), np.float32(0)
    for first in range(0, out.size, _CHUNK):
        own = out[first : first + _CHUNK]
        for k in range(window.size):
            shifted, weight = padded[first + 2 * k :], window[k]
            for n in range(own.size):
                own[n] += weight * shifted[n]
    for n in range(sums.size):
        i, q = out[2 * n] - values[2 * n], out[2 * n + 1] - values[2 * n + 1]
        size = np.sqrt(i * i + q * q) + np.float32(1e-20)
        foretold += (i * values[2 * n] + q * values[2 * n + 1]) / size
    return out.view(np.complex64), float(foretold)


@njit(cache=True, nogil=True, fastmath=True)
def equalise(symbols: IQ, taps: IQ) -> IQ:
    out, reach = symbols.copy(), taps.size // 2
    i, q = symbols.real.copy(), symbols.imag.copy()
    for first in range(reach, symbols.size - reach, _CHUNK):
        count = min(_CHUNK, symbols.size - reach - first)
        sum_i, sum_q = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for k in range(taps.size):
            a, b = taps[k].real, taps[k].imag
            own_i, own_q = i[first + k - reach :], q[first + k - reach :]
            for n in range(count):
                sum_i[n] += a * own_i[n] - b * own_q[n]
                sum_q[n] += a * own_q[n] + b * own_i[n]
        for n in range(count):
            out[first + n] = complex(sum_i[n], sum_q[n])
    return out


@njit(cache=True, nogil=True, fastmath=True)
def quantise(values: Floats, gain: float) -> NDArray[np.int8]:
    out = np.empty(values.size, np.int8)
    for n in range(values.size):
        out[n] = np.int8(min(max(np.rint(values[n] * np.float32(gain)), -127), 127))
    return out
