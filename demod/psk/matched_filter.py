"""Polyphase root-raised-cosine matched filter, which also interpolates to the symbol instants.

    y[k] = Σ x[n] h(t[k] - n),  with t[k] = first + k * samples per symbol

The bank has h at 64 fractions of a sample, and each symbol uses the nearest. So any sample rate
works without a resampler. The taps are complex and centred on the signal, so the samples are not
mixed down first: the outputs still rotate with the carrier.

In: a block's samples, and the symbol instants. Out: one complex64 value for each symbol.
"""

from concurrent.futures import Executor
from functools import lru_cache

import numpy as np
from numba import njit

from demod.block import IQ, Floats
from demod.psk.symbol_timing import FULL_BAND_SAMPLES_PER_SYMBOL, root_raised_cosine

# The timing is then within 1/128 of a sample.
_PHASES = 64
# The centre is rounded to so many steps of the sample rate, so that a design can be used again.
_CENTRE_STEPS = 256
_DESIGN_FREQUENCIES = 1024
# Lengths are whole SIMD vectors. The rest were tuned on simulation.
_TAPS_PER_UNIT = 16
_SAMPLES_PER_SYMBOL_PER_UNIT = 2.6
# Where the signal fills the band, only a long filter can interpolate it.
_FULL_BAND_EXTRA_UNITS = 0.5
_CRITICAL_SAMPLES_PER_SYMBOL = 1.2
_CRITICAL_TAPS = 48


def _tap_count(samples_per_symbol: float) -> int:
    if samples_per_symbol < _CRITICAL_SAMPLES_PER_SYMBOL:
        return _CRITICAL_TAPS
    units = samples_per_symbol / _SAMPLES_PER_SYMBOL_PER_UNIT
    if samples_per_symbol < FULL_BAND_SAMPLES_PER_SYMBOL:
        units += _FULL_BAND_EXTRA_UNITS
    return _TAPS_PER_UNIT * int(np.ceil(units))


@lru_cache(maxsize=8)
def _design(samples_per_symbol: float, centre_cycles: float) -> Floats:
    """The windowed inverse transform of the pulse's spectrum, as far as that was recorded."""
    count = _tap_count(samples_per_symbol)
    frequencies = np.linspace(-0.5, 0.5, _DESIGN_FREQUENCIES)
    response = root_raised_cosine((frequencies - centre_cycles) * samples_per_symbol)
    fractions = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    delays = fractions + count // 2 - 1 - np.arange(count)
    taps = np.exp(2j * np.pi * delays[..., None] * frequencies) @ response
    window = np.cos(np.pi / 2 * (2 * delays / count) ** 2)
    taps *= window / frequencies.size
    # The complex product becomes two real dot products with interleaved I and Q.
    for_i = np.stack((taps.real, -taps.imag), -1)
    for_q = np.stack((taps.imag, taps.real), -1)
    return np.stack([for_i, for_q], 1).reshape(_PHASES, 2, -1).astype(np.float32)


def filter_bank(samples_per_symbol: float, centre_cycles: float) -> Floats:
    """Taps as (phase, I or Q output, interleaved tap). The centre is in cycles a sample."""
    return _design(samples_per_symbol, round(centre_cycles * _CENTRE_STEPS) / _CENTRE_STEPS)


@njit(cache=True, nogil=True, fastmath=True)
def _filter(interleaved: Floats, bank: Floats, first: float, period: float, out: IQ) -> None:
    """A symbol whose taps would reach past the block is left as it was."""
    width = bank.shape[2]
    for n in range(out.size):
        instant = first + n * period
        start = 2 * (int(instant) - width // 4 + 1)
        if start >= 0 and start + width <= interleaved.size:
            phase = int((instant - int(instant)) * bank.shape[0])
            window = interleaved[start:]
            for_i, for_q = bank[phase, 0], bank[phase, 1]
            i = q = np.float32(0)
            for k in range(width):
                i += window[k] * for_i[k]
                q += window[k] * for_q[k]
            out[n] = complex(i, q)


def sample_symbols(
    samples: IQ, bank: Floats, first: float, period: float, count: int, worker: Executor
) -> IQ:
    """`count` symbols, `period` samples apart from sample `first`. The worker does half of them."""
    interleaved = samples.view(np.float32)
    symbols = np.zeros(count, np.complex64)
    half = count // 2
    later = worker.submit(_filter, interleaved, bank, first + half * period, period, symbols[half:])
    _filter(interleaved, bank, first, period, symbols[:half])
    later.result()
    return symbols
