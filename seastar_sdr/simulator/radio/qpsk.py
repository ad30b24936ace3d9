"""The transmitter of AHRPT and LRPT: randomiser, convolutional code, and QPSK or OQPSK.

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
from demod.psk.keying import Keying
from demod.psk.symbol_timing import root_raised_cosine
from framing.ccsds import interleaver, viterbi
from framing.ccsds.coding import RANDOMISER, Coding

# The pulse is cut off this far to either side of its peak. In OQPSK these are half symbols.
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
# These bound the memory used.
_FILLER_PIECES, _MAX_CHUNK_SAMPLES = 64, 1 << 17

Bits = NDArray[np.uint8]


def _radio_response(cycles_per_sample: NDArray[np.float64]) -> NDArray[np.float64]:
    """A raised-cosine edge: 1 up to 0.45 cycles a sample, and 0 from 0.55."""
    into_passband = np.clip(5.5 - 10 * np.abs(cycles_per_sample), 0, 1)
    return np.sin(np.pi / 2 * into_passband) ** 2


def _pulse_table(samples_per_symbol: float, carrier_cycles_per_sample: float, keying: Keying) -> IQ:
    """The inverse Fourier transform of the pulse's spectrum, as (phase, symbol)."""
    edge = _SPECTRUM_EDGE_CYCLES_PER_SYMBOL
    frequencies = np.linspace(-edge, edge, _SPECTRUM_POINTS)
    radio = _radio_response(frequencies / samples_per_symbol + carrier_cycles_per_sample)
    spectrum = root_raised_cosine(frequencies) * radio
    fractions = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    times_symbols = fractions + _REACH_SYMBOLS - 1 - np.arange(2 * _REACH_SYMBOLS)
    times_symbols /= keying.instants_per_symbol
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


def _coded_bits(
    frame_bits: Iterable[Bits], coding: Coding, is_differential: bool
) -> Iterator[Bits]:
    """Randomise and encode, a few frames at a time."""
    frames = iter(frame_bits)
    randomiser = np.unpackbits(RANDOMISER)
    memory = np.zeros(_ENCODER_MEMORY_BITS, np.uint8)
    while batch := [frame ^ randomiser for frame in islice(frames, _FRAMES_AT_ONCE)]:
        bits = np.concatenate(batch)
        # A short last batch may not fill its last puncturing group.
        bits = np.pad(bits, (0, -bits.size % coding.puncturing.group_bits))
        if is_differential:
            bits = np.bitwise_xor.accumulate(bits) ^ memory[-1]
        bits = np.concatenate([memory, bits])
        memory = bits[-_ENCODER_MEMORY_BITS:]
        yield viterbi.encode(bits, coding.puncturing)


def _interleaved(coded: Iterator[Bits]) -> Iterator[Bits]:
    """With random bits in the branches at first, and at the end until the last frame is out."""
    delays = interleaver.DelayLines(interleaver.DELAY_STEP_TURNS * np.arange(interleaver.BRANCHES))
    filler_bits = interleaver.LONGEST_DELAY_TURNS * interleaver.BRANCHES + interleaver.DATA_BITS
    filler = np.random.default_rng(0).integers(0, 2, filler_bits, np.uint8)
    delays.process(filler.view(np.int8))
    waiting = np.zeros(0, np.uint8)
    for more in chain(coded, np.array_split(filler, _FILLER_PIECES)):
        waiting = np.concatenate([waiting, more])
        ready, waiting = np.split(waiting, [waiting.size - waiting.size % interleaver.DATA_BITS])
        data = delays.process(ready.view(np.int8)).view(np.uint8).reshape(-1, interleaver.DATA_BITS)
        yield np.hstack([np.tile(interleaver.MARKER_BITS, (len(data), 1)), data]).ravel()


def _symbols(bits: Bits, keying: Keying) -> IQ:
    """Of unit power. In OQPSK, I and Q each have an instant of their own."""
    levels = (1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)
    if keying.is_offset:
        return (levels.reshape(-1, 2) * np.array([1, 1j], np.complex64)).ravel()
    return levels.view(np.complex64)


def modulate(
    frame_bits: Iterable[Bits],
    coding: Coding,
    keying: Keying,
    samples_per_symbol: float,
    carrier_cycles_per_sample: float,
) -> Iterator[IQ]:
    """The result is at 0 Hz. The carrier's offset only places the radio's filter."""
    # The satellites that send OQPSK are those that code differentially.
    coded = _coded_bits(frame_bits, coding, is_differential=keying.is_offset)
    if keying.is_interleaved:
        coded = _interleaved(coded)
    table = _pulse_table(samples_per_symbol, carrier_cycles_per_sample, keying)
    samples_per_instant = samples_per_symbol / keying.instants_per_symbol
    symbols = np.zeros(_REACH_SYMBOLS, np.complex64)
    position = float(_REACH_SYMBOLS)
    run_out = np.zeros(2 * _REACH_SYMBOLS, np.complex64)
    for more in chain((_symbols(bits, keying) for bits in coded), [run_out]):
        symbols = np.concatenate([symbols, more])
        available = int((symbols.size - _REACH_SYMBOLS - 1 - position) * samples_per_instant)
        for first in range(0, available, _MAX_CHUNK_SAMPLES):
            count = min(available - first, _MAX_CHUNK_SAMPLES)
            yield _pulse_shape(symbols, table, position, 1 / samples_per_instant, count)
            position += count / samples_per_instant
        finished = int(position) - _REACH_SYMBOLS
        symbols = symbols[finished:]
        position -= finished
