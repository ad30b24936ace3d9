"""Swath pictures: north up, with missing scans left black at their true place."""

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.composites import Picture, stretch
from seastar_sdr.products.workbench import Workbench

# Twenty minutes: the gaps of one pass always fit. Longer ones shrink to share this.
_MAX_GAP_ROWS = 7200
_GAP_BETWEEN_PASSES_ROWS = 60
_BRIGHTEST_RADIANCE = 80


def _rows(swath: Swath) -> np.ndarray:
    missing = np.diff(swath.timeline.scan_index) - 1
    missing[missing > _MAX_GAP_ROWS] = _GAP_BETWEEN_PASSES_ROWS
    if missing.sum() > _MAX_GAP_ROWS:
        missing = missing * _MAX_GAP_ROWS // missing.sum()
    return np.concatenate([[0], np.cumsum(missing + 1)])


def _is_northbound(swath: Swath) -> bool:
    """Scans start right of the track, which is east only when flying north."""
    if swath.geometry is None:
        return False
    middle = swath.counts.shape[2] // 2
    eastwards_deg = (
        swath.geometry.longitude[:, middle - 8] - swath.geometry.longitude[:, middle + 8]
    )
    return bool(np.nansum(np.sin(np.radians(eastwards_deg))) > 0)


def save_picture(bench: Workbench, name: str, picture: Picture, subject: str) -> None:
    swath = bench.swath
    assert swath is not None
    rows = _rows(swath)
    placed = np.zeros((rows[-1] + 1, *picture.shape[1:]), np.uint8)
    placed[rows] = picture
    notes = PngInfo()
    notes.add_text("Description", bench.caption(subject))
    upright = placed[::-1, ::-1] if _is_northbound(swath) else placed
    Image.fromarray(upright).save(bench.new_file(f"{name}.png"), compress_level=2, pnginfo=notes)


def _levels(swath: Swath, band: int) -> Counts:
    """SeaWiFS's knee squeezes land and cloud into a few counts, so go by its radiance."""
    if swath.calibration is None or swath.scrambled.all():
        return swath.best_counts[band]
    radiance = swath.calibration.radiance(swath.best_counts[band], band, slice(None))
    return (MAX_COUNT * np.sqrt(np.clip(radiance / _BRIGHTEST_RADIANCE, 0, 1))).astype(np.uint16)


def write(bench: Workbench) -> None:
    if (swath := bench.swath) is None:
        return
    for name, picture in bench.composites.items():
        save_picture(bench, name, picture, name.replace("_", " "))
    for index, band in enumerate(swath.bands):
        picture = stretch(
            _levels(swath, index), 1.0 if band.thermal else 0.7, invert=band.rises_with_warmth
        )
        save_picture(bench, f"band_{index + 1}_{band.name}", picture, f"band {index + 1}")
