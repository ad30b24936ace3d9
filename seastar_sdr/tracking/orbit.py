"""An orbital element set, and its satellite's position and velocity by SGP4."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import Satrec

from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.earth import DAY_S, Array, to_earth_fixed

SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)
"""`Satrec.sgp4init` counts its days from here."""
_UNIX_EPOCH_JD = 2_440_587.5
# Long after a decay, SGP4 can fling an orbit outwards and report no error. A radius of this many
# times the apogee's gives that away.
_MAX_APOGEE_RATIO = 1.2
# Elements go wrong by a kilometre or two a day.
STALE_DAYS = 7
SIMULATED_DESIGNATOR = "00000A"
"""The international designator of our simulator's orbits. There was no launch number 0."""


@dataclass(frozen=True)
class Elements:
    name: str
    record: Satrec

    @property
    def number(self) -> int:
        """In the NORAD catalogue."""
        return int(self.record.satnum)

    @property
    def is_simulated(self) -> bool:
        return bool(self.record.intldesg == SIMULATED_DESIGNATOR)

    @property
    def period_s(self) -> float:
        mean_motion_rad_per_minute = self.record.no_kozai
        return float(2 * np.pi / mean_motion_rad_per_minute * 60)

    @property
    def epoch_s(self) -> float:
        return float(self.record.jdsatepoch - _UNIX_EPOCH_JD + self.record.jdsatepochF) * DAY_S

    def age_days(self, unix_s: float) -> float:
        """How far this time is from the epoch, before or after it."""
        return float(abs(unix_s - self.epoch_s) / DAY_S)

    def state(self, unix_s: ArrayLike) -> tuple[Array, Array]:
        """Earth-fixed position in km and Earth-relative velocity in km/s, a row for each time."""
        times_s = np.atleast_1d(np.asarray(unix_s, np.float64))
        days, seconds = np.divmod(times_s, DAY_S)
        errors, position_km, velocity = self.record.sgp4_array(
            days + _UNIX_EPOCH_JD, seconds / DAY_S
        )
        # alta is the apogee's height, in Earth radii.
        highest_km = _MAX_APOGEE_RATIO * self.record.radiusearthkm * (1 + self.record.alta)
        if errors.any() or not (np.linalg.norm(position_km, axis=-1) < highest_km).all():
            raise ReceiveError(
                f"By these elements, {self.name} has decayed by then "
                f"({self.age_days(times_s[0]):.0f} days from their epoch). Use elements from nearer the time."
            )
        return to_earth_fixed(position_km, velocity, times_s)


def nearest(sets: Sequence[Elements], number: int, unix_s: float) -> Elements | None:
    """The satellite's set whose epoch is nearest to this time, if it has any."""
    own = (elements for elements in sets if elements.number == number)
    return min(own, key=lambda elements: elements.age_days(unix_s), default=None)
