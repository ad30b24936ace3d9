"""Decode: from stored frames to a pass, with its times, telemetry and swath."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from framing.frame import Frame, Soft
from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore, Layout
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.instruments.band_health import judge_bands
from seastar_sdr.decoder.model import Decoder, Sounding, Summary, Swath
from seastar_sdr.decoder.splitting import breaks_by_arrival, breaks_by_content
from seastar_sdr.decoder.timing.clock_check import check_clock
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.errors import OptionError, describe
from seastar_sdr.options import Options
from seastar_sdr.tracking.satellites import find_satellite

# Products hold a whole swath in memory. No pass lasts more than 17 minutes.
MAX_PRODUCT_MINUTES = 45
MAX_PASSES = 200
# By arrival, then by spacecraft, then by time.
_MAX_DEPTH = 3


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
    def frame_from(self, llr: Soft) -> Frame: ...
    def decoder(self) -> Decoder: ...


@dataclass(frozen=True)
class ReceivedPass:
    store: FrameStore
    frame_s: float
    kind: Kind | None
    """None if the frames are not ours after all."""
    summary: Summary
    swath: Swath | None = None
    sounding: Sounding | None = None
    stopped_early: bool = False

    @property
    def length_s(self) -> float:
        """Of signal. Packets have no fixed length, so theirs is from first to last."""
        return len(self.store) * self.frame_s or float(np.nan_to_num(np.ptp(self.store.arrivals_s)))

    @property
    def line_store(self) -> FrameStore:
        """The frame in which each scan line begins, without junk and repeats."""
        frames = self.summary.line_frames
        return self.store if frames is None else FrameSelection(self.store, frames)

    @property
    def is_too_long(self) -> bool:
        return len(self.store) * self.frame_s > 60 * MAX_PRODUCT_MINUTES


def _summarise(store: FrameStore, kinds: Sequence[Kind], context: Context) -> ReceivedPass:
    kinds = [kind for kind in kinds if kind.layout() == store.layout]
    claimant = next((kind for kind in reversed(kinds) if kind.decoder().claims(store)), None)
    kind, recorded, arrival_s = claimant or kinds[-1], context.recorded, store.arrivals_s[:1]
    if recorded and context.near_time is None:
        context = replace(
            context, near_time=to_datetime(recorded.utc_s(np.nan_to_num(arrival_s))[0])
        )
    summary = kind.decoder().summarise(store, context)
    if claimant is None:
        summary.spacecraft = summary.spacecraft if len(kinds) == 1 else None
        summary.warnings.insert(
            0,
            f"The frames do not identify themselves as {kind.title}, but are decoded as that. "
            "See --downlink.",
        )
    frame_s = store.layout.frame_bits / kind.bit_rate_hz
    return ReceivedPass(store, frame_s, None if summary.foreign else kind, summary)


def _split(
    store: FrameStore, kinds: Sequence[Kind], context: Context, depth: int = 0
) -> Iterator[ReceivedPass]:
    arrivals_s, satellite_pass = store.arrivals_s, None
    breaks = breaks_by_arrival(
        context.recorded.utc_s(arrivals_s) if context.recorded else arrivals_s
    )
    if not (breaks and store.layout.frame_words):
        satellite_pass = _summarise(store, kinds, context)
        marks = satellite_pass.summary.marks
        breaks = breaks_by_content(store, marks) if marks and depth < _MAX_DEPTH else []
    if len(breaks) >= MAX_PASSES:
        satellite_pass, breaks = satellite_pass or _summarise(store, kinds, context), []
        satellite_pass.summary.warnings.append(
            f"The frames seem to be of over {MAX_PASSES} passes, so they were left as one. "
            "Decode them in parts, with --start and --duration."
        )
    if satellite_pass and not breaks:
        yield satellite_pass
    for first, stop in pairwise([0, *breaks, len(store)] if breaks else []):
        yield from _split(store.part(first, stop), kinds, context, depth + 1)


def _checked(satellite_pass: ReceivedPass, context: Context) -> ReceivedPass:
    summary, arrivals_s = satellite_pass.summary, satellite_pass.store.arrivals_s
    if summary.spacecraft is None and satellite_pass.kind and summary.timeline:
        for name in filter(None, (context.wanted, context.noted)):
            with suppress(OptionError):
                if (satellite := find_satellite(name)).downlink == satellite_pass.kind.name:
                    summary.spacecraft = satellite.name
                    break
        else:
            summary.warnings.append("The spacecraft is unknown. If you know it, give --satellite.")
    if summary.timeline and not summary.timeline.is_known:
        summary.warnings.append(
            "The time is unknown: the time codes are too few or too damaged to read."
        )
        return satellite_pass
    lines_s = arrivals_s if summary.line_frames is None else arrivals_s[summary.line_frames]
    summary.timeline = check_clock(summary, lines_s, context)
    return satellite_pass


def find_passes(
    stores: Sequence[FrameStore], kinds: Sequence[Kind], context: Context
) -> list[ReceivedPass]:
    """The part of decoding that is cheap enough for every input. The main pass comes first."""
    passes = [
        _checked(satellite_pass, context)
        for store in stores
        for satellite_pass in _split(store, kinds, context)
    ]
    passes.sort(
        key=lambda each: (
            each.kind is None,
            each.summary.spacecraft != context.wanted if context.wanted else 0,
            -each.length_s,
        )
    )
    if (
        passes
        and context.wanted
        and (reception_log := passes[0].summary.spacecraft) not in (None, context.wanted)
    ):
        passes[0].summary.warnings.append(
            f"This is {reception_log}. {context.wanted} was asked for, but not found."
        )
    return passes


def decode(
    satellite_pass: ReceivedPass,
    options: Options,
    context: Context,
    on_start: Callable[[str], None],
) -> ReceivedPass:
    from seastar_sdr.decoder.repair.swath import repair_swath
    from seastar_sdr.decoder.witnesses.verdict import check_place

    if satellite_pass.is_too_long:
        return satellite_pass
    summary, swath, sounding = satellite_pass.summary, None, None
    summary = replace(summary, details=summary.details.copy(), warnings=summary.warnings.copy())
    try:
        on_start("decoding")
        if swath := summary.decode(summary):
            judge_bands(swath, summary)
            if options.repair:
                repair_swath(swath, summary, on_start)
            arrivals_s = satellite_pass.store.arrivals_s
            if mended := check_place(swath, summary, arrivals_s, context, options, on_start):
                # Calibration and the Sun's angles rest on the time, so all is made again.
                swath = None
                satellite_pass = replace(
                    satellite_pass, summary=mended.applied_to(satellite_pass.summary)
                )
                context = replace(context, corrected_by_s=mended.offset_s)
                return decode(satellite_pass, options, context, on_start)
        sounding = summary.read_sounding() if "sounder" in options.products else None
    except Exception as error:
        summary.warnings.append(f"Decoding stopped early ({describe(error)}).")
        return replace(satellite_pass, summary=summary, swath=swath, stopped_early=True)
    return replace(satellite_pass, summary=summary, swath=swath, sounding=sounding)
