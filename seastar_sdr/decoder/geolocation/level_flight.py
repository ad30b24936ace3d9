"""Place the swath of a satellite that sends no navigation and holds itself level."""

from dataclasses import dataclass, field, replace

import numpy as np

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import (
    choose_elements,
    orbit_axes,
    scan_looks,
    state_from_elements,
)
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.splitting import lines_by_pass
from seastar_sdr.decoder.timing.timeline import Timeline
from seastar_sdr.tracking.earth import Array, spin_velocity

_ACCURACY = (
    "Not checked against the picture: expect 5 to 10 km with fresh elements, more at the edges, and "
    "7 km for each second of clock error (--time-offset)."
)
# The coastline fit's prior. Pitch is not fitted, since it moves a swath much as the clock does.
_PRIOR_SIGMAS = Correction(time_s=5.0, roll_deg=0.4, pitch_deg=0.0, yaw_deg=0.7, sweep_percent=0.4)


@dataclass(frozen=True)
class Scanner:
    """A cross-track scanner. It sweeps in equal angles, starting right of the flight direction."""

    pixels: int
    sweep_deg: float
    sweep_s: float
    mountings: dict[str, Correction] = field(default_factory=dict)
    """By spacecraft, where they are known."""
    steers_yaw: bool = False
    """To keep its lines square to the track over the turning Earth."""

    def viewing(
        self, spacecraft: str | None, time_s: Array, position_km: Array, velocity: Array
    ) -> Viewing:
        looks = scan_looks(np.radians(np.linspace(0.5, -0.5, self.pixels) * self.sweep_deg))
        # `orbit_axes` adds the Earth's spin to the velocity. Yaw steering is what takes it out.
        heading = velocity - spin_velocity(position_km) if self.steers_yaw else velocity
        axes = orbit_axes(position_km, heading)
        level = Viewing(time_s, position_km, velocity, axes, looks, self.sweep_s, _PRIOR_SIGMAS)
        mounting = self.mountings.get(spacecraft or "")
        return level.corrected(mounting) if mounting else level


def locate_by_elements(
    summary: Summary, context: DecoderContext, scanner: Scanner, date_option: str
) -> Viewing | None:
    """Where it cannot, the summary says what would add the map."""
    timeline = summary.timeline
    assert timeline is not None
    if not timeline.is_known:
        summary.warnings.append("There is no map, since the time is unknown.")
        return None
    wanted = []
    if not context.elements:
        wanted.append("--tle FILE")
    if not timeline.dated:
        wanted.append(date_option)
    if wanted:
        summary.warnings.append(f"There is no map. {' and '.join(wanted)} would add it.")
        return None
    position_km, velocity = _orbit_of_each_line(summary, timeline, context)
    if np.isnan(position_km).all():
        return None
    summary.details["geolocation"] = {"source": "tle", "attitude": "zero", "accuracy": _ACCURACY}

    def at_times(time_s: Array) -> Viewing:
        elements = choose_elements(context.elements, summary.spacecraft, float(np.median(time_s)))
        assert elements is not None
        return scanner.viewing(summary.spacecraft, time_s, *elements.state(time_s))

    middle_s = float(np.median(timeline.time_s))
    if elements := choose_elements(context.elements, summary.spacecraft, middle_s):
        summary.is_simulated = elements.is_simulated
    viewing = scanner.viewing(summary.spacecraft, timeline.time_s, position_km, velocity)
    return replace(viewing, at_times=at_times)


def _orbit_of_each_line(
    summary: Summary, timeline: Timeline, context: DecoderContext
) -> tuple[Array, Array]:
    """Position and velocity, NaN where there are no elements. Each pass gets its nearest set."""
    position_km, velocity = np.full((2, timeline.time_s.size, 3), np.nan)
    for lines in lines_by_pass(timeline.time_s):
        warnings: list[str] = []
        state = state_from_elements(
            context.elements, summary.spacecraft, timeline.time_s[lines], warnings
        )
        if state is not None:
            position_km[lines], velocity[lines] = state
        summary.warnings += [warning for warning in warnings if warning not in summary.warnings]
    return position_km, velocity
