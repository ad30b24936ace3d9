"""The physical and link layers of a downlink: its modulation, bit rate and frame format.

The demodulator and the deframer are given as functions that load them, so importing this is quick.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from demod.psk.keying import Keying

if TYPE_CHECKING:
    from demod.results import CarrierWindow, Demodulator
    from framing.frame import Deframer, Frame, Soft
    from framing.storage.store import Layout

UNCODED_MARKS_DB = (-6, 9)


class FramingCode(Protocol):
    """A module of `framing` that implements one frame format."""

    @property
    def LAYOUT(self) -> "Layout": ...

    def new_deframer(self) -> "Deframer": ...

    def frame_from(self, llr: "Soft") -> "Frame": ...


class Modulation(Protocol):
    """Makes a demodulator. Framings that have the same function share one demodulator."""

    def __call__(
        self, sample_rate_hz: float, bit_rates_hz: Sequence[float], window: "CarrierWindow"
    ) -> "Demodulator": ...


# Each is made once, and comparing by identity is quick enough to do for every frame.
@dataclass(frozen=True, eq=False)
class Framing:
    title: str
    bit_rate_hz: float
    min_sample_rate_hz: float
    """The lowest sample rate that it can be received at."""
    modulation: Modulation
    code: Callable[[], FramingCode]
    keyings: tuple[Keying, ...] = ()
    """The ways that it may be sent, given only for a signal that has no residual carrier."""
    marks_db: tuple[float, float] = UNCODED_MARKS_DB
    """The Eb/N0 at which frames come, and at which the picture is clean."""
    is_vhf: bool = False
    """Whether it is sent at 137 MHz, where interference has other causes."""

    @property
    def is_wide_psk(self) -> bool:
        return any(not keying.is_narrow for keying in self.keyings)
