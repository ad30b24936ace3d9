"""Find the channels of an imager that give no picture or no true temperatures, and say so.

A line holds a picture if neighbouring pixels are more alike than distant ones: a variogram at two
lags. It is taken in logarithms, so that neither the contrast nor a few bit errors matter.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.instruments.references import ReferenceVerdict
from seastar_sdr.decoder.model import Counts, Summary, Swath
from seastar_sdr.decoder.quality.band_outages import DARK_COUNTS, LONG_WAVE_NM, find_outages

Lines = NDArray[np.intp]

# To save time, a band is judged on about so many lines, and its level on every third pixel.
_SAMPLE_LINES = 64
_LEVEL_STEP_PIXELS = 3
# The variogram's rise from a lag of one pixel to a quarter of a line, in natural logarithms. Noise
# gives 0 ± 0.05, and the Earth 1 to 3.
_MIN_VARIOGRAM_RISE = 0.2
# Of the lines. A pass that is mostly night still has a living solar channel.
_MIN_SHARE_WITH_PICTURE = 0.05
# Interquartile ranges: a detector's noise is below the first, and daylight above the second.
_FLAT_COUNTS = 8
_LIT_COUNTS = 30
# Beyond this the link may be what turns a faint picture to noise.
_NOISY_ERROR_RATE = 0.02

# Of pixels with a possible temperature. At 3.7 µm, cold cloud gives too little radiance for one.
_MIN_POSSIBLE_SHARE = 0.5
_MIN_POSSIBLE_SHARE_SHORT_WAVE = 0.01
# 11 and 12 µm differ by a few kelvin at most, and MSU-MR's scale may add as much again.
_MAX_SPLIT_WINDOW_K = 12


@dataclass(frozen=True)
class _BandStatistics:
    has_picture: bool
    median_counts: float
    interquartile_counts: float

    @property
    def is_flat(self) -> bool:
        return self.interquartile_counts <= _FLAT_COUNTS


def _band_statistics(counts: Counts) -> _BandStatistics:
    values = counts.astype(np.float32)
    at_short_lag = np.log1p(np.abs(np.diff(values)))
    at_long_lag = np.log1p(np.abs(values - np.roll(values, values.shape[1] // 4, axis=1)))
    line_has_picture = at_long_lag.mean(axis=1) - at_short_lag.mean(axis=1) > _MIN_VARIOGRAM_RISE
    low, median, high = np.percentile(values[:, ::_LEVEL_STEP_PIXELS], [25, 50, 75])
    return _BandStatistics(
        has_picture=bool(line_has_picture.mean() > _MIN_SHARE_WITH_PICTURE),
        median_counts=median,
        interquartile_counts=high - low,
    )


def _evenly_sampled(lines: Lines) -> Lines:
    return lines[:: lines.size // _SAMPLE_LINES + 1]


def _best_lines(swath: Swath) -> Lines:
    """Those that show the Earth: whole and clearly received, if there are any such."""
    is_best = np.ones(swath.counts.shape[1], np.bool_)
    is_whole = is_best.copy()
    for name, is_flagged in swath.line_flags.items():
        if name == "incomplete":
            is_whole = ~is_flagged
        elif name != "time_uncertain":
            is_best &= ~is_flagged
    for is_preferred in (is_whole, swath.error_rates < _NOISY_ERROR_RATE):
        if (is_best & is_preferred).any():
            is_best &= is_preferred
    return np.flatnonzero(is_best)


def _dead_bands(swath: Swath, lines: Lines) -> set[int]:
    """Those that are stuck, flat or pure noise. A solar channel at night is only dark."""
    lines = _evenly_sampled(lines)
    statistics = [_band_statistics(counts[lines]) for counts in swath.counts]
    # Where every band is noise, the fault is not a detector's.
    is_all_noise = not any(each.has_picture or each.is_flat for each in statistics)
    is_link_clear = swath.error_rates[lines].mean() < _NOISY_ERROR_RATE and not is_all_noise
    is_daylight = any(
        each.has_picture and each.interquartile_counts > _LIT_COUNTS
        for each, band in zip(statistics, swath.bands, strict=True)
        if not band.emits
    )
    dead = set()
    for n, (each, band) in enumerate(zip(statistics, swath.bands, strict=True)):
        is_dark = not band.thermal and DARK_COUNTS[0] <= each.median_counts <= DARK_COUNTS[1]
        if each.has_picture or (is_dark and not is_daylight):
            continue
        if each.is_flat or is_link_clear:
            dead.add(n)
    return dead


def _uncalibrated_bands(swath: Swath, lines: Lines) -> set[int]:
    """The living thermal bands whose temperatures are unknown, or are none that the Earth has."""
    uncalibrated = set()
    window_k = {}
    for band in swath.thermal_bands():
        own = lines[swath.is_thermal(band)[lines]]
        if own.size == 0:
            own = np.flatnonzero(swath.is_thermal(band))
        kelvin = np.concatenate(
            [swath.temperature(band, np.s_[n : n + 1]) for n in _evenly_sampled(own)]
        )
        possible = kelvin[np.isfinite(kelvin)]
        is_window = swath.bands[band].wavelength_nm > LONG_WAVE_NM
        least_share = _MIN_POSSIBLE_SHARE if is_window else _MIN_POSSIBLE_SHARE_SHORT_WAVE
        if possible.size < least_share * kelvin.size:
            uncalibrated.add(band)
        elif is_window:
            window_k[band] = np.median(possible)
    if window_k and np.ptp(list(window_k.values())) > _MAX_SPLIT_WINDOW_K:
        # Nothing tells which of the two is wrong.
        uncalibrated.update(window_k)
    return uncalibrated


def _channels(swath: Swath, bands: Iterable[int]) -> str:
    names = (f"{n + 1} ({swath.bands[n].wavelength_nm / 1000:g} µm)" for n in sorted(bands))
    return f"channel {', '.join(names)}"


def _failed_reference_warnings(swath: Swath, references: list[ReferenceVerdict]) -> list[str]:
    """One for each kind of reference that was never believed, and each way of doing without it."""
    affected_bands: dict[tuple[str, str | None], set[int]] = defaultdict(set)
    for reference in references:
        if reference.is_believed.any() or not reference.is_received.any():
            continue
        bands = set(reference.bands) - swath.dead_bands
        if reference.stand_in:
            bands -= swath.uncalibrated_bands
        if bands:
            affected_bands[reference.name, reference.stand_in] |= bands

    warnings = []
    for (name, stand_in), bands in affected_bands.items():
        warning = f"No believable reading came from the {name} for {_channels(swath, bands)}."
        warnings.append(f"{warning} {stand_in} is assumed." if stand_in else warning)
    return warnings


def _intermittent_reference_warnings(swath: Swath, references: list[ReferenceVerdict]) -> list[str]:
    """One for each kind of reference that failed on some lines only."""
    affected_bands: dict[str, set[int]] = defaultdict(set)
    affected_lines: dict[str, int] = defaultdict(int)
    for reference in references:
        bands = set(reference.bands) - swath.dead_bands - swath.uncalibrated_bands
        if not bands or not reference.is_believed.any():
            continue
        if faulty_lines := reference.faulty_lines(swath.error_rates):
            affected_bands[reference.name] |= bands
            affected_lines[reference.name] = max(affected_lines[reference.name], faulty_lines)
    return [
        f"Impossible readings came from the {name} for {_channels(swath, bands)} on "
        f"{affected_lines[name]:,} lines. Readings from the rest of the pass are used instead."
        for name, bands in affected_bands.items()
    ]


def _leave_out_outages(swath: Swath, summary: Summary, lines: Lines) -> Lines:
    """Where a living band fails for a time, its pixels count as lost. Returns the other lines."""
    is_out = find_outages(swath, lines)
    if not is_out.any():
        return lines
    lost_before = swath.lost

    def lost(some: slice) -> NDArray[np.bool_] | None:
        before = lost_before(some)
        if not is_out[:, some].any():
            return before
        own = np.repeat(is_out[:, some, None], swath.counts.shape[2], axis=2)
        return own if before is None else own | before

    swath.lost = lost
    is_hit = np.asarray(is_out.any(axis=0))
    channels = _channels(swath, np.flatnonzero(is_out.any(axis=1)).tolist())
    summary.warnings.append(
        f"Stuck values or pure noise came from {channels} on {is_hit.sum():,} of {is_hit.size:,} "
        "scan lines. Those pixels are left out."
    )
    others = lines[~is_hit[lines]]
    return others if others.size else lines


def judge_bands(swath: Swath, summary: Summary) -> None:
    """Marks the dead and the uncalibrated bands, and warns of them and of faulty references."""
    lines = _best_lines(swath)
    swath.dead_bands = (_dead_bands(swath, lines) if lines.size else set()) | swath.unsent_bands
    lines = _leave_out_outages(swath, summary, lines)
    swath.uncalibrated_bands = _uncalibrated_bands(swath, lines)
    summary.details["dead_bands"] = sorted(band + 1 for band in swath.dead_bands)
    summary.details["uncalibrated_bands"] = sorted(band + 1 for band in swath.uncalibrated_bands)
    if failed_bands := swath.dead_bands - swath.unsent_bands:
        dead = _channels(swath, failed_bands)
        summary.warnings.append(f"Dead or absent channels are left out of the composites: {dead}.")
    references = swath.calibration.references if swath.calibration else []
    summary.warnings += _failed_reference_warnings(swath, references)
    summary.warnings += _intermittent_reference_warnings(swath, references)
    if swath.uncalibrated_bands:
        summary.warnings.append(
            "The references give no possible temperatures for "
            f"{_channels(swath, swath.uncalibrated_bands)}, so none are given. "
            "The pictures are drawn uncalibrated."
        )
