"""Decode: from stored frames to a pass, with its times, telemetry and swath."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from framing.frame import Frame, Soft
from framing.selection import FrameSelection
from framing.store import FrameStore, Layout
from seastar_sdr.decoder.clock_check import check_clock
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.dead_bands import judge_bands
from seastar_sdr.decoder.model import Decoder, Sounding, Summary, Swath
from seastar_sdr.decoder.splitting import breaks_by_arrival, breaks_by_content
from seastar_sdr.decoder.timeline import to_datetime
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
class Pass:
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


def _summarise(store: FrameStore, kinds: Sequence[Kind], context: Context) -> Pass:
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
    return Pass(store, frame_s, None if summary.foreign else kind, summary)


def _split(
    store: FrameStore, kinds: Sequence[Kind], context: Context, depth: int = 0
) -> Iterator[Pass]:
    arrivals_s, flown = store.arrivals_s, None
    breaks = breaks_by_arrival(
        context.recorded.utc_s(arrivals_s) if context.recorded else arrivals_s
    )
    if not (breaks and store.layout.frame_words):
        flown = _summarise(store, kinds, context)
        marks = flown.summary.marks
        breaks = breaks_by_content(store, marks) if marks and depth < _MAX_DEPTH else []
    if len(breaks) >= MAX_PASSES:
        flown, breaks = flown or _summarise(store, kinds, context), []
        flown.summary.warnings.append(
            f"The frames seem to be of over {MAX_PASSES} passes, so they were left as one. "
            "Decode them in parts, with --start and --duration."
        )
    if flown and not breaks:
        yield flown
    for first, stop in pairwise([0, *breaks, len(store)] if breaks else []):
        yield from _split(store.part(first, stop), kinds, context, depth + 1)


def _checked(flown: Pass, context: Context) -> Pass:
    summary, arrivals_s = flown.summary, flown.store.arrivals_s
    if summary.spacecraft is None and flown.kind and summary.timeline:
        for name in filter(None, (context.wanted, context.noted)):
            with suppress(OptionError):
                if (satellite := find_satellite(name)).downlink == flown.kind.name:
                    summary.spacecraft = satellite.name
                    break
        else:
            summary.warnings.append("The spacecraft is unknown. If you know it, give --satellite.")
    if summary.timeline and not summary.timeline.is_known:
        summary.warnings.append(
            "The time is unknown: the time codes are too few or too damaged to read."
        )
        return flown
    lines_s = arrivals_s if summary.line_frames is None else arrivals_s[summary.line_frames]
    summary.timeline = check_clock(summary, lines_s, context)
    return flown


def find_passes(
    stores: Sequence[FrameStore], kinds: Sequence[Kind], context: Context
) -> list[Pass]:
    """The part of decoding that is cheap enough for every input. The main pass comes first."""
    passes = [
        _checked(flown, context) for store in stores for flown in _split(store, kinds, context)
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
        and (heard := passes[0].summary.spacecraft) not in (None, context.wanted)
    ):
        passes[0].summary.warnings.append(
            f"This is {heard}. {context.wanted} was asked for, but not found."
        )
    return passes


def decode(
    flown: Pass, options: Options, context: Context, on_start: Callable[[str], None]
) -> Pass:
    from seastar_sdr.decoder.repair.swath import repair_swath
    from seastar_sdr.decoder.witnesses.verdict import check_place

    if flown.is_too_long:
        return flown
    summary, swath, sounding = flown.summary, None, None
    summary = replace(summary, details=summary.details.copy(), warnings=summary.warnings.copy())
    try:
        on_start("decoding")
        if swath := summary.decode(summary):
            judge_bands(swath, summary)
            if options.repair:
                repair_swath(swath, summary, on_start)
            arrivals_s = flown.store.arrivals_s
            if mended := check_place(swath, summary, arrivals_s, context, options, on_start):
                # Calibration and the Sun's angles rest on the time, so all is made again.
                swath = None
                flown = replace(flown, summary=mended.applied_to(flown.summary))
                context = replace(context, corrected_by_s=mended.offset_s)
                return decode(flown, options, context, on_start)
        sounding = summary.read_sounding() if "sounder" in options.products else None
    except Exception as error:
        summary.warnings.append(f"Decoding stopped early ({describe(error)}).")
        return replace(flown, summary=summary, swath=swath, stopped_early=True)
    return replace(flown, summary=summary, swath=swath, sounding=sounding)
