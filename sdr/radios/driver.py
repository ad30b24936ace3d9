"""What a driver is asked for, and what it must offer."""

from dataclasses import dataclass
from typing import Literal, Protocol

from sdr.source import SourceError, SourceInfo

# Wide enough for HRPT, and low enough for an RTL-SDR to lose no samples.
USUAL_RATE_HZ = 2.4e6


@dataclass(frozen=True)
class RadioSettings:
    """None leaves the rate or gain to the driver, which knows what suits its radio."""

    frequency_hz: float
    rate_hz: float | None = None
    gain_db: float | Literal["auto"] | None = None
    ppm: float = 0.0
    bias_tee: bool = False
    antenna: str | None = None
    usual_rate_hz: float = USUAL_RATE_HZ
    """For a radio that takes any rate but is safest at a low one."""


class Sink(Protocol):
    """Its methods return at once, so they can be called from a USB callback."""

    def deliver(self, raw: bytes) -> None:
        """Any number of bytes, even part of a sample."""

    def lose(self, samples: int) -> None:
        """This many samples are missing here. Zero stands for a gap of unknown length."""

    def finished(self, wait_s: float = 0.0) -> bool:
        """Whether the driver should return from `stream`. Waits up to `wait_s` for that."""


class Driver:
    """An open, tuned radio."""

    info: SourceInfo
    silence_timeout_s: float | None = 3.0
    """How long it may be silent. None for a stream that can wait, and be kept waiting."""
    full_scale = 1.0
    """Where its converter clips, as a fraction of the sample format's range."""
    notes: tuple[str, ...] = ()
    """Warnings for the user, on settings that could not be as they were asked for."""

    def stream(self, sink: Sink) -> None:
        """Deliver until the sink is finished. Runs on a thread of its own."""
        raise NotImplementedError

    def interrupt(self) -> None:
        """Make `stream` return soon, where it cannot watch the sink itself."""

    def close(self) -> None:
        """Release the radio, and switch off a bias tee that it switched on."""


def failure_text(radio_name: str, error: BaseException) -> str:
    """A sentence on why a radio stopped. It is never empty, though an error's message may be."""
    message = str(error).strip()
    if message and isinstance(error, SourceError):
        return message
    kind = type(error).__name__
    cause = f"{kind}: {message}" if message else kind
    return f"{radio_name} failed ({cause})."


@dataclass(frozen=True)
class FoundRadio:
    """A line of `seastar-sdr devices`. `device` is what to give --device, if it can be used."""

    text: str
    device: str | None = None
