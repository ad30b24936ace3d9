"""What was found in a block besides signal and noise."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["pulses", "bursts", "neighbour", "spurs", "echo", "oscillator"]


@dataclass(frozen=True)
class Interference:
    kind: Kind
    share: float = 1.0
    """Of the block's time."""
    band_hz: tuple[float, float] | None = None
    """From the centre of the recording. None for what is everywhere in the band."""
