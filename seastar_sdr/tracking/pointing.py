"""Plan a pass within a rotator's limits, so that it need not swing round in the middle."""

from dataclasses import dataclass, replace

import numpy as np

from seastar_sdr.tracking.earth import Array

Path = tuple[Array, Array]

# Above this peak the azimuth turns faster than most rotators can.
_OVERHEAD_DEG = 80.0
_OVER_THE_TOP_FROM_DEG = 60.0
# Within a small dish's beam: better to wait at the stop than to swing round for so little.
_HARMLESS_OVERSHOOT_DEG = 6.0


@dataclass(frozen=True)
class RotatorLimits:
    min_azimuth_deg: float = 0.0
    max_azimuth_deg: float = 360.0
    min_elevation_deg: float = 0.0
    max_elevation_deg: float = 90.0

    def without(self, axis: str, refused_deg: float) -> "RotatorLimits":
        """With the nearer stop of `azimuth` or `elevation` moved to short of a refused angle."""
        low, high = f"min_{axis}_deg", f"max_{axis}_deg"
        if refused_deg - getattr(self, low) < getattr(self, high) - refused_deg:
            return replace(self, **{low: refused_deg + 1})
        return replace(self, **{high: refused_deg - 1})


def _flipped(path: Path) -> Path:
    return path[0] + 180, 180 - path[1]


def _over_the_top(path: Path) -> Path:
    """Keep facing the way it rose, and lean over backwards."""
    azimuth_deg, elevation_deg = path
    first, last = np.flatnonzero(elevation_deg >= _OVER_THE_TOP_FROM_DEG)[[0, -1]]
    facing_deg = azimuth_deg.copy()
    facing_deg[last:] -= np.copysign(180, azimuth_deg[last] - azimuth_deg[first])
    facing_deg[first : last + 1] = np.linspace(
        facing_deg[first], facing_deg[last], last + 1 - first
    )
    ahead = np.cos(np.radians(elevation_deg)) * np.cos(np.radians(azimuth_deg - facing_deg))
    return facing_deg, np.degrees(np.arctan2(np.sin(np.radians(elevation_deg)), ahead))


def _best_turn(azimuth_deg: Array, limits: RotatorLimits) -> tuple[float, Array]:
    """Of the same path whole turns apart, the one that goes least past the stops, and by how much."""
    options = [azimuth_deg + 360 * turns for turns in (0, -1, 1, -2, 2)]
    overshoots = [
        float(max(limits.min_azimuth_deg - each.min(), each.max() - limits.max_azimuth_deg, 0))
        for each in options
    ]
    return min(overshoots), options[int(np.argmin(overshoots))]


def plan(azimuth_deg: Array, elevation_deg: Array, limits: RotatorLimits) -> Path:
    """From where the satellite is, second by second, to where the rotator should be."""
    plain = np.unwrap(azimuth_deg, period=360), np.maximum(elevation_deg, 0)
    paths = [plain]
    if limits.max_elevation_deg >= 170:
        paths.append(_flipped(plain))
        if (
            elevation_deg.max()
            >= _OVERHEAD_DEG
            > _OVER_THE_TOP_FROM_DEG
            > max(elevation_deg[0], elevation_deg[-1])
        ):
            paths[:0] = _over_the_top(plain), _flipped(_over_the_top(plain))
    # For a GS-232, Hamlib offers negative azimuths but adds 360 to them, which is a full turn.
    unsigned = replace(limits, min_azimuth_deg=max(limits.min_azimuth_deg, 0))
    for allowed in (unsigned, limits) if limits.max_azimuth_deg >= 340 else (limits,):
        fits = [(*_best_turn(path[0], allowed), path[1]) for path in paths]
        overshoot_deg, azimuth_deg, elevation_deg = min(fits, key=lambda fit: fit[0])
        if overshoot_deg <= _HARMLESS_OVERSHOOT_DEG:
            limits = allowed
            break
    if overshoot_deg > _HARMLESS_OVERSHOOT_DEG:
        # One swing cannot be avoided.
        middle_deg = (limits.min_azimuth_deg + limits.max_azimuth_deg) / 2
        azimuth_deg = (azimuth_deg - middle_deg + 180) % 360 + middle_deg - 180
    return (
        np.clip(azimuth_deg, limits.min_azimuth_deg, limits.max_azimuth_deg),
        np.clip(elevation_deg, limits.min_elevation_deg, limits.max_elevation_deg),
    )
