"""The spectrum of Manchester (Bi-Phase-L) data, for the filters that are shaped by it.

The matched filter is built from it. The spur canceller and the notch filter weigh a tone's harm by it.

A bit is +1 for its first half and -1 for its second, or the reverse. With f in bit rates from the
carrier, its spectrum is

    P(f) = j sinc(f / 2) sin(π f / 2)
"""

import numpy as np

from demod.block import Reals

IDLE_LINE_REACH_BIT_RATES = 1e-3
"""A run of equal bits is a square wave, with lines one bit rate to either side of the carrier.

A radio's filter may cut off one of them, so a lone tone this near to either is not interference.
"""


def manchester_spectrum(cycles_per_bit: Reals) -> Reals:
    """P(f) without its constant factor j."""
    return np.sinc(cycles_per_bit / 2) * np.sin(np.pi * cycles_per_bit / 2)
