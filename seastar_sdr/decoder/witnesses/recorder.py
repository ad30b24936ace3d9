"""The recorder's clock as a witness."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.tracking.satellites import find_satellite

OBJECTION = "the recording's own clock gives another time"

# The moment at which a file was piped in, or last changed, says nothing of when it was recorded.
_WITNESS_KINDS = ("utc", "local")
# A file may be named for any moment of its pass.
_APART_S = 1200
_ZONE_STEP_S, _FURTHEST_ZONE_S = 1800, 26 * 3600


@dataclass(frozen=True)
class Reading:
    utc_s: NDArray[np.float64]
    """Of each line."""
    late_s: float
    """How far the spacecraft's clock is ahead of it."""
    is_local: bool
    """Whether it is a local time, whose zone had to be assumed."""
    is_sampled: bool
    """Whether it timed each line, or only the file."""

    @property
    def is_exact(self) -> bool:
        return self.is_sampled and not self.is_local

    def testify(self, shift: Shift) -> Testimony:
        late_s = self.late_s + shift.clock_s
        if abs(late_s) < _APART_S:
            return Testimony.AGREES
        off_zone_s = abs(late_s - round(late_s / _ZONE_STEP_S) * _ZONE_STEP_S)
        # A few zones are on the quarter hour.
        fits_a_zone = off_zone_s < 300 or abs(off_zone_s - 900) < 60 or not self.is_sampled
        if self.is_local and abs(late_s) < _FURTHEST_ZONE_S and fits_a_zone:
            return Testimony.SILENT
        return Testimony.CONTRADICTS

    @property
    def difference(self) -> str:
        way = "ahead of" if self.late_s > 0 else "behind"
        return (
            f"The spacecraft's clock is {abs(self.late_s) / 3600:.1f} hours {way} the recording's."
        )


def read_clock(summary: Summary, lines_s: NDArray[np.float64], context: Context) -> Reading | None:
    """`lines_s` is when each line came by the sample clock, NaN where there is none."""
    recorded, timeline = context.recorded, summary.timeline
    if recorded is None or timeline is None or recorded.kind not in _WITNESS_KINDS:
        return None
    is_sampled = bool(np.isfinite(lines_s).all())
    utc_s = recorded.utc_s(lines_s if is_sampled else timeline.time_s - timeline.time_s[0])
    if summary.spacecraft:
        satellite = find_satellite(summary.spacecraft)
        if not satellite.was_sending(float(np.median(utc_s))):
            return None
    late_s = float(np.median(timeline.time_s - utc_s))
    return Reading(utc_s, late_s, recorded.kind == "local", is_sampled)
