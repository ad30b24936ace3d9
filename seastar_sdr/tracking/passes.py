"""When satellites are above a site's mask."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.orbit import STALE_DAYS, Elements, nearest
from seastar_sdr.tracking.satellites import BY_NUMBER
from seastar_sdr.tracking.site import Site

DEFAULT_MASK_DEG = 5.0

_STEP_S = 60.0
_DAY_S = 86_400.0
# No orbit that we accept stays up for longer.
_LONGEST_PASS_S = 3600.0
_LONGEST_PERIOD_S = 140 * 60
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
        ours = BY_NUMBER.get(self.elements.number)
        return ours.frequency_hz if ours else _USUAL_FREQUENCY_HZ


def _passes_peaking(
    elements: Elements, site: Site, start_s: float, stop_s: float, mask_deg: float
) -> Iterator[PredictedPass]:
    if elements.period_s > _LONGEST_PERIOD_S:
        raise ReceiveError(
            f"{elements.name} takes {elements.period_s / 3600:.1f} h to go round, so it is geostationary "
            "or in another high orbit, and makes no passes to receive. Use a polar satellite's elements."
        )
    times_s = np.arange(start_s - _LONGEST_PASS_S, stop_s + _LONGEST_PASS_S, _STEP_S)
    heights = site.look(elements, times_s).elevation_deg - mask_deg

    def height(unix_s: float) -> float:
        return float(site.look(elements, unix_s).elevation_deg[0]) - mask_deg

    # Starting from the peaks finds even a pass that is shorter than a step.
    inner = heights[1:-1]
    for near_s in times_s[1:-1][(inner > heights[:-2]) & (inner >= heights[2:]) & (inner > -5)]:
        best = minimize_scalar(
            lambda lag_s, at_s=near_s: -height(at_s + lag_s),
            bounds=(-_STEP_S, _STEP_S),
            options={"xatol": 0.05},
        )
        peak_s = float(near_s + best.x)
        before_s, after_s = (
            times_s[(heights < 0) & (times_s < peak_s)],
            times_s[(heights < 0) & (times_s > peak_s)],
        )
        if best.fun < 0 and start_s <= peak_s < stop_s and before_s.size and after_s.size:
            aos_s, los_s = (
                brentq(height, before_s[-1], peak_s, xtol=0.01),
                brentq(height, peak_s, after_s[0], xtol=0.01),
            )
            yield PredictedPass(elements, aos_s, peak_s, los_s, mask_deg - float(best.fun))


def _passes_of(
    sets: Sequence[Elements], site: Site, start_s: float, stop_s: float, mask_deg: float
) -> list[PredictedPass]:
    found: list[PredictedPass] = []
    # A day at a time, each by its nearest set. The days overlap, as two sets differ by seconds.
    for day_s in np.arange(start_s - _LONGEST_PASS_S, stop_s + _LONGEST_PASS_S, _DAY_S).tolist():
        end_s = min(day_s + _DAY_S, stop_s + _LONGEST_PASS_S)
        elements = min(sets, key=lambda each, at_s=(day_s + end_s) / 2: each.age_days(at_s))  # type: ignore[misc]
        for each in _passes_peaking(elements, site, day_s - 600, end_s, mask_deg):
            if not found or each.peak_s > found[-1].peak_s + 1200:
                found.append(each)
    return [each for each in found if each.los_s > start_s and each.aos_s < stop_s]


def predict_passes(
    sets: Sequence[Elements],
    site: Site,
    start_s: float,
    stop_s: float,
    mask_deg: float,
    warn: Callable[[str], None],
) -> list[PredictedPass]:
    """Of every satellite in `sets`, in order of rise. One already under way is included."""
    passes, errors = [], []
    numbers = sorted({each.number for each in sets})
    for number in numbers:
        own = [each for each in sets if each.number == number]
        try:
            passes += _passes_of(own, site, start_s, stop_s, mask_deg)
        except ReceiveError as error:
            errors.append(error)
            continue
        if (best := nearest(own, number, start_s)) and best.age_days(start_s) > STALE_DAYS:
            warn(
                f"The elements of {best.name} are {best.age_days(start_s):.0f} days from that time, "
                "so its passes may be out."
            )
    if errors and len(errors) == len(numbers):
        raise errors[0]
    for problem in errors:
        warn(str(problem))
    return sorted(passes, key=lambda each: each.aos_s)
