"""MetOp's coding and modulation, as a radio that is flat to 0.45 of its rate and shut by 0.55 sees it."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ
from demod.psk.symbol_timing import root_raised_cosine
from framing.ccsds import ahrpt, viterbi

_REACH, _FRACTIONS = 20, 256
# A multiple of three, so that each batch fills whole symbols.
_FRAMES_AT_ONCE = 3


def _pulses(period: float, offset: float) -> IQ:
    """As (fraction of a symbol, symbol). `offset` is the carrier's, in cycles a sample."""
    cycles = np.linspace(-0.8, 0.8, 400)
    passed = np.sin(np.pi / 2 * np.clip(5.5 - 10 * np.abs(cycles / period + offset), 0, 1)) ** 2
    times = (np.arange(_FRACTIONS)[:, None] + 0.5) / _FRACTIONS + _REACH - 1 - np.arange(2 * _REACH)
    pulses = np.exp(2j * np.pi * times[..., None] * cycles) @ (root_raised_cosine(cycles) * passed)
    return (pulses * (cycles[1] - cycles[0])).astype(np.complex64)


@njit(cache=True, nogil=True, fastmath=True)
def _shape(symbols: IQ, pulses: IQ, position: float, step: float, count: int) -> IQ:
    out = np.empty(count, np.complex64)
    for n in range(count):
        place = position + n * step
        near, pulse = symbols[int(place) - _REACH + 1 :], pulses[int(place % 1 * _FRACTIONS)]
        total = np.complex64(0)
        for k in range(pulse.size):
            total += near[k] * pulse[k]
        out[n] = total
    return out


def modulate(frame_bits: Iterable[NDArray[np.uint8]], period: float, offset: float) -> Iterator[IQ]:
    """Of unit power before the radio's filter."""
    frames, randomiser = iter(frame_bits), np.unpackbits(ahrpt.RANDOMISER)

    def all_symbols() -> Iterator[IQ]:
        bits = np.zeros(6, np.uint8)
        while batch := [each ^ randomiser for each in islice(frames, _FRAMES_AT_ONCE)]:
            bits = np.concatenate([bits[-6:], *batch, np.zeros(len(batch) % 3, np.uint8)])
            yield ((1 - 2 * viterbi.encode(bits).astype(np.float32)) * 0.5**0.5).view(np.complex64)[
                :, 0
            ]

    pulses, symbols, position = (
        _pulses(period, offset),
        np.zeros(_REACH, np.complex64),
        float(_REACH),
    )
    for more in chain(all_symbols(), [np.zeros(2 * _REACH, np.complex64)]):
        symbols = np.concatenate([symbols, more])
        count = int((symbols.size - _REACH - 1 - position) * period)
        yield _shape(symbols, pulses, position, 1 / period, count)
        used = int(position := position + count / period) - _REACH
        symbols, position = symbols[used:], position - used
