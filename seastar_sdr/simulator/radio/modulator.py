"""Bi-Phase-L phase modulation as a radio records it: finite phase swings, limited bandwidth.

The waveform is a sum of two pulse trains. Each chip adds a pulse in quadrature, and each
change of chip adds a bump in phase while the carrier swings through zero. Both pulses are
filtered once, on a fine grid, so a sample at any instant is one short dot product.
"""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

IQ = NDArray[np.complex64]

TRANSITION_CHIPS = 0.25
# The radio's anti-alias filter: half amplitude at this fraction of the sample rate.
CUTOFF = 0.47
_FILTER_REACH_SAMPLES = 14


@njit(cache=True, nogil=True, fastmath=True)
def _sample(
    drive: NDArray[np.float32], table: NDArray[np.float32], first: float, step: float, out: IQ
) -> None:
    phases, width = table.shape[0], table.shape[2]
    for n in range(out.size):
        position = first + n * step
        chip = int(position)
        # Unsigned indices spare the test for negative ones, and let the loop vectorise.
        phase, near = np.uint64((position - chip) * phases), np.uint64(2 * chip)
        real = imaginary = np.float32(0)
        for k in range(np.uint64(width)):
            real += drive[near + k] * table[phase, 0, k]
            imaginary += drive[near + k] * table[phase, 1, k]
        out[n] = complex(real, imaginary)


class Modulator:
    """Unit-power PM at baseband, filtered by a radio tuned `offset` (cycles per sample) below it."""

    def __init__(self, samples_per_chip: float, index_rad: float, offset: float) -> None:
        self.reach_chips = 8 * int(np.ceil((_FILTER_REACH_SAMPLES / samples_per_chip + 1) / 8))
        phases = max(256, 1 << int(np.ceil(np.log2(8 * samples_per_chip))))
        time_chips = (np.arange(2 * self.reach_chips * phases) + 0.5) / phases - self.reach_chips

        def swing(centre_chips: float) -> NDArray[np.float64]:
            return index_rad * np.clip((time_chips - centre_chips) * 2 / TRANSITION_CHIPS, -1, 1)

        quadrature = 0.5j * (np.sin(swing(0)) - np.sin(swing(1)))
        bump = np.cos(swing(0)) - np.cos(index_rad)
        half = int(_FILTER_REACH_SAMPLES / samples_per_chip * phases)
        lag_samples = np.arange(-half, half + 1) * samples_per_chip / phases
        lowpass = np.sinc(2 * CUTOFF * lag_samples) * np.kaiser(lag_samples.size, 5)
        radio = lowpass / lowpass.sum() * np.exp(-2j * np.pi * offset * lag_samples)
        pulses = np.stack([np.convolve(pulse, radio, "same") for pulse in (quadrature, bump)])
        table = pulses.reshape(2, -1, phases)[:, ::-1].transpose(2, 1, 0).reshape(phases, -1)
        self._table = np.stack([table.real, table.imag], axis=1).astype(np.float32, order="C")
        self._carrier = np.complex64(np.cos(index_rad) * radio.sum())

        chips = to_chips(np.random.default_rng(0).integers(0, 2, 100_000, dtype=np.uint8))
        step = (chips.size - 2 * self.reach_chips - 1) / 200_003
        self.data_power = float(np.var(self.modulate(chips, self.reach_chips, step, 200_003)))

    def modulate(self, chips: NDArray[np.int8], first: float, step: float, count: int) -> IQ:
        """Samples at chip positions first + n * step, `reach_chips` clear of either end."""
        drive = np.zeros((chips.size, 2), np.float32)
        drive[:, 0] = chips
        drive[1:, 1] = chips[1:] != chips[:-1]
        out = np.empty(count, np.complex64)
        _sample(drive.ravel(), self._table, first - (self.reach_chips - 1), step, out)
        out += self._carrier
        return out


@lru_cache(maxsize=8)
def modulator_for(samples_per_chip: float, index_rad: float, offset: float) -> Modulator:
    return Modulator(samples_per_chip, index_rad, offset)


def to_chips(bits: NDArray[np.uint8]) -> NDArray[np.int8]:
    """A one is sent as high then low."""
    signs = 2 * bits.astype(np.int8) - 1
    return np.stack([signs, -signs], axis=1).ravel()
