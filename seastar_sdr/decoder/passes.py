"""From stored frames to passes, in two steps.

`find_passes` is cheap, and runs for every input. It splits the frames into passes, and gives each
its downlink, spacecraft and line times. `decode` runs only if products are wanted. It adds the
swath: counts that are judged, repaired, calibrated, registered and located.

Nothing here knows any particular downlink. It is given rows of the table in `downlinks.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from framing.frame import Frame, Soft
from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore, Layout
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.instruments.band_health import judge_bands
from seastar_sdr.decoder.model import Decoder, Sounding, Summary, Swath
from seastar_sdr.decoder.splitting import breaks_by_content, pass_starts
from seastar_sdr.decoder.timing.clock_check import check_clock
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.errors import OptionError, describe
from seastar_sdr.options import Options
from seastar_sdr.tracking.satellites import Satellite, find_satellite

# Products hold a whole swath in memory. No pass lasts more than 17 minutes.
MAX_PRODUCT_MINUTES = 45
# Each pass gets a folder, so junk must not be able to make thousands.
MAX_PASSES = 200
# Frames are split by arrival, then by spacecraft, then by stated time.
_MAX_SPLIT_DEPTH = 3


class DownlinkRow(Protocol):
    """What decoding needs of a `downlinks.Downlink`, which lies in a layer above this one."""

    @property
    def name(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def frequency_hz(self) -> float: ...
    @property
    def bit_rate_hz(self) -> float: ...
    def layout(self) -> Layout: ...
    def could_have_sent(self, layout: Layout) -> bool: ...
    def is_listed_for(self, satellite: Satellite) -> bool: ...
    def frame_from(self, llr: Soft) -> Frame: ...
    def decoder(self) -> Decoder: ...


@dataclass(frozen=True)
class ReceivedPass:
    store: FrameStore
    frame_s: float
    """How long one frame lasts on the air. It is 0 for packets, which vary in length."""
    downlink: DownlinkRow | None
    """The downlink, or None if the frames prove to be of one that we cannot decode."""
    summary: Summary
    swath: Swath | None = None
    """This and the fields below are set by `decode`."""
    sounding: Sounding | None = None
    stopped_early: bool = False

    @property
    def length_s(self) -> float:
        """How much signal there is. For packets, it is the time from the first to the last."""
        if self.frame_s:
            return len(self.store) * self.frame_s
        return float(np.nan_to_num(np.ptp(self.store.arrivals_s)))

    @property
    def line_store(self) -> FrameStore:
        """The frame in which each scan line begins, without junk and repeats."""
        frames = self.summary.line_frames
        return self.store if frames is None else FrameSelection(self.store, frames)

    @property
    def is_too_long(self) -> bool:
        return len(self.store) * self.frame_s > 60 * MAX_PRODUCT_MINUTES


def find_passes(
    stores: Sequence[FrameStore], downlinks: Sequence[DownlinkRow], context: DecoderContext
) -> list[ReceivedPass]:
    """All the passes in the stores, with the main one first.

    The main pass is one that we can decode, of the satellite that the user named, and the longest.
    """
    passes = []
    for store in stores:
        for satellite_pass in _split(store, downlinks, context):
            _name_unknown_spacecraft(satellite_pass, context)
            _check_times(satellite_pass, context)
            passes.append(satellite_pass)

    def rank(satellite_pass: ReceivedPass) -> tuple[bool, bool, float]:
        is_foreign = satellite_pass.downlink is None
        is_unwanted = context.wanted not in (None, satellite_pass.summary.spacecraft)
        return is_foreign, is_unwanted, -satellite_pass.length_s

    passes.sort(key=rank)
    if passes and context.wanted:
        summary = passes[0].summary
        if summary.spacecraft not in (None, context.wanted):
            summary.warnings.append(
                f"This is {summary.spacecraft}. {context.wanted} was asked for, but not found."
            )
    return passes


def decode(
    satellite_pass: ReceivedPass,
    options: Options,
    context: DecoderContext,
    on_start: Callable[[str], None],
) -> ReceivedPass:
    """A copy of the pass, with its swath. `on_start` is told the name of each step."""
    # These are slow to import, which a run with no products should not pay for.
    from seastar_sdr.decoder.instruments.band_shifts import register_bands
    from seastar_sdr.decoder.repair.swath import repair_swath
    from seastar_sdr.decoder.witnesses.verdict import check_place

    if satellite_pass.is_too_long:
        return satellite_pass
    # Decoding adds to the summary. The original stays as it is, in case we must start again.
    original = satellite_pass.summary
    summary = replace(original, details=original.details.copy(), warnings=original.warnings.copy())
    swath = sounding = None
    try:
        on_start("decoding")
        swath = summary.decode(summary)
        if swath:
            judge_bands(swath, summary)
            if options.repair:
                repair_swath(swath, summary, on_start)
            register_bands(swath, summary)
            arrivals_s = satellite_pass.store.arrivals_s
            time_correction = check_place(swath, summary, arrivals_s, context, options, on_start)
            if time_correction:
                # Calibration and the Sun's angles rest on the time, so all is made again.
                swath = None  # Two swaths need not be in memory at once.
                satellite_pass = replace(
                    satellite_pass, summary=time_correction.applied_to(original)
                )
                context = replace(context, corrected_by_s=time_correction.offset_s)
                return decode(satellite_pass, options, context, on_start)
        if "sounder" in options.products:
            sounding = summary.read_sounding()
    except Exception as error:
        # Whatever went wrong, the products that can still be made are worth having.
        summary.warnings.append(f"Decoding stopped early ({describe(error)}).")
        return replace(satellite_pass, summary=summary, swath=swath, stopped_early=True)
    return replace(satellite_pass, summary=summary, swath=swath, sounding=sounding)


def _split(
    store: FrameStore, downlinks: Sequence[DownlinkRow], context: DecoderContext, depth: int = 0
) -> Iterator[ReceivedPass]:
    """Cut the frames wherever a pass ends, and look for more such places within each part."""
    whole = None
    breaks = _breaks_by_arrival(store, context)
    if not breaks:
        whole = _summarise(store, downlinks, context)
        if whole.summary.stamps and depth < _MAX_SPLIT_DEPTH:
            breaks = breaks_by_content(store, whole.summary.stamps)

    if 0 < len(breaks) < MAX_PASSES:
        for first, stop in pairwise([0, *breaks, len(store)]):
            yield from _split(store.part(first, stop), downlinks, context, depth + 1)
        return

    if whole is None:
        whole = _summarise(store, downlinks, context)
    if breaks:
        whole.summary.warnings.append(
            f"The frames seem to be of over {MAX_PASSES} passes, so they were left as one. "
            "Decode them in parts, with --start and --duration."
        )
    yield whole


def _breaks_by_arrival(store: FrameStore, context: DecoderContext) -> list[int]:
    # Only a store whose frames all have one length can be cut into parts.
    if not store.layout.frame_words:
        return []
    arrivals_s = store.arrivals_s
    if context.recorded:
        arrivals_s = context.recorded.utc_s(arrivals_s)
    return [int(frame) for frame in pass_starts(arrivals_s)]


def _summarise(
    store: FrameStore, downlinks: Sequence[DownlinkRow], context: DecoderContext
) -> ReceivedPass:
    """Take the frames as one pass, and have the decoder that claims them summarise it."""
    possible = [row for row in downlinks if row.could_have_sent(store.layout)]
    claimant = next((row for row in reversed(possible) if row.decoder().claims(store)), None)
    downlink = claimant or possible[-1]

    if context.recorded and context.near_time is None:
        first_arrival_s = np.nan_to_num(store.arrivals_s[:1])
        near_time = to_datetime(context.recorded.utc_s(first_arrival_s)[0])
        context = replace(context, near_time=near_time)
    summary = downlink.decoder().summarise(store, context)

    if claimant is None:
        if len(possible) > 1:
            # The downlink is only a guess, so the spacecraft that its decoder names is one too.
            summary.spacecraft = None
        summary.warnings.insert(
            0,
            f"The frames do not identify themselves as {downlink.title}, but are decoded as that. "
            "See --downlink.",
        )
    return ReceivedPass(
        store,
        frame_s=store.layout.frame_bits / downlink.bit_rate_hz,
        downlink=None if summary.why_foreign else downlink,
        summary=summary,
    )


def _name_unknown_spacecraft(satellite_pass: ReceivedPass, context: DecoderContext) -> None:
    """Where the frames do not say who sent them, take the user's word, or another program's."""
    summary, downlink = satellite_pass.summary, satellite_pass.downlink
    if summary.spacecraft is not None or downlink is None or summary.timeline is None:
        return
    for name in filter(None, (context.wanted, context.noted)):
        # Another program may note a satellite that we do not know.
        with suppress(OptionError):
            satellite = find_satellite(name)
            if downlink.is_listed_for(satellite):
                summary.spacecraft = satellite.name
                return
    summary.warnings.append("The spacecraft is unknown. If you know it, give --satellite.")


def _check_times(satellite_pass: ReceivedPass, context: DecoderContext) -> None:
    summary = satellite_pass.summary
    if summary.timeline and not summary.timeline.is_known:
        summary.warnings.append(
            "The time is unknown: the time codes are too few or too damaged to read."
        )
        return
    arrivals_s = satellite_pass.store.arrivals_s
    if summary.line_frames is not None:
        arrivals_s = arrivals_s[summary.line_frames]
    check_clock(summary, arrivals_s, context)
