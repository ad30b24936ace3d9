"""Find how far the coast in each tile of a swath lies from where it was expected."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import land_fraction
from seastar_sdr.decoder.geolocation.geometry import Grid, across
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.decoder.model import Swath

Reals = NDArray[np.float64]

_DAYLIGHT_ZENITH_DEG = 80
# Reflectance under an overhead sun; kelvin; and kelvin below the warm parts of the same lines.
_BRIGHT_CLOUD, _COLD_CLOUD_K, _COLDER_THAN_GROUND_K = 0.5, 250.0, 25.0
_LEAST_CLEAR, _LEAST_LAND_OR_SEA = 0.4, 0.04
_MAX_TILES = 260


@dataclass(frozen=True)
class Tiles:
    centres: NDArray[np.int64]
    """Line and pixel."""
    scores: NDArray[np.float32]
    """As (tile, lines on, pixels on): the correlation with the land mask that far from the tile."""
    step: int

    @property
    def reach(self) -> int:
        return self.scores.shape[1] // 2


def _land_or_sea(swath: Swath, viewing: Viewing, lines: slice) -> Grid:
    """Something that differs between the two. NaN under cloud, and where nothing would tell."""
    zenith_deg = across(viewing.sketch.solar_zenith[lines], swath.counts.shape[2])
    is_day, seen = zenith_deg < _DAYLIGHT_ZENITH_DEG, np.full(zenith_deg.shape, np.nan, np.float32)
    if (window := swath.infrared_band()) is not None:
        kelvin = swath.temperature(window, lines)
        sample = kelvin[::8, ::8][np.isfinite(kelvin[::8, ::8])]
        ground_k = np.sort(sample)[int(0.7 * sample.size)] if sample.size else 0
        is_cloud = kelvin < np.where(
            is_day, _COLD_CLOUD_K, max(_COLD_CLOUD_K, ground_k - _COLDER_THAN_GROUND_K)
        )
        seen = np.where(is_day, seen, (kelvin - np.float32(280)) / np.float32(20))
    else:
        is_cloud = np.zeros(seen.shape, np.bool_)
    red_band, near_band = swath.band_near(650), swath.band_near(880)
    if is_day.any() and red_band is not None and near_band is not None:
        red, near = swath.reflectance(red_band, lines), swath.reflectance(near_band, lines)
        # Land is positive, the sea negative, and any thin cloud that is left lies between.
        seen = np.where(is_day, (near - red) / (np.abs(near + red) + np.float32(0.05)), seen)
        is_cloud |= is_day & (red > _BRIGHT_CLOUD * np.cos(np.radians(zenith_deg)))
    return np.where(is_cloud, np.float32(np.nan), seen)


def picture_of(swath: Swath, viewing: Viewing) -> NDArray[np.float16]:
    picture = np.empty(swath.counts.shape[1:], np.float16)
    for lines in batches(len(picture), 256):
        picture[lines] = _land_or_sea(swath, viewing, lines)
    return picture


def _correlate(tiles: Grid, masks: Grid) -> NDArray[np.float32]:
    """Of each tile's clear pixels with its larger mask, at every offset. Squared, since at night
    land may be the warmer or the colder."""
    shape, offsets = masks.shape[1:], masks.shape[1] - tiles.shape[1] + 1
    weights = np.isfinite(tiles).astype(np.float32)
    counts = weights.sum(axis=(1, 2), keepdims=True)
    tiles = np.nan_to_num(tiles)
    tiles = (tiles - tiles.sum(axis=(1, 2), keepdims=True) / counts) * weights
    of_weights, of_tiles, of_masks, of_squares = (
        np.fft.rfft2(each, shape) for each in (weights, tiles, masks, masks**2)
    )
    totals, squares, products = (
        np.fft.irfft2(a.conj() * b, shape)[:, :offsets, :offsets]
        for a, b in ((of_weights, of_masks), (of_weights, of_squares), (of_tiles, of_masks))
    )
    spread = np.maximum(squares - totals**2 / counts, 0.6 * _LEAST_LAND_OR_SEA * counts)
    return (
        products**2 / (spread * (np.square(tiles).sum(axis=(1, 2), keepdims=True) + 1e-9))
    ).astype(np.float32)


def match_tiles(
    picture: NDArray[np.float16],
    viewing: Viewing,
    scan_index: NDArray[np.int64],
    size: int,
    reach: int,
    step: int,
) -> Tiles:
    """Tiles of `size` samples a side, `step` pixels apart, each tried up to `reach` samples either way."""
    span, wide = size * step, size + 2 * reach
    lines, pixels = picture.shape
    firsts = [
        (line, pixel)
        for line in range(0, lines - span + 1, span * 3 // 4 // step * step)
        if scan_index[line + span - 1] - scan_index[line] == span - 1
        for pixel in range(0, pixels - span + 1, span * 3 // 4 // step * step)
    ]
    coarse = _land_at(viewing, np.arange(0, lines, 4), np.arange(0, pixels, 4))
    candidates = []
    for line, pixel in firsts:
        land = coarse[line // 4 : (line + span) // 4, pixel // 4 : (pixel + span) // 4]
        if _LEAST_LAND_OR_SEA < (share := float(land.mean())) < 1 - _LEAST_LAND_OR_SEA:
            tile = picture[line : line + span : step, pixel : pixel + span : step]
            if (clear := float(np.isfinite(tile).mean())) > _LEAST_CLEAR:
                candidates.append((clear * min(share, 1 - share, 0.2), line, pixel))
    # The clearest, but from all over the swath.
    candidates.sort(reverse=True)
    candidates = sorted(candidates[: 2 * _MAX_TILES], key=lambda each: each[1:])
    places = np.array(
        [each[1:] for each in candidates[:: -(-len(candidates) // _MAX_TILES) or 1]], np.int64
    ).reshape(-1, 2)
    scores = np.zeros((len(places), 2 * reach + 1, 2 * reach + 1), np.float32)
    around = np.arange(wide) * step - reach * step
    for line in np.unique(places[:, 0]):
        own = np.flatnonzero(places[:, 0] == line)
        # Beyond a tile there may be a gap or the swath's end, so the mask goes on as the satellite did.
        strip = viewing.part(np.clip(line + around, line, line + span - 1))
        beyond = line + around - np.clip(line + around, line, line + span - 1)
        period_s = (viewing.time_s[line + span - 1] - viewing.time_s[line]) / (span - 1)
        columns = np.clip(places[own, 1, None] + around, 0, pixels - 1)
        masks = _land_at(strip.moved_on(beyond * period_s), np.arange(wide), columns.ravel())
        tiles = sliding_window_view(picture[line : line + span : step], span, axis=1)[
            :, places[own, 1], ::step
        ]
        masks = masks.reshape(wide, own.size, wide).swapaxes(0, 1)
        scores[own] = _correlate(tiles.swapaxes(0, 1).astype(np.float32), masks)
    return Tiles(places + span // 2, scores, step)


def _land_at(viewing: Viewing, lines: NDArray[np.int64], pixels: NDArray[np.int64]) -> Grid:
    geometry = viewing.at(lines, pixels, angles=False)
    return land_fraction(geometry.latitude, geometry.longitude)
