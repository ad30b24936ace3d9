"""The unit that the whole demodulator works on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demod.interference.findings import Interference

IQ = NDArray[np.complex64]
Floats = NDArray[np.float32]

PIECE_SAMPLES = 512


@dataclass(frozen=True)
class Block:
    """A stretch of the stream. Cores tile the stream; the margins overlap the neighbours.

    `power` is what the samples had before scaling, DC excluded.
    """

    samples: IQ
    first_sample: int
    core_start: int
    core_stop: int
    power: float
    piece_power: Floats | None = None
    """Of the scaled samples, PIECE_SAMPLES at a time. None once bursts have been looked for."""
    is_last: bool = False
    interference: tuple[Interference, ...] = ()

    @property
    def core(self) -> range:
        """The core's samples, counted from the start of the stream."""
        return range(self.first_sample + self.core_start, self.first_sample + self.core_stop)
