"""The record of what a block held besides signal and noise, for the status line and the report."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "pulses",  # Impulsive noise, some microseconds long.
    "bursts",  # Transmissions of up to some milliseconds, as from a mobile phone.
    "neighbour",  # A steady adjacent-channel signal.
    "spurs",  # Steady tones.
    "echo",  # Intersymbol interference, from multipath or too narrow a filter.
    "oscillator",  # Phase noise.
]


@dataclass(frozen=True)
class Interference:
    kind: Kind
    share: float = 1.0
    """The share of the block's time in which it was present."""
    band_hz: tuple[float, float] | None = None
    """From the centre of the recording. None for what is everywhere in the band."""
