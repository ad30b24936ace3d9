"""`--gain auto` for a radio with no AGC. Once set it only steps down, since every step costs bits."""

import math
from collections.abc import Callable

import numpy as np

from sdr.source import IQ

# Of full scale. Eight bits still resolve it, and it leaves room for the signal to rise.
_WANTED_RMS = 0.12
_CLOSE_DB = 2.0
_TRIES = 6
_CLIPPED_LEVEL, _CLIPPED_SHARE = 0.98, 0.01
_STEP_DOWN_DB = 3.0


class GainControl:
    def __init__(self, set_gain: Callable[[float], None], low_db: float, high_db: float) -> None:
        self._set_gain, self._range_db = set_gain, (low_db, high_db)
        self._gain_db = (low_db + high_db) / 2
        set_gain(self._gain_db)

    def _move(self, step_db: float) -> bool:
        before_db, self._gain_db = (
            self._gain_db,
            float(np.clip(self._gain_db + step_db, *self._range_db)),
        )
        if self._gain_db != before_db:
            self._set_gain(self._gain_db)
        return self._gain_db != before_db

    def settle(self, fresh_samples: Callable[[], IQ]) -> None:
        for _ in range(_TRIES):
            if (samples := fresh_samples()).size == 0:
                return
            short_db = 20 * math.log10(_WANTED_RMS / (float(samples.std()) + 1e-3))
            if abs(short_db) < _CLOSE_DB or not self._move(short_db):
                return

    def watch(self, samples: IQ) -> None:
        if np.mean(np.abs(samples.view(np.float32)) > _CLIPPED_LEVEL) > _CLIPPED_SHARE:
            self._move(-_STEP_DOWN_DB)
