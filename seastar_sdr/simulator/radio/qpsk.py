"""MetOp's AHRPT transmitter: randomiser, rate-3/4 convolutional code, and QPSK with RRC pulses.

    s(t) = Σ a[k] · p(t − k),  with t in symbols

The pulse p is the root raised cosine as seen through the radio's anti-alias filter, which is flat
to 0.45 of the sample rate and shut by 0.55. It is tabulated as a polyphase filter bank, so the
sample rate need not be a multiple of the symbol rate.

In: the bits of each frame. Out: complex baseband, of unit power before the radio's filter.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ
from demod.psk.symbol_timing import root_raised_cosine
from framing.ccsds import viterbi
from framing.ccsds.coding import RANDOMISER

# The pulse is cut off this far to either side of its peak.
_REACH_SYMBOLS = 20
# Branches of the filter bank. A sample's time is then right to 1/512 of a symbol.
_PHASES = 256
# The pulse's spectrum is summed at this many frequencies, out to beyond its edge.
_SPECTRUM_POINTS = 400
_SPECTRUM_EDGE_CYCLES_PER_SYMBOL = 0.8
# The punctured code takes bits in threes, so three frames fill a whole number of symbols.
_FRAMES_AT_ONCE = 3
# The encoder's constraint length is 7.
_ENCODER_MEMORY_BITS = 6


def _radio_response(cycles_per_sample: NDArray[np.float64]) -> NDArray[np.float64]:
    """A raised-cosine edge: 1 up to 0.45 cycles a sample, and 0 from 0.55."""
    into_passband = np.clip(5.5 - 10 * np.abs(cycles_per_sample), 0, 1)
    return np.sin(np.pi / 2 * into_passband) ** 2


def _pulse_table(samples_per_symbol: float, carrier_cycles_per_sample: float) -> IQ:
    """The inverse Fourier transform of the pulse's spectrum, as (phase, symbol)."""
    edge = _SPECTRUM_EDGE_CYCLES_PER_SYMBOL
    frequencies = np.linspace(-edge, edge, _SPECTRUM_POINTS)
    radio = _radio_response(frequencies / samples_per_symbol + carrier_cycles_per_sample)
    spectrum = root_raised_cosine(frequencies) * radio
    fractions = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    times_symbols = fractions + _REACH_SYMBOLS - 1 - np.arange(2 * _REACH_SYMBOLS)
    pulses = np.exp(2j * np.pi * times_symbols[..., None] * frequencies) @ spectrum
    return (pulses * (frequencies[1] - frequencies[0])).astype(np.complex64)


@njit(cache=True, nogil=True, fastmath=True)
def _pulse_shape(symbols: IQ, table: IQ, first: float, step: float, count: int) -> IQ:
    """Sample the waveform at the times first + n × step, in symbols."""
    out = np.empty(count, np.complex64)
    for n in range(count):
        position = first + n * step
        nearby = symbols[int(position) - _REACH_SYMBOLS + 1 :]
        taps = table[int(position % 1 * _PHASES)]
        total = np.complex64(0)
        for k in range(taps.size):
            total += nearby[k] * taps[k]
        out[n] = total
    return out


def _symbols(frame_bits: Iterable[NDArray[np.uint8]]) -> Iterator[IQ]:
    """Randomise, encode and map to QPSK of unit power, a few frames at a time."""
    frames = iter(frame_bits)
    randomiser = np.unpackbits(RANDOMISER)
    memory = np.zeros(_ENCODER_MEMORY_BITS, np.uint8)
    while batch := [frame ^ randomiser for frame in islice(frames, _FRAMES_AT_ONCE)]:
        # A frame is one bit short of a multiple of three, so a short last batch needs padding.
        padding = np.zeros(len(batch) % 3, np.uint8)
        bits = np.concatenate([memory, *batch, padding])
        memory = bits[-_ENCODER_MEMORY_BITS:]
        i_and_q = (1 - 2 * viterbi.encode(bits).astype(np.float32)) * 0.5**0.5
        yield i_and_q.view(np.complex64)[:, 0]


def modulate(
    frame_bits: Iterable[NDArray[np.uint8]],
    samples_per_symbol: float,
    carrier_cycles_per_sample: float,
) -> Iterator[IQ]:
    """The result is at 0 Hz. The carrier's offset only places the radio's filter."""
    table = _pulse_table(samples_per_symbol, carrier_cycles_per_sample)
    symbols = np.zeros(_REACH_SYMBOLS, np.complex64)
    position = float(_REACH_SYMBOLS)
    run_out = np.zeros(2 * _REACH_SYMBOLS, np.complex64)
    for more in chain(_symbols(frame_bits), [run_out]):
        symbols = np.concatenate([symbols, more])
        count = int((symbols.size - _REACH_SYMBOLS - 1 - position) * samples_per_symbol)
        yield _pulse_shape(symbols, table, position, 1 / samples_per_symbol, count)
        position += count / samples_per_symbol
        finished = int(position) - _REACH_SYMBOLS
        symbols = symbols[finished:]
        position -= finished
