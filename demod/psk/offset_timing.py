"""Joint feedforward recovery of the symbol clock and the frequency of offset QPSK, by squaring.

I and Q peak in turn, so the power of OQPSK has no line at the symbol rate, and Godard's method
fails. In the square of the matched filter's output they have opposite signs, and reinforce:

    E[y(t)²] ∝ exp(j 2θ(t)) cos(2π (t − τ) / T)

That is two lines, a symbol rate to either side of twice the carrier. Their mean frequency gives the
carrier's. The product of one with the other's conjugate is free of the carrier, however that drifts,
and gives the clock's rate and its timing τ. That is known only to half a symbol, which exchanges I
and Q, and is left to the deframer.

In: the matched filter's output at every sample. Out: a `SymbolClock` and a frequency, or None.
"""

import numpy as np

from demod.block import IQ
from demod.psk.lines import Periodogram
from demod.psk.symbol_timing import SymbolClock

_MAX_CLOCK_ERROR = 400e-6
# The lines are multiplied in so many parts of the block, each too short for the carrier to drift.
_PARTS = 16
# The rate is read from the nearest bin, so the FFT over those parts is padded this many times.
_ZERO_PADDING = 64


def find_clock_and_frequency(
    filtered: IQ, samples_per_symbol: float, reach_cycles: float
) -> tuple[SymbolClock, float] | None:
    """Frequencies are in cycles a sample. The carrier is sought within `reach_cycles` of zero."""
    # Each line is moved to 0 Hz and summed in segments, which leaves little to transform.
    length = int(1 / (4 * reach_cycles))
    count = filtered.size // (length * _PARTS) * _PARTS
    if count == 0:
        return None
    squares = np.square(filtered[: count * length]).reshape(count, length)
    nominal_rad = 2 * np.pi / samples_per_symbol
    within = np.exp(-1j * nominal_rad * (np.arange(length) - (length - 1) / 2))
    middles = length * np.arange(count) + (length - 1) / 2
    between = np.exp(-1j * nominal_rad * middles)
    upper = squares @ within.astype(np.complex64) * between
    lower = squares @ within.conj().astype(np.complex64) * between.conj()

    of_upper = Periodogram(upper)
    if (upper_line := of_upper.strongest_line()) is None:
        return None
    reach_bins = int(2 * _MAX_CLOCK_ERROR / samples_per_symbol * length * of_upper.size) + 1
    near = upper_line.bin + np.arange(-reach_bins, reach_bins + 1)
    if (lower_line := Periodogram(lower).strongest_line(near)) is None:
        return None

    # From here on, frequencies are in cycles a sample and times count from the centre.
    upper_cycles, lower_cycles = upper_line.cycles / length, lower_line.cycles / length
    centre = float(middles.mean())
    upper *= np.exp(-2j * np.pi * upper_cycles * (middles - centre))
    lower *= np.exp(-2j * np.pi * lower_cycles * (middles - centre))
    products = upper.reshape(_PARTS, -1).sum(axis=1) * lower.reshape(_PARTS, -1).sum(axis=1).conj()
    part_samples = length * count // _PARTS
    spectrum = np.fft.fft(products, _ZERO_PADDING * _PARTS)
    peak = int(np.abs(spectrum).argmax())
    cycles_per_part = (peak / spectrum.size + 0.5) % 1 - 0.5
    twice_phase_cycles = np.angle(spectrum[peak]) / (2 * np.pi) + cycles_per_part * (_PARTS - 1) / 2

    rate_error = (upper_cycles - lower_cycles + cycles_per_part / part_samples) / 2
    period = 1 / (1 / samples_per_symbol + rate_error)
    symbols_at_centre = centre / samples_per_symbol + float(twice_phase_cycles) / 2
    line_to_noise = min(upper_line.to_noise, lower_line.to_noise)
    clock = SymbolClock(centre - symbols_at_centre % 1 * period, period, line_to_noise)
    return clock, (upper_cycles + lower_cycles) / 4
