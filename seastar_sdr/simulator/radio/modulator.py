"""Manchester (Bi-Phase-L) phase modulation with a residual carrier, as a radio records it.

    s(t) = exp(j β m(t)) = cos(β m(t)) + j sin(β m(t))

β is the modulation index, and m(t) is the chips, ±1, with a linear ramp at each change. The
textbook way is to oversample this, filter and decimate. It is much faster to write it, exactly, as
a constant and two pulse trains:

    s(t) = cos β + Σ chip[k] · q(t − k) + Σ changed[k] · b(t − k)

q is a chip's pulse in quadrature, and b is the in-phase bump while the phase swings through zero.
Both are put through the radio's filter once and tabulated as a polyphase filter bank, so a sample
at any instant is one short dot product.

In: chips, as int8. Out: complex baseband, of unit power before the radio's filter.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

IQ = NDArray[np.complex64]

TRANSITION_CHIPS = 0.25
"""How long the phase takes to swing from one side to the other."""
CUTOFF = 0.47
"""The radio's anti-alias filter has half amplitude at this fraction of the sample rate."""
# That filter is a Kaiser-windowed sinc. This shape gives a stop band of about 54 dB.
_FILTER_REACH_SAMPLES = 14
_KAISER_BETA = 5
# The filter bank has at least this many branches to a chip, and this many to a sample.
_MIN_PHASES_PER_CHIP = 256
_MIN_PHASES_PER_SAMPLE = 8
# The pulses' reach is a multiple of this, so that the dot product fills whole SIMD registers.
_REACH_MULTIPLE = 8
# The data power is measured on random bits. The two counts have no common factor, so that the
# samples fall at every phase of a chip.
_CALIBRATION_BITS = 100_000
_CALIBRATION_SAMPLES = 200_003


@njit(cache=True, nogil=True, fastmath=True)
def _sample(
    impulses: NDArray[np.float32], table: NDArray[np.float32], first: float, step: float, out: IQ
) -> None:
    """`impulses` interleaves the two trains. `table` is (phase, real or imaginary, tap)."""
    phases, taps = table.shape[0], table.shape[2]
    for n in range(out.size):
        position = first + n * step
        chip = int(position)
        # Unsigned indices spare the test for negative ones, and let the loop vectorise.
        phase = np.uint64((position - chip) * phases)
        start = np.uint64(2 * chip)
        real = imaginary = np.float32(0)
        for k in range(np.uint64(taps)):
            real += impulses[start + k] * table[phase, 0, k]
            imaginary += impulses[start + k] * table[phase, 1, k]
        out[n] = complex(real, imaginary)


def _pulses(index_rad: float, reach_chips: int, phases: int) -> list[NDArray[Any]]:
    """q and b, before the radio's filter, at `phases` points to a chip."""
    time_chips = (np.arange(2 * reach_chips * phases) + 0.5) / phases - reach_chips

    def swing_rad(centre_chips: float) -> NDArray[np.float64]:
        return index_rad * np.clip((time_chips - centre_chips) * 2 / TRANSITION_CHIPS, -1, 1)

    quadrature = 0.5j * (np.sin(swing_rad(0)) - np.sin(swing_rad(1)))
    bump = np.cos(swing_rad(0)) - np.cos(index_rad)
    return [quadrature, bump]


def _radio_filter(samples_per_chip: float, phases: int, offset: float) -> NDArray[np.complex128]:
    """The radio's impulse response as the signal sees it, on the same grid as the pulses."""
    half = int(_FILTER_REACH_SAMPLES / samples_per_chip * phases)
    lag_samples = np.arange(-half, half + 1) * samples_per_chip / phases
    lowpass = np.sinc(2 * CUTOFF * lag_samples) * np.kaiser(lag_samples.size, _KAISER_BETA)
    return lowpass / lowpass.sum() * np.exp(-2j * np.pi * offset * lag_samples)


def _polyphase_table(pulses: NDArray[Any], phases: int) -> NDArray[np.float32]:
    """From (pulse, time) to the table that `_sample` takes."""
    # Reversed in time, so that the convolution becomes a dot product.
    by_chip = pulses.reshape(2, -1, phases)[:, ::-1]
    interleaved = by_chip.transpose(2, 1, 0).reshape(phases, -1)
    return np.stack([interleaved.real, interleaved.imag], axis=1).astype(np.float32, order="C")


class Modulator:
    """The signal at 0 Hz, filtered by a radio tuned `offset` (cycles per sample) below it."""

    def __init__(self, samples_per_chip: float, index_rad: float, offset: float) -> None:
        pulse_chips = _FILTER_REACH_SAMPLES / samples_per_chip + 1
        self.reach_chips = _REACH_MULTIPLE * int(np.ceil(pulse_chips / _REACH_MULTIPLE))
        power_of_two = 1 << int(np.ceil(np.log2(_MIN_PHASES_PER_SAMPLE * samples_per_chip)))
        phases = max(_MIN_PHASES_PER_CHIP, power_of_two)
        radio = _radio_filter(samples_per_chip, phases, offset)
        filtered = [
            np.convolve(pulse, radio, "same")
            for pulse in _pulses(index_rad, self.reach_chips, phases)
        ]
        self._table = _polyphase_table(np.stack(filtered), phases)
        self._carrier = np.complex64(np.cos(index_rad) * radio.sum())
        self.data_power = self._measure_data_power()
        """What passes the radio's filter, less the carrier. Eb is counted from this."""

    def _measure_data_power(self) -> float:
        chips = to_chips(np.random.default_rng(0).integers(0, 2, _CALIBRATION_BITS, dtype=np.uint8))
        step = (chips.size - 2 * self.reach_chips - 1) / _CALIBRATION_SAMPLES
        return float(np.var(self.modulate(chips, self.reach_chips, step, _CALIBRATION_SAMPLES)))

    def modulate(self, chips: NDArray[np.int8], first: float, step: float, count: int) -> IQ:
        """Sample at the times first + n × step, in chips. Keep `reach_chips` clear of either end."""
        impulses = np.zeros((chips.size, 2), np.float32)
        impulses[:, 0] = chips
        impulses[1:, 1] = chips[1:] != chips[:-1]
        out = np.empty(count, np.complex64)
        _sample(impulses.ravel(), self._table, first - (self.reach_chips - 1), step, out)
        out += self._carrier
        return out


@lru_cache(maxsize=8)
def modulator_for(samples_per_chip: float, index_rad: float, offset: float) -> Modulator:
    return Modulator(samples_per_chip, index_rad, offset)


def to_chips(bits: NDArray[np.uint8]) -> NDArray[np.int8]:
    """Manchester coding: a one is sent as +1 then −1, and a zero the other way round."""
    signs = 2 * bits.astype(np.int8) - 1
    return np.stack([signs, -signs], axis=1).ravel()
