"""Run an open input through the chain, storing frames as they come."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from framing.files import FrameFile
from framing.frame import Frame
from framing.soft_store import SoftStore
from framing.store import FrameStore, new_store
from sdr.source import Source
from seastar_sdr.basics.heard import Heard
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.errors import ReceiveError
from seastar_sdr.inputs.opening import Opened
from seastar_sdr.options import Options
from seastar_sdr.reception.diagnosis import likely_cause
from seastar_sdr.reception.feed import Feed
from seastar_sdr.reception.meter import Meter
from seastar_sdr.reception.observer import Observer

Pointing = Callable[[datetime, float | None], str | None]

_RECENT_SYNC_BITS = 12_000


@dataclass(frozen=True)
class Capture:
    heard: Heard
    store: FrameStore | None
    is_final: bool = True
    """False if reading the input in another way might yet give frames."""


class _Keeper:
    """Stores frames until the disk is full."""

    def __init__(self, folder: Path | None, start: datetime | None, keeps_soft_bits: bool) -> None:
        self._folder, self._keeps_soft_bits = folder, keeps_soft_bits
        self._epoch_s = start.timestamp() if start else 0.0
        self._recent: deque[tuple[int, int]] = deque()
        self.store: FrameStore | None = None
        self.failure: str | None = None

    def keep(self, frame: Frame, time_s: float, framing: Framing) -> None:
        try:
            if self.store is None:
                layout, folder = framing.code().LAYOUT, self._folder
                self.store = new_store(layout, folder and folder / layout.file_name, self._epoch_s)
                self._recent = deque(maxlen=_RECENT_SYNC_BITS // max(frame.sync_bits, 1))
                if self._keeps_soft_bits and folder and layout.frame_words:
                    self.store.soft = SoftStore(folder, layout.frame_bits)
            self.store.append(frame, time_s)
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


def _demodulate(
    source: Source, chain: Chain, keeper: _Keeper, observer: Observer, pointing: Pointing
) -> tuple[Meter, str | None]:
    info, feed, meter = source.info, Feed(source, observer.stop), Meter(source)
    with closing(feed.blocks()) as blocks:
        for block in blocks:
            keeper.keep_all(chain.process(block))
            if keeper.failure:
                break
            frames = len(keeper.store or ())
            meter.log(block, chain.demodulator, feed.clipped_fraction, frames)
            now = info.start_time and info.start_time + timedelta(seconds=meter.elapsed_s)
            error_rate = keeper.recent_error_rate() if chain.in_sync else None
            where = pointing(now, info.centre_hz) if now else None
            observer.status(meter.status(block, chain, frames, error_rate, where))
    keeper.keep_all(chain.flush())
    return meter, keeper.failure or feed.failure


def _copy_frames(
    files: Sequence[FrameFile],
    framings: Sequence[Framing],
    only: str | None,
    options: Options,
    keeper: _Keeper,
    stop: threading.Event,
) -> None:
    """Frame files have no sample clock, so --start counts frames at their nominal rate."""
    by_layout = {framing.code().LAYOUT: framing for framing in framings}
    for file in files:
        if file.layout not in by_layout or file.layout != files[0].layout:
            raise ReceiveError(
                f"{file.name} holds {file.description}, not {only or files[0].description}. "
                "Decode it by itself, with no --downlink."
            )
    framing = by_layout[files[0].layout]
    period_s = files[0].layout.frame_bits / framing.bit_rate_hz
    for number, frame in enumerate(frame for file in files for frame in file.read()):
        into_s = (number + 0.5) * period_s - options.start_s
        if stop.is_set() or keeper.failure or into_s >= (options.duration_s or math.inf):
            break
        if into_s >= 0:
            keeper.keep(frame, math.nan, framing)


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
    source, start = opened.content, opened.start_time
    if isinstance(source, list):
        keeper, name = _Keeper(folder, None, keeps_soft_bits=False), source[0].name
        _copy_frames(source, framings, only, options, keeper, observer.stop)
        nothing = f"No frames in {name}. The file, or the chosen part of it, holds no whole frame."
        return Capture(
            Heard(name, start, keeper.failure or (None if keeper.store else nothing)), keeper.store
        )
    name = source.info.name
    if opened.refusal:
        return Capture(Meter(source).heard(f"No frames in {name}. {opened.refusal}", False), None)
    keeper = _Keeper(folder, start, options.repair and bool(options.products))
    observer.receiving(source.info)
    try:
        chain = Chain(source.info.rate_hz, framings)
        meter, failure = _demodulate(source, chain, keeper, observer, pointing)
    finally:
        observer.received()
    if keeper.store or failure:
        return Capture(meter.heard(failure, bool(keeper.store)), keeper.store)
    failure = f"No frames in {name}. {likely_cause(meter, framings, only)} {opened.hint}".strip()
    return Capture(meter.heard(failure, False), None, is_final=observer.stop.is_set())
