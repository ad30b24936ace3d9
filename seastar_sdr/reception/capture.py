"""Run an open input through the chain, storing frames as they come."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from framing.files.recognition import FrameFile, UnusableFrames
from framing.storage.store import FrameStore
from sdr.source import Source, SourceError
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.errors import ReceiveError
from seastar_sdr.inputs.opening import OpenedInput
from seastar_sdr.options import Options
from seastar_sdr.reception.diagnosis import likely_cause
from seastar_sdr.reception.feed import Feed
from seastar_sdr.reception.frame_keeper import FrameKeeper
from seastar_sdr.reception.meter import Meter
from seastar_sdr.reception.observer import Observer
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.tracking.site import Aim

_LONG_ENOUGH_TO_JUDGE_S = 0.6

Pointing = Callable[[datetime, float | None], Aim | str | None]
"""From a time and the tuned frequency in Hz: where to point the dish, or a remark on that."""


@dataclass(frozen=True)
class Capture:
    """All that a reception leaves for the decoder."""

    reception_log: ReceptionLog
    stores: Sequence[FrameStore]
    """One for each kind of frame."""
    is_final: bool = True
    """False if reading the input in another way might yet give frames."""

    def close(self) -> None:
        for store in self.stores:
            store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass
class _Omissions:
    """What was not copied from frame files."""

    unwanted_frames: Counter[str] = field(default_factory=Counter)
    """By file name: the frames of framings that were not asked for."""
    read_failures: list[str] = field(default_factory=list)
    """Why files could not be read to their ends. The files after them still are."""


def keep_frames(
    arrivals: Iterable[Arrival], reception_log: ReceptionLog, folder: Path | None
) -> Capture:
    """For frames that have been received already."""
    keeper = FrameKeeper(folder, None, keeps_soft_bits=folder is not None)
    keeper.keep(arrivals)
    return Capture(replace(reception_log, failure=keeper.failure), keeper.stores)


def _demodulate(
    source: Source, chain: Chain, keeper: FrameKeeper, observer: Observer, pointing: Pointing
) -> tuple[Meter, str | None]:
    """Until the samples end. Returns their statistics, and why they ended early if they did."""
    info = source.info
    feed = Feed(source, observer.stop)
    meter = Meter(source)
    status = None
    with closing(feed.blocks()) as blocks:
        for block in blocks:
            arrivals = chain.process(block)
            keeper.keep(arrivals)
            observer.arrived(arrivals)
            if keeper.failure:
                break
            meter.log(block, chain, feed.clipped_fraction, keeper.frames)
            bit_error_rate = keeper.recent_bit_error_rate() if chain.in_sync else None
            aim = None
            if info.start_time:
                now = info.start_time + timedelta(seconds=meter.elapsed_s)
                aim = pointing(now, info.centre_hz)
            status = meter.status(block, chain, keeper.frames, bit_error_rate, aim)
            observer.status(status)
    keeper.keep(chain.flush())
    if status:
        # The live page keeps showing the last status, so that must have the final count.
        observer.status(replace(status, frames=keeper.frames))
    return meter, keeper.failure or feed.failure


def _wanted_frames(
    files: Sequence[FrameFile],
    framings: Sequence[Framing],
    options: Options,
    stop: threading.Event,
    omissions: _Omissions,
) -> Iterator[Arrival]:
    """Each with its own framing. What is left out is added to `omissions`.

    Frame files have no sample clock, so --start counts frames at their nominal rate.
    """
    by_layout = {framing.code().LAYOUT: framing for framing in framings}
    duration_s = options.duration_s or math.inf
    elapsed_s = 0.0
    for file in files:
        try:
            for layout, frame in file.read():
                framing = by_layout.get(layout)
                if framing is None:
                    omissions.unwanted_frames[file.name] += 1
                    continue
                period_s = layout.frame_bits / framing.bit_rate_hz
                # A frame is in the chosen part if its middle is.
                after_start_s = elapsed_s + period_s / 2 - options.start_s
                elapsed_s += period_s
                if stop.is_set() or after_start_s >= duration_s:
                    return
                if after_start_s >= 0:
                    yield Arrival(frame, math.nan, framing)
        except UnusableFrames as error:
            omissions.read_failures.append(f"{file.name} holds {error}.")
        except (SourceError, OSError) as error:
            omissions.read_failures.append(str(error))


def _receive_frames(
    files: Sequence[FrameFile],
    opened: OpenedInput,
    framings: Sequence[Framing],
    forced_title: str | None,
    options: Options,
    keeper: FrameKeeper,
    stop: threading.Event,
) -> Capture:
    name = files[0].name
    omissions = _Omissions()
    keeper.keep(_wanted_frames(files, framings, options, stop, omissions))
    unwanted = omissions.unwanted_frames
    if unwanted and not keeper.frames:
        file = next(each for each in files if each.name in unwanted)
        raise ReceiveError(
            f"{file.name} holds {file.description}, not {forced_title}. Decode it with no --downlink."
        )
    warnings = tuple(
        f"{count:,} frames in {each} are not {forced_title}, and were left out. "
        "Decode it with no --downlink to get them."
        for each, count in unwanted.items()
    )
    failure = keeper.failure or " ".join(omissions.read_failures) or None
    if not (failure or keeper.frames):
        failure = f"No frames in {name}. The file, or the chosen part of it, holds no whole frame."
    clock = opened.clock
    if clock and len(keeper.stores) > 1:
        # The time in a name can be of only one of the passes, and we cannot tell which.
        # So it is trusted no more than a file's modification time.
        clock = replace(clock, kind="modified")
    reception_log = ReceptionLog(
        name, clock, failure, warnings=warnings, satellite=opened.satellite
    )
    return Capture(reception_log, keeper.stores)


def _receive_samples(
    source: Source,
    opened: OpenedInput,
    framings: Sequence[Framing],
    forced_title: str | None,
    keeper: FrameKeeper,
    observer: Observer,
    pointing: Pointing,
) -> Capture:
    no_frames = f"No frames in {source.info.name}."
    if opened.refusal:
        refusal = f"{no_frames} {opened.refusal}"
        return Capture(Meter(source).reception_log(opened.clock, refusal, has_frames=False), ())
    observer.receiving(source.info)
    try:
        chain = Chain(source.info.rate_hz, framings, opened.window)
        meter, failure = _demodulate(source, chain, keeper, observer, pointing)
    finally:
        observer.received()
    has_frames = keeper.frames > 0
    if has_frames or failure:
        reception_log = meter.reception_log(opened.clock, failure, has_frames=has_frames)
        return Capture(reception_log, keeper.stores)
    cause = f"{likely_cause(meter, framings, forced_title)} {opened.hint}"
    if observer.stop.is_set() and meter.elapsed_s < _LONG_ENOUGH_TO_JUDGE_S:
        cause = "It was stopped before enough had been read to say why."
    diagnosis = f"{no_frames} {cause}".strip()
    reception_log = meter.reception_log(opened.clock, diagnosis, has_frames=False)
    return Capture(reception_log, (), is_final=observer.stop.is_set())


def receive(
    opened: OpenedInput,
    framings: Sequence[Framing],
    forced_title: str | None,
    options: Options,
    folder: Path | None,
    observer: Observer,
    pointing: Pointing,
) -> Capture:
    """`forced_title` is the title of the one downlink that the user asked for."""
    content = opened.content
    will_repair = options.repair and bool(options.products) and folder is not None
    needs_soft_bits = will_repair or options.combine
    if isinstance(content, list):
        # Among files of different kinds, only some frames might have soft bits.
        are_alike = len({file.description for file in content}) == 1
        keeper = FrameKeeper(folder, None, keeps_soft_bits=needs_soft_bits and are_alike)
        return _receive_frames(
            content, opened, framings, forced_title, options, keeper, observer.stop
        )
    keeper = FrameKeeper(folder, opened.clock, keeps_soft_bits=needs_soft_bits)
    return _receive_samples(content, opened, framings, forced_title, keeper, observer, pointing)
