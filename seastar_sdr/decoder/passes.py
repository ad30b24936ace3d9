"""Decode: from stored frames to a pass, with its times, telemetry and swath."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from framing.store import FrameStore, Layout
from seastar_sdr.decoder.model import Context, Decoder, Summary, Swath
from seastar_sdr.errors import describe

# Products hold a whole swath in memory. No pass lasts more than 17 minutes.
MAX_PRODUCT_MINUTES = 45


class Kind(Protocol):
    """A row of the table of downlinks."""

    @property
    def name(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def frequency_hz(self) -> float: ...
    @property
    def bit_rate_hz(self) -> float: ...
    def layout(self) -> Layout: ...
    def decoder(self) -> Decoder: ...


@dataclass(frozen=True)
class Pass:
    store: FrameStore
    frame_s: float
    kind: Kind | None
    """None if the frames are not ours after all."""
    summary: Summary
    swath: Swath | None = None
    stopped_early: bool = False

    @property
    def is_too_long(self) -> bool:
        return len(self.store) * self.frame_s > 60 * MAX_PRODUCT_MINUTES


def identify(store: FrameStore | None, kinds: Sequence[Kind], context: Context) -> Pass | None:
    """The part of decoding that is cheap enough to do for every pass."""
    if not store:
        return None
    kinds = [kind for kind in kinds if kind.layout() == store.layout]
    claimant = next((kind for kind in kinds if kind.decoder().claims(store)), None)
    kind = claimant or kinds[0]
    summary = kind.decoder().summarise(store, context)
    summary.warnings[:0] = [
        f"The frames do not identify themselves as {kind.title}, but are decoded as that. See --downlink."
    ] * (claimant is None)
    frame_s = store.layout.frame_bits / kind.bit_rate_hz
    return Pass(store, frame_s, None if summary.foreign else kind, summary)


def decode(flown: Pass, on_start: Callable[[str], None], *, repair: bool) -> Pass:
    from seastar_sdr.decoder.repair.swath import repair_swath

    if flown.is_too_long:
        return flown
    summary, swath = flown.summary, None
    summary = replace(summary, details=summary.details.copy(), warnings=summary.warnings.copy())
    try:
        on_start("decoding")
        swath = summary.decode(summary)
        if swath and repair:
            on_start("repair")
            repair_swath(swath, summary)
    except Exception as error:
        summary.warnings.append(f"Decoding stopped early ({describe(error)}).")
        return replace(flown, summary=summary, swath=swath, stopped_early=True)
    return replace(flown, summary=summary, swath=swath)
