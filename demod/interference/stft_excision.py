"""Time-frequency excision of narrowband bursts, by a Wiener-like mask on the STFT.

A burst that covers part of the band, such as a phone's, need not cost the rest of it. Each cell
whose power P stands over the expected power E is weighted by its inverse power:

    Y[f, k] = X[f, k] * E[f, k] / P[f, k]

P is averaged over 3 × 3 cells. E is the spectrum of the block's quiet pieces, signal included,
scaled to the quiet power at that moment.

In: a block's samples, which are changed in place, and its raised and quiet pieces. Out: what was
excised, and the pieces that are left for the blanker. Thresholds were tuned on simulation.
"""

import numpy as np
from numba import njit

from demod.block import IQ, PIECE_SAMPLES, Floats, Indices, Mask
from demod.interference import stft
from demod.interference.findings import Interference

# A frame then lasts 53 µs. A phone's burst spans some ten bins and some ten frames.
_BIN_HZ = 18_750
_MIN_FFT_SIZE_LOG2 = 6
_MAX_FFT_SIZE_LOG2 = 10
# The expected spectrum is measured on quiet samples that would fill about so many frames.
_REFERENCE_FRAMES = 128

# A cell stands out at this ratio to its expected power.
_EXCISION_POWER_RATIO = 3.0
# Bins this far over the median hold a steady neighbour. That has peaks of its own, and is better
# left whole for the notch filter, so its threshold is higher.
_NEIGHBOUR_POWER_RATIO = 8
_NEIGHBOUR_EXCISION_POWER_RATIO = 12.0
# Idle data is all in two narrow lines, which must stay. They are narrower than this reach, and
# put at most this share of a frame's power into one averaged cell.
_OWN_LINE_REACH_BINS = 4
_OWN_LINE_POWER_SHARE = 0.075
# A frame with fewer cells that stand out is left alone, as chance.
_MIN_EXCISED_CELLS = 3

# A frame is wideband if every sub-band is raised by this ratio. The blanker takes that part, since
# its edges in time are sharper, and only what stands out further is excised here.
_SUB_BANDS = 8
_WIDEBAND_POWER_RATIO = 2
_WIDEBAND_LEVEL_RATIO = 1.5

# The band that is reported has the bins that were this far over the threshold, at least this
# often in proportion to the worst bin.
_REPORTED_POWER_RATIO = 3
_REPORTED_HIT_SHARE = 0.1


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _averaged_power(cells: Floats, starts: Indices) -> Floats:
    """The mean power of the 3 × 3 cells about each. `cells` is (frame, interleaved I and Q)."""
    frames = cells.shape[0]
    size = cells.shape[1] // 2
    across_bins = np.empty((frames, size), np.float32)
    averaged = np.empty((frames, size), np.float32)
    row = np.empty(size + 2, np.float32)
    for f in range(frames):
        for k in range(size):
            row[k + 1] = cells[f, 2 * k] ** 2 + cells[f, 2 * k + 1] ** 2
        # The spectrum is circular.
        row[0], row[-1] = row[-2], row[1]
        for k in range(size):
            across_bins[f, k] = row[k] + row[k + 1] + row[k + 2]
    for f in range(frames):
        # A frame stands in for a neighbour that does not overlap it.
        before = f - 1 if f and starts[f] - starts[f - 1] < size else f
        after = f + 1 if f + 1 < frames and starts[f + 1] - starts[f] < size else f
        for k in range(size):
            total = across_bins[before, k] + across_bins[f, k] + across_bins[after, k]
            averaged[f, k] = total * np.float32(1 / 9)
    return averaged


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _isolate_bursts(
    cells: Floats, power: Floats, frame_levels: Floats, reference: Floats
) -> tuple[Mask, Mask, Floats]:
    """Scale each cell by 1 - E / P, or by zero, which leaves what is to be subtracted.

    Returns the frames that have any, the wideband frames, and each bin's count of strong hits.
    """
    frames, size = power.shape
    is_hit = np.zeros(frames, np.bool_)
    is_wideband = np.zeros(frames, np.bool_)
    strong_hits = np.zeros(size, np.float32)
    has_neighbour = reference > _NEIGHBOUR_POWER_RATIO * np.sort(reference)[size // 2]
    ratios = np.where(has_neighbour, _NEIGHBOUR_EXCISION_POWER_RATIO, _EXCISION_POWER_RATIO)
    thresholds = (reference * ratios).astype(np.float32)
    band_bins = size // _SUB_BANDS
    reach = _OWN_LINE_REACH_BINS
    # Bin k is at k + reach, so that the bins to either side need no test of bounds.
    is_high = np.zeros(size + 2 * reach, np.bool_)
    for f in range(frames):
        lowest_band_level = np.float32(np.inf)
        for band in range(_SUB_BANDS):
            band_power = power[f, band * band_bins :]
            band_reference = reference[band * band_bins :]
            total = np.float32(0)
            for k in range(band_bins):
                total += band_power[k] / band_reference[k]
            lowest_band_level = min(lowest_band_level, total / np.float32(band_bins))
        is_wideband[f] = lowest_band_level > _WIDEBAND_POWER_RATIO * frame_levels[f]
        level = frame_levels[f]
        if is_wideband[f]:
            level = np.float32(_WIDEBAND_LEVEL_RATIO) * lowest_band_level

        for k in range(size):
            is_high[k + reach] = power[f, k] > thresholds[k] * level
        own_line_power = np.float32(_OWN_LINE_POWER_SHARE) * size * level
        excised_cells = 0
        for k in range(size):
            is_foreign = is_high[k] | is_high[k + 2 * reach] | (power[f, k] > own_line_power)
            is_excised = is_high[k + reach] & is_foreign
            share = 1 - reference[k] * level / power[f, k] if is_excised else np.float32(0)
            cells[f, 2 * k] *= np.float32(share)
            cells[f, 2 * k + 1] *= np.float32(share)
            strong_hits[k] += np.float32(
                power[f, k] > _REPORTED_POWER_RATIO * thresholds[k] * level
            )
            excised_cells += is_excised
        is_hit[f] = excised_cells >= _MIN_EXCISED_CELLS
    return is_hit, is_wideband, strong_hits


def _frame_starts(pieces: Indices, size: int, sample_count: int) -> Indices:
    """The first sample of each half-overlapping frame that begins in these pieces."""
    starts = (pieces[:, None] * PIECE_SAMPLES + np.arange(0, PIECE_SAMPLES, size // 2)).ravel()
    return starts[starts + size <= sample_count]


def _reference_spectrum(samples: IQ, quiet: Indices, quiet_power: Floats, size: int) -> Floats:
    """The power that each bin has without bursts, at a quiet power of one."""
    stride = max(quiet.size * PIECE_SAMPLES // (size * _REFERENCE_FRAMES), 1)
    starts = _frame_starts(quiet[::stride], size, samples.size)
    power = _averaged_power(stft.analyse(samples, starts, size).view(np.float32), starts)
    power /= quiet_power[starts // PIECE_SAMPLES, None]
    return power.mean(axis=0) + np.float32(1e-6)


def excise_narrowband_bursts(
    samples: IQ, sample_rate_hz: float, raised: Indices, quiet: Indices, quiet_power: Floats
) -> tuple[Interference, Indices]:
    """Returns what was excised, and the pieces in and beside the wideband frames."""
    size_log2 = round(np.log2(sample_rate_hz / _BIN_HZ))
    size = 1 << int(np.clip(size_log2, _MIN_FFT_SIZE_LOG2, _MAX_FFT_SIZE_LOG2))
    reference = _reference_spectrum(samples, quiet, quiet_power, size)

    starts = _frame_starts(raised, size, samples.size)
    cells = stft.analyse(samples, starts, size)
    interleaved = cells.view(np.float32)
    power = _averaged_power(interleaved, starts)
    frame_levels = quiet_power[starts // PIECE_SAMPLES]
    is_hit, is_wideband, strong_hits = _isolate_bursts(interleaved, power, frame_levels, reference)
    stft.subtract(samples, starts[is_hit], cells[is_hit])

    bins_hz = np.fft.fftfreq(size, 1 / sample_rate_hz)
    hit_hz = bins_hz[strong_hits >= _REPORTED_HIT_SHARE * strong_hits.max()]
    time_share = np.count_nonzero(is_hit) * size / 2 / samples.size
    excised = Interference("bursts", time_share, (float(hit_hz.min()), float(hit_hz.max())))
    wideband_pieces = np.unique(starts[is_wideband, None] // PIECE_SAMPLES + np.arange(-1, 2))
    return excised, wideband_pieces
