"""The convolutional (Forney) interleaver of LRPT at 80 kBd, and its synchroniser.

Coded bits are dealt in turn to 36 branches, and branch b delays its bits by b × 2,048 turns. So a
fade of a few seconds costs every frame some bits, and no frame all. A marker of eight bits is then
put before every 72.

The marker is found by folding the stream at its period. That also shows which arms are inverted or
exchanged, and is repeated for every window, so a slip of under half a period costs little. A longer
one cannot be measured, and spoils most of what is then in the branches. Bits that lay before the
recording or after it are erasures, and frames decode as soon as about two thirds are there.

In: soft values. Out: those in the coder's order, 17.9 s late.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from framing.frame import Soft, bits_to_signs

MARKER_BITS = np.unpackbits(np.array([0x27], np.uint8))
DATA_BITS = 72
PERIOD_BITS = MARKER_BITS.size + DATA_BITS
BRANCHES = 36
DELAY_STEP_TURNS = 2048
LONGEST_DELAY_TURNS = (BRANCHES - 1) * DELAY_STEP_TURNS

# A signal that can just be decoded scores 17 over this many periods. A reading that is one bit out
# can match seven of the marker's eight bits, and scores 2 less.
_WINDOW_PERIODS = 64
_WINDOW_BITS = _WINDOW_PERIODS * PERIOD_BITS
_MIN_SIGMAS = 8.0
_CHANGE_SIGMAS = 1.5
# So many windows in a row must agree, before a stream is taken to be interleaved.
_WINDOWS_TO_ACQUIRE = 3
_TURNS_PER_WINDOW = _WINDOW_PERIODS * DATA_BITS // BRANCHES
# A longer fade leaves nothing in the branches that is worth waiting for.
_MAX_FADE_WINDOWS = LONGEST_DELAY_TURNS // _TURNS_PER_WINDOW
_RING_TURNS = LONGEST_DELAY_TURNS + _TURNS_PER_WINDOW
_READINGS = 12


def _sources(reading: int, size: int) -> tuple[NDArray[np.int64], Soft]:
    """Where each value lies from the marker's start, and its sign.

    Bit 0 of `reading` inverts I, and bit 1 inverts Q. Bit 2 says that they are exchanged, and bit 3
    that they are exchanged in pairs that begin half a symbol early.
    """
    places = np.arange(size)
    signs = np.where(reading >> (places & 1) & 1, -1, 1).astype(np.int8)
    if reading & 4:
        places = places ^ 1
    elif reading & 8:
        places = ((places + 1) ^ 1) - 1
    return places, signs


@cache
def _window_sources(reading: int) -> tuple[NDArray[np.int64], Soft]:
    return _sources(reading, _WINDOW_BITS)


def _templates() -> NDArray[np.float32]:
    """As (reading and offset, bit of a period): what a correlator for each must multiply by."""
    templates = np.zeros((_READINGS, PERIOD_BITS, PERIOD_BITS), np.float32)
    offsets = np.arange(PERIOD_BITS)[:, None]
    for reading, own in enumerate(templates):
        places, signs = _sources(reading, MARKER_BITS.size)
        own[offsets, (offsets + places) % PERIOD_BITS] = signs * bits_to_signs(MARKER_BITS)
    return templates.reshape(-1, PERIOD_BITS)


_TEMPLATES = _templates()


def _sigmas(window: Soft) -> NDArray[np.float32]:
    """The score of each reading and offset, which has unit variance for random data."""
    values = window.astype(np.float32)
    energy = float(values @ values) * MARKER_BITS.size / PERIOD_BITS
    return _TEMPLATES @ values.reshape(-1, PERIOD_BITS).sum(axis=0) / (np.sqrt(energy) + 1e-9)


def _has_only_marker(values: Soft, template: NDArray[np.float32]) -> bool:
    """A tone or an idle pattern may match the marker too, but then the whole period repeats."""
    energy = np.square(values.reshape(-1, PERIOD_BITS).sum(axis=0, dtype=np.float64))
    return bool(energy[template != 0].sum() > energy[template == 0].sum())


class DelayLines:
    """Each branch's bits come out after its own number of turns. Those of before the start are zero."""

    def __init__(self, delays_turns: NDArray[np.int64]) -> None:
        self._ring = np.zeros((_RING_TURNS, BRANCHES), np.int8)
        self._turn = 0
        self._reach = BRANCHES * (np.arange(_TURNS_PER_WINDOW)[:, None] - delays_turns)
        self._reach += np.arange(BRANCHES)

    def process(self, bits: Soft) -> Soft:
        """There must be a whole number of turns."""
        turns = bits.reshape(-1, BRANCHES)
        out = np.empty_like(turns)
        for first in range(0, len(turns), _TURNS_PER_WINDOW):
            part = turns[first : first + _TURNS_PER_WINDOW]
            self._ring[(self._turn + np.arange(len(part))) % _RING_TURNS] = part
            places = BRANCHES * self._turn + self._reach[: len(part)]
            out[first : first + len(part)] = self._ring.take(places, mode="wrap")
            self._turn = (self._turn + len(part)) % _RING_TURNS
        return out.ravel()


class Deinterleaver:
    def __init__(self) -> None:
        self._delays = DelayLines(LONGEST_DELAY_TURNS - DELAY_STEP_TURNS * np.arange(BRANCHES))
        self._llr: Soft = np.zeros(PERIOD_BITS, np.int8)
        """It begins a period before the next window, so that the marker can slip back."""
        self._values_passed = 0
        self._first_value: int | None = None
        """Where the first period that was used began. None until the marker is found."""
        self._reading = 0
        self._windows_unseen = 0

    @property
    def in_sync(self) -> bool:
        return self._first_value is not None and self._windows_unseen < _MAX_FADE_WINDOWS

    def place_of(self, value: int) -> int:
        """Where in the input a value of the output would have been, had it not been delayed."""
        assert self._first_value is not None
        return (
            self._first_value + (value - LONGEST_DELAY_TURNS * BRANCHES) * PERIOD_BITS // DATA_BITS
        )

    def process(self, llr: Soft) -> Soft:
        self._llr = np.concatenate([self._llr, llr])
        while self._first_value is None:
            if self._llr.size < PERIOD_BITS + _WINDOWS_TO_ACQUIRE * _WINDOW_BITS:
                return self._llr[:0]
            self._search()
        windows = [self._llr[:0]]
        while self._llr.size >= _WINDOW_BITS + 2 * PERIOD_BITS:
            windows.append(self._next_window())
        return self._delays.process(np.concatenate(windows))

    def flush(self) -> Soft:
        if self._first_value is None:
            return self._llr[:0]
        last = self.process(np.zeros(_WINDOW_BITS + PERIOD_BITS, np.int8))
        rest = self._delays.process(np.zeros(LONGEST_DELAY_TURNS * BRANCHES, np.int8))
        return np.concatenate([last, rest])

    def _pass(self, values: int) -> None:
        self._llr = self._llr[values:]
        self._values_passed += values

    def _search(self) -> None:
        windows = self._llr[PERIOD_BITS:][: _WINDOWS_TO_ACQUIRE * _WINDOW_BITS]
        scores = np.array([_sigmas(each) for each in windows.reshape(-1, _WINDOW_BITS)])
        best = int(scores.sum(axis=0).argmax())
        # The first window need hold only the start of the signal.
        if scores[1:, best].min() > _MIN_SIGMAS and _has_only_marker(windows, _TEMPLATES[best]):
            self._reading, offset = divmod(best, PERIOD_BITS)
            self._llr = np.concatenate([np.zeros(PERIOD_BITS - offset, np.int8), self._llr])
            self._first_value = self._values_passed + offset - PERIOD_BITS
        else:
            self._pass(_WINDOW_BITS)

    def _next_window(self) -> Soft:
        """Its data bits."""
        scores = _sigmas(self._llr[PERIOD_BITS:][:_WINDOW_BITS])
        best = int(scores.argmax())
        slip = 0
        self._windows_unseen += 1
        if scores[best] > _MIN_SIGMAS:
            self._windows_unseen = 0
            if scores[best] > scores[self._reading * PERIOD_BITS] + _CHANGE_SIGMAS:
                self._reading, offset = divmod(best, PERIOD_BITS)
                slip = (offset + PERIOD_BITS // 2) % PERIOD_BITS - PERIOD_BITS // 2
        places, signs = _window_sources(self._reading)
        periods = (self._llr[PERIOD_BITS + slip + places] * signs).reshape(-1, PERIOD_BITS)
        self._pass(_WINDOW_BITS + slip)
        return periods[:, MARKER_BITS.size :].ravel()
