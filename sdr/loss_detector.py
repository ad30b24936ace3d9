"""Detect samples that were lost without any driver saying so, against the wall clock.

The method is minimum-delay filtering, as used to compare clocks across a network. The stream's lag,

    lag = wall-clock time − duration of the samples accounted for,

is a constant plus a buffering delay that is never negative. Its minimum over a window removes that
delay. A stall raises the lag only until the buffers have been drained, but a loss raises it for
good. So a loss is declared when the minimum stays above its baseline, and has stopped falling.

In: the two times, in seconds, at each delivery. Out: the place and length of each loss.
"""

import math
from typing import NamedTuple

# Many deliveries long, so that at least one of them is prompt.
_WINDOW_S = 1.0
# A smaller lag could be the operating system's scheduling.
_LEAST_LOSS_S = 0.25
# A lag must fall by more than this to count as falling.
_JITTER_S = 0.02
# The baseline may rise by this fraction of the time, since the radio's clock may be slow.
_CLOCK_ERROR = 500e-6


class SampleLoss(NamedTuple):
    place: int
    """The number of samples that were delivered before it."""
    duration_s: float


class LossDetector:
    def __init__(self) -> None:
        self._baseline_lag_s = math.inf
        self._window_start_s = -math.inf
        # The least lag in this window, and in the one before.
        self._window_lag_s = math.inf
        self._previous_window_lag_s = math.inf
        # Where the gap is, should the present lag prove to be a loss.
        self._gap_place: int | None = None
        self._lag_at_gap_s = math.inf

    def observe(self, now_s: float, accounted_s: float, place: int) -> SampleLoss | None:
        """`accounted_s` includes known losses. `place` is the number of samples delivered."""
        lag_s = now_s - accounted_s
        self._baseline_lag_s = min(self._baseline_lag_s, lag_s)
        self._window_lag_s = min(self._window_lag_s, lag_s)
        self._locate_gap(lag_s, place)
        if now_s - self._window_start_s < _WINDOW_S:
            return None
        loss = self._loss_in_window()
        # Once a loss is accounted for, the lag is back at its baseline.
        self._previous_window_lag_s = self._baseline_lag_s if loss else self._window_lag_s
        self._baseline_lag_s += _CLOCK_ERROR * _WINDOW_S
        self._window_lag_s = math.inf
        self._window_start_s = now_s
        return loss

    def _locate_gap(self, lag_s: float, place: int) -> None:
        """The gap comes after the last of what the buffers held, where the lag stops falling."""
        if lag_s < self._baseline_lag_s + _LEAST_LOSS_S:
            self._gap_place = None
            self._lag_at_gap_s = math.inf
        elif lag_s < self._lag_at_gap_s - _JITTER_S:
            self._gap_place = place
            self._lag_at_gap_s = lag_s

    def _loss_in_window(self) -> SampleLoss | None:
        if self._gap_place is None:
            return None
        behind_s = self._window_lag_s - self._baseline_lag_s
        was_behind = self._previous_window_lag_s > self._baseline_lag_s + _LEAST_LOSS_S
        is_catching_up = self._window_lag_s < self._previous_window_lag_s - _JITTER_S
        if behind_s > _LEAST_LOSS_S and was_behind and not is_catching_up:
            return SampleLoss(self._gap_place, behind_s)
        return None
