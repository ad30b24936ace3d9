"""What every demodulator gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.interference import Interference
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
class Signal:
    """What the last block held. A signal can be measured some decibels before it can be locked."""

    bit_rate_hz: float
    carrier_hz: float
    ebn0: float
    locked: bool


class Demodulating(Protocol):
    bit_rates_hz: Sequence[float]
    signal: Signal | None
    spectrum: Spectrum | None
    interference: tuple[Interference, ...]

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]: ...
