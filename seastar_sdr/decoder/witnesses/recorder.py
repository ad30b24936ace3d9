"""The recorder's clock as a witness."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.tracking.satellites import find_satellite

OBJECTION = "the recording's own clock gives another time"

# The moment at which a file was piped in, or last changed, says nothing of when it was recorded.
_WITNESS_KINDS = ("utc", "local")
# A file may be named for any moment of its pass.
_TOLERANCE_S = 1200
# Time zones are whole half hours apart, up to 26 hours. A recorder's clock may be a little out too.
_ZONE_STEP_S = 1800
_MAX_ZONE_DIFFERENCE_S = 26 * 3600
_ZONE_TOLERANCE_S = 300
# A few zones are on the quarter hour. Being rare, they must fit more closely.
_QUARTER_HOUR_ZONE_TOLERANCE_S = 60


@dataclass(frozen=True)
class RecorderReading:
    """The recorder's clock, compared with the spacecraft's."""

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
        if abs(late_s) < _TOLERANCE_S:
            return Testimony.AGREES
        if self.is_local and self._may_be_time_zone(late_s):
            return Testimony.SILENT
        return Testimony.CONTRADICTS

    def _may_be_time_zone(self, late_s: float) -> bool:
        if abs(late_s) >= _MAX_ZONE_DIFFERENCE_S:
            return False
        if not self.is_sampled:
            # A file's one time is too rough to tell a zone from an error.
            return True
        off_zone_s = abs(late_s - round(late_s / _ZONE_STEP_S) * _ZONE_STEP_S)
        off_quarter_hour_s = abs(off_zone_s - _ZONE_STEP_S / 2)
        return off_zone_s < _ZONE_TOLERANCE_S or off_quarter_hour_s < _QUARTER_HOUR_ZONE_TOLERANCE_S

    @property
    def difference(self) -> str:
        way = "ahead of" if self.late_s > 0 else "behind"
        return (
            f"The spacecraft's clock is {abs(self.late_s) / 3600:.1f} hours {way} the recording's."
        )


def read_clock(
    summary: Summary, lines_s: NDArray[np.float64], context: DecoderContext
) -> RecorderReading | None:
    """`lines_s` is when each line came by the sample clock, NaN where there is none."""
    recorded = context.recorded
    timeline = summary.timeline
    if recorded is None or timeline is None or recorded.kind not in _WITNESS_KINDS:
        return None
    is_sampled = bool(np.isfinite(lines_s).all())
    elapsed_s = lines_s if is_sampled else timeline.time_s - timeline.time_s[0]
    utc_s = recorded.utc_s(elapsed_s)
    if summary.spacecraft:
        satellite = find_satellite(summary.spacecraft)
        if not satellite.was_sending(float(np.median(utc_s))):
            return None
    late_s = float(np.median(timeline.time_s - utc_s))
    return RecorderReading(utc_s, late_s, is_local=recorded.kind == "local", is_sampled=is_sampled)
