"""Samples that no driver reports as lost, found against the wall clock."""

import math

_WINDOW_S = 1.0
_LEAST_LOSS_S = 0.25
_JITTER_S = 0.02
_CLOCK_ERROR = 500e-6


class Shortfall:
    """A stream that falls behind may yet catch up from its buffers. What it stays behind by is lost."""

    def __init__(self) -> None:
        self._usual_s = self._earlier_s = self._least_s = math.inf
        self._window_start_s = -math.inf
        self._place: int | None = None
        self._lag_at_place_s = math.inf

    def observe(self, now_s: float, accounted_s: float, place: int) -> tuple[int, float] | None:
        """Given how long the samples so far last, losses included: a new loss's place and length."""
        lag_s, loss = now_s - accounted_s, None
        self._usual_s, self._least_s = min(self._usual_s, lag_s), min(self._least_s, lag_s)
        if lag_s < self._usual_s + _LEAST_LOSS_S:
            self._place, self._lag_at_place_s = None, math.inf
        elif lag_s < self._lag_at_place_s - _JITTER_S:
            # The gap comes after the last of what the buffers held.
            self._place, self._lag_at_place_s = place, lag_s
        if now_s - self._window_start_s >= _WINDOW_S:
            behind_s = self._least_s - self._usual_s
            is_catching_up = self._least_s < self._earlier_s - _JITTER_S
            was_behind = self._earlier_s > self._usual_s + _LEAST_LOSS_S
            if (
                self._place is not None
                and behind_s > _LEAST_LOSS_S
                and was_behind
                and not is_catching_up
            ):
                loss, self._least_s = (self._place, behind_s), self._usual_s
            self._usual_s += _CLOCK_ERROR * _WINDOW_S
            self._earlier_s, self._least_s, self._window_start_s = self._least_s, math.inf, now_s
        return loss
