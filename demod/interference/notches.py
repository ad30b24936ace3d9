"""Cut steady interference of any shape out of a block: neighbours, combs, wandering spurs.

Our signal's spectrum is its own mirror image about the carrier, and has no narrow hump.
Whatever breaks those rules is weighed by its inverse power.
"""

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from demod.interference import stft as short_time
from demod.interference.findings import Interference
from demod.pm.matched_filter import pulse_spectrum
from demod.spectrum import FLOOR_BINS, band_floors, spectrum_size

Reals = NDArray[np.float64]

_BASE_REACH_BANDS = 3
# An echo or a radio's filter makes the two sides this unequal.
_MIRROR_RATIO = 4.0
# Over the lower third of the signal's own band: the most that it has on one side, and on both.
_LOPSIDED_HUMP, _ANY_HUMP = 6.0, 30.0


def _sliding(values: Reals, reach: int) -> Reals:
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)


def _mirrored(values: Reals, carrier_cycles: float) -> Reals:
    """The most near each one's mirror image. Values run from minus half the rate upwards."""
    images = np.roll(values[::-1], round(2 * carrier_cycles * values.size))
    return np.maximum.reduce([np.roll(images, shift) for shift in range(-2, 4)])


def excess_over_signal(
    density: Reals, segments: int, carrier_cycles: float, samples_per_bit: float
) -> Reals:
    """How many times too strong each bin is: 1 in most. Bins run from minus half the rate."""
    cycles_per_bit = (
        np.arange(density.size) / density.size - 0.5 - carrier_cycles
    ) * samples_per_bit
    floors = band_floors(density)
    base = np.sort(_sliding(floors, _BASE_REACH_BANDS), axis=1)[:, _BASE_REACH_BANDS]
    own = np.sort(floors[np.abs(cycles_per_bit[FLOOR_BINS // 2 :: FLOOR_BINS]) < 1.3])
    if own.size < 4 * _BASE_REACH_BANDS:
        # A slow downlink is itself a narrow hump at this resolution.
        base = np.maximum(base, floors)
    else:
        usual = own[own.size // 3]
        allowed = np.clip(
            3 * _mirrored(base, carrier_cycles), _LOPSIDED_HUMP * usual, _ANY_HUMP * usual
        )
        base = np.where(base > allowed, usual, base)
    base = np.repeat(base, FLOOR_BINS)
    lines = base * _mirrored(np.where(density > 1.5 * base, density / base - 1, 0), carrier_cycles)
    is_hump = base < np.repeat(floors, FLOOR_BINS) / _LOPSIDED_HUMP
    allowed = base * (2.2 + 14 / segments) + _MIRROR_RATIO * lines * ~is_hump
    # Idle data is all at ±1, and a radio's filter may cut off one side.
    is_idle_line = (np.abs(np.abs(cycles_per_bit) - 1) < 1e-3) & ~is_hump
    # Hum spreads the carrier, and the matched filter is deaf there anyway.
    stands_out = (density > allowed) & ~is_idle_line & (np.abs(cycles_per_bit) > 0.02)
    stands_out |= np.roll(stands_out, 1) | np.roll(stands_out, -1)
    return np.where(stands_out, np.maximum(density / base, 1), 1)


def harm(excess: Reals, carrier_cycles: float, samples_per_bit: float) -> Reals:
    """What each bin's excess adds to the matched filter's output, as a share of the rest."""
    cycles = np.arange(excess.size) / excess.size - 0.5 - carrier_cycles
    response = pulse_spectrum(cycles * samples_per_bit) ** 2
    return (excess - 1) * response / response.sum()


def describe(harms: Reals, sample_rate_hz: float) -> tuple[Interference, ...]:
    is_hit = harms > 0
    is_wide = np.repeat(is_hit.reshape(-1, 2 * FLOOR_BINS).mean(axis=1) > 0.9, 2 * FLOOR_BINS)
    is_near_wide = is_wide | np.roll(is_wide, 2 * FLOOR_BINS) | np.roll(is_wide, -2 * FLOOR_BINS)
    found = []
    for kind, where in (("neighbour", is_near_wide), ("spurs", ~is_near_wide)):
        part = harms * where
        if part.sum() > max(0.02 * harms.sum(), 0.003):
            bins = np.searchsorted(np.cumsum(part) / part.sum(), [0.005, 0.995])
            low_hz, high_hz = ((bins / part.size - 0.5) * sample_rate_hz).tolist()
            found.append(Interference(kind, 1.0, (low_hz, high_hz)))  # type: ignore[arg-type]
    return tuple(found)


def notch(
    samples: IQ, sample_rate_hz: float, carrier_hz: float, bit_rate_hz: float
) -> tuple[IQ, tuple[Interference, ...]]:
    """The samples without what stands out, and what that was."""
    size = spectrum_size(samples.size // 5, sample_rate_hz)
    starts = np.arange(0, samples.size - size + 1, size // 2)
    cells = short_time.analyse(samples, starts, size)
    parts = cells.view(np.float32)
    power = np.einsum("fk,fk->k", parts, parts).astype(np.float64)
    density = np.fft.fftshift(power[::2] + power[1::2]) + 1e-30
    geometry = carrier_hz / sample_rate_hz, sample_rate_hz / bit_rate_hz
    excess = excess_over_signal(density, starts.size, *geometry)
    # Both sides carry the same data, so one can make up for what the other has lost.
    image = np.roll(excess[::-1], round(2 * geometry[0] * size) + 1)
    weights = 1 / excess * np.minimum(2 / (1 / excess + 1 / image), 2)
    parts *= np.repeat(np.fft.ifftshift(1 - weights), 2).astype(np.float32)
    cleaned = samples.copy()
    short_time.remove(cleaned, starts, cells)
    # Only one frame reaches these ends, which lie in the margins.
    cleaned[: size // 2] = cleaned[starts[-1] + size // 2 :] = 0
    return cleaned, describe(harm(excess, *geometry), sample_rate_hz)
