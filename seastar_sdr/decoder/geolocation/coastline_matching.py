"""Template matching of the picture against the land mask, by masked normalised cross-correlation.

The swath is cut into square tiles, and those that should show a clear coast are chosen. For a tile
p and the land mask m, drawn as the instrument should have seen it, the score at an offset d is

    r²(d) = (Σ (p − mean p) m(d))² / (Σ (p − mean p)² · Σ (m(d) − mean m(d))²)

The sums and means are over the tile's cloud-free pixels only, and are taken for all offsets at once
by FFT. We depart from the textbook twice. The correlation is squared, since at night land may be
warmer or colder than the sea. And the mask's variance has a floor, so that an offset at which the
mask shows hardly any coast cannot score highly.

In: a swath and its `Viewing`. Out: a surface of r², from 0 to 1, for each tile.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import land_fraction
from seastar_sdr.decoder.geolocation.geometry import Grid, interpolate_across
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.runtime.parallel import for_each, in_parallel

_Spectra = NDArray[np.complexfloating]

# Values that have no other reason beside them are tuned.

# With the Sun lower than this, temperature is used in place of colour.
_DAYLIGHT_ZENITH_DEG = 80
_RED_NM = 650
_NEAR_INFRARED_NM = 880
_SHORT_WAVE_NM = 1650
# Added to NDVI's denominator, in reflectance, so that noise over dark sea is not magnified.
_NDVI_DAMPING = np.float32(0.05)
# Temperatures are brought to about the range of NDVI, where float16 holds them well.
_TYPICAL_GROUND_K = np.float32(280)
_TEMPERATURE_SCALE_K = np.float32(20)

# A pixel is cloud if it is brighter than this under an overhead sun,
_CLOUD_REFLECTANCE = 0.5
# or brighter than this and darker at 1.6 µm, as no desert is,
_THIN_CLOUD_REFLECTANCE = 0.3
# or colder than this,
_COLD_CLOUD_K = 250.0
# or, at night, this much colder than the ground.
_COLDER_THAN_GROUND_K = 25.0
# The ground is taken to be at this quantile of the temperatures in the same lines.
_GROUND_QUANTILE = 0.7
_GROUND_SAMPLE_STEP_PIXELS = 8
_BATCH_LINES = 256

# A tile is used if this share of it is free of cloud, and this share is land and this share sea.
_MIN_CLEAR_SHARE = 0.4
_MIN_LAND_OR_SEA_SHARE = 0.04
# More land, or more sea, than this share makes a tile no better.
_AMPLE_LAND_OR_SEA_SHARE = 0.2
# The floor on the mask's variance: a little under that of the least coast that is accepted.
_MIN_MASK_VARIANCE = 0.6 * _MIN_LAND_OR_SEA_SHARE
# Bounds the time taken on a long pass.
_MAX_TILES = 260
# Tiles are chosen on a mask that is drawn at only one line and one pixel in so many.
_COARSE_STEP_PIXELS = 4


class SearchWindow(NamedTuple):
    """The size of a tile and of its search, in samples that are `step_pixels` apart."""

    tile_samples: int
    reach_samples: int
    """The largest offset that is tried, either way."""
    step_pixels: int

    @property
    def tile_pixels(self) -> int:
        return self.tile_samples * self.step_pixels


@dataclass(frozen=True)
class CorrelationSurfaces:
    centres: NDArray[np.int64]
    """As (tile, 2): the line and pixel of each tile's centre."""
    scores: NDArray[np.float32]
    """As (tile, offset in lines, offset in pixels): r², with zero offset in the middle."""
    window: SearchWindow


class _Candidate(NamedTuple):
    merit: float
    first_line: int
    first_pixel: int


def land_sea_contrast(swath: Swath, viewing: Viewing) -> NDArray[np.float16]:
    """As (line, pixel): NDVI by day and scaled temperature by night. NaN under cloud."""
    picture = np.empty(swath.counts.shape[1:], np.float16)
    solar_zenith_deg = viewing.coarse_geometry.solar_zenith

    def fill(lines: slice) -> None:
        picture[lines] = _contrast_of_lines(swath, solar_zenith_deg[lines], lines)

    for_each(fill, batches(len(picture), _BATCH_LINES))
    return picture


def _contrast_of_lines(swath: Swath, sketched_zenith_deg: Grid, lines: slice) -> Grid:
    zenith_deg = interpolate_across(sketched_zenith_deg, swath.counts.shape[2])
    is_day = zenith_deg < _DAYLIGHT_ZENITH_DEG
    contrast = np.full(zenith_deg.shape, np.nan, np.float32)
    is_cloud = np.zeros(zenith_deg.shape, np.bool_)

    infrared_band = swath.infrared_band()
    if infrared_band is not None:
        kelvin = swath.temperature(infrared_band, lines)
        is_cloud = kelvin < np.where(is_day, _COLD_CLOUD_K, _night_cloud_threshold_k(kelvin))
        contrast = np.where(is_day, contrast, (kelvin - _TYPICAL_GROUND_K) / _TEMPERATURE_SCALE_K)

    red_band = swath.band_near(_RED_NM)
    near_infrared_band = swath.band_near(_NEAR_INFRARED_NM)
    if is_day.any() and red_band is not None and near_infrared_band is not None:
        red = swath.reflectance(red_band, lines)
        near_infrared = swath.reflectance(near_infrared_band, lines)
        # Land is positive, the sea negative, and any thin cloud that is left lies between.
        ndvi = (near_infrared - red) / (np.abs(near_infrared + red) + _NDVI_DAMPING)
        contrast = np.where(is_day, ndvi, contrast)
        sun_cosine = np.cos(np.radians(zenith_deg))
        is_bright = red > _CLOUD_REFLECTANCE * sun_cosine
        if (short_wave_band := swath.band_near(_SHORT_WAVE_NM)) is not None:
            is_unlike_desert = swath.reflectance(short_wave_band, lines) < red
            is_bright |= is_unlike_desert & (red > _THIN_CLOUD_REFLECTANCE * sun_cosine)
        is_cloud |= is_day & is_bright
    return np.where(is_cloud, np.float32(np.nan), contrast)


def _night_cloud_threshold_k(kelvin: Grid) -> float:
    sample_k = kelvin[::_GROUND_SAMPLE_STEP_PIXELS, ::_GROUND_SAMPLE_STEP_PIXELS]
    sample_k = np.sort(sample_k[np.isfinite(sample_k)])
    if sample_k.size == 0:
        return _COLD_CLOUD_K
    ground_k = sample_k[int(_GROUND_QUANTILE * sample_k.size)]
    return max(_COLD_CLOUD_K, ground_k - _COLDER_THAN_GROUND_K)


def correlate_tiles(
    picture: NDArray[np.float16],
    viewing: Viewing,
    scan_index: NDArray[np.int64],
    window: SearchWindow,
) -> CorrelationSurfaces:
    """`picture` is from `land_sea_contrast`. There may be no tile with a clear coast."""
    corners = _choose_tiles(_coastal_tiles(picture, viewing, scan_index, window))
    offsets = 2 * window.reach_samples + 1
    scores = np.zeros((len(corners), offsets, offsets), np.float32)
    span = window.tile_pixels
    step = window.step_pixels

    def correlate_row(line: int) -> None:
        """Tiles on the same lines share the work of drawing the mask."""
        in_row = corners[:, 0] == line
        first_pixels = corners[in_row, 1]
        strip = picture[line : line + span : step].astype(np.float32)
        tile_pixels = first_pixels[:, None] + np.arange(0, span, step)
        tiles = np.ascontiguousarray(strip[:, tile_pixels].swapaxes(0, 1))
        masks = _masks_around(viewing, line, first_pixels, window)
        scores[in_row] = _squared_correlation(tiles, masks)

    for_each(correlate_row, np.unique(corners[:, 0]).tolist())
    return CorrelationSurfaces(corners + span // 2, scores, window)


def _coastal_tiles(
    picture: NDArray[np.float16],
    viewing: Viewing,
    scan_index: NDArray[np.int64],
    window: SearchWindow,
) -> list[_Candidate]:
    """The tiles that have no missing scan, should hold both land and sea, and are clear enough."""
    lines, pixels = picture.shape
    span = window.tile_pixels
    step = window.step_pixels
    # Tiles overlap by a quarter, and begin on whole samples.
    stride = span * 3 // 4 // step * step
    coarse = _COARSE_STEP_PIXELS
    coarse_lines, coarse_pixels = np.arange(0, lines, coarse), np.arange(0, pixels, coarse)

    def land_in(rows: slice) -> Grid:
        return _land_mask_at(viewing, coarse_lines[rows], coarse_pixels)

    land = np.concatenate(list(in_parallel(land_in, batches(coarse_lines.size, _BATCH_LINES))))

    first_pixels = np.arange(0, pixels - span + 1, stride)
    candidates = []
    for line in range(0, lines - span + 1, stride):
        if scan_index[line + span - 1] - scan_index[line] != span - 1:
            continue
        totals = np.cumsum(np.r_[0, land[line // coarse : (line + span) // coarse].mean(axis=0)])
        lefts, rights = first_pixels // coarse, (first_pixels + span) // coarse
        land_shares = (totals[rights] - totals[lefts]) / (rights - lefts)
        for pixel, land_share in zip(first_pixels.tolist(), land_shares.tolist(), strict=True):
            if not _MIN_LAND_OR_SEA_SHARE < land_share < 1 - _MIN_LAND_OR_SEA_SHARE:
                continue
            tile = picture[line : line + span : step, pixel : pixel + span : step]
            clear_share = float(np.isfinite(tile).mean())
            if clear_share > _MIN_CLEAR_SHARE:
                balance = min(land_share, 1 - land_share, _AMPLE_LAND_OR_SEA_SHARE)
                candidates.append(_Candidate(clear_share * balance, line, pixel))
    return candidates


def _choose_tiles(candidates: list[_Candidate]) -> NDArray[np.int64]:
    """As (tile, 2): first lines and pixels, in the swath's order.

    Twice as many as are wanted are taken by merit and then thinned evenly, so that they come from
    all over the swath.
    """
    best = sorted(candidates, reverse=True)[: 2 * _MAX_TILES]
    corners = sorted((each.first_line, each.first_pixel) for each in best)
    thinning = max(math.ceil(len(corners) / _MAX_TILES), 1)
    return np.array(corners[::thinning], np.int64).reshape(-1, 2)


def _masks_around(
    viewing: Viewing, first_line: int, first_pixels: NDArray[np.int64], window: SearchWindow
) -> Grid:
    """As (tile, line, pixel): the land mask under each tile, and as far round it as is searched."""
    side = window.tile_samples + 2 * window.reach_samples
    from_corner = (np.arange(side) - window.reach_samples) * window.step_pixels
    last_line = first_line + window.tile_pixels - 1

    # Beyond a tile there may be a gap or the swath's end, so the orbit is extrapolated instead.
    wanted_lines = first_line + from_corner
    nearest_lines = np.clip(wanted_lines, first_line, last_line)
    duration_s = viewing.time_s[last_line] - viewing.time_s[first_line]
    line_period_s = duration_s / (window.tile_pixels - 1)
    strip = viewing.part(nearest_lines).propagated((wanted_lines - nearest_lines) * line_period_s)

    pixels = np.clip(first_pixels[:, None] + from_corner, 0, len(viewing.looks) - 1)
    masks = _land_mask_at(strip, np.arange(side), pixels.ravel())
    return masks.reshape(side, first_pixels.size, side).swapaxes(0, 1)


def _land_mask_at(viewing: Viewing, lines: NDArray[np.int64], pixels: NDArray[np.int64]) -> Grid:
    geometry = viewing.at(lines, pixels, angles=False)
    return land_fraction(geometry.latitude, geometry.longitude)


def _squared_correlation(tiles: Grid, masks: Grid) -> NDArray[np.float32]:
    """r² of each tile with its larger mask, at every offset at which it lies inside."""
    shape = masks.shape[1:]
    offsets = masks.shape[1] - tiles.shape[1] + 1

    def tile_sums(values: Grid) -> Grid:
        return values.sum(axis=(1, 2), keepdims=True)

    def correlate(tile_spectra: _Spectra, mask_spectra: _Spectra) -> Grid:
        return np.fft.irfft2(tile_spectra.conj() * mask_spectra, shape)[:, :offsets, :offsets]

    is_clear = np.isfinite(tiles).astype(np.float32)
    clear_pixels = tile_sums(is_clear)
    tiles = np.nan_to_num(tiles)
    centred = (tiles - tile_sums(tiles) / clear_pixels) * is_clear

    clear_spectra = np.fft.rfft2(is_clear, shape)
    mask_spectra = np.fft.rfft2(masks, shape)
    mask_sums = correlate(clear_spectra, mask_spectra)
    mask_square_sums = correlate(clear_spectra, np.fft.rfft2(masks**2, shape))
    products = correlate(np.fft.rfft2(centred, shape), mask_spectra)

    mask_energy = mask_square_sums - mask_sums**2 / clear_pixels
    mask_energy = np.maximum(mask_energy, _MIN_MASK_VARIANCE * clear_pixels)
    # A tile of one value throughout has no energy.
    tile_energy = tile_sums(np.square(centred)) + 1e-9
    return (products**2 / (mask_energy * tile_energy)).astype(np.float32)
