"""Swaths to 8-bit pictures, a line for each scan."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation import Grid
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.atmosphere import Atmosphere

Picture = NDArray[np.uint8]

_BATCH_LINES = 64
_TRUE_COLOUR_BANDS = (5, 4, 1)


def line_batches(swath: Swath) -> Iterator[slice]:
    """Small enough for the processor's cache."""
    return (
        slice(first, first + _BATCH_LINES)
        for first in range(0, swath.counts.shape[1], _BATCH_LINES)
    )


def stretch(counts: Counts, gamma: float = 0.7, *, invert: bool = False) -> Picture:
    """Between the band's darkest and brightest half percent."""
    sample = counts[:: max(len(counts) // 256, 1), ::3]
    # Lost pixels and idle channels read as zero.
    low, high = np.percentile(sample[sample > 0] if sample.any() else [0], [0.5, 99.5])
    fraction = np.clip((np.arange(MAX_COUNT + 1) - low) / max(high - low, 8), 0, 1)
    return np.rint(255 * (1 - fraction if invert else fraction) ** gamma).astype(np.uint8)[counts]


def _tone(reflectance: Grid) -> Picture:
    """Lifts the sea and land, which are dark, and rolls off through the clouds."""
    light = np.maximum(reflectance - 0.004, 0)
    return (255 * np.minimum(1.32 * light / (light + 0.3), 1) ** 0.62).astype(np.uint8)


def true_colour(swath: Swath) -> Picture:
    """670, 555 and 443 nm, less the air's blue. Lines with no position get a plain stretch."""
    counts = swath.best_counts
    picture = np.stack([stretch(counts[band]) for band in _TRUE_COLOUR_BANDS], axis=-1)
    if swath.geometry is None or swath.calibration is None:
        return picture
    for lines in line_batches(swath):
        air = Atmosphere(swath.geometry, lines)
        located = np.isfinite(swath.geometry.latitude[lines]).any(axis=1)
        # Tuned on flight data: at low angles a full correction turns land and cloud yellow.
        share = np.clip(1.06 - 0.045 * air.air_mass, 0.7, 1)
        for colour, band in enumerate(_TRUE_COLOUR_BANDS):
            seen = air.remove(
                swath.calibration.reflectance(counts[band, lines], band, lines), band, share
            )
            # A bright cloud stands above much of the air, and would turn blue if fully corrected.
            dimming = air.transmittance(band)
            dimming += (1 - dimming) * np.clip(0.5 * seen, 0, 0.5)
            picture[lines][located, :, colour] = _tone(seen / dimming)[located]
    return picture


def day_composite(swath: Swath) -> Picture:
    """Red and near infrared, mixed so that plants come out green, the sea blue and cloud white."""
    counts = swath.best_counts
    sample = counts[:2, :: max(counts.shape[1] // 256, 1), ::3]
    sample = sample[:, sample[0] > 0] if sample[0].any() else np.zeros((2, 1), np.uint16)
    # The darkest pixels are clear sea, or night, and nearly black in the near infrared.
    black = np.percentile(sample[1], 0.5) - 4
    white = max(np.percentile(sample, 99.7) - black, 120)
    picture = np.empty((*counts.shape[1:], 3), np.uint8)
    for lines in line_batches(swath):
        red, near = np.maximum(counts[:2, lines] - np.float32(black), 0) * np.float32(0.85 / white)
        sea = np.exp(-14 * near)
        colours = 0.85 * red + 0.15 * near, 0.62 * red + 0.38 * near + 0.025 * sea, red + 0.08 * sea
        mixed = np.stack(colours, axis=-1) ** 1.35
        picture[lines] = _tone(mixed) * (counts[0, lines, :, None] > 0)
    return picture


def infrared(swath: Swath) -> Picture:
    """The 11 µm window, with cold cloud white."""
    index = min(range(len(swath.bands)), key=lambda n: abs(swath.bands[n].wavelength_nm - 10_900))
    counts = swath.best_counts[index]
    return stretch(counts, 1.0, invert=swath.bands[index].rises_with_warmth) * (counts > 0)


def _is_daylight(swath: Swath) -> bool:
    if swath.geometry is not None:
        return bool(np.mean(swath.geometry.solar_zenith[:, ::16] < 85) > 0.5)
    low, high = np.percentile(swath.best_counts[1, :, ::16], [25, 90])
    return bool(high - low > 12)


def composites(swath: Swath) -> dict[str, Picture]:
    """By file name, the best first."""
    if swath.scrambled.all():
        return {}
    if swath.calibration is not None:
        return {"true_colour": true_colour(swath)}
    pictures = [("day", day_composite(swath)), ("night_infrared", infrared(swath))]
    return dict(pictures if _is_daylight(swath) else reversed(pictures))
