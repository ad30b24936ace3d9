"""Screen an imager's calibration references, by a range check, a median test and a step test.

A reference, such as a thermometer or a view of space, gives one reading a line, and can only drift.
A reading r is believed if

1. the instrument can give it: lowest ≤ r ≤ highest;
2. it is within the tolerance of the running median of 51 such readings, as are a third of the
   readings around it. Noise fails this, and bit errors at any rate that leaves a picture do not;
3. no step parts it from the main stretch of the pass. A step is a change of the running median by
   more than tolerance × (1 + t / 1 minute), for readings a time t apart.

The believed readings are then smoothed: a Hampel filter, a running mean, and linear interpolation
across the rest.

Arrays have a value for each line. What takes the place of the other readings is the imager's choice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.voting import running_median

Reals = NDArray[np.floating]
Mask = NDArray[np.bool_]

# NOAA's references are customarily smoothed over 51 lines.
_REACH_LINES = 25
# With a tenth of the bits wrong, half of the readings are still within 8 counts.
_MIN_AGREEING_SHARE = 1 / 3
# References follow the instrument's temperature, which takes minutes to move them by a tolerance.
_DRIFT_TIME_S = 60
# One thermometer of four spoils a fifth of the lines, and must be noticed.
_FAULT_SHARE = 0.15
_MIN_FAULTY_LINES = 3
# Ten bits to a reading, doubled because the error rate is itself an estimate.
_SPOILT_READINGS_PER_BIT_ERROR = 20
# Views of one line: those within the first are averaged, and enough must be within the second.
_NEAR_VIEW_COUNTS = 6
_AGREEING_VIEW_COUNTS = 20
# A working reference changes on more than this share of lines, if only by its noise. Tuned.
_FLICKER_SHARE = 0.25
# The Hampel filter's threshold: so many median deviations, plus a floor for a reference with no noise.
_OUTLIER_DEVIATIONS = 3
_OUTLIER_FLOOR_COUNTS = 1.5


@dataclass(frozen=True)
class ReferenceLimits:
    """What a working reference can read, in its own units."""

    lowest: float
    highest: float
    tolerance: float
    """How far it can stray from the readings around it."""


@dataclass(frozen=True)
class ReferenceVerdict:
    """The verdict on one reference."""

    name: str
    bands: tuple[int, ...]
    """Those that it calibrates."""
    is_received: Mask
    is_believed: Mask
    stand_in: str | None = None
    """What is used if no reading is believed. Without one, the bands are uncalibrated."""

    def faulty_lines(self, error_rates: Reals) -> int:
        """How many readings were refused, counting only where bit errors cannot explain so many."""
        is_refused = ~self.is_believed[self.is_received]
        if is_refused.sum() < _MIN_FAULTY_LINES:
            return 0
        error_rate = local_mean(error_rates[self.is_received])
        allowed_share = _FAULT_SHARE + _SPOILT_READINGS_PER_BIT_ERROR * error_rate
        return int(np.sum(is_refused & (local_mean(is_refused) > allowed_share)))


def local_mean(values: Reals | Mask, reach: int = _REACH_LINES) -> Reals:
    """The running mean, over the values within `reach` of each: fewer at the ends."""
    totals = np.pad(np.cumsum(values, dtype=np.float64), (1, 0))
    first = np.maximum(np.arange(values.size) - reach, 0)
    end = np.minimum(np.arange(values.size) + reach + 1, values.size)
    return (totals[end] - totals[first]) / (end - first)


def _local_median(values: Reals) -> Reals:
    return running_median(values, min(_REACH_LINES, values.size - 1))


def combine_views(views: NDArray[np.integer]) -> Reals:
    """One reading from each line's views, as (line, view). NaN where they do not agree."""
    median = np.median(views, axis=1, keepdims=True)
    distance = np.abs(views - median)
    mean = np.where(distance <= _NEAR_VIEW_COUNTS, views, median).mean(axis=1)
    agreeing_share = np.mean(distance <= _AGREEING_VIEW_COUNTS, axis=1)
    return np.where(agreeing_share > _MIN_AGREEING_SHARE, mean, np.nan)


def _joined_to_main_stretch(values: Reals, time_s: Reals, tolerance: float) -> Mask:
    """Which readings no step parts from the main stretch."""
    level = _local_median(values)

    def is_step(one: int | slice, other: int | slice) -> Mask:
        drift_times = np.abs(time_s[one] - time_s[other]) / _DRIFT_TIME_S
        return np.abs(level[one] - level[other]) > tolerance * (1 + drift_times)

    starts = np.flatnonzero(is_step(np.s_[1:], np.s_[:-1])) + 1
    stretches = np.split(np.arange(values.size), starts)

    def merit(stretch: NDArray[np.intp]) -> tuple[bool, int]:
        """A working reference flickers and a stuck one does not, so that outranks length."""
        changes = np.count_nonzero(np.diff(values[stretch]))
        flickers = changes > _FLICKER_SHARE * max(stretch.size, _REACH_LINES)
        return bool(flickers), stretch.size

    main = max(range(len(stretches)), key=lambda n: merit(stretches[n]))
    is_joined = np.zeros(values.size, np.bool_)
    is_joined[stretches[main]] = True
    # Walk outwards both ways. A stretch joins if it goes on from the last one that did.
    later = stretches[main:]
    earlier = [stretch[::-1] for stretch in stretches[main::-1]]
    for outwards in (later, earlier):
        last_joined = outwards[0][-1]
        for stretch in outwards[1:]:
            if not is_step(last_joined, stretch[0]):
                is_joined[stretch] = True
                last_joined = stretch[-1]
    return is_joined


def believable(
    readings: NDArray[np.number], is_received: Mask, limits: ReferenceLimits, time_s: Reals
) -> Mask:
    """The lines whose readings pass all three tests. NaN is a reading that is known to be wrong."""
    values = readings.astype(np.float64)
    is_believed = is_received & (values >= limits.lowest) & (values <= limits.highest)
    if is_believed.any():
        possible = values[is_believed]
        is_believed[is_believed] = np.abs(possible - _local_median(possible)) <= limits.tolerance
        is_believed[is_received] &= local_mean(is_believed[is_received]) > _MIN_AGREEING_SHARE
    if is_believed.any():
        is_believed[is_believed] = _joined_to_main_stretch(
            values[is_believed], time_s[is_believed], limits.tolerance
        )
    return is_believed


def smoothed(readings: NDArray[np.number], is_believed: Mask) -> Reals:
    """A value for every line: the running mean of the believed readings, interpolated between them.

    Outliers count as the running median. All NaN if no reading is believed.
    """
    values = readings[is_believed].astype(np.float64)
    if values.size == 0:
        return np.full(readings.size, np.nan)
    medians = _local_median(values)
    deviations = np.abs(values - medians)
    is_outlier = deviations > _OUTLIER_FLOOR_COUNTS + _OUTLIER_DEVIATIONS * np.median(deviations)
    means = local_mean(np.where(is_outlier, medians, values))
    return np.interp(np.arange(readings.size), np.flatnonzero(is_believed), means)
