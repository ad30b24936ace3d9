"""Keep the figures of a signal as its blocks go by."""

import math
from array import array
from collections import Counter

import numpy as np

from demod.block import Block
from demod.results import Demodulator
from sdr.live import LiveSource
from sdr.source import Source
from seastar_sdr.chain.chain import Chain
from seastar_sdr.reception.interference import STARVED, Tally, describe, is_starved
from seastar_sdr.reception.likeness import SAMPLES, Likeness, likeness_of
from seastar_sdr.reception.observer import Status
from seastar_sdr.reception_log import ReceptionLog, RecordedClock, Samples
from seastar_sdr.tracking.site import Aim

_MIRROR_SAMPLES = 4096
# Until there are frames, one block in so many is looked at closely, and any that is the strongest yet.
_BLOCKS_PER_LOOK = 16
_STRONGER_RATIO = 1.1


class Meter:
    def __init__(self, source: Source) -> None:
        self.info, self._live = source.info, source if isinstance(source, LiveSource) else None
        self.elapsed_s = self.most_clipped = self.greatest_relief_db = self._clipped_now = 0.0
        self.had_samples = self._is_starved_now = False
        self.least_mirroring = 1.0
        """1 where the spectrum is its own mirror image, as when I and Q are not independent."""
        self.locked_blocks: Counter[float] = Counter()
        """By bit rate."""
        self._signal_log, self._starved_blocks = array("d"), 0
        self._rival_hz: float | None = None
        self._while_locked, self._while_searching = Tally(), Tally()
        self._likenesses: Counter[Likeness] = Counter()
        self._next_look = 0
        self._power_looked_at = 0.0

    def log(self, block: Block, demodulator: Demodulator, clipped: float, frames: int) -> None:
        start_s = self.elapsed_s
        self.elapsed_s = (block.first_sample + block.core_stop) / self.info.rate_hz
        self._rival_hz = self._rival_hz or demodulator.rival_hz
        self.had_samples |= block.power > 0
        self._clipped_now, self.most_clipped = clipped, max(self.most_clipped, clipped)
        is_radio = self._live is not None and self._live.is_radio
        self._is_starved_now = is_starved(math.sqrt(block.power), self.info, is_radio=is_radio)
        self._starved_blocks += self._is_starved_now
        if block.power and not frames:
            piece = block.samples[block.core_start :][:_MIRROR_SAMPLES]
            mirroring = abs(piece @ piece) / (np.vdot(piece, piece).real + 1e-30)
            self.least_mirroring = min(self.least_mirroring, float(mirroring))
            if spectrum := demodulator.spectrum:
                self.greatest_relief_db = max(self.greatest_relief_db, spectrum.relief_db)
            self._look_closely(block, may_be_bytes=not (is_radio or self._is_starved_now))
        if (signal := demodulator.signal) and signal.locked:
            self._while_locked.add(demodulator.interference)
            self.locked_blocks[signal.bit_rate_hz] += 1
            self._signal_log.extend(
                ((start_s + self.elapsed_s) / 2, signal.carrier_hz, signal.ebn0)
            )
        else:
            self._while_searching.add(demodulator.interference)

    def _look_closely(self, block: Block, *, may_be_bytes: bool) -> None:
        is_stronger = block.power > _STRONGER_RATIO * self._power_looked_at
        if not is_stronger and self._blocks < self._next_look:
            return
        self._next_look = self._blocks + _BLOCKS_PER_LOOK
        self._power_looked_at = max(self._power_looked_at, block.power)
        samples = block.samples[block.core_start : block.core_stop][-SAMPLES:]
        self._likenesses[likeness_of(samples, self._clipped_now, may_be_bytes=may_be_bytes)] += 1

    @property
    def _blocks(self) -> int:
        return self._while_locked.blocks + self._while_searching.blocks

    @property
    def likeness(self) -> Likeness:
        """Of what came before any frame. A signal need show only once."""
        if 2 * self._likenesses["not radio"] > self._likenesses.total():
            return "not radio"
        return "wide QPSK" if self._likenesses["wide QPSK"] else "radio"

    @property
    def is_starved(self) -> bool:
        return 2 * self._starved_blocks > self._blocks

    def interference(self, has_frames: bool) -> Tally:
        if not has_frames and self.likeness == "not radio":
            return Tally()
        is_mostly_locked = self._while_locked.blocks > self._while_searching.blocks
        return self._while_locked if has_frames or is_mostly_locked else self._while_searching

    def _losses(self) -> tuple[int, int]:
        return (self._live.dropped_samples, self._live.overflows) if self._live else (0, 0)

    def status(
        self,
        block: Block,
        chain: Chain,
        frames: int,
        error_rate: float | None,
        pointing: Aim | str | None,
    ) -> Status:
        demodulator = chain.demodulator
        state = self.elapsed_s, block, demodulator.signal, chain.in_sync, frames, error_rate
        trouble = next(map(describe, demodulator.interference), None)
        return Status(
            *state, self._clipped_now, *self._losses(), self._is_starved_now, trouble, pointing
        )

    def _rival(self) -> tuple[str, ...]:
        if (offset_hz := self._rival_hz) is None:
            return ()
        centre_hz = self.info.centre_hz
        where = (
            f"{(centre_hz + offset_hz) / 1e6:.2f} MHz"
            if centre_hz
            else f"{offset_hz / 1e3:+,.0f} kHz"
        )
        return (
            f"Another satellite was seen, at {where}. Name it with --satellite or --downlink to get it.",
        )

    def reception_log(
        self, clock: RecordedClock | None, failure: str | None, has_frames: bool
    ) -> ReceptionLog:
        info, (dropped, overflows) = self.info, self._losses()
        losses = (
            f"Samples were dropped {overflows} time(s), {dropped:,} or more in all. "
            "Close other programs, shorten the USB or network path, or lower --rate."
        )
        return ReceptionLog(
            info.name,
            clock,
            failure,
            Samples(
                info.rate_hz, info.sample_format, info.centre_hz, self.elapsed_s, dropped, overflows
            ),
            self._signal_log,
            tuple(self.interference(has_frames).findings()),
            (losses,) * bool(overflows)
            + (STARVED,) * (has_frames and self.is_starved)
            + self._rival(),
        )
