"""A software AGC, for `--gain auto` on a radio that has none.

At the start it corrects the gain by 20 log10(target rms / measured rms) dB, a few times over.
Unlike the usual AGC it then stops tracking, and only steps down if the ADC clips, since every
change of gain costs bits.

In: samples with a full scale of 1. Out: calls that set the radio's gain, in dB.
"""

import math
from collections.abc import Callable

import numpy as np

from sdr.source import IQ

# As a share of full scale. Eight bits still resolve it, and it leaves room for the signal to rise.
_TARGET_RMS = 0.12
# Keeps the step finite when the samples are all zero.
_LEAST_RMS = 1e-3
# Gain comes in coarse steps, so the target may never be met more closely than this.
_TOLERANCE_DB = 2.0
_MAX_SETTLING_STEPS = 6
# When over this share of the values lie beyond this fraction of full scale, the power is halved.
_CLIPPED_SHARE = 0.01
_CLIPPED_LEVEL = 0.98
_STEP_DOWN_DB = 3.0


class GainControl:
    def __init__(self, set_gain: Callable[[float], None], low_db: float, high_db: float) -> None:
        self._set_gain = set_gain
        self._low_db = low_db
        self._high_db = high_db
        self._gain_db = (low_db + high_db) / 2
        set_gain(self._gain_db)

    def _step(self, step_db: float) -> bool:
        """False if the gain is at the end of its range already."""
        gain_db = float(np.clip(self._gain_db + step_db, self._low_db, self._high_db))
        if gain_db == self._gain_db:
            return False
        self._gain_db = gain_db
        self._set_gain(gain_db)
        return True

    def settle(self, fresh_samples: Callable[[], IQ]) -> None:
        """`fresh_samples` must give samples that were taken since the gain last changed."""
        for _ in range(_MAX_SETTLING_STEPS):
            samples = fresh_samples()
            if samples.size == 0:
                return
            error_db = 20 * math.log10(_TARGET_RMS / (float(samples.std()) + _LEAST_RMS))
            if abs(error_db) < _TOLERANCE_DB:
                return
            has_moved = self._step(error_db)
            if not has_moved:
                return

    def reduce_if_clipping(self, samples: IQ) -> None:
        clipped_share = np.mean(np.abs(samples.view(np.float32)) > _CLIPPED_LEVEL)
        if clipped_share > _CLIPPED_SHARE:
            self._step(-_STEP_DOWN_DB)
