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
from seastar_sdr.chain.framings import UNCODED_MARKS_DB
from seastar_sdr.reception.interference import STARVED
from seastar_sdr.tracking.site import Aim

__all__ = ["Arrival", "Observer", "SourceInfo", "Status"]

# Averaging this many periodograms steadies each bin to about 0.4 dB.
_SPECTRUM_SEGMENTS = 128
# These floors, of -30 dB and -90 dB, keep the logarithms finite.
_LEAST_EBN0 = 1e-3
_LEAST_BIN_POWER = 1e-9
# A sound level clips far fewer samples than this share.
_CLIPPING_FRACTION = 0.01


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
    marks_db: tuple[float, float] = UNCODED_MARKS_DB
    """The Eb/N0 that is needed for frames, and for a clean picture."""

    @property
    def ebn0_db(self) -> float | None:
        if self.signal is None:
            return None
        return 10 * math.log10(self.signal.ebn0 + _LEAST_EBN0)

    @property
    def advice(self) -> str | None:
        """The one thing that most needs the operator's attention."""
        if self.clipped_fraction > _CLIPPING_FRACTION:
            return f"The ADC is clipping ({self.clipped_fraction:.0%} of samples): lower --gain."
        if self.is_starved:
            return STARVED
        return self.interference

    def spectrum_db(self, bins: int) -> NDArray[np.float64]:
        """Welch's estimate, with a Hann window and no overlap. The lowest frequency is first."""
        samples = self.block.samples[self.block.core_start :][: _SPECTRUM_SEGMENTS * bins]
        # A block that is too short is repeated.
        segments = np.resize(samples, (_SPECTRUM_SEGMENTS, bins)) * np.hanning(bins)
        power = np.mean(np.abs(np.fft.fft(segments)) ** 2, axis=0)
        return 10 * np.log10(np.fft.fftshift(power) + _LEAST_BIN_POWER)


@dataclass(frozen=True)
class Plan:
    """A station's passes, as its index page lists them."""

    output: Path
    earlier: Sequence[dict[str, Any]]
    coming: Sequence[Sequence[str]]
    next_aim: Aim | None


class Observer:
    """Is told how a pass is going. This base class ignores it all."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        """Set it to end the reception early, keeping all that has come."""

    def note(self, message: str) -> None:
        """A note or a warning for the user."""

    def receiving(self, info: SourceInfo) -> None:
        """Samples are about to come from this source."""

    def status(self, status: Status) -> None:
        """Another block has been demodulated."""

    def arrived(self, arrivals: Sequence[Arrival]) -> None:
        """The frames of the latest block, if any."""

    def planned(self, plan: Plan) -> None:
        """A station has made or changed its plan."""

    def received(self) -> None:
        """The samples have ended, in good order or not."""

    def making(self, product: str) -> None:
        """Work on this product has begun."""

    def finished(self, files: Sequence[str], folder: Path | None) -> None:
        """The pass has been written, as these files."""
