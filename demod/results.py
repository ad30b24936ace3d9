"""What every demodulator gives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.interference.findings import Interference
from demod.spectrum import Spectrum


@dataclass(frozen=True)
class SoftBits:
    """Log-likelihood ratios, of either polarity. `continues` is false after a loss of lock."""

    llr: NDArray[np.int8]
    bit_rate_hz: float
    first_sample: float
    samples_per_bit: float
    continues: bool


@dataclass(frozen=True)
class SignalEstimate:
    """What the last block held. A signal can be measured some decibels before it can be locked."""

    bit_rate_hz: float
    carrier_hz: float
    ebn0: float
    locked: bool


@dataclass(frozen=True)
class CarrierWindow:
    """Where a carrier may be looked for."""

    centre_hz: float = 0.0
    reach_hz: float = float("inf")
    avoided_hz: tuple[float, ...] = ()

    def holds(self, carrier_hz: float, bit_rate_hz: float) -> bool:
        is_clear = all(abs(carrier_hz - each) > 1.3 * bit_rate_hz for each in self.avoided_hz)
        return is_clear and abs(carrier_hz - self.centre_hz) <= self.reach_hz


class Demodulator(Protocol):
    signal: SignalEstimate | None
    spectrum: Spectrum | None
    interference: tuple[Interference, ...]
    rival_hz: float | None
    """The carrier of another signal that was seen beside the one received."""

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        """Blocks come in order, with their bursts excised, but some may be left out.

        They are shared between demodulators, so none may change their samples.
        """
