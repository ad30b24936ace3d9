"""QPSK with root-raised-cosine pulses, a block at a time: clock, match, carrier, equalise."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter

import numpy as np

from demod.block import IQ, Block, Floats
from demod.interference.findings import Interference
from demod.interference.spurs import cancel_all
from demod.interference.stft import power_of, transform
from demod.psk import kernels
from demod.psk.kernels import GROUP_SYMBOLS
from demod.psk.symbol_timing import SymbolClock, find_centre, find_clock, root_raised_cosine
from demod.results import CarrierWindow, SignalEstimate, SoftBits
from demod.spectrum import Spectrum, measure_spectrum

_GLANCE_SAMPLES = 50_000
_FRACTIONS = 64
_FIT_SYMBOLS = 1 << 15
_LEAST_CARRIER_PROMINENCE = 22.0
_SMOOTHINGS = [np.hanning(groups).astype(np.float32) for groups in (99, 41, 19)]
_HARMFUL_TONE_SHARE, _MOST_TONES = 0.003, 6
_EQUALISER_REACH = 16
_OVERLAP_SYMBOLS = 256
_SOFT_LEVEL = 24
# Of the power, in all taps but the middle one. Leaving it in costs about 0.01 dB.
_HARMLESS_ECHO = 1e-3


@lru_cache(maxsize=8)
def _taps(period: float, centre: float) -> Floats:
    """Where the signal fills the band, only a long filter can interpolate it."""
    count = 48 if period < 1.2 else 16 * int(np.ceil(period / 2.6 + 0.5 * (period < 1.6)))
    cycles = np.linspace(-0.5, 0.5, 1024)
    offsets = (
        (np.arange(_FRACTIONS)[:, None] + 0.5) / _FRACTIONS + count // 2 - 1 - np.arange(count)
    )
    taps = np.exp(2j * np.pi * offsets[..., None] * cycles) @ root_raised_cosine(
        (cycles - centre) * period
    )
    taps *= np.cos(np.pi / 2 * (2 * offsets / count) ** 2) / cycles.size
    pairs = [np.stack(each, -1) for each in ((taps.real, -taps.imag), (taps.imag, taps.real))]
    return np.stack(pairs, 1).reshape(_FRACTIONS, 2, -1).astype(np.float32)


def _match(
    samples: IQ, taps: Floats, first: float, period: float, count: int, other_core: Executor
) -> IQ:
    """The matched filter's output at `count` symbols, of which the first is at sample `first`."""
    values = samples.view(np.float32)
    symbols = np.zeros(count, np.complex64)
    half = count // 2
    later = other_core.submit(
        kernels.match, values, taps, first + half * period, period, symbols[half:]
    )
    kernels.match(values, taps, first, period, symbols[:half])
    later.result()
    return symbols


def _clearest(symbols: IQ) -> slice:
    """A stretch to fit on. The signal may begin or end within the block."""
    firsts = np.linspace(0, max(symbols.size - _FIT_SYMBOLS, 0), 5).astype(int)
    powers = np.array(
        [power_of(symbols[first : first + _FIT_SYMBOLS : 8]).mean() for first in firsts]
    )
    first = firsts[2 if powers[2] > 0.8 * powers.max() else powers.argmax()]
    return slice(first, first + _FIT_SYMBOLS)


def _level_and_noise(values: Floats) -> tuple[float, float]:
    """Of I or Q, by the second and fourth moments."""
    squares = values * values
    power = float(squares.mean()) + 1e-20
    signal = (
        max(1.5 * power**2 - 0.5 * float(squares @ squares) / squares.size, 1e-3 * power**2) ** 0.5
    )
    return signal**0.5, max(power - signal, 1e-4 * power)


def _find_carrier(symbols: IQ) -> float | None:
    """In cycles a symbol, within an eighth."""
    powers = power_of(transform(kernels.fourth_powers(symbols)[None]))[0]
    if not powers.max() > _LEAST_CARRIER_PROMINENCE * powers.mean():
        return None
    return float((powers.argmax() / powers.size + 0.5) % 1 - 0.5) / 4


def _follow_phase(symbols: IQ) -> None:
    powers = kernels.fourth_powers(symbols).reshape(-1, GROUP_SYMBOLS)
    sums = powers @ np.ones(GROUP_SYMBOLS, np.complex64)
    # The window that suits the oscillator is the one in which a group's neighbours best foretell it.
    best, _ = max((kernels.smooth(sums, each) for each in _SMOOTHINGS), key=itemgetter(1))
    phase_rad = np.unwrap(np.angle(best)) / 4
    kernels.turn(symbols, 0.0, np.cos(phase_rad) - 1j * np.sin(phase_rad))


def _fit_equaliser(symbols: IQ, taps: IQ) -> IQ:
    """By least squares, towards soft decisions on what the taps so far give."""
    values = kernels.equalise(symbols, taps).view(np.float32)
    level, noise = _level_and_noise(values)
    reach, lags = _EQUALISER_REACH, np.arange(taps.size)
    wanted = np.tanh(values * np.float32(level / noise)).view(np.complex64)[reach:-reach]
    own = np.array([np.vdot(symbols[: wanted.size], symbols[lag:][: wanted.size]) for lag in lags])
    cross = np.array([np.vdot(symbols[lag:][: wanted.size], wanted) for lag in lags])
    apart = lags - lags[:, None]
    matrix = np.where(apart >= 0, own[np.abs(apart)], own[np.abs(apart)].conj())
    fitted = np.linalg.solve(matrix + (1e-3 * own[0].real + 1e-9) * np.eye(taps.size), cross)
    return (fitted / (np.linalg.norm(fitted) + 1e-20)).astype(np.complex64)


class QpskDemodulator:
    """Gives I and Q in turn. Which quadrant is which is left to the deframer."""

    def __init__(
        self,
        sample_rate_hz: float,
        bit_rates_hz: Sequence[float],
        window: CarrierWindow,
        symbol_rate_hz: float,
    ) -> None:
        self._rate_hz, self._bit_rates_hz, self._window = sample_rate_hz, bit_rates_hz, window
        self._period = sample_rate_hz / symbol_rate_hz
        self.signal: SignalEstimate | None = None
        self.spectrum: Spectrum | None = None
        self.interference: tuple[Interference, ...] = ()
        self.rival_hz: float | None = None
        self._centre: float | None = None
        self._equaliser = np.zeros(0, np.complex64)
        self._tail: tuple[float, IQ] | None = None
        """The sample at which the next symbol is due, and those before it."""
        self._next_core_sample = 0

    def process(self, block: Block, *, confirmed: bool) -> list[SoftBits]:
        if block.core.start != self._next_core_sample:
            # Blocks have gone by unseen, so there is nothing to carry on from.
            self._centre = self._tail = None
        self._next_core_sample = block.core.stop
        self.signal = None
        self.interference = block.interference
        soft = self._receive(block)
        if soft is None:
            self._centre = self._tail = None
            return []
        return [soft]

    def _receive(self, block: Block) -> SoftBits | None:
        if not (self._bit_rates_hz and block.power):
            return None
        centre = self._glance(block)
        if centre is None:
            return None
        # The thread ends with the block: a forked process would inherit a lasting pool without it.
        with ThreadPoolExecutor(1, "qpsk") as other_core:
            # Finding the clock meanwhile is wasted only if there is a spur, and delays nothing.
            cleaning = other_core.submit(self._without_tones, block)
            clock = find_clock(block.samples, self._period, centre)
            cleaned = cleaning.result()
            if cleaned.samples is not block.samples:
                clock = find_clock(cleaned.samples, self._period, centre)
            if clock is None:
                return None
            return self._demodulate(cleaned, clock, centre, other_core)

    def _without_tones(self, block: Block) -> Block:
        """Randomised data has no lines of its own, so every tone is a spur."""
        found = measure_spectrum(block.samples, self._rate_hz, segments=4)
        least = _HARMFUL_TONE_SHARE * found.density.sum() * found.bin_hz
        tones_hz = tuple(found.tones_hz[found.tone_powers > least][:_MOST_TONES].tolist())
        spurs = [Interference("spurs", 1.0, (min(tones_hz), max(tones_hz)))] if tones_hz else []
        self.interference = (*block.interference, *spurs)
        samples, _ = cancel_all(
            block.samples, tones_hz, self._rate_hz, self._rate_hz / self._period
        )
        return replace(block, samples=samples)

    def _glance(self, block: Block) -> float | None:
        """Cheap, since it is spent on every block that holds nothing."""
        if self._centre is not None:
            return self._centre
        samples = block.samples[max(block.core_stop - _GLANCE_SAMPLES, 0) : block.core_stop]
        if samples.size < _GLANCE_SAMPLES:
            return None
        centre = find_centre(samples, self._period)
        is_allowed = self._window.holds(centre * self._rate_hz, 0.4 * self._rate_hz / self._period)
        return centre if is_allowed and find_clock(samples, self._period, centre) else None

    def _demodulate(
        self, block: Block, clock: SymbolClock, centre: float, other_core: Executor
    ) -> SoftBits | None:
        instant, period = clock
        due = self._tail[0] - block.first_sample if self._tail else block.core_start
        first = instant + period * (round((due - instant) / period) - 2 * _OVERLAP_SYMBOLS)
        stop = int((block.core_stop - first) / period) + 1
        groups = (stop + _OVERLAP_SYMBOLS) // GROUP_SYMBOLS
        taps = _taps(self._period, round(centre * 256) / 256)
        symbols = _match(block.samples, taps, first, period, groups * GROUP_SYMBOLS, other_core)
        clearest = _clearest(symbols)
        unturned, trial = np.ones(groups, np.complex64), symbols[clearest].copy()
        kernels.turn(trial, centre * period, unturned)
        if groups < _SMOOTHINGS[0].size or (cycles := _find_carrier(trial)) is None:
            return None
        kernels.turn(symbols, centre * period + cycles, unturned)
        _follow_phase(symbols)
        if self._tail is None:
            self._equaliser = np.zeros(2 * _EQUALISER_REACH + 1, np.complex64)
            self._equaliser[_EQUALISER_REACH] = 1
        for _ in range(1 if self._tail else 5):
            self._equaliser = _fit_equaliser(symbols[clearest], self._equaliser)
        if 1 - abs(self._equaliser[_EQUALISER_REACH]) ** 2 > _HARMLESS_ECHO:
            symbols = kernels.equalise(symbols, self._equaliser)
        level, noise = _level_and_noise(symbols[clearest].view(np.float32))
        before, own = np.split(symbols[_OVERLAP_SYMBOLS:stop], [_OVERLAP_SYMBOLS])
        continues = self._tail is not None
        if self._tail is not None:
            quarters = round(float(np.angle(np.vdot(before, self._tail[1]))) / (np.pi / 2))
            symbols *= np.complex64(1j**quarters)
        self._tail = (
            block.first_sample + first + stop * period,
            symbols[stop - _OVERLAP_SYMBOLS : stop].copy(),
        )
        self._centre, bit_rate_hz = centre + cycles / period, self._bit_rates_hz[0]
        ebn0 = level**2 / noise * self._rate_hz / period / bit_rate_hz
        self.signal = SignalEstimate(bit_rate_hz, self._centre * self._rate_hz, ebn0, True)
        llr = kernels.quantise(own.view(np.float32), _SOFT_LEVEL / level)
        start = block.first_sample + first + 2 * _OVERLAP_SYMBOLS * period
        return SoftBits(llr, bit_rate_hz, start, period / 2, continues)
