"""Add up the interference of a whole pass, and say what it is and how to be rid of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from demod.interference.findings import Interference, Kind
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr.reception_log import InterferenceFinding


@dataclass(frozen=True)
class _Advice:
    description: str
    cure: str
    least_block_share: float
    """It is reported only if more of the blocks show it. Tuned on simulation."""


_FIT_A_FILTER = "Fit a 1.7 GHz filter after the LNA, or use less gain."
# The most harmful kind comes first.
_ADVICE: dict[Kind, _Advice] = {
    "bursts": _Advice("bursts, as from a mobile phone", _FIT_A_FILTER, 0.02),
    "pulses": _Advice("short pulses, as from a radar or sparks", _FIT_A_FILTER, 0.05),
    "neighbour": _Advice("a steady signal beside ours", _FIT_A_FILTER, 0.05),
    "spurs": _Advice("spurs", "Try another USB port, or a ferrite on the cable.", 0.1),
    "echo": _Advice(
        "an echo, or too narrow a filter",
        "Move the dish away from walls and metal, or raise --rate.",
        0.3,
    ),
    "oscillator": _Advice(
        "an unsteady oscillator",
        "Try another USB port or power supply, and shield the radio from draughts.",
        0.3,
    ),
}
_FIT_A_VHF_FILTER = "Fit a 137 MHz filter before the radio, or use less gain."
_VHF_ADVICE = _ADVICE | {
    "bursts": replace(
        _ADVICE["bursts"], description="bursts, as from a pager or Orbcomm", cure=_FIT_A_VHF_FILTER
    ),
    "pulses": replace(
        _ADVICE["pulses"],
        description="short pulses, as from a switching power supply",
        cure="Move the antenna away from the house, or switch chargers and lamps off.",
    ),
    "neighbour": replace(
        _ADVICE["neighbour"],
        description="another transmitter, such as a pager",
        cure=_FIT_A_VHF_FILTER,
    ),
    "echo": replace(_ADVICE["echo"], cure="Move the antenna away from walls and metal."),
}
# What is there for more of the time than this is described as always there.
_CONTINUOUS_SHARE = 0.95

# Below this level, in ADC steps rms, quantisation noise begins to cost sensitivity.
_STARVED_STEPS = 2.0
# Whatever type a radio delivers, its converter is taken to have twelve bits at most.
_RADIO_FULL_SCALE_STEPS = 2048
STARVED = "The ADC is starved: raise the gain (--gain), and check that the LNA has power."


def describe(found: Interference, is_vhf: bool) -> str:
    advice = (_VHF_ADVICE if is_vhf else _ADVICE)[found.kind]
    clauses = [advice.description]
    if found.band_hz:
        low, high = (f"{edge_hz / 1e3:+,.0f}" for edge_hz in found.band_hz)
        clauses.append(f"at {low} kHz" if low == high else f"from {low} to {high} kHz")
    elif found.kind == "bursts":
        clauses.append("over the whole band")
    if found.share <= _CONTINUOUS_SHARE:
        clauses.append(f"{100 * found.share:.2g}% of the time")
    return f"Interference: {', '.join(clauses)}. {advice.cure}"


def is_starved(rms: float, info: SourceInfo, *, is_radio: bool) -> bool:
    """Whether the samples use too few of the ADC's steps. `rms` is a fraction of full scale."""
    full_scale_steps = FORMATS[info.sample_format].full_scale
    is_float = full_scale_steps == 1
    if is_float and not is_radio:
        # A recording in floats says nothing of the converter behind it.
        return False
    if is_float:
        full_scale_steps = _RADIO_FULL_SCALE_STEPS
    elif is_radio:
        full_scale_steps = min(full_scale_steps, _RADIO_FULL_SCALE_STEPS)
    return 0 < rms * full_scale_steps < _STARVED_STEPS


class InterferenceTally:
    """The demodulator's findings, added up over many blocks."""

    def __init__(self) -> None:
        self.blocks = 0
        self._blocks_showing: Counter[Kind] = Counter()
        self._summed_shares: dict[Kind, float] = {}
        self._bands_hz: dict[Kind, tuple[float, float]] = {}

    def add(self, block_findings: Iterable[Interference]) -> None:
        self.blocks += 1
        for found in block_findings:
            kind = found.kind
            self._blocks_showing[kind] += 1
            self._summed_shares[kind] = self._summed_shares.get(kind, 0) + found.share
            if found.band_hz:
                edges_hz = (*found.band_hz, *self._bands_hz.get(kind, ()))
                self._bands_hz[kind] = min(edges_hz), max(edges_hz)

    def _is_persistent(self, kind: Kind) -> bool:
        showing = self._blocks_showing[kind]
        if showing == 1 and self.blocks > 1:
            # One block among several may be a false alarm.
            return False
        return showing > _ADVICE[kind].least_block_share * self.blocks

    def totals(self) -> list[Interference]:
        """The worst kind first."""
        return [
            Interference(kind, self._summed_shares[kind] / self.blocks, self._bands_hz.get(kind))
            for kind in _ADVICE
            if self._is_persistent(kind)
        ]

    def findings(self, is_vhf: bool) -> list[InterferenceFinding]:
        return [
            InterferenceFinding(
                kind=each.kind,
                low_hz=round(each.band_hz[0]) if each.band_hz else None,
                high_hz=round(each.band_hz[1]) if each.band_hz else None,
                share_of_time=float(f"{each.share:.3g}"),
                text=describe(each, is_vhf),
            )
            for each in self.totals()
        ]
