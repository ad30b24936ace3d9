"""Everything that must be known before a block can be demodulated."""

from dataclasses import dataclass, replace

from demod.block import Block
from demod.interference import notches
from demod.interference.findings import Interference
from demod.interference.spurs import cancel_all, find_spurs
from demod.pm.matched_filter import MatchedFilter, Mixture
from demod.spectrum import Spectrum

# As shares of the filter's output power.
_HARMFUL, _RUINOUS = 0.004, 0.5


@dataclass(frozen=True)
class Tuning:
    bit_rate_hz: float
    carrier_hz: float
    spurs_hz: tuple[float, ...] = ()
    notches: bool = False
    """Slower than cancelling a few steady spurs, but good for anything."""
    equaliser_taps: Mixture | None = None

    def is_near(self, other: "Tuning") -> bool:
        return (
            self.bit_rate_hz == other.bit_rate_hz
            and abs(self.carrier_hz - other.carrier_hz) < 0.01 * self.bit_rate_hz
        )

    def cleans_like(self, other: "Tuning") -> bool:
        return self.notches == other.notches and len(self.spurs_hz) == len(other.spurs_hz)

    def prepare(
        self, block: Block, sample_rate_hz: float
    ) -> tuple[MatchedFilter, "Tuning", tuple[Interference, ...]]:
        """The filter on cleaned samples, this tuning with its spurs measured afresh, and what went."""
        samples, found = block.samples, block.interference
        if self.notches:
            samples, steady = notches.notch(
                samples, sample_rate_hz, self.carrier_hz, self.bit_rate_hz
            )
            found += steady
        samples, spurs_hz = cancel_all(samples, self.spurs_hz, sample_rate_hz, self.bit_rate_hz)
        if spurs_hz:
            found += (Interference("spurs", 1.0, (min(spurs_hz), max(spurs_hz))),)
        matched = MatchedFilter(
            samples,
            sample_rate_hz=sample_rate_hz,
            bit_rate_hz=self.bit_rate_hz,
            carrier_hz=self.carrier_hz,
        )
        return matched, replace(self, spurs_hz=spurs_hz), found

    def remedies(self, spectrum: Spectrum) -> list["Tuning"]:
        """The ways to meet the steady interference in this spectrum, the likeliest to lock first."""
        sample_rate_hz = spectrum.bin_hz * spectrum.density.size
        geometry = self.carrier_hz / sample_rate_hz, sample_rate_hz / self.bit_rate_hz
        excess = notches.excess_over_signal(spectrum.density, len(spectrum.segments), *geometry)
        harms = notches.harm(excess, *geometry)
        spurs_hz = find_spurs(spectrum, self.carrier_hz, self.bit_rate_hz)
        cancelling = replace(self, spurs_hz=spurs_hz, notches=False)
        for spur_hz in spurs_hz:
            middle = round(spur_hz / spectrum.bin_hz) + harms.size // 2
            harms[max(middle - 2, 0) : middle + 3] = 0
        ways = [cancelling, *[replace(cancelling, spurs_hz=())] * bool(spurs_hz)]
        if harms.sum() > _HARMFUL:
            ways.insert(
                0 if harms.sum() > _RUINOUS else 1, replace(self, spurs_hz=(), notches=True)
            )
        return ways
