"""How a downlink's frames get from the air to us. Importing this loads none of that code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from demod.results import CarrierWindow, Demodulator
    from framing.frame import Deframer, Frame, Soft
    from framing.storage.store import Layout


class FramingCode(Protocol):
    @property
    def LAYOUT(self) -> "Layout": ...

    def new_deframer(self) -> "Deframer": ...

    def frame_from(self, llr: "Soft") -> "Frame": ...


class Modulation(Protocol):
    def __call__(
        self, sample_rate_hz: float, bit_rates_hz: Sequence[float], window: "CarrierWindow"
    ) -> "Demodulator": ...


@dataclass(frozen=True)
class Framing:
    title: str
    bit_rate_hz: float
    least_rate_hz: float
    """The lowest sample rate that it can be received at."""
    modulation: Modulation
    code: Callable[[], FramingCode]
    symbol_rate_hz: float | None = None
    """Of a signal that has no residual carrier."""
