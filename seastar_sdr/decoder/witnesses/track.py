"""Where the instrument would have looked at any time, under any hypothesis of what is wrong."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import orbit_axes
from seastar_sdr.decoder.geolocation.viewing import Viewing
from seastar_sdr.decoder.witnesses.testimony import Shift
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.orbit import Elements


@dataclass(frozen=True)
class GroundTrack:
    at_times: Callable[[Array], Viewing]
    reaches_far: bool
    """Whether it holds for days, as elements do, or only for about an orbit."""

    def viewing(self, time_s: Array, shift: Shift) -> Viewing:
        """Raises ReceiveError where the elements give no orbit."""
        ahead = self.at_times(time_s + shift.clock_s + shift.orbit_s)
        return with_earth_turned_back(ahead, shift.orbit_s) if shift.orbit_s else ahead


def with_earth_turned_back(viewing: Viewing, seconds: Array | float) -> Viewing:
    """The same inertial positions, reached that much sooner, when the Earth had turned less."""
    angle_rad = earth.SPIN_RAD_PER_S * np.asarray(seconds)
    axes = earth.rotate_about_z(viewing.axes.swapaxes(1, 2), angle_rad[..., None])
    return replace(
        viewing,
        time_s=viewing.time_s - seconds,
        position_km=earth.rotate_about_z(viewing.position_km, angle_rad),
        velocity=earth.rotate_about_z(viewing.velocity, angle_rad),
        axes=axes.swapaxes(1, 2),
    )


def track_of(viewing: Viewing, line: int, elements: Elements | None) -> GroundTrack:
    """A viewing that does not follow from the orbit alone is extrapolated with this line's attitude."""
    if viewing.at_times:
        return GroundTrack(viewing.at_times, reaches_far=True)
    known = viewing.part(slice(line, line + 1))
    attitude = known.attitude
    inertial = np.hstack(earth.to_inertial(known.position_km, known.velocity, known.time_s))

    def at_times(time_s: Array) -> Viewing:
        if elements:
            position_km, velocity = elements.state(time_s)
        else:
            states = earth.propagate(inertial, time_s - known.time_s)
            position_km, velocity = earth.to_earth_fixed(states[:, :3], states[:, 3:], time_s)
        axes = orbit_axes(position_km, velocity) @ attitude
        return replace(known, time_s=time_s, position_km=position_km, velocity=velocity, axes=axes)

    return GroundTrack(at_times, reaches_far=elements is not None)
