"""Digital down-conversion: a narrow signal is brought to 0 Hz and to one fixed sample rate.

A low-pass filter, centred on the signal, is evaluated by a polyphase bank at the new rate. So the
later stages cost the same at any recorded rate, and never see the rest of the band. A wide signal
needs none of this, and its block is passed on as it is.

In: a block, and the signal's frequency. Out: a `Baseband`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from demod import polyphase
from demod.block import IQ, Block, Floats, Reals
from demod.interference.spurs import SEGMENT_SAMPLES
from demod.psk.keying import Keying

# Three samples to a symbol of 72 kBd. Squaring doubles the bandwidth, and at 80 kBd what then
# aliases still misses the clock's lines.
_RATE_HZ = 216e3
# With this Kaiser window, the filter is flat to 64 kHz, and 65 dB down from 150 kHz. That is where
# a neighbour would begin to alias onto the signal.
_CUTOFF_HZ = 106e3
_SPAN_S = 47e-6
_KAISER_BETA = 6.2
# The edge of a narrow recording cuts the response off sharply, which takes more taps.
_MIN_TAPS = 24
# The bank resolves time to about this, which is a two-hundredth of a symbol.
_PHASE_S = 65e-9
# The centre is rounded to this, so that a design can be used again.
_CENTRE_STEP_HZ = 2e3


class Baseband(NamedTuple):
    samples: IQ
    rate_hz: float
    centre_hz: float
    """What is now 0 Hz, from the centre of the recording."""
    first_sample: float
    step: float
    """Where the first sample lies in the stream, and how many of the stream's lie between two."""

    def to_stream(self, sample: float) -> float:
        return self.first_sample + sample * self.step

    def from_stream(self, sample: float) -> float:
        return (sample - self.first_sample) / self.step


def _kaiser(across: Reals) -> Reals:
    return np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - across**2, 0)))


@lru_cache(maxsize=16)
def _low_pass(rate_hz: float, centre_hz: float) -> Floats:
    return polyphase.design_tapered_bank(
        lambda cycles: np.abs(cycles) * rate_hz < _CUTOFF_HZ,
        max(_SPAN_S * rate_hz, _MIN_TAPS),
        centre_hz / rate_hz,
        phases=1 << max(round(-np.log2(_PHASE_S * rate_hz)), 0),
        taper=_kaiser,
    )


def to_baseband(block: Block, rate_hz: float, keying: Keying, carrier_hz: float) -> Baseband:
    if not keying.is_narrow:
        return Baseband(block.samples, rate_hz, 0.0, block.first_sample, 1.0)
    centre_hz = round(carrier_hz / _CENTRE_STEP_HZ) * _CENTRE_STEP_HZ
    step = rate_hz / _RATE_HZ
    groups = int(block.samples.size / step) // SEGMENT_SAMPLES
    bank = _low_pass(rate_hz, centre_hz)
    outputs = polyphase.filter_block(
        block.samples, bank, 0.0, step, (groups, SEGMENT_SAMPLES), centre_hz / _RATE_HZ
    )
    return Baseband(outputs.flattened(), _RATE_HZ, centre_hz, block.first_sample, step)
