"""Adaptive frequency-domain notch filter, with maximum-ratio combining of the two sidebands.

It removes steady interference of any shape from a Manchester signal: neighbours, combs, wandering
spurs. That signal's spectrum is symmetric about its carrier, and has no narrow hump. A bin that
breaks those rules has an excess e > 1, its power over the expected power. Every STFT frame is
weighted by

    W[k] = (1 / e[k]) * min(2 / (1 / e[k] + 1 / e[image of k]), 2)

The first factor is the usual inverse-power weight. The second is our addition: both sidebands carry
the same data, so raising the image keeps their sum flat, and the notch adds little intersymbol
interference. Its limit of 2 keeps a bin notched when its image is notched too.

In: a block's samples, carrier and bit rate. Out: a filtered copy, and what was removed. Spectra
here run from minus half the sample rate upwards. Thresholds were tuned on simulation.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from demod.block import IQ, Mask, Reals
from demod.interference import stft
from demod.interference.findings import Interference, Kind
from demod.manchester import IDLE_LINE_REACH_BIT_RATES, manchester_spectrum
from demod.results import OCCUPIED_BIT_RATES
from demod.spectrum import FLOOR_BINS, band_floors, cfar_ratio, fft_size_for

# The FFT is sized as for a fifth of the block, so that half a frame fits within a margin.
_BLOCK_TO_FFT_SIZING_RATIO = 5
# The expected spectrum is a running median over so many bands of FLOOR_BINS to either side.
_MEDIAN_REACH_BANDS = 3
_MIN_SIGNAL_BANDS = 4 * _MEDIAN_REACH_BANDS
# An echo or a radio's filter can make a band, or a line, this much stronger than its image.
_BAND_ASYMMETRY_RATIO = 3
_LINE_ASYMMETRY_RATIO = 4.0
# Over the lower third of the signal's band: the most that it has on one side alone, and on both.
_ONE_SIDED_HUMP_RATIO = 6.0
_TWO_SIDED_HUMP_RATIO = 30.0
# A bin this far over the expected spectrum is a line, and excuses its image.
_LINE_POWER_RATIO = 1.5
# An image lies one bin on from the reversed spectrum, and is looked for some bins around that.
_IMAGE_SHIFTS_BINS = range(-2, 4)
# Hum spreads the carrier this far, and the matched filter has a null there anyway.
_CARRIER_GUARD_BIT_RATES = 0.02
# A sideband can make up for its image at most by doubling.
_MAX_COMBINING_GAIN = 2

# Interference that fills this share of so many bins is reported as a neighbour, and not as spurs.
_NEIGHBOUR_BINS = 2 * FLOOR_BINS
_NEIGHBOUR_FILL_SHARE = 0.9
# A kind is reported if it has this share of all interference, and this much at the filter's output.
_MIN_REPORTED_SHARE = 0.02
_MIN_REPORTED_OUTPUT_RATIO = 0.003
_REPORTED_BAND_QUANTILES = (0.005, 0.995)


def _offsets_in_bit_rates(size: int, carrier_cycles: float, samples_per_bit: float) -> Reals:
    """How far each bin is from the carrier, which is given in cycles a sample."""
    return (np.arange(size) / size - 0.5 - carrier_cycles) * samples_per_bit


def _running_median(values: Reals, reach: int) -> Reals:
    windows = sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)
    return np.sort(windows, axis=1)[:, reach]


def _largest_near_image(values: Reals, carrier_cycles: float) -> Reals:
    """For each frequency, the largest value near its mirror image about the carrier."""
    images = np.roll(values[::-1], round(2 * carrier_cycles * values.size))
    return np.maximum.reduce([np.roll(images, shift) for shift in _IMAGE_SHIFTS_BINS])


def _expected_floors(floors: Reals, is_in_signal: Mask, carrier_cycles: float) -> Reals:
    """Each band's floor as it would be without the humps that our signal cannot have."""
    smooth = _running_median(floors, _MEDIAN_REACH_BANDS)
    signal_floors = np.sort(floors[is_in_signal])
    if signal_floors.size < _MIN_SIGNAL_BANDS:
        # A slow downlink is itself a narrow hump at this resolution.
        return np.maximum(smooth, floors)
    typical = signal_floors[signal_floors.size // 3]
    allowed = np.clip(
        _BAND_ASYMMETRY_RATIO * _largest_near_image(smooth, carrier_cycles),
        _ONE_SIDED_HUMP_RATIO * typical,
        _TWO_SIDED_HUMP_RATIO * typical,
    )
    return np.where(smooth > allowed, typical, smooth)


def excess_over_signal(
    density: Reals, segments: int, carrier_cycles: float, samples_per_bit: float
) -> Reals:
    """The excess e of each bin, which is 1 in most. `density` is a mean of so many segments."""
    offsets = np.abs(_offsets_in_bit_rates(density.size, carrier_cycles, samples_per_bit))
    floors = band_floors(density)
    is_in_signal = offsets[FLOOR_BINS // 2 :: FLOOR_BINS] < OCCUPIED_BIT_RATES
    expected = np.repeat(_expected_floors(floors, is_in_signal, carrier_cycles), FLOOR_BINS)
    is_hump = expected < np.repeat(floors, FLOOR_BINS) / _ONE_SIDED_HUMP_RATIO

    # A picture is periodic, so the data has lines of its own. They come in pairs.
    line_heights = np.where(density > _LINE_POWER_RATIO * expected, density / expected - 1, 0)
    image_lines = expected * _largest_near_image(line_heights, carrier_cycles)
    image_lines[is_hump] = 0
    threshold = expected * cfar_ratio(segments) + _LINE_ASYMMETRY_RATIO * image_lines

    is_idle_line = (np.abs(offsets - 1) < IDLE_LINE_REACH_BIT_RATES) & ~is_hump
    is_notched = (density > threshold) & ~is_idle_line & (offsets > _CARRIER_GUARD_BIT_RATES)
    # The window leaks into the next bin on each side.
    is_notched |= np.roll(is_notched, 1) | np.roll(is_notched, -1)
    return np.where(is_notched, np.maximum(density / expected, 1), 1)


def output_interference(excess: Reals, carrier_cycles: float, samples_per_bit: float) -> Reals:
    """The power that each bin's excess adds to the matched filter's output, relative to the rest."""
    offsets = _offsets_in_bit_rates(excess.size, carrier_cycles, samples_per_bit)
    response = manchester_spectrum(offsets) ** 2
    return (excess - 1) * response / response.sum()


def _classify(output_powers: Reals, sample_rate_hz: float) -> tuple[Interference, ...]:
    """Name the wide interference a neighbour and the rest spurs, and find the band of each."""
    fill_shares = (output_powers > 0).reshape(-1, _NEIGHBOUR_BINS).mean(axis=1)
    is_wide = np.repeat(fill_shares > _NEIGHBOUR_FILL_SHARE, _NEIGHBOUR_BINS)
    is_neighbour = is_wide | np.roll(is_wide, _NEIGHBOUR_BINS) | np.roll(is_wide, -_NEIGHBOUR_BINS)
    bins_by_kind: dict[Kind, Mask] = {"neighbour": is_neighbour, "spurs": ~is_neighbour}
    least_power = max(_MIN_REPORTED_SHARE * output_powers.sum(), _MIN_REPORTED_OUTPUT_RATIO)
    found = []
    for kind, is_of_kind in bins_by_kind.items():
        powers = np.where(is_of_kind, output_powers, 0)
        if powers.sum() > least_power:
            edges = np.searchsorted(np.cumsum(powers) / powers.sum(), _REPORTED_BAND_QUANTILES)
            low_hz, high_hz = ((edges / powers.size - 0.5) * sample_rate_hz).tolist()
            found.append(Interference(kind, band_hz=(low_hz, high_hz)))
    return tuple(found)


def _combining_weights(excess: Reals, carrier_cycles: float) -> Reals:
    """W in the equation."""
    image = np.roll(excess[::-1], round(2 * carrier_cycles * excess.size) + 1)
    return 1 / excess * np.minimum(2 / (1 / excess + 1 / image), _MAX_COMBINING_GAIN)


def notch(
    samples: IQ, sample_rate_hz: float, carrier_hz: float, bit_rate_hz: float
) -> tuple[IQ, tuple[Interference, ...]]:
    """A filtered copy of the samples, and what was removed."""
    carrier_cycles = carrier_hz / sample_rate_hz
    samples_per_bit = sample_rate_hz / bit_rate_hz
    size = fft_size_for(samples.size // _BLOCK_TO_FFT_SIZING_RATIO, sample_rate_hz)
    starts = np.arange(0, samples.size - size + 1, size // 2)
    cells = stft.analyse(samples, starts, size)
    interleaved = cells.view(np.float32)
    squares = np.einsum("fk,fk->k", interleaved, interleaved).astype(np.float64)
    density = np.fft.fftshift(squares[::2] + squares[1::2]) + 1e-30

    excess = excess_over_signal(density, starts.size, carrier_cycles, samples_per_bit)
    unwanted_shares = 1 - _combining_weights(excess, carrier_cycles)
    interleaved *= np.repeat(np.fft.ifftshift(unwanted_shares), 2).astype(np.float32)
    filtered = samples.copy()
    stft.subtract(filtered, starts, cells)
    # Only one frame reaches these ends, which lie in the margins.
    filtered[: size // 2] = 0
    filtered[starts[-1] + size // 2 :] = 0

    output_powers = output_interference(excess, carrier_cycles, samples_per_bit)
    return filtered, _classify(output_powers, sample_rate_hz)
