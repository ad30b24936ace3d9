"""Run an open input through the chain, storing frames as they come."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from framing.files.recognition import FrameFile, UnusableFrames
from framing.frame import Frame
from framing.storage.soft_store import SoftStore
from framing.storage.store import FrameStore, new_store
from sdr.source import Source, SourceError
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.errors import ReceiveError
from seastar_sdr.inputs.opening import Opened
from seastar_sdr.options import Options
from seastar_sdr.reception.diagnosis import likely_cause
from seastar_sdr.reception.feed import Feed
from seastar_sdr.reception.meter import Meter
from seastar_sdr.reception.observer import Observer
from seastar_sdr.reception_log import ReceptionLog, RecordedClock
from seastar_sdr.tracking.site import Aim

Pointing = Callable[[datetime, float | None], Aim | str | None]

_RECENT_SYNC_BITS = 12_000


@dataclass(frozen=True)
class Capture:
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


class _Keeper:
    """Stores frames until the disk is full."""

    def __init__(
        self, folder: Path | None, clock: RecordedClock | None, keeps_soft_bits: bool
    ) -> None:
        self._folder, self._keeps_soft_bits = folder, keeps_soft_bits
        self._epoch_s = clock.start.timestamp() if clock else 0.0
        self._recent: deque[tuple[int, int]] = deque()
        self._stores: dict[Framing, FrameStore] = {}
        self.frames = 0
        self.failure: str | None = None
        self.unread: list[str] = []
        """Why frame files could not be read to their ends. The files after them still are."""

    @property
    def stores(self) -> list[FrameStore]:
        return [store for store in self._stores.values() if len(store)]

    def keep(self, frame: Frame, time_s: float, framing: Framing) -> None:
        try:
            if (store := self._stores.get(framing)) is None:
                layout, folder = framing.code().LAYOUT, self._folder
                # Meteor-M and MetOp call their files the same.
                taken = [each.layout.file_name for each in self._stores.values()]
                name = "more_" * (layout.file_name in taken) + layout.file_name
                store = new_store(layout, folder and folder / name, self._epoch_s)
                self._stores[framing] = store
                self._recent = deque(maxlen=_RECENT_SYNC_BITS // max(frame.sync_bits, 1))
                if self._keeps_soft_bits and frame.llr is not None:
                    store.soft = SoftStore(folder, layout.frame_bits)
            store.append(frame, time_s)
            self.frames += 1
            self._recent.append((frame.sync_errors, frame.sync_bits))
        except OSError as error:
            self.failure = (
                f"Frames could not be written ({error.strerror}). Those before are kept. "
                "Free some space, or choose another folder with -o."
            )

    def keep_all(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            if self.failure is None:
                self.keep(arrival.frame, arrival.time_s, arrival.framing)

    def recent_error_rate(self) -> float | None:
        errors, bits = map(sum, zip((0, 0), *self._recent, strict=True))
        return errors / bits if bits else None


def keep_frames(
    arrivals: Iterable[Arrival], reception_log: ReceptionLog, folder: Path | None
) -> Capture:
    """For frames that have been received already."""
    keeper = _Keeper(folder, None, keeps_soft_bits=folder is not None)
    keeper.keep_all(arrivals)
    return Capture(replace(reception_log, failure=keeper.failure), keeper.stores)


def _demodulate(
    source: Source, chain: Chain, keeper: _Keeper, observer: Observer, pointing: Pointing
) -> tuple[Meter, str | None]:
    info, feed, meter = source.info, Feed(source, observer.stop), Meter(source)
    status = None
    with closing(feed.blocks()) as blocks:
        for block in blocks:
            keeper.keep_all(arrivals := chain.process(block))
            observer.arrived(arrivals)
            if keeper.failure:
                break
            frames = keeper.frames
            meter.log(block, chain.demodulator, feed.clipped_fraction, frames)
            now = info.start_time and info.start_time + timedelta(seconds=meter.elapsed_s)
            error_rate = keeper.recent_error_rate() if chain.in_sync else None
            where = pointing(now, info.centre_hz) if now else None
            observer.status(status := meter.status(block, chain, frames, error_rate, where))
    keeper.keep_all(chain.flush())
    if status:
        # A page keeps showing the last count.
        observer.status(replace(status, frames=keeper.frames))
    return meter, keeper.failure or feed.failure


def _copy_frames(
    files: Sequence[FrameFile],
    framings: Sequence[Framing],
    options: Options,
    keeper: _Keeper,
    stop: threading.Event,
) -> Counter[str]:
    """Each frame to the store of its own framing. Counts, by file, those of framings not asked for.

    Frame files have no sample clock, so --start counts frames at their nominal rate.
    """
    by_layout = {framing.code().LAYOUT: framing for framing in framings}
    unwanted: Counter[str] = Counter()
    elapsed_s = 0.0
    for file in files:
        try:
            for layout, frame in file.read():
                if (framing := by_layout.get(layout)) is None:
                    unwanted[file.name] += 1
                    continue
                period_s = layout.frame_bits / framing.bit_rate_hz
                into_s = elapsed_s + period_s / 2 - options.start_s
                elapsed_s += period_s
                if stop.is_set() or keeper.failure or into_s >= (options.duration_s or math.inf):
                    return unwanted
                if into_s >= 0:
                    keeper.keep(frame, math.nan, framing)
        except UnusableFrames as error:
            keeper.unread.append(f"{file.name} holds {error}.")
        except (SourceError, OSError) as error:
            keeper.unread.append(str(error))
    return unwanted


def _receive_frames(
    files: Sequence[FrameFile],
    opened: Opened,
    framings: Sequence[Framing],
    only: str | None,
    options: Options,
    keeper: _Keeper,
    stop: threading.Event,
) -> Capture:
    name, clock = files[0].name, opened.clock
    unwanted = _copy_frames(files, framings, options, keeper, stop)
    if unwanted and not keeper.frames:
        file = next(each for each in files if each.name in unwanted)
        raise ReceiveError(
            f"{file.name} holds {file.description}, not {only}. Decode it with no --downlink."
        )
    warnings = tuple(
        f"{count:,} frames in {each} are not {only}, and were left out. "
        "Decode it with no --downlink to get them."
        for each, count in unwanted.items()
    )
    failure = keeper.failure or " ".join(keeper.unread) or None
    if not (failure or keeper.frames):
        failure = f"No frames in {name}. The file, or the chosen part of it, holds no whole frame."
    if clock and len(keeper.stores) > 1:
        # The time in a name can be of only one of the passes, and we cannot tell which.
        clock = replace(clock, kind="modified")
    reception_log = ReceptionLog(
        name, clock, failure, warnings=warnings, satellite=opened.satellite
    )
    return Capture(reception_log, keeper.stores)


def receive(
    opened: Opened,
    framings: Sequence[Framing],
    only: str | None,
    options: Options,
    folder: Path | None,
    observer: Observer,
    pointing: Pointing,
) -> Capture:
    """`only` is the title of the one downlink that the user asked for."""
    source, clock = opened.content, opened.clock
    repairs = options.repair and bool(options.products) and folder is not None
    if isinstance(source, list):
        is_soft = len({file.description for file in source}) == 1
        keeper = _Keeper(folder, None, is_soft and (repairs or options.combine))
        return _receive_frames(source, opened, framings, only, options, keeper, observer.stop)
    name = source.info.name
    if opened.refusal:
        return Capture(
            Meter(source).reception_log(clock, f"No frames in {name}. {opened.refusal}", False), ()
        )
    keeper = _Keeper(folder, clock, repairs or options.combine)
    observer.receiving(source.info)
    try:
        chain = Chain(source.info.rate_hz, framings, opened.window)
        meter, failure = _demodulate(source, chain, keeper, observer, pointing)
    finally:
        observer.received()
    if keeper.frames or failure:
        return Capture(meter.reception_log(clock, failure, keeper.frames > 0), keeper.stores)
    failure = f"No frames in {name}. {likely_cause(meter, framings, only)} {opened.hint}".strip()
    return Capture(meter.reception_log(clock, failure, False), (), is_final=observer.stop.is_set())
