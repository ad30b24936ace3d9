"""The overlapping block of IQ samples that every stage works on.

    | margin |            core            | margin |
                                 | margin |            core            | margin |

Cores tile the stream, and bits are given out for the core only. The margins take the edge effects
of filters and smoothers, and let a demodulator match one block's polarity to the last one's.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from demod.interference.findings import Interference

IQ = NDArray[np.complex64]
Floats = NDArray[np.float32]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

PIECE_SAMPLES = 512
"""Power is measured over pieces of this length, which know the power of noise to 4%."""


@dataclass(frozen=True)
class Block:
    samples: IQ
    """Without DC, and scaled to about unit power. There is a whole number of pieces."""
    first_sample: int
    """The place of `samples[0]` in the stream."""
    core_start: int
    core_stop: int
    """These two index `samples`."""
    power: float
    """The mean power before scaling, DC excluded."""
    piece_power: Floats | None = None
    """The mean power of each piece, after scaling. None once bursts have been excised."""
    is_last: bool = False
    interference: tuple[Interference, ...] = ()
    """What was excised."""
    samples_with_bursts: IQ | None = None
    """The samples with their bursts, if there were any. Those may be peaks of our own signal."""

    def with_bursts(self) -> "Block":
        if self.samples_with_bursts is None:
            return self
        pulses = tuple(each for each in self.interference if each.kind == "pulses")
        return replace(
            self, samples=self.samples_with_bursts, samples_with_bursts=None, interference=pulses
        )

    def versions(self) -> tuple["Block", ...]:
        """This block and, if it was excised, the one before that."""
        return (self,) if self.samples_with_bursts is None else (self, self.with_bursts())

    @property
    def core(self) -> range:
        """The core's samples, counted from the start of the stream."""
        return range(self.first_sample + self.core_start, self.first_sample + self.core_stop)
