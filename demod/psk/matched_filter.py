"""The root-raised-cosine matched filter, which also interpolates to the symbol instants.

    y[k] = Σ x[n] h(t[k] - n),  with t[k] = first + k * step

A `polyphase` bank has h at 64 fractions of a sample, so any sample rate works without a resampler.
The taps are complex and centred on the signal, and the carrier is removed from the outputs.

In: samples, and the instants. Out: one complex value for each instant.
"""

from functools import lru_cache

import numpy as np

from demod import polyphase
from demod.block import Floats
from demod.psk.symbol_timing import FULL_BAND_SAMPLES_PER_SYMBOL, root_raised_cosine

# The timing is then within 1/128 of a sample.
_PHASES = 64
# The centre is rounded to so many steps of the sample rate, so that a design can be used again.
_CENTRE_STEPS = 256
# These were tuned on simulation.
_SPAN_SYMBOLS = 6.15
_MIN_TAPS = 16
# Where the signal fills the band, only a longer filter can interpolate it.
_FULL_BAND_EXTRA_TAPS = 8
_CRITICAL_SAMPLES_PER_SYMBOL = 1.2
_CRITICAL_TAPS = 48


def _tap_count(samples_per_symbol: float) -> float:
    if samples_per_symbol < _CRITICAL_SAMPLES_PER_SYMBOL:
        return _CRITICAL_TAPS
    taps = _SPAN_SYMBOLS * samples_per_symbol
    if samples_per_symbol < FULL_BAND_SAMPLES_PER_SYMBOL:
        taps += _FULL_BAND_EXTRA_TAPS
    return max(taps, _MIN_TAPS)


@lru_cache(maxsize=16)
def _design(samples_per_symbol: float, centre_cycles: float) -> Floats:
    return polyphase.design_tapered_bank(
        lambda cycles: root_raised_cosine(cycles * samples_per_symbol),
        _tap_count(samples_per_symbol),
        centre_cycles,
        _PHASES,
        taper=lambda across: np.cos(np.pi / 2 * across**2),
    )


def filter_bank(samples_per_symbol: float, centre_cycles: float) -> Floats:
    """The centre is in cycles a sample."""
    return _design(samples_per_symbol, round(centre_cycles * _CENTRE_STEPS) / _CENTRE_STEPS)
