"""Place the swath of a satellite that sends no navigation and holds itself level."""

import numpy as np

from seastar_sdr.decoder.geolocation import (
    Geometry,
    locate,
    orbit_axes,
    scan_looks,
    state_from_elements,
)
from seastar_sdr.decoder.model import Context, Summary
from seastar_sdr.tracking.earth import Array

_ACCURACY = (
    "A few km with fresh elements, plus 7 km for each second of clock error (--time-offset)."
)


def even_scan(pixels: int, sweep_deg: float) -> Array:
    """Equal steps, starting right of the flight direction."""
    return scan_looks(np.radians(np.linspace(sweep_deg / 2, -sweep_deg / 2, pixels)))


def level_geometry(
    time_s: Array, position_km: Array, velocity: Array, looks: Array, sweep_s: float
) -> Geometry:
    return locate(time_s, position_km, orbit_axes(position_km, velocity), looks, velocity * sweep_s)


def locate_by_elements(
    summary: Summary, context: Context, looks: Array, sweep_s: float, date_option: str
) -> Geometry | None:
    """Where it cannot, the summary says what would add the map."""
    timeline = summary.timeline
    assert timeline is not None
    if wanted := ["--tle FILE"] * (not context.elements) + [date_option] * (not timeline.dated):
        summary.warnings.append(f"There is no map. {' and '.join(wanted)} would add it.")
        return None
    state = np.full((2, timeline.time_s.size, 3), np.nan)
    for lines in timeline.passes():
        warnings: list[str] = []
        if found := state_from_elements(
            context.elements, summary.spacecraft, timeline.time_s[lines], warnings
        ):
            state[:, lines] = found
        summary.warnings += [warning for warning in warnings if warning not in summary.warnings]
    if np.isnan(state).all():
        return None
    summary.details["geolocation"] = {"source": "tle", "attitude": "zero", "accuracy": _ACCURACY}
    return level_geometry(timeline.time_s, state[0], state[1], looks, sweep_s)
