"""Find the channels of an imager that give no picture or no true temperatures, and say so.

A line holds a picture if neighbouring pixels are more alike than distant ones: a variogram at two
lags. It is taken in logarithms, so that neither the contrast nor a few bit errors matter.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Counts, Summary, Swath
from seastar_sdr.decoder.quality.band_outages import DARK_COUNTS, LONG_WAVE_NM, find_outages

Lines = NDArray[np.intp]

_SAMPLE_LINES = 64
# In the natural logarithm of a step. Noise gives 0 ± 0.05, and the Earth 1 to 3.
_LEAST_LIKENESS = 0.2
_LEAST_SHARE_WITH_PICTURE = 0.05
# Between the quartiles: a detector's noise is below the first, and daylight above the second.
_FLAT_COUNTS, _LIT_COUNTS = 8, 30
# Beyond this the link may be what turns a faint picture to noise.
_NOISY_ERROR_RATE = 0.02

# Of pixels with a possible temperature. At 3.7 µm, cold cloud gives too little radiance for one.
_LEAST_POSSIBLE_SHARE, _LEAST_POSSIBLE_SHARE_SHORT_WAVE = 0.5, 0.01
# 11 and 12 µm differ by a few kelvin at most, and MSU-MR's scale may add as much again.
_MOST_SPLIT_WINDOW_K = 12


@dataclass(frozen=True)
class _Look:
    """What one band's counts look like."""

    has_picture: bool
    median: float
    spread: float
    """Between the quartiles."""


def _look_at(counts: Counts) -> _Look:
    values = counts.astype(np.float32)
    near = np.log1p(np.abs(np.diff(values)))
    far = np.log1p(np.abs(values - np.roll(values, values.shape[1] // 4, axis=1)))
    has_picture = far.mean(axis=1) - near.mean(axis=1) > _LEAST_LIKENESS
    low, median, high = np.percentile(values[:, ::3], [25, 50, 75])
    return _Look(bool(has_picture.mean() > _LEAST_SHARE_WITH_PICTURE), median, high - low)


def _spread_out(lines: Lines) -> Lines:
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
    lines = _spread_out(lines)
    looks = [_look_at(counts[lines]) for counts in swath.counts]
    # Where every band is noise, the fault is not a detector's.
    is_link_clear = swath.error_rates[lines].mean() < _NOISY_ERROR_RATE and any(
        look.has_picture or look.spread <= _FLAT_COUNTS for look in looks
    )
    is_daylight = any(
        look.has_picture and look.spread > _LIT_COUNTS
        for look, band in zip(looks, swath.bands, strict=True)
        if not band.emits
    )
    dead = set()
    for n, (look, band) in enumerate(zip(looks, swath.bands, strict=True)):
        is_dark = not band.thermal and DARK_COUNTS[0] <= look.median <= DARK_COUNTS[1]
        if look.has_picture or (is_dark and not is_daylight):
            continue
        if look.spread <= _FLAT_COUNTS or is_link_clear:
            dead.add(n)
    return dead


def _uncalibrated_bands(swath: Swath, lines: Lines) -> set[int]:
    """The living thermal bands whose temperatures are unknown, or are none that the Earth has."""
    uncalibrated, window_k = set(), {}
    for band in swath.thermal_bands():
        own = lines[swath.is_thermal(band)[lines]]
        if own.size == 0:
            own = np.flatnonzero(swath.is_thermal(band))
        kelvin = np.concatenate(
            [swath.temperature(band, np.s_[n : n + 1]) for n in _spread_out(own)]
        )
        possible = kelvin[np.isfinite(kelvin)]
        is_window = swath.bands[band].wavelength_nm > LONG_WAVE_NM
        least_share = _LEAST_POSSIBLE_SHARE if is_window else _LEAST_POSSIBLE_SHARE_SHORT_WAVE
        if possible.size < least_share * kelvin.size:
            uncalibrated.add(band)
        elif is_window:
            window_k[band] = np.median(possible)
    if window_k and np.ptp(list(window_k.values())) > _MOST_SPLIT_WINDOW_K:
        # Nothing tells which of the two is wrong.
        uncalibrated.update(window_k)
    return uncalibrated


def _channels(swath: Swath, bands: Iterable[int]) -> str:
    names = (f"{n + 1} ({swath.bands[n].wavelength_nm / 1000:g} µm)" for n in sorted(bands))
    return f"channel {', '.join(names)}"


def _reference_warnings(swath: Swath) -> list[str]:
    """One for each kind of reference that failed, and each way of doing without it."""
    failed_bands: dict[tuple[str, str], set[int]] = defaultdict(set)
    patchy_bands: dict[str, set[int]] = defaultdict(set)
    patchy_lines: dict[str, int] = defaultdict(int)
    for reference in swath.calibration.references if swath.calibration else ():
        living = set(reference.bands) - swath.dead_bands
        calibrated = living - swath.uncalibrated_bands
        if reference.is_believed.any():
            if calibrated and (faulty := reference.faulty_lines(swath.error_rates)):
                patchy_bands[reference.name] |= calibrated
                patchy_lines[reference.name] = max(patchy_lines[reference.name], faulty)
        elif reference.is_received.any():
            if reference.stand_in and calibrated:
                failed_bands[reference.name, f" {reference.stand_in} is assumed."] |= calibrated
            elif not reference.stand_in and living:
                failed_bands[reference.name, ""] |= living
    warnings = [
        f"No believable reading came from the {name} for {_channels(swath, bands)}.{remedy}"
        for (name, remedy), bands in failed_bands.items()
    ]
    return warnings + [
        f"Impossible readings came from the {name} for {_channels(swath, bands)} on "
        f"{patchy_lines[name]:,} lines. The rest of the pass stands in for them."
        for name, bands in patchy_bands.items()
    ]


def _leave_out_outages(swath: Swath, summary: Summary, lines: Lines) -> Lines:
    """Where a living band fails for a time, its pixels count as lost. Returns the other lines."""
    is_out, lost_before = find_outages(swath, lines), swath.lost
    if not is_out.any():
        return lines

    def lost(some: slice) -> NDArray[np.bool_] | None:
        before = lost_before(some)
        if not is_out[:, some].any():
            return before
        own = np.repeat(is_out[:, some, None], swath.counts.shape[2], axis=2)
        return own if before is None else own | before

    swath.lost = lost
    is_hit = np.asarray(is_out.any(axis=0))
    summary.warnings.append(
        f"Stuck or pure noise on {is_hit.sum():,} of {is_hit.size:,} scan lines, and left out "
        f"there: {_channels(swath, np.flatnonzero(is_out.any(axis=1)).tolist())}."
    )
    others = lines[~is_hit[lines]]
    return others if others.size else lines


def judge_bands(swath: Swath, summary: Summary) -> None:
    """Marks the dead and the uncalibrated bands, and warns of them and of faulty references."""
    lines = _best_lines(swath)
    swath.dead_bands = _dead_bands(swath, lines) if lines.size else set()
    lines = _leave_out_outages(swath, summary, lines)
    swath.uncalibrated_bands = _uncalibrated_bands(swath, lines)
    summary.details["dead_bands"] = sorted(band + 1 for band in swath.dead_bands)
    summary.details["uncalibrated_bands"] = sorted(band + 1 for band in swath.uncalibrated_bands)
    if swath.dead_bands:
        dead = _channels(swath, swath.dead_bands)
        summary.warnings.append(f"Dead or absent, and left out of the composites: {dead}.")
    summary.warnings += _reference_warnings(swath)
    if swath.uncalibrated_bands:
        summary.warnings.append(
            "The references give no possible temperatures for "
            f"{_channels(swath, swath.uncalibrated_bands)}, so none are given. "
            "The pictures are drawn uncalibrated."
        )
