"""Keep a reception's statistics, block by block, for the display, the report and the diagnosis."""

import math
from array import array
from collections import Counter

import numpy as np

from demod.block import IQ, Block
from demod.results import Demodulator
from sdr.live import LiveSource
from sdr.source import Source
from seastar_sdr.chain.chain import Chain
from seastar_sdr.reception.interference import STARVED, InterferenceTally, describe, is_starved
from seastar_sdr.reception.likeness import LIKENESS_SAMPLES, Likeness, likeness_of
from seastar_sdr.reception.observer import Status
from seastar_sdr.reception_log import ReceptionLog, RecordedClock, Samples
from seastar_sdr.tracking.site import Aim

# Enough for noise to show a circularity coefficient of only about 0.02.
_CIRCULARITY_SAMPLES = 4096
# Until there are frames, one block in so many is classified. So is any block whose power is this
# many times that of the strongest so far, so that a short signal is not missed.
_BLOCKS_PER_CLASSIFICATION = 16
_STRONGER_RATIO = 1.1
_VHF_BELOW_HZ = 300e6


def _circularity_coefficient(samples: IQ) -> float:
    """|Σ x²| / Σ |x|²: near 0 for a radio's samples, and 1 where I and Q are one signal."""
    return float(abs(samples @ samples) / (np.vdot(samples, samples).real + 1e-30))


class Meter:
    def __init__(self, source: Source) -> None:
        self.info = source.info
        self._live = source if isinstance(source, LiveSource) else None
        self._is_radio = self._live is not None and self._live.is_radio
        self.elapsed_s = 0.0

        # The ADC's level.
        self.had_samples = False
        self.peak_clipped_fraction = 0.0
        self._clipped_fraction = 0.0
        self._is_starved_now = False
        self._starved_blocks = 0

        # The signal, and what else is in the band.
        self._is_locked_to_vhf = False
        self.locked_blocks: Counter[float] = Counter()
        """By bit rate."""
        self._signal_log = array("d")
        self._other_satellite_hz: float | None = None
        self._while_locked = InterferenceTally()
        self._while_searching = InterferenceTally()

        # What came before the first frame, in case none ever comes.
        self.least_circularity_coefficient = 1.0
        self.greatest_ripple_db = 0.0
        """How far the spectrum was from flat."""
        self._likenesses: Counter[Likeness] = Counter()
        self._next_block_to_classify = 0
        self._strongest_classified_power = 0.0

    def log(self, block: Block, chain: Chain, clipped_fraction: float, frames: int) -> None:
        """Take in a block that has just been demodulated. `frames` is the count so far."""
        demodulator = chain.demodulator
        start_s = self.elapsed_s
        self.elapsed_s = (block.first_sample + block.core_stop) / self.info.rate_hz
        self._other_satellite_hz = self._other_satellite_hz or demodulator.other_carrier_hz
        self._log_level(block, clipped_fraction)
        if block.power and not frames:
            self._log_for_diagnosis(block, demodulator)
        signal = demodulator.signal
        if signal and signal.locked:
            self._while_locked.add(demodulator.interference)
            self.locked_blocks[signal.bit_rate_hz] += 1
            self._is_locked_to_vhf = chain.likeliest_framing.is_vhf
            middle_s = (start_s + self.elapsed_s) / 2
            self._signal_log.extend((middle_s, signal.carrier_hz, signal.ebn0))
        else:
            self._while_searching.add(demodulator.interference)

    def _log_level(self, block: Block, clipped_fraction: float) -> None:
        if block.power > 0:
            self.had_samples = True
        self._clipped_fraction = clipped_fraction
        self.peak_clipped_fraction = max(self.peak_clipped_fraction, clipped_fraction)
        rms = math.sqrt(block.power)
        self._is_starved_now = is_starved(rms, self.info, is_radio=self._is_radio)
        if self._is_starved_now:
            self._starved_blocks += 1

    def _log_for_diagnosis(self, block: Block, demodulator: Demodulator) -> None:
        samples = block.samples[block.core_start :][:_CIRCULARITY_SAMPLES]
        coefficient = _circularity_coefficient(samples)
        self.least_circularity_coefficient = min(self.least_circularity_coefficient, coefficient)
        if spectrum := demodulator.spectrum:
            self.greatest_ripple_db = max(self.greatest_ripple_db, spectrum.ripple_db)
        is_stronger = block.power > _STRONGER_RATIO * self._strongest_classified_power
        if is_stronger or self._blocks >= self._next_block_to_classify:
            self._classify(block)

    def _classify(self, block: Block) -> None:
        self._next_block_to_classify = self._blocks + _BLOCKS_PER_CLASSIFICATION
        self._strongest_classified_power = max(self._strongest_classified_power, block.power)
        samples = block.samples[block.core_start : block.core_stop][-LIKENESS_SAMPLES:]
        may_be_bytes = not (self._is_radio or self._is_starved_now)
        likeness = likeness_of(samples, self._clipped_fraction, may_be_bytes=may_be_bytes)
        self._likenesses[likeness] += 1

    @property
    def _blocks(self) -> int:
        return self._while_locked.blocks + self._while_searching.blocks

    @property
    def _dropped_samples(self) -> int:
        return self._live.dropped_samples if self._live else 0

    @property
    def _overflows(self) -> int:
        return self._live.overflows if self._live else 0

    @property
    def is_vhf(self) -> bool:
        """By the frequency, or if that is unknown, by the downlink."""
        if self.info.centre_hz:
            return self.info.centre_hz < _VHF_BELOW_HZ
        return self._is_locked_to_vhf

    @property
    def likeness(self) -> Likeness:
        """What the samples before any frame looked like.

        It is "not radio" only if most tests said so, while one sighting of QPSK is enough.
        """
        if self._likenesses["not radio"] > self._likenesses.total() / 2:
            return "not radio"
        return "wide QPSK" if self._likenesses["wide QPSK"] else "radio"

    @property
    def is_starved(self) -> bool:
        """For most of the time."""
        return self._starved_blocks > self._blocks / 2

    def interference(self, *, has_frames: bool) -> InterferenceTally:
        """What was seen while locked if there was a signal, and otherwise while searching."""
        if not has_frames and self.likeness == "not radio":
            return InterferenceTally()
        is_mostly_locked = self._while_locked.blocks > self._while_searching.blocks
        if has_frames or is_mostly_locked:
            return self._while_locked
        return self._while_searching

    def status(
        self,
        block: Block,
        chain: Chain,
        frames: int,
        bit_error_rate: float | None,
        pointing: Aim | str | None,
    ) -> Status:
        first_finding = next(iter(chain.demodulator.interference), None)
        return Status(
            elapsed_s=self.elapsed_s,
            block=block,
            signal=chain.demodulator.signal,
            in_sync=chain.in_sync,
            frames=frames,
            bit_error_rate=bit_error_rate,
            clipped_fraction=self._clipped_fraction,
            dropped_samples=self._dropped_samples,
            overflows=self._overflows,
            is_starved=self._is_starved_now,
            interference=None if first_finding is None else describe(first_finding, self.is_vhf),
            pointing=pointing,
            marks_db=chain.likeliest_framing.marks_db,
        )

    def _frequency_text(self, offset_hz: float) -> str:
        if self.info.centre_hz:
            return f"{(self.info.centre_hz + offset_hz) / 1e6:.2f} MHz"
        return f"{offset_hz / 1e3:+,.0f} kHz"

    def _warnings(self, has_frames: bool) -> tuple[str, ...]:
        warnings = []
        if self._overflows:
            warnings.append(
                f"Samples were dropped {self._overflows} time(s), "
                f"{self._dropped_samples:,} or more in all. "
                "Close other programs, shorten the USB or network path, or lower --rate."
            )
        # With no frames, the diagnosis says this instead.
        if has_frames and self.is_starved:
            warnings.append(STARVED)
        if self._other_satellite_hz is not None:
            warnings.append(
                f"Another satellite was seen, at {self._frequency_text(self._other_satellite_hz)}. "
                "Name it with --satellite or --downlink to get it."
            )
        return tuple(warnings)

    def reception_log(
        self, clock: RecordedClock | None, failure: str | None, *, has_frames: bool
    ) -> ReceptionLog:
        samples = Samples(
            rate_hz=self.info.rate_hz,
            sample_format=self.info.sample_format,
            centre_hz=self.info.centre_hz,
            duration_s=self.elapsed_s,
            dropped_samples=self._dropped_samples,
            overflows=self._overflows,
        )
        return ReceptionLog(
            name=self.info.name,
            clock=clock,
            failure=failure,
            samples=samples,
            signal_log=self._signal_log,
            interference=tuple(self.interference(has_frames=has_frames).findings(self.is_vhf)),
            warnings=self._warnings(has_frames),
        )
