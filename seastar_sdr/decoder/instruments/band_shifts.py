"""Measure how far each band lies from the reference band, by generalised cross-correlation.

The cross-spectra of many tiles are summed. Each is weighted by the smoothed coherence transform
(SCOT), so that fine detail counts as much as coarse, and is turned over where the two bands go
opposite ways, as at a bright, cold cloud. The shift is at the peak of the sum's inverse transform.
It is believed only if separate sets of tiles agree on it. Otherwise the instrument's usual one holds.
The tiles' window makes a shift read about 6% low, which at the largest known is 0.13 pixel.

The middle of the scan and its ends are measured apart. Between them, the shift in lines is taken as
linear in the slant range. If only one can be measured, it is taken as proportional to that.

By night the reference band is dark. A thermal band then keeps its usual shift, and the other
thermal bands are measured against that one.

In: a swath. Out: its bands' `Registration`s, and their shifts in the report.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.instruments.registration import Registration, Shift, relative_slant_range
from seastar_sdr.decoder.model import Summary, Swath
from seastar_sdr.runtime.parallel import in_parallel

_Spectra = NDArray[np.complex64]

# From 0: 0.9 µm, which shows coast and cloud best.
_REFERENCE_BAND = 1
_TILE_PIXELS, _TILE_LINES = 64, 32
# Bounds the time taken.
_MAX_TILES = 96
# Tiles at more than this multiple of the height are at the ends of the scan: a third of them.
_END_SLANT_RANGE = 1.3
# The known shifts are up to 3 lines.
_REACH_PIXELS = 4
_STEP_PIXELS = 0.02
# In cycles a pixel. Finer detail is mostly aliasing and noise, and LRPT's coding.
_ROLL_OFF_FREQUENCY = 0.22
# The tiles are dealt into so many sets, each of which must give the shift to within this.
_SETS = 4
_AGREEMENT_PIXELS = 0.2
# Of a perfect match. Unrelated pictures give under 0.1, since each tile's sign is chosen for it.
_MIN_PEAK = 0.15

_LINE_FREQUENCIES = np.fft.fftfreq(_TILE_LINES)
_PIXEL_FREQUENCIES = np.fft.rfftfreq(_TILE_PIXELS)


def _tile_corners(swath: Swath, first_pixels: list[int]) -> list[tuple[int, int]]:
    """The first lines and pixels of tiles that lack no scan or pixel, from all over the swath."""
    lines = swath.counts.shape[1]
    scan_index = swath.timeline.scan_index
    corners = []
    for line in range(0, lines - _TILE_LINES + 1, _TILE_LINES // 2):
        if scan_index[line + _TILE_LINES - 1] - scan_index[line] == _TILE_LINES - 1:
            corners += [(line, pixel) for pixel in first_pixels]
    # Seeded, so that a pass is always measured alike.
    chosen = np.random.default_rng(0).permutation(len(corners))[: 2 * _MAX_TILES]
    living = swath.living_bands()
    whole = []
    for line, pixel in (corners[each] for each in chosen):
        lost = swath.lost(slice(line, line + _TILE_LINES))
        if lost is None or not lost[living, :, pixel : pixel + _TILE_PIXELS].any():
            whole.append((line, pixel))
        if len(whole) == _MAX_TILES:
            break
    return whole


def _spectra(swath: Swath, band: int, corners: list[tuple[int, int]]) -> _Spectra:
    """Of each tile, whitened by the band's mean spectrum and then scaled to unit energy."""
    windows = sliding_window_view(swath.counts[band], (_TILE_LINES, _TILE_PIXELS))
    tiles = windows[tuple(np.transpose(corners))].astype(np.float32)
    tiles -= tiles.mean(axis=(1, 2), keepdims=True)
    tiles *= np.outer(np.hanning(_TILE_LINES), np.hanning(_TILE_PIXELS))
    spectra = np.fft.rfft2(tiles)

    tiny = np.float32(1e-6)
    frequency = np.hypot(_LINE_FREQUENCIES[:, None], _PIXEL_FREQUENCIES)
    roll_off = np.exp(-((frequency / _ROLL_OFF_FREQUENCY) ** 2) / 2).astype(np.float32)
    spectra *= roll_off / (np.abs(spectra).mean(axis=0) + tiny)
    return np.asarray(spectra / (np.linalg.norm(spectra, axis=(1, 2), keepdims=True) + tiny))


def _correlation(cross_spectra: _Spectra, shifts: NDArray[np.floating]) -> NDArray[np.floating]:
    """The inverse transform at any shifts, as (..., shift in lines, shift in pixels)."""
    along_lines = np.exp(2j * np.pi * np.outer(shifts, _LINE_FREQUENCIES))
    along_pixels = np.exp(2j * np.pi * np.outer(_PIXEL_FREQUENCIES, shifts))
    return np.asarray((along_lines @ cross_spectra @ along_pixels).real)


def _peak(cross_spectrum: _Spectra) -> tuple[Shift, float]:
    shifts = np.arange(-_REACH_PIXELS, _REACH_PIXELS, _STEP_PIXELS)
    correlation = _correlation(cross_spectrum, shifts)
    line, pixel = np.unravel_index(correlation.argmax(), correlation.shape)
    return Shift(float(shifts[pixel]), float(shifts[line])), float(correlation[line, pixel])


def _measure(spectra: _Spectra, reference: _Spectra) -> Shift | None:
    cross_spectra = spectra * reference.conj()
    coarse = _correlation(cross_spectra, np.arange(-_REACH_PIXELS, _REACH_PIXELS + 1.0))
    coarse = coarse.reshape(len(coarse), -1)
    # Each tile counts by its own strongest correlation, with that one's sign.
    strongest = coarse[np.arange(len(coarse)), np.abs(coarse).argmax(axis=1)]
    weights = strongest**3
    weighted = cross_spectra * weights[:, None, None]

    shift, height = _peak(weighted.sum(axis=0))
    if height <= _MIN_PEAK * np.abs(weights).sum():
        return None
    of_sets = [_peak(weighted[first::_SETS].sum(axis=0))[0] for first in range(_SETS)]
    is_agreed = np.abs(np.subtract(of_sets, shift)).max() < _AGREEMENT_PIXELS
    return shift if is_agreed else None


class _Part(NamedTuple):
    """The shifts that could be measured in one part of the scan, and that part's slant range."""

    shifts: dict[int, Shift]
    slant_range: float


def _measure_part(
    swath: Swath, usual: tuple[Shift, ...], slant_ranges: NDArray[np.float64], *, at_ends: bool
) -> _Part:
    of_tiles = {
        pixel: slant_ranges[pixel + _TILE_PIXELS // 2]
        for pixel in range(0, slant_ranges.size - _TILE_PIXELS, _TILE_PIXELS)
    }
    own = [pixel for pixel in of_tiles if (of_tiles[pixel] > _END_SLANT_RANGE) == at_ends]
    corners = _tile_corners(swath, own)
    if len(corners) < _SETS:
        return _Part({}, 1.0)
    slant_range = float(np.mean([of_tiles[pixel] for _, pixel in corners]))
    usual = tuple(Shift(each.pixels, each.lines * slant_range) for each in usual)
    living = swath.living_bands()
    spectra = {band: _spectra(swath, band, corners) for band in living}
    measured: dict[int, Shift] = {}

    def measure_against(anchor: int, bands: list[int]) -> None:
        for band in bands:
            if band != anchor and band not in measured:
                shift = _measure(spectra[band], spectra[anchor])
                if shift is not None:
                    total = np.add(shift, measured.get(anchor, usual[anchor]))
                    measured[band] = Shift(*total.round(2).tolist())

    if _REFERENCE_BAND in living:
        measure_against(_REFERENCE_BAND, living)
    if thermal := swath.thermal_bands():
        measure_against(next((band for band in thermal if band in measured), thermal[0]), thermal)
    return _Part(measured, slant_range)


def _across_scan(
    band: int, parts: list[_Part], usual: Shift, slant_ranges: NDArray[np.float64]
) -> tuple[float, NDArray[np.float64]]:
    """The shift in pixels, and that in lines at each pixel. `parts` are those that measured it."""
    if not parts:
        return usual.pixels, usual.lines * slant_ranges
    first, last = parts[0], parts[-1]
    pixels, lines = first.shifts[band]
    slope = lines / first.slant_range
    if last is not first:
        slope = (last.shifts[band].lines - lines) / (last.slant_range - first.slant_range)
    return pixels, lines + slope * (slant_ranges - first.slant_range)


def register_bands(swath: Swath, summary: Summary) -> None:
    """Does nothing for an instrument whose bands are built in register."""
    if (usual := swath.usual_shifts) is None:
        return
    height_km, _ = swath.height_and_line_km
    slant_ranges = relative_slant_range(swath.sweep_deg, height_km, swath.counts.shape[2])
    parts = list(
        in_parallel(lambda at: _measure_part(swath, usual, slant_ranges, at_ends=at), (False, True))
    )
    summary.details["band_shifts"] = []
    for band in swath.living_bands():
        measured = [each for each in parts if band in each.shifts]
        pixels, lines = _across_scan(band, measured, usual[band], slant_ranges)
        if pixels or lines.any():
            swath.registrations[band] = Registration.of(pixels, lines, swath.timeline.scan_index)
        source = "measured" if measured else "table"
        summary.details["band_shifts"].append({
            "band": band + 1,
            # Adding zero turns −0.0 into 0.0.
            "pixels": pixels + 0.0,
            "lines": round(float(lines[lines.size // 2]), 2) + 0.0,
            "lines_at_edges": round(float(lines[0]), 2) + 0.0,
            "source": "reference" if band == _REFERENCE_BAND else source,
        })  # fmt: skip
