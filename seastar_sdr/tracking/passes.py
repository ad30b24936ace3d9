"""Pass prediction: when each satellite is above a site's elevation mask.

Elevation is sampled once a minute with SGP4. Each local maximum is refined by Brent's bounded
minimiser, and the rise (AOS) and set (LOS) on either side of it by Brent's root finder. Starting
from the maxima, and not from crossings of the mask, finds even a pass that is shorter than a step.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.earth import DAY_S
from seastar_sdr.tracking.orbit import STALE_DAYS, Elements, nearest
from seastar_sdr.tracking.satellites import BY_NUMBER
from seastar_sdr.tracking.site import Site

DEFAULT_MASK_DEG = 5.0

_STEP_S = 60.0
# A sampled maximum this far below the mask may still rise above it between two samples.
_NEAR_MASK_DEG = 5
# Times are shown to the second, so these are ample.
_PEAK_TOLERANCE_S = 0.05
_CROSSING_TOLERANCE_S = 0.01
# Only low orbits are accepted, and none of them stays up for an hour.
_LONGEST_PERIOD_S = 140 * 60
_LONGEST_PASS_S = 3600.0
# Two element sets put one pass seconds apart. Days overlap, so that it cannot fall between them.
_DAY_OVERLAP_S = 600
# Peaks closer than this, which is far less than an orbit, are one pass found twice.
_SAME_PASS_S = 1200
# For the Doppler shift of a satellite that is not in our table.
_USUAL_FREQUENCY_HZ = 1700e6


@dataclass(frozen=True)
class PredictedPass:
    """Times are Unix seconds: acquisition of signal, culmination, and loss of signal."""

    elements: Elements
    aos_s: float
    peak_s: float
    los_s: float
    peak_elevation_deg: float

    @property
    def frequency_hz(self) -> float:
        satellite = BY_NUMBER.get(self.elements.number)
        return satellite.frequency_hz if satellite else _USUAL_FREQUENCY_HZ


def _check_low_orbit(elements: Elements) -> None:
    if elements.period_s > _LONGEST_PERIOD_S:
        raise ReceiveError(
            f"{elements.name} takes {elements.period_s / 3600:.1f} h to go round, so it is geostationary "
            "or in another high orbit, and makes no passes to receive. Use a polar satellite's elements."
        )


def _refine_peak(function: Callable[[float], float], near_s: float) -> tuple[float, float]:
    """The time and value of the function's maximum, within a step of `near_s`."""
    best = minimize_scalar(
        lambda lag_s: -function(near_s + lag_s),
        bounds=(-_STEP_S, _STEP_S),
        options={"xatol": _PEAK_TOLERANCE_S},
    )
    return float(near_s + best.x), -float(best.fun)


def _passes_peaking_between(
    elements: Elements, site: Site, start_s: float, stop_s: float, mask_deg: float
) -> Iterator[PredictedPass]:
    def above_mask_deg(unix_s: float) -> float:
        return float(site.look(elements, unix_s).elevation_deg[0]) - mask_deg

    _check_low_orbit(elements)
    times_s = np.arange(start_s - _LONGEST_PASS_S, stop_s + _LONGEST_PASS_S, _STEP_S)
    sampled_deg = site.look(elements, times_s).elevation_deg - mask_deg
    below_mask_s = times_s[sampled_deg < 0]
    inner_deg = sampled_deg[1:-1]
    is_maximum = (inner_deg > sampled_deg[:-2]) & (inner_deg >= sampled_deg[2:])
    for near_s in times_s[1:-1][is_maximum & (inner_deg > -_NEAR_MASK_DEG)]:
        peak_s, peak_above_mask_deg = _refine_peak(above_mask_deg, near_s)
        if not (peak_above_mask_deg > 0 and start_s <= peak_s < stop_s):
            continue
        before_s = below_mask_s[below_mask_s < peak_s]
        after_s = below_mask_s[below_mask_s > peak_s]
        if before_s.size and after_s.size:
            aos_s = brentq(above_mask_deg, before_s[-1], peak_s, xtol=_CROSSING_TOLERANCE_S)
            los_s = brentq(above_mask_deg, peak_s, after_s[0], xtol=_CROSSING_TOLERANCE_S)
            yield PredictedPass(elements, aos_s, peak_s, los_s, mask_deg + peak_above_mask_deg)


def _passes_of_one_satellite(
    sets: Sequence[Elements], site: Site, start_s: float, stop_s: float, mask_deg: float
) -> list[PredictedPass]:
    """A day at a time, each from the element set whose epoch is nearest to it."""
    found: list[PredictedPass] = []
    search_stop_s = stop_s + _LONGEST_PASS_S
    for day_s in np.arange(start_s - _LONGEST_PASS_S, search_stop_s, DAY_S).tolist():
        end_s = min(day_s + DAY_S, search_stop_s)
        elements = min(sets, key=partial(Elements.age_days, unix_s=(day_s + end_s) / 2))
        from_s = day_s - _DAY_OVERLAP_S
        for predicted in _passes_peaking_between(elements, site, from_s, end_s, mask_deg):
            if not found or predicted.peak_s > found[-1].peak_s + _SAME_PASS_S:
                found.append(predicted)
    return [each for each in found if each.los_s > start_s and each.aos_s < stop_s]


def predict_passes(
    sets: Sequence[Elements],
    site: Site,
    start_s: float,
    stop_s: float,
    mask_deg: float,
    warn: Callable[[str], None],
) -> list[PredictedPass]:
    """The passes of every satellite in `sets`, in order of rise, including any under way.

    A satellite that cannot be predicted is only a warning, unless none of them can be.
    """
    passes: list[PredictedPass] = []
    errors: list[ReceiveError] = []
    numbers = sorted({each.number for each in sets})
    for number in numbers:
        own_sets = [each for each in sets if each.number == number]
        try:
            passes += _passes_of_one_satellite(own_sets, site, start_s, stop_s, mask_deg)
        except ReceiveError as error:
            errors.append(error)
            continue
        freshest = nearest(own_sets, number, start_s)
        if freshest and freshest.age_days(start_s) > STALE_DAYS:
            warn(
                f"The elements of {freshest.name} are {freshest.age_days(start_s):.0f} days from that "
                "time, so its passes may be out. Use elements from nearer the time."
            )
    if errors and len(errors) == len(numbers):
        raise errors[0]
    for problem in errors:
        warn(str(problem))
    return sorted(passes, key=lambda each: each.aos_s)
