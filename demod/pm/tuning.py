"""The receiver's settings for one block, which are handed on to the next.

They are what acquisition found (bit rate and carrier) and what `mitigation` chose (excision, spur
canceller, notch filter and equaliser). Timing and phase are not among them, since every block
estimates those.
"""

from dataclasses import dataclass

from demod.pm.matched_filter import EqualiserTaps

# Carriers closer than this are the same signal's. The matched filter hardly tells them apart.
_SAME_CARRIER_BIT_RATES = 0.01


@dataclass(frozen=True)
class Tuning:
    bit_rate_hz: float
    carrier_hz: float
    spurs_hz: tuple[float, ...] = ()
    """The tones to cancel."""
    uses_notch_filter: bool = False
    """It is slower than cancelling a few spurs, but removes steady interference of any shape."""
    equaliser_taps: EqualiserTaps | None = None
    uses_excision: bool = True

    def is_same_signal(self, other: "Tuning") -> bool:
        return (
            self.bit_rate_hz == other.bit_rate_hz
            and abs(self.carrier_hz - other.carrier_hz) < _SAME_CARRIER_BIT_RATES * self.bit_rate_hz
        )

    def has_same_suppression(self, other: "Tuning") -> bool:
        """Whether both meet steady interference in the same way, though the spurs may have moved."""
        has_as_many_spurs = len(self.spurs_hz) == len(other.spurs_hz)
        return has_as_many_spurs and self.uses_notch_filter == other.uses_notch_filter
