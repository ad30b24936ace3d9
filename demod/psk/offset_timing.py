"""Joint feedforward recovery of the symbol clock and the frequency of offset QPSK, by squaring.

I and Q peak in turn, so the power of OQPSK has no line at the symbol rate, and Godard's method
fails. In the square of the matched filter's output they have opposite signs, and reinforce:

    E[y(t)²] ∝ exp(j 2θ(t)) cos(2π (t − τ) / T)

That is two lines, a symbol rate to either side of twice the carrier. Their mean frequency gives the
carrier's, their distance the clock's rate, and the difference of their phases its timing τ. That
is known only to half a symbol, which exchanges I and Q, and is left to the deframer.

In: the matched filter's output at every sample. Out: a `SymbolClock` and a frequency, or None.
"""

import numpy as np

from demod.block import IQ, Reals
from demod.interference.stft import fft_in_place, power_of
from demod.psk.symbol_timing import SymbolClock

# Noise alone gives about 1. It passes this in both lines once in ten million tries.
_MIN_LINE_TO_NOISE = 14.0
_MAX_CLOCK_ERROR = 400e-6
_ZERO_PADDING = 2
_MIN_SEGMENTS = 16


def _vertex(power: Reals, peak: int) -> float:
    """The fractional bin, by a parabola through three magnitudes."""
    left, centre, right = np.sqrt(power.take([peak - 1, peak, peak + 1], mode="wrap")).tolist()
    return peak + 0.5 * (left - right) / min(left - 2 * centre + right, -1e-30)


def find_clock_and_frequency(
    filtered: IQ, samples_per_symbol: float, reach_cycles: float
) -> tuple[SymbolClock, float] | None:
    """Frequencies are in cycles a sample. The carrier is sought within `reach_cycles` of zero."""
    # Each line is moved to 0 Hz and summed in segments, which leaves little to transform.
    length = int(1 / (4 * reach_cycles))
    count = filtered.size // length
    if count < _MIN_SEGMENTS:
        return None
    squares = np.square(filtered[: count * length]).reshape(count, length)
    nominal_rad = 2 * np.pi / samples_per_symbol
    within = np.exp(-1j * nominal_rad * (np.arange(length) - (length - 1) / 2))
    middles = length * np.arange(count) + (length - 1) / 2
    between = np.exp(-1j * nominal_rad * middles)
    upper = squares @ within.astype(np.complex64) * between
    lower = squares @ within.conj().astype(np.complex64) * between.conj()

    size = 1 << int(np.ceil(np.log2(_ZERO_PADDING * count)))
    padded = np.zeros((2, size), np.complex64)
    padded[:, :count] = upper, lower
    upper_power, lower_power = power_of(fft_in_place(padded))
    upper_peak = int(upper_power.argmax())
    reach_bins = int(2 * _MAX_CLOCK_ERROR / samples_per_symbol * length * size) + 1
    near = np.arange(upper_peak - reach_bins, upper_peak + reach_bins + 1)
    lower_peak = int(near[lower_power.take(near, mode="wrap").argmax()])
    line_to_noise = min(
        float(upper_power[upper_peak] / (upper_power.mean() + 1e-30)),
        float(lower_power[lower_peak % size] / (lower_power.mean() + 1e-30)),
    )
    if not line_to_noise > _MIN_LINE_TO_NOISE:
        return None

    # In cycles a sample. The upper half of the bins are negative frequencies.
    wrap = size if upper_peak > size // 2 else 0
    upper_cycles = (_vertex(upper_power, upper_peak) - wrap) / (size * length)
    lower_cycles = (_vertex(lower_power, lower_peak) - wrap) / (size * length)
    centre = float(middles[count // 2])
    from_centre_rad = -2j * np.pi * (middles - centre)
    upper_line = upper @ np.exp(from_centre_rad * upper_cycles)
    lower_line = lower @ np.exp(from_centre_rad * lower_cycles)

    period = 1 / (1 / samples_per_symbol + (upper_cycles - lower_cycles) / 2)
    symbols_at_centre = centre / samples_per_symbol + np.angle(upper_line / lower_line) / (
        4 * np.pi
    )
    clock = SymbolClock(centre - float(symbols_at_centre % 1) * period, period, line_to_noise)
    return clock, (upper_cycles + lower_cycles) / 4
