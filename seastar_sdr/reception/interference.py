"""Add up the interference of a whole pass, and say what it is and how to be rid of it."""

from collections import Counter
from collections.abc import Iterable

from demod.interference.findings import Interference, Kind
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr.reception_log import InterferenceFinding

# What each is, its cure, and the share of blocks that must show it.
_KINDS: dict[Kind, tuple[str, str, float]] = {
    "bursts": (
        "bursts, as from a mobile phone",
        "Fit a 1.7 GHz filter after the LNA, or use less gain.",
        0.02,
    ),
    "pulses": (
        "short pulses, as from a radar or sparks",
        "Fit a 1.7 GHz filter after the LNA, or use less gain.",
        0.05,
    ),
    "neighbour": (
        "a steady signal beside ours",
        "Fit a 1.7 GHz filter after the LNA, or use less gain.",
        0.05,
    ),
    "spurs": ("spurs", "Try another USB port, or a ferrite on the cable.", 0.1),
    "echo": (
        "an echo, or too narrow a filter",
        "Move the dish away from walls and metal, or raise --rate.",
        0.3,
    ),
    "oscillator": (
        "an unsteady oscillator",
        "Try another USB port or power supply, and shield the radio from draughts.",
        0.3,
    ),
}
_STARVED_STEPS = 2.0
STARVED = "The ADC is starved: raise the gain (--gain), and check that the LNA has power."


def describe(found: Interference) -> str:
    what, cure, _ = _KINDS[found.kind]
    if found.band_hz:
        low, high = (f"{edge_hz / 1e3:+,.0f}" for edge_hz in found.band_hz)
        what += f", at {low} kHz" if low == high else f", from {low} to {high} kHz"
    elif found.kind == "bursts":
        what += ", over the whole band"
    when = "" if found.share > 0.95 else f", {100 * found.share:.2g}% of the time"
    return f"Interference: {what}{when}. {cure}"


def is_starved(level: float, info: SourceInfo, *, is_radio: bool) -> bool:
    """`level` is the root mean square, as a fraction of full scale."""
    full_scale = FORMATS[info.sample_format].full_scale
    if is_radio:
        # Whatever type a radio delivers, its converter has some twelve bits at most.
        full_scale = 2048 if full_scale == 1 else min(full_scale, 2048)
    return full_scale > 1 and 0 < level * full_scale < _STARVED_STEPS


class Tally:
    def __init__(self) -> None:
        self.blocks = 0
        self._seen: Counter[Kind] = Counter()
        self._shares: dict[Kind, float] = {}
        self._bands_hz: dict[Kind, tuple[float, float]] = {}

    def add(self, block_findings: Iterable[Interference]) -> None:
        self.blocks += 1
        for found in block_findings:
            kind = found.kind
            self._seen[kind] += 1
            self._shares[kind] = self._shares.get(kind, 0) + found.share
            if found.band_hz:
                edges_hz = (*found.band_hz, *self._bands_hz.get(kind, ()))
                self._bands_hz[kind] = min(edges_hz), max(edges_hz)

    def totals(self) -> list[Interference]:
        """The worst kind first."""
        return [
            Interference(kind, self._shares[kind] / self.blocks, self._bands_hz.get(kind))
            for kind, (_, _, least_share) in _KINDS.items()
            if self._seen[kind] > max(least_share * self.blocks, self.blocks > 1)
        ]

    def findings(self) -> list[InterferenceFinding]:
        return [
            InterferenceFinding(
                kind=each.kind,
                low_hz=round(each.band_hz[0]) if each.band_hz else None,
                high_hz=round(each.band_hz[1]) if each.band_hz else None,
                share_of_time=float(f"{each.share:.3g}"),
                text=describe(each),
            )
            for each in self.totals()
        ]
