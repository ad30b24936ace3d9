"""The interface of a demodulator: blocks go in, and soft bits and measurements come out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.interference.findings import Interference
from demod.spectrum import Spectrum

# Most of a Manchester signal's power lies within this many bit rates of its carrier.
OCCUPIED_BIT_RATES = 1.3


@dataclass(frozen=True)
class SoftBits:
    """The bits of one block's core."""

    llr: NDArray[np.int8]
    """Scaled log-likelihood ratios, of either polarity. The deframer resolves that.

    For QPSK they are I and Q in turn, at a fixed amplitude and not scaled by the noise.
    """
    bit_rate_hz: float
    """The downlink's nominal rate."""
    first_sample: float
    """The place in the stream of the first bit's centre."""
    samples_per_bit: float
    """The measured spacing of the values in `llr`."""
    continues: bool
    """Whether these follow the last bits without a gap. False after a loss of lock."""


@dataclass(frozen=True)
class SignalEstimate:
    """What the last block held. A signal can be measured some decibels before it can be locked."""

    bit_rate_hz: float
    carrier_hz: float
    """From the centre of the recording."""
    ebn0: float
    """Eb/N0 as a ratio, not in decibels."""
    locked: bool


@dataclass(frozen=True)
class CarrierWindow:
    """The frequencies at which a carrier may be acquired, from the centre of the recording."""

    centre_hz: float = 0.0
    reach_hz: float = float("inf")
    """To either side of the centre."""
    avoided_hz: tuple[float, ...] = ()
    """The carriers of unwanted signals, whose bands are left out."""

    def holds(self, carrier_hz: float, bit_rate_hz: float) -> bool:
        guard_hz = OCCUPIED_BIT_RATES * bit_rate_hz
        is_clear = all(abs(carrier_hz - each) > guard_hz for each in self.avoided_hz)
        return is_clear and abs(carrier_hz - self.centre_hz) <= self.reach_hz


class Demodulator(Protocol):
    signal: SignalEstimate | None
    spectrum: Spectrum | None
    """The latest that was measured for acquisition, which may be some blocks old."""
    interference: tuple[Interference, ...]
    """What the last block held."""
    other_carrier_hz: float | None
    """The carrier of a second satellite that was seen beside the one received."""

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        """Conditioned blocks come in order, but some may be left out.

        They are shared between demodulators, so none may change their samples. `confirmed` says
        that the deframer is in sync on the bits so far, which rules out a false lock.
        """
