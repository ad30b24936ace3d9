"""Find a PSK signal, which has no carrier to find it by: first its place in the band, then its clock.

A wide signal is taken to be the strongest band as wide as its symbol rate. A narrow one may have
stronger neighbours, so it is sought by its shape: a hump as wide as the symbol rate, with lower
shoulders. A morphological opening of the spectrum first removes whatever is narrower, such as
pagers and spurs. Each hump is then tested for the clock of every keying.

In: a block. Out: each `Tuning` that is worth trying it with.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from demod.block import IQ, Block, Floats, Reals
from demod.interference.spurs import MAX_SPURS
from demod.interference.stft import fft_in_place, power_of
from demod.psk.baseband import Baseband, to_baseband
from demod.psk.block_symbols import Tuning, filtered_samples, without_spurs
from demod.psk.keying import Keying
from demod.psk.notch import notch
from demod.psk.offset_timing import find_clock_and_frequency
from demod.psk.symbol_timing import find_centre, find_clock
from demod.results import CarrierWindow
from demod.spectrum import measure_spectrum

# Detection is spent on every block that holds nothing, so of a wide signal it looks only at so many
# samples, at the end of the core.
_DETECTION_SAMPLES = 50_000
# `CarrierWindow` takes a Manchester bit rate. This many symbol rates occupy about the same band.
_EQUIVALENT_BIT_RATE_RATIO = 0.4
# A tone with more than this share of the power, -25 dB, may be worth cancelling.
_HARMFUL_SPUR_POWER_SHARE = 0.003
# One with more than this share is none of the signal's own lines, and could itself pass for QPSK.
_SURE_SPUR_POWER_SHARE = 0.1
_SPUR_SPECTRUM_SEGMENTS = 4

# The spectrum for finding humps has bins of about this many symbol rates. A few averages show that
# there is one, but leave its centre uncertain by a tenth of the symbol rate. Many are used for that.
_BIN_SYMBOL_RATES = 0.03
SEARCH_SEGMENTS, _CENTRING_SEGMENTS = 32, 512
# In symbol rates: what is narrower is removed, and then the top is compared with the shoulders.
_OPENING_WIDTH = 0.45
_TOP_REACH = 0.42
_SHOULDERS = (0.6, 0.85)
# A signal that can just be decoded stands 2.3 dB high or more. Noise seldom reaches this.
_MIN_HUMP_DB = 1.5
_MAX_HUMPS = 3
# In symbol rates: how far from a hump's centre the carrier may be.
_ACQUISITION_REACH = 0.16
# Fewer are too few for a spectrum, and far less than a frame.
_MIN_BASEBAND_SAMPLES = 8192
# A hump with no clock is left alone for so many blocks, unless it has grown by so much.
_RETRY_BLOCKS = 4
_RETRY_GROWTH_DB = 1.0


class Hump(NamedTuple):
    centre_hz: float
    height_db: float


class Spurs(NamedTuple):
    frequencies_hz: tuple[float, ...]
    are_sure: bool


def likely_spurs(base: Baseband) -> Spurs:
    """Randomised data has no spectral lines of its own, so every strong tone is a suspect."""
    spectrum = measure_spectrum(base.samples, base.rate_hz, _SPUR_SPECTRUM_SEGMENTS)
    shares = spectrum.tone_powers / (spectrum.density.sum() * spectrum.bin_hz)
    harmful_hz = spectrum.tones_hz[shares > _HARMFUL_SPUR_POWER_SHARE][:MAX_SPURS]
    are_sure = bool((shares > _SURE_SPUR_POWER_SHARE).any())
    return Spurs(tuple((base.centre_hz + harmful_hz).tolist()), are_sure)


@lru_cache(maxsize=4)
def _window(size: int) -> Floats:
    return np.blackman(size).astype(np.float32)


def _around(values: Reals, reach: int) -> Reals:
    """As (bin, neighbour). The band's two edges are neighbours."""
    places = np.arange(-reach, values.size + reach)
    return sliding_window_view(values.take(places, mode="wrap"), 2 * reach + 1)


def find_humps(samples: IQ, symbol_rate_cycles: float, averages: int) -> list[tuple[float, float]]:
    """The centre of each, in cycles a sample, and its height in dB. The highest comes first."""
    size = 1 << round(-np.log2(_BIN_SYMBOL_RATES * symbol_rate_cycles))
    segments = samples[: samples.size // size * size].reshape(-1, size)
    if len(segments) == 0:
        return []
    chosen = segments[:: max(len(segments) // averages, 1)]
    level_db = 10 * np.log10(power_of(fft_in_place(chosen * _window(size))).mean(axis=0) + 1e-20)

    rate_bins = symbol_rate_cycles * size
    reach = round(_OPENING_WIDTH * rate_bins / 2)
    opened_db = _around(_around(level_db, reach).min(axis=1), reach).max(axis=1)
    reach = round(_SHOULDERS[1] * rate_bins)
    offsets = np.abs(np.arange(-reach, reach + 1)) / rate_bins
    is_top, is_shoulder = offsets < _TOP_REACH, offsets > _SHOULDERS[0]
    heights_db = _around(opened_db, reach) @ (
        is_top / is_top.sum() - is_shoulder / is_shoulder.sum()
    )

    humps: list[tuple[float, float]] = []
    while len(humps) < _MAX_HUMPS and heights_db.max() > _MIN_HUMP_DB:
        peak = int(heights_db.argmax())
        # A strong signal's hump has a flat top, so its centroid is taken.
        near = np.arange(peak - reach, peak + reach + 1)
        weights = np.maximum(heights_db.take(near, mode="wrap") - heights_db[peak] / 2, 0)
        centre_cycles = (weights @ near / weights.sum() / size + 0.5) % 1 - 0.5
        humps.append((float(centre_cycles), float(heights_db[peak])))
        heights_db.put(near, 0, mode="wrap")
    return humps


def clock_line(base: Baseband, keying: Keying, centre_hz: float) -> tuple[float, float] | None:
    """How far the keying's clock stands over the noise, and the carrier in Hz. None if it does not."""
    samples_per_symbol = base.rate_hz / keying.symbol_rate_hz
    centre_cycles = (centre_hz - base.centre_hz) / base.rate_hz
    if not keying.is_offset:
        clock = find_clock(base.samples, samples_per_symbol, centre_cycles)
        return None if clock is None else (clock.line_to_noise, centre_hz)
    filtered = filtered_samples(base, samples_per_symbol, centre_cycles)
    reach_cycles = _ACQUISITION_REACH / samples_per_symbol
    if (found := find_clock_and_frequency(filtered, samples_per_symbol, reach_cycles)) is None:
        return None
    clock, error_cycles = found
    return clock.line_to_noise, centre_hz + error_cycles * base.rate_hz


class Acquirer:
    """The keyings are all narrow, or all wide."""

    def __init__(self, rate_hz: float, keyings: Sequence[Keying], window: CarrierWindow) -> None:
        self._rate_hz = rate_hz
        self._keyings = keyings
        self._symbol_rate_hz = min(each.symbol_rate_hz for each in keyings)
        self._window = window
        self._block_count = 0
        self._failures: list[tuple[Hump, int]] = []
        """Each with the block in which it showed no clock."""

    def search(self, block: Block) -> Iterator[Tuning]:
        """The likeliest first. To ask for the next is to say that the last one failed."""
        self._block_count += 1
        if block.power and self._keyings[0].is_narrow:
            yield from self._search_humps(block)
        elif block.power:
            yield from self._search_whole(block)

    def _is_allowed(self, centre_hz: float) -> bool:
        return self._window.holds(centre_hz, _EQUIVALENT_BIT_RATE_RATIO * self._symbol_rate_hz)

    def _tunings(self, base: Baseband, centre_hz: float) -> list[Tuning]:
        """One for each keying whose clock shows, the likeliest first.

        OQPSK leads, since it can pass for QPSK, while QPSK has no lines in its square.
        """
        found = [
            (each.is_offset, *line, each)
            for each in self._keyings
            if (line := clock_line(base, each, centre_hz))
        ]
        found.sort(key=lambda each: each[:2], reverse=True)
        return [Tuning(keying, carrier_hz) for _, _, carrier_hz, keying in found]

    def _search_whole(self, block: Block) -> list[Tuning]:
        if block.core_stop < _DETECTION_SAMPLES:
            return []
        samples = block.with_bursts().samples[: block.core_stop][-_DETECTION_SAMPLES:]
        centre_hz = self._rate_hz * find_centre(samples, self._rate_hz / self._symbol_rate_hz)
        if not self._is_allowed(centre_hz):
            return []
        for each in block.versions():
            samples = each.samples[: block.core_stop][-_DETECTION_SAMPLES:]
            if tunings := self._tunings(Baseband(samples, self._rate_hz, 0, 0, 1), centre_hz):
                return tunings
        return []

    def _has_failed_lately(self, hump: Hump) -> bool:
        return any(
            abs(hump.centre_hz - failed.centre_hz) < _TOP_REACH * self._symbol_rate_hz
            and hump.height_db < failed.height_db + _RETRY_GROWTH_DB
            for failed, _ in self._failures
        )

    def _search_humps(self, block: Block) -> Iterator[Tuning]:
        oldest = self._block_count - _RETRY_BLOCKS
        self._failures = [each for each in self._failures if each[1] > oldest and not block.is_last]
        core = block.samples[block.core_start : block.core_stop]
        symbol_rate_cycles = self._symbol_rate_hz / self._rate_hz
        for centre_cycles, height_db in find_humps(core, symbol_rate_cycles, SEARCH_SEGMENTS):
            hump = Hump(centre_cycles * self._rate_hz, height_db)
            if not self._is_allowed(hump.centre_hz) or self._has_failed_lately(hump):
                continue
            if (centre_hz := self._centre_hz(core, hump)) is not None:
                yield from self._test_hump(block, centre_hz)
            self._failures.append((hump, self._block_count))

    def _centre_hz(self, core: IQ, hump: Hump) -> float | None:
        """From a longer average than the search can afford. None if the hump was only chance."""
        humps = find_humps(core, self._symbol_rate_hz / self._rate_hz, _CENTRING_SEGMENTS)
        near_hz = [
            cycles * self._rate_hz
            for cycles, _ in humps
            if abs(cycles * self._rate_hz - hump.centre_hz) < _TOP_REACH * self._symbol_rate_hz
        ]
        return near_hz[0] if near_hz else None

    def _test_hump(self, block: Block, centre_hz: float) -> list[Tuning]:
        base = to_baseband(block, self._rate_hz, self._keyings[0], centre_hz)
        if base.samples.size < _MIN_BASEBAND_SAMPLES:
            return []
        # Squared, a strong spur or pager would bury the clock's lines.
        notched, _ = notch(base, self._symbol_rate_hz)
        if tunings := self._tunings(notched, centre_hz):
            return tunings
        # A little of a tone leaks past the notch, but a tone can be subtracted.
        if not (spurs_hz := likely_spurs(base).frequencies_hz):
            return []
        tunings = self._tunings(without_spurs(base, spurs_hz, self._symbol_rate_hz)[0], centre_hz)
        return [replace(each, spurs_hz=spurs_hz) for each in tunings]
