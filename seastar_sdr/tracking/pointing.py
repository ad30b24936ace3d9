"""Plan an azimuth-elevation rotator's path, so that it need not swing round in mid-pass.

Two things spoil a plain path: the azimuth end stop, and the keyhole at the zenith, where azimuth
changes faster than a rotator can turn. There are three remedies:

- Overlap: add or take away whole turns, if the rotator has more than 360° of azimuth.
- Flip: point at (azimuth + 180°, 180° − elevation), which moves the stop to the other side.
- Over the top: hold the azimuth through the keyhole, and let the elevation run past 90°.

The last two need about 180° of elevation. Of the paths that the rotator can make, the one that
goes least past the azimuth stops is chosen.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seastar_sdr.tracking.earth import Array

# With a peak above this, the azimuth changes faster than most rotators can turn.
_KEYHOLE_DEG = 80.0
# Above this elevation, a path over the top stops following the satellite's azimuth.
_OVER_THE_TOP_FROM_DEG = 60.0
# Within a small dish's beam: better to wait at the stop than to swing round for so little.
_HARMLESS_OVERSHOOT_DEG = 6.0
# Limits that count as 180° of elevation and as a full turn, allowing for a calibration offset.
_CAN_FLIP_DEG = 170
_FULL_TURN_DEG = 340
# How far short of a refused angle the new stop is put.
_BACK_OFF_DEG = 1


class RotatorPath(NamedTuple):
    azimuth_deg: Array
    elevation_deg: Array


@dataclass(frozen=True)
class RotatorLimits:
    min_azimuth_deg: float = 0.0
    max_azimuth_deg: float = 360.0
    min_elevation_deg: float = 0.0
    max_elevation_deg: float = 90.0

    def without(self, axis: str, refused_deg: float) -> "RotatorLimits":
        """Move the nearer stop of `azimuth` or `elevation` to just short of a refused angle."""
        low, high = f"min_{axis}_deg", f"max_{axis}_deg"
        if refused_deg - getattr(self, low) < getattr(self, high) - refused_deg:
            return replace(self, **{low: refused_deg + _BACK_OFF_DEG})
        return replace(self, **{high: refused_deg - _BACK_OFF_DEG})

    def overshoot_deg(self, path: RotatorPath) -> float:
        """How far the path goes past an azimuth stop."""
        below_deg = self.min_azimuth_deg - path.azimuth_deg.min()
        above_deg = path.azimuth_deg.max() - self.max_azimuth_deg
        return float(max(below_deg, above_deg, 0))

    def clip(self, path: RotatorPath) -> RotatorPath:
        return RotatorPath(
            np.clip(path.azimuth_deg, self.min_azimuth_deg, self.max_azimuth_deg),
            np.clip(path.elevation_deg, self.min_elevation_deg, self.max_elevation_deg),
        )


def _flipped(path: RotatorPath) -> RotatorPath:
    return RotatorPath(path.azimuth_deg + 180, 180 - path.elevation_deg)


def _over_the_top(path: RotatorPath) -> RotatorPath:
    """Keep facing the way that the satellite rose, and lean over backwards."""
    azimuth_deg, elevation_deg = path
    first, last = np.flatnonzero(elevation_deg >= _OVER_THE_TOP_FROM_DEG)[[0, -1]]
    facing_deg = azimuth_deg.copy()
    facing_deg[last:] -= np.copysign(180, azimuth_deg[last] - azimuth_deg[first])
    steps = last + 1 - first
    facing_deg[first : last + 1] = np.linspace(facing_deg[first], facing_deg[last], steps)
    # Project the satellite's direction into the vertical plane that the rotator faces.
    forward = np.cos(np.radians(elevation_deg)) * np.cos(np.radians(azimuth_deg - facing_deg))
    upward = np.sin(np.radians(elevation_deg))
    return RotatorPath(facing_deg, np.degrees(np.arctan2(upward, forward)))


def _candidate_paths(
    azimuth_deg: Array, elevation_deg: Array, limits: RotatorLimits
) -> list[RotatorPath]:
    """In order of preference, which settles a tie."""
    plain = RotatorPath(np.unwrap(azimuth_deg, period=360), np.maximum(elevation_deg, 0))
    shapes = [plain]
    if limits.max_elevation_deg >= _CAN_FLIP_DEG:
        shapes.append(_flipped(plain))
        ends_are_low = max(elevation_deg[0], elevation_deg[-1]) < _OVER_THE_TOP_FROM_DEG
        if elevation_deg.max() >= _KEYHOLE_DEG and ends_are_low:
            over_the_top = _over_the_top(plain)
            shapes = [over_the_top, _flipped(over_the_top), *shapes]
    return [
        RotatorPath(shape.azimuth_deg + 360 * turns, shape.elevation_deg)
        for shape in shapes
        for turns in (0, -1, 1, -2, 2)
    ]


def plan(azimuth_deg: Array, elevation_deg: Array, limits: RotatorLimits) -> RotatorPath:
    """From where the satellite is, second by second, to where the rotator should be."""
    candidates = _candidate_paths(azimuth_deg, elevation_deg, limits)
    limits_to_try = [limits]
    if limits.max_azimuth_deg >= _FULL_TURN_DEG:
        # For a GS-232, Hamlib offers negative azimuths but adds 360 to them, which is a full turn.
        limits_to_try.insert(0, replace(limits, min_azimuth_deg=max(limits.min_azimuth_deg, 0)))
    for allowed in limits_to_try:
        best = min(candidates, key=allowed.overshoot_deg)
        if allowed.overshoot_deg(best) <= _HARMLESS_OVERSHOOT_DEG:
            return allowed.clip(best)
    # One swing cannot be avoided, so wrap the azimuth about the middle of the rotator's range.
    middle_deg = (limits.min_azimuth_deg + limits.max_azimuth_deg) / 2
    wrapped_deg = (best.azimuth_deg - middle_deg + 180) % 360 + middle_deg - 180
    return limits.clip(RotatorPath(wrapped_deg, best.elevation_deg))
