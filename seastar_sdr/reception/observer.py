"""How a reception tells a display what is going on."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.results import SignalEstimate
from sdr.source import SourceInfo
from seastar_sdr.chain.chain import Arrival
from seastar_sdr.reception.interference import STARVED
from seastar_sdr.tracking.site import Aim

__all__ = ["Arrival", "Observer", "SourceInfo", "Status"]

_SPECTRUM_SEGMENTS = 128


@dataclass(frozen=True)
class Status:
    """The state after one block, for a display."""

    elapsed_s: float
    block: Block
    signal: SignalEstimate | None
    in_sync: bool
    frames: int
    bit_error_rate: float | None
    clipped_fraction: float
    dropped_samples: int
    overflows: int
    is_starved: bool = False
    interference: str | None = None
    pointing: Aim | str | None = None

    @property
    def ebn0_db(self) -> float | None:
        return 10 * math.log10(self.signal.ebn0 + 1e-3) if self.signal else None

    @property
    def marks_db(self) -> tuple[float, float]:
        """The Eb/N0 for frames, and for a clean picture. MetOp's coding gives all or nothing."""
        return (3.3, 3.3) if self.signal and self.signal.bit_rate_hz > 1e6 else (-6, 9)

    @property
    def advice(self) -> str | None:
        if self.clipped_fraction > 0.01:
            return f"The ADC is clipping ({self.clipped_fraction:.0%} of samples): lower --gain."
        return STARVED if self.is_starved else self.interference

    def spectrum_db(self, bins: int) -> NDArray[np.float64]:
        """A coarse spectrum, lowest frequency first."""
        samples = self.block.samples[self.block.core_start :][: _SPECTRUM_SEGMENTS * bins]
        segments = np.resize(samples, (_SPECTRUM_SEGMENTS, bins)) * np.hanning(bins)
        return 10 * np.log10(
            np.fft.fftshift(np.mean(np.abs(np.fft.fft(segments)) ** 2, axis=0)) + 1e-9
        )


@dataclass(frozen=True)
class Plan:
    """A station's passes, as its index page lists them."""

    output: Path
    earlier: Sequence[dict[str, Any]]
    coming: Sequence[Sequence[str]]
    next_aim: Aim | None


class Observer:
    """Hears how a pass is going. This one ignores it all."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        """Set it to end the reception early, keeping all that has come."""

    def note(self, message: str) -> None:
        pass

    def receiving(self, info: SourceInfo) -> None:
        pass

    def status(self, status: Status) -> None:
        pass

    def arrived(self, arrivals: Sequence[Arrival]) -> None:
        pass

    def planned(self, plan: Plan) -> None:
        pass

    def received(self) -> None:
        pass

    def making(self, product: str) -> None:
        pass

    def finished(self, files: Sequence[str], folder: Path | None) -> None:
        pass
