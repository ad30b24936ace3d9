"""Share one radio among passes that overlap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from seastar_sdr.tracking.passes import PredictedPass

# Time to retune and swing the antenna.
_CHANGEOVER_S = 30.0
# What is left of a pass after an overlap must last this long to be worth receiving.
_SHORTEST_REMAINDER_S = 120.0


@dataclass(frozen=True)
class Slot:
    """The part of a pass for which the radio is used. Times are Unix seconds."""

    predicted: PredictedPass
    start_s: float
    stop_s: float

    def row(self) -> tuple[str, ...]:
        """Satellite, start, minutes and peak elevation, as the pages list them."""
        start = datetime.fromtimestamp(self.start_s, UTC)
        minutes = (self.stop_s - self.start_s) / 60
        peak = f"{self.predicted.peak_elevation_deg:.0f}°"
        return self.predicted.elements.name, f"{start:%m-%d %H:%M}", f"{minutes:.0f}", peak

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s

    def clear_of(self, other: "Slot") -> "Slot":
        """The longer of its parts before and after the other. Its duration may be negative."""
        before = replace(self, stop_s=min(self.stop_s, other.start_s - _CHANGEOVER_S))
        after = replace(self, start_s=max(self.start_s, other.stop_s + _CHANGEOVER_S))
        return before if before.duration_s >= after.duration_s else after


def schedule(passes: Sequence[PredictedPass]) -> list[Slot]:
    """Greedy, by peak elevation: the higher pass is received whole, and the lower gives way."""
    slots: list[Slot] = []
    for predicted in sorted(passes, key=lambda each: -each.peak_elevation_deg):
        slot = Slot(predicted, predicted.aos_s, predicted.los_s)
        shortest_s = min(_SHORTEST_REMAINDER_S, slot.duration_s)
        for taken in slots:
            slot = slot.clear_of(taken)
        if slot.duration_s >= shortest_s:
            slots.append(slot)
    return sorted(slots, key=lambda slot: slot.start_s)
