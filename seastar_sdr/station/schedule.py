"""Share one radio among passes that overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from seastar_sdr.tracking.passes import PredictedPass

# Time to retune and swing the antenna.
_CHANGEOVER_S = 30.0
_SHORTEST_REMAINDER_S = 120.0


@dataclass(frozen=True)
class Slot:
    flyover: PredictedPass
    start_s: float
    stop_s: float

    def row(self) -> tuple[str, ...]:
        """Satellite, start, minutes and peak, for a page."""
        start, minutes = (
            datetime.fromtimestamp(self.start_s, UTC),
            (self.stop_s - self.start_s) / 60,
        )
        peak = f"{self.flyover.peak_elevation_deg:.0f}°"
        return self.flyover.elements.name, f"{start:%m-%d %H:%M}", f"{minutes:.0f}", peak


def schedule(passes: Sequence[PredictedPass]) -> list[Slot]:
    """The higher pass is received whole. The other keeps its longest free part, if worth having."""
    slots: list[Slot] = []
    for flyover in sorted(passes, key=lambda each: -each.peak_elevation_deg):
        start_s, stop_s = flyover.aos_s, flyover.los_s
        for taken in slots:
            before = start_s, min(stop_s, taken.start_s - _CHANGEOVER_S)
            after = max(start_s, taken.stop_s + _CHANGEOVER_S), stop_s
            start_s, stop_s = max(before, after, key=lambda span: span[1] - span[0])
        if stop_s - start_s >= min(_SHORTEST_REMAINDER_S, flyover.los_s - flyover.aos_s):
            slots.append(Slot(flyover, start_s, stop_s))
    return sorted(slots, key=lambda slot: slot.start_s)
