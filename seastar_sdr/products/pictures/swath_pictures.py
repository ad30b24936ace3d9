"""Swath pictures: north up, with missing scans left black at their true place."""

import zlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from seastar_sdr.decoder.geolocation.viewing import SKETCH_PIXELS, batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.pictures.composites import Picture, Scale
from seastar_sdr.products.pictures.true_colour import SOLAR_GAMMA, stretch
from seastar_sdr.tracking.earth import RADIUS_KM

WIDE = "_wide"
"""Ends the name of a picture whose scans are widened to an even scale on the ground."""

# Twenty minutes: the gaps of one pass always fit. Longer ones shrink to share this.
_MAX_GAP_ROWS = 7200
_GAP_BETWEEN_PASSES_ROWS = 60
# Drawn as white, in mW cm⁻² µm⁻¹ sr⁻¹.
_BRIGHTEST_RADIANCE = 80
# Of the fixed-point weights that interpolate between pixels.
_WEIGHT_BITS = 8

# The legend's height, and where its parts begin below the picture.
_LEGEND_ROWS = 96
_BAR_TOP_ROW = 10
_BAR_ROWS = 24
_TICKS_TOP_ROW = 38
_LABEL_TOP_ROW = 66
_FONT_PX = 22


@dataclass(frozen=True)
class _Painted:
    names: list[str]
    """Of the files to make from it, without the extension."""
    picture: Picture
    subject: str
    scale: Scale | None = None


def _row_of_each_line(swath: Swath) -> NDArray[np.int64]:
    missing = np.diff(swath.timeline.scan_index) - 1
    missing[missing > _MAX_GAP_ROWS] = _GAP_BETWEEN_PASSES_ROWS
    if missing.sum() > _MAX_GAP_ROWS:
        missing = missing * _MAX_GAP_ROWS // missing.sum()
    return np.concatenate([[0], np.cumsum(missing + 1)])


def is_northbound(swath: Swath) -> bool:
    """Scans start right of the track, which is east only when flying north."""
    if swath.viewing is None:
        return False
    longitude_deg = swath.viewing.coarse_geometry.longitude
    middle = SKETCH_PIXELS // 2
    right_less_left_deg = longitude_deg[:, middle - 1] - longitude_deg[:, middle + 1]
    # The sine is not misled by the date line.
    return bool(np.nansum(np.sin(np.radians(right_less_left_deg))) > 0)


def _even_columns(swath: Swath) -> NDArray[np.float32]:
    """For columns as far apart on the ground as the lines are, the pixel that each falls on.

    This corrects the panoramic distortion, for a spherical Earth.
    """
    height_km, line_km = swath.height_and_line_km
    half_scan_rad = np.radians(swath.sweep_deg / 2)
    # By the sine rule, in the triangle of the satellite, the scan's end and the Earth's centre.
    edge_zenith_rad = np.arcsin((1 + height_km / RADIUS_KM) * np.sin(half_scan_rad))
    half_width_km = RADIUS_KM * (edge_zenith_rad - half_scan_rad)

    columns = round(2 * half_width_km / line_km)
    arcs_rad = np.linspace(-half_width_km, half_width_km, columns) / RADIUS_KM
    sideways_km = RADIUS_KM * np.sin(arcs_rad)
    downwards_km = height_km + RADIUS_KM * (1 - np.cos(arcs_rad))
    scan_angles_rad = np.arctan(sideways_km / downwards_km)

    last_pixel = swath.counts.shape[2] - 1
    pixels = last_pixel * (1 + scan_angles_rad / half_scan_rad) / 2
    # Just short of the last pixel, which has none to its right.
    return np.clip(pixels, 0, last_pixel - 1e-3).astype(np.float32)


def _widened(rows: Picture, columns: NDArray[np.float32]) -> Picture:
    """Linear interpolation along each row."""
    whole = 1 << _WEIGHT_BITS
    left = columns.astype(np.intp)
    right_weight = (whole * (columns - left)).astype(np.uint16)
    if rows.ndim == 3:
        right_weight = right_weight[:, None]
    sums = rows.take(left, 1) * (whole - right_weight) + rows.take(left + 1, 1) * right_weight
    return (sums >> _WEIGHT_BITS).astype(np.uint8)


def _tick_step(span: float) -> float:
    """Round steps for the wide and narrow ranges of kelvin, and for NDVI."""
    if span > 50:
        return 10
    return 5 if span > 2 else 0.1


def _draw_legend(image: Image.Image, scale: Scale) -> None:
    top = image.height - _LEGEND_ROWS
    left = image.width // 8
    width = image.width * 3 // 4
    low, high = min(scale.stops), max(scale.stops)
    colours = np.stack(scale(np.linspace(low, high, width, dtype=np.float32)), -1)
    bar = (255 * colours[None].repeat(_BAR_ROWS, 0)).astype(np.uint8)
    image.paste(Image.fromarray(bar), (left, top + _BAR_TOP_ROW))

    pen = ImageDraw.Draw(image)
    font = ImageFont.load_default(_FONT_PX)
    step = _tick_step(high - low)
    for value in np.arange(np.ceil(low / step), high / step + 1e-6) * step:
        x = left + width * (value - low) / (high - low)
        pen.text((x, top + _TICKS_TOP_ROW), f"{value:g}", "white", font, anchor="mt")
    pen.text((image.width / 2, top + _LABEL_TOP_ROW), scale.label, "white", font, anchor="mt")


def _save(swath: Swath, path: Path, picture: Picture, caption: str, scale: Scale | None) -> None:
    rows = _row_of_each_line(swath)
    if is_northbound(swath):
        picture = picture[::-1, ::-1]
        rows = rows[-1] - rows[::-1]
    columns = _even_columns(swath) if path.stem.endswith(WIDE) else None
    width = picture.shape[1] if columns is None else columns.size
    height = int(rows[-1]) + 1
    if scale:
        height += _LEGEND_ROWS

    image = Image.new("RGB" if picture.ndim == 3 else "L", (width, height))
    for lines in batches(len(picture)):
        top = int(rows[lines.start])
        strip_rows = rows[lines] - top
        strip = np.zeros((strip_rows[-1] + 1, width, *picture.shape[2:]), np.uint8)
        strip[strip_rows] = picture[lines] if columns is None else _widened(picture[lines], columns)
        image.paste(Image.fromarray(strip), (0, top))
    if scale:
        _draw_legend(image, scale)
    notes = PngInfo()
    notes.add_text("Description", caption)
    image.save(path, compress_level=1, compress_type=zlib.Z_RLE, pnginfo=notes)


def _levels(swath: Swath, band: int) -> Counts:
    """The counts, or the square root of the radiance where the calibration gives one.

    SeaWiFS's response has a knee, which squeezes land and cloud into a few counts.
    """
    levels = swath.counts_to_draw(band)
    if swath.calibration is None or swath.scrambled.all():
        return levels
    for lines in batches(len(levels)):
        radiance = swath.calibration.radiance(levels[lines], band, lines)
        if radiance is not None:
            levels[lines] = MAX_COUNT * np.sqrt(np.clip(radiance / _BRIGHTEST_RADIANCE, 0, 1))
    return levels


def _paint_all(context: ProductContext, swath: Swath) -> Iterator[_Painted]:
    for composite in context.composites:
        names = [composite.name, composite.name + WIDE]
        yield _Painted(names, context.paint(composite), composite.title, composite.scale)
    for n, band in enumerate(swath.bands):
        gamma = 1.0 if band.thermal else SOLAR_GAMMA
        picture = stretch(_levels(swath, n), gamma, invert=band.rises_with_warmth)
        yield _Painted([f"band_{n + 1}_{band.name}"], picture, f"band {n + 1}")


def write(context: ProductContext) -> None:
    swath = context.swath
    if swath is None:
        return
    # One picture is compressed while the next is painted.
    with ThreadPoolExecutor(1) as saver:
        saving: list[Future[None]] = []
        for painted in _paint_all(context, swath):
            while saving:
                saving.pop(0).result()
            context.progress(painted.names[0])
            caption = context.caption(painted.subject)
            for name in painted.names:
                path = context.new_file(f"{name}.png")
                job = saver.submit(_save, swath, path, painted.picture, caption, painted.scale)
                saving.append(job)
        for job in saving:
            job.result()
