"""Run a source through the chain, storing frames as they come."""

import math
import threading
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import numpy as np

from demod.block import Block
from demod.demodulator import Demodulator
from framing.files import FrameFile
from framing.frame import Frame
from framing.soft_store import SoftStore
from framing.store import FrameStore, new_store
from sdr.live import LiveSource
from sdr.source import Source, SourceInfo
from seastar_sdr.chain import Arrival, Chain
from seastar_sdr.downlinks import Downlink, Framing
from seastar_sdr.errors import ReceiveError
from seastar_sdr.feed import Feed
from seastar_sdr.interference import Tally, describe, is_starved
from seastar_sdr.observer import Status

_RECENT_SYNC_BITS = 12_000
_MIRROR_SAMPLES = 4096


@dataclass
class Capture:
    """Everything that receiving left behind."""

    name: str
    info: SourceInfo | None = None
    keeps_soft_bits: bool = False
    framing: Framing | None = None
    store: FrameStore | None = None
    failure: str | None = None
    elapsed_s: float = 0.0
    clipped_fraction: float = 0.0
    dropped_samples: int = 0
    overflows: int = 0
    had_samples: bool = False
    greatest_relief_db: float = 0.0
    least_mirroring: float = 1.0
    """1 where the spectrum is its own mirror image, as when I and Q are not independent."""
    signal_log: "array[float]" = field(default_factory=lambda: array("d"))
    """Time, carrier offset and Eb/N0 of each locked block, one after another."""
    locked_blocks: Counter[float] = field(default_factory=Counter)
    """By bit rate."""
    while_locked: Tally = field(default_factory=Tally)
    while_searching: Tally = field(default_factory=Tally)
    starved_blocks: int = 0

    @property
    def interference(self) -> Tally:
        is_mostly_locked = self.while_locked.blocks > self.while_searching.blocks
        return self.while_locked if self.frames or is_mostly_locked else self.while_searching

    @property
    def is_starved(self) -> bool:
        return 2 * self.starved_blocks > self.while_locked.blocks + self.while_searching.blocks

    @property
    def frames(self) -> int:
        return len(self.store) if self.store else 0

    def keep(self, frame: Frame, time_s: float, folder: Path | None) -> None:
        if self.store is None:
            assert self.framing is not None
            layout = import_module(self.framing.module).LAYOUT
            epoch_s = (
                self.info.start_time.timestamp() if self.info and self.info.start_time else 0.0
            )
            self.store = new_store(layout, folder and folder / layout.file_name, epoch_s)
            if self.keeps_soft_bits and folder and layout.frame_words:
                self.store.soft = SoftStore(folder, layout.frame_bits)
        self.store.append(frame, time_s)


def _write_failure(error: OSError) -> str:
    return (
        f"Frames could not be written ({error.strerror}). Those before are kept. "
        "Free some space, or choose another folder with -o."
    )


def capture_signal(
    source: Source,
    downlinks: Sequence[Downlink],
    folder: Path | None,
    stop: threading.Event,
    on_status: Callable[[Status], None],
    *,
    keep_soft_bits: bool,
) -> Capture:
    rate_hz = source.info.rate_hz
    capture = Capture(source.info.name, source.info, keep_soft_bits)
    chain, feed = Chain(rate_hz, downlinks), Feed(source, stop)
    is_radio = isinstance(source, LiveSource) and source.is_radio
    recent: deque[tuple[int, int]] = deque(maxlen=1)

    def keep(arrivals: Iterable[Arrival]) -> None:
        nonlocal recent
        capture.framing = chain.framing
        for arrival in arrivals:
            frame = arrival.frame
            if capture.store is None:
                recent = deque(maxlen=_RECENT_SYNC_BITS // max(frame.sync_bits, 1))
            capture.keep(frame, arrival.time_s, folder)
            recent.append((frame.sync_errors, frame.sync_bits))

    try:
        with closing(feed.blocks()) as blocks:
            for block in blocks:
                keep(chain.process(block))
                signal = chain.demodulator.signal
                _log(capture, block, chain.demodulator, feed.clipped_fraction)
                is_low = is_starved(math.sqrt(block.power), source.info, is_radio=is_radio)
                capture.starved_blocks += is_low
                if isinstance(source, LiveSource):
                    capture.dropped_samples, capture.overflows = (
                        source.dropped_samples,
                        source.overflows,
                    )
                errors, bits = map(sum, zip((0, 0), *recent, strict=True))
                on_status(
                    Status(
                        capture.elapsed_s,
                        block,
                        signal,
                        chain.in_sync,
                        capture.frames,
                        errors / bits if bits and chain.in_sync else None,
                        feed.clipped_fraction,
                        capture.dropped_samples,
                        capture.overflows,
                        is_low,
                        next(map(describe, chain.demodulator.interference), None),
                    )
                )
        keep(chain.flush())
        capture.failure = feed.failure
    except OSError as error:
        capture.failure = _write_failure(error)
    return capture


def _log(capture: Capture, block: Block, demodulator: Demodulator, clipped_fraction: float) -> None:
    assert capture.info is not None
    start_s = capture.elapsed_s
    capture.elapsed_s = (block.first_sample + block.core_stop) / capture.info.rate_hz
    capture.had_samples |= block.power > 0
    capture.clipped_fraction = max(capture.clipped_fraction, clipped_fraction)
    if block.power and not capture.frames:
        piece = block.samples[block.core_start :][:_MIRROR_SAMPLES]
        mirroring = abs(piece @ piece) / (np.vdot(piece, piece).real + 1e-30)
        capture.least_mirroring = min(capture.least_mirroring, float(mirroring))
        if demodulator.spectrum:
            capture.greatest_relief_db = max(
                capture.greatest_relief_db, demodulator.spectrum.relief_db
            )
    signal = demodulator.signal
    tally = capture.while_locked if signal and signal.locked else capture.while_searching
    tally.add(demodulator.interference)
    if signal and signal.locked:
        capture.locked_blocks[signal.bit_rate_hz] += 1
        capture.signal_log.extend(
            ((start_s + capture.elapsed_s) / 2, signal.carrier_hz, signal.ebn0)
        )


def capture_files(
    files: Sequence[FrameFile],
    downlinks: Sequence[Downlink],
    folder: Path | None,
    stop: threading.Event,
    span_s: tuple[float, float],
) -> Capture:
    """Frame files have no sample clock, so `span_s` is counted in frames at their nominal rate."""
    framings = {import_module(row.framing.module).LAYOUT: row.framing for row in downlinks}
    for file in files:
        if file.layout not in framings or file.layout != files[0].layout:
            wanted = downlinks[0].title if len(downlinks) == 1 else files[0].description
            raise ReceiveError(
                f"{file.name} holds {file.description}, not {wanted}. "
                "Decode it by itself, with no --downlink."
            )
    capture = Capture(files[0].name, framing=framings[files[0].layout])
    period_s = files[0].layout.frame_bits / framings[files[0].layout].bit_rate_hz
    try:
        for number, frame in enumerate(frame for file in files for frame in file.read()):
            if stop.is_set() or (number + 0.5) * period_s >= span_s[1]:
                break
            if (number + 0.5) * period_s >= span_s[0]:
                capture.keep(frame, math.nan, folder)
    except OSError as error:
        capture.failure = _write_failure(error)
    return capture
