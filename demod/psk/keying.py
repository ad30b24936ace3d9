"""How a downlink puts coded bits on a suppressed carrier."""

from dataclasses import dataclass

# A slower signal fills so little of a radio's band that it may lie anywhere in it.
_NARROW_SYMBOL_RATE_HZ = 100e3


@dataclass(frozen=True)
class Keying:
    symbol_rate_hz: float
    """Each symbol carries two coded bits."""
    is_offset: bool = False
    """Whether Q changes half a symbol after I, as in OQPSK."""
    is_interleaved: bool = False
    """Whether markers are put among the coded bits, and so raise the symbol rate."""

    @property
    def is_narrow(self) -> bool:
        return self.symbol_rate_hz < _NARROW_SYMBOL_RATE_HZ

    @property
    def instants_per_symbol(self) -> int:
        """How often the matched filter is sampled."""
        return 2 if self.is_offset else 1
