"""Swath pictures: north up, with missing scans left black at their true place."""

import zlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.pictures.composites import Picture, Scale
from seastar_sdr.products.pictures.true_colour import stretch
from seastar_sdr.tracking.earth import RADIUS_KM

WIDE = "_wide"

# Twenty minutes: the gaps of one pass always fit. Longer ones shrink to share this.
_MAX_GAP_ROWS = 7200
_GAP_BETWEEN_PASSES_ROWS = 60
_BRIGHTEST_RADIANCE = 80
_LEGEND_ROWS = 96


def _rows(swath: Swath) -> NDArray[np.int64]:
    missing = np.diff(swath.timeline.scan_index) - 1
    missing[missing > _MAX_GAP_ROWS] = _GAP_BETWEEN_PASSES_ROWS
    if missing.sum() > _MAX_GAP_ROWS:
        missing = missing * _MAX_GAP_ROWS // missing.sum()
    return np.concatenate([[0], np.cumsum(missing + 1)])


def is_northbound(swath: Swath) -> bool:
    """Scans start right of the track, which is east only when flying north."""
    if swath.viewing is None:
        return False
    longitude = swath.viewing.sketch.longitude
    return bool(np.nansum(np.sin(np.radians(longitude[:, 15] - longitude[:, 17]))) > 0)


def _even_columns(swath: Swath) -> NDArray[np.float32]:
    """For columns as far apart on the ground as the lines are, the pixel that each falls on."""
    half_rad, height_km, line_km = np.radians(swath.sweep_deg / 2), *swath.height_and_line_km
    half_km = RADIUS_KM * (np.arcsin((1 + height_km / RADIUS_KM) * np.sin(half_rad)) - half_rad)
    arcs_rad = np.linspace(-half_km, half_km, round(2 * half_km / line_km)) / RADIUS_KM
    angles_rad = np.arctan(
        RADIUS_KM * np.sin(arcs_rad) / (height_km + RADIUS_KM * (1 - np.cos(arcs_rad)))
    )
    last = swath.counts.shape[2] - 1
    return np.clip(last * (1 + angles_rad / half_rad) / 2, 0, last - 1e-3).astype(np.float32)


def _widened(rows: Picture, columns: NDArray[np.float32]) -> Picture:
    left = columns.astype(np.intp)
    share = (256 * (columns - left)).astype(np.uint16).reshape(-1, *[1] * (rows.ndim - 2))
    return ((rows.take(left, 1) * (256 - share) + rows.take(left + 1, 1) * share) >> 8).astype(
        np.uint8
    )


def _draw_legend(image: Image.Image, scale: Scale) -> None:
    top, left, width = image.height - _LEGEND_ROWS, image.width // 8, image.width * 3 // 4
    low, high = min(scale.stops), max(scale.stops)
    bar = np.stack(scale(np.linspace(low, high, width, dtype=np.float32)), -1)[None].repeat(24, 0)
    image.paste(Image.fromarray((255 * bar).astype(np.uint8)), (left, top + 10))
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(22)
    step = 10 if high - low > 50 else 5 if high - low > 2 else 0.1
    for value in np.arange(np.ceil(low / step), high / step + 1e-6) * step:
        pen.text(
            (left + width * (value - low) / (high - low), top + 38),
            f"{value:g}",
            "white",
            font,
            "mt",
        )
    pen.text((image.width / 2, top + 66), scale.label, "white", font, "mt")


def _save(swath: Swath, path: Path, picture: Picture, caption: str, scale: Scale | None) -> None:
    rows, columns = _rows(swath), _even_columns(swath) if path.stem.endswith(WIDE) else None
    if is_northbound(swath):
        picture, rows = picture[::-1, ::-1], rows[-1] - rows[::-1]
    size = (
        picture.shape[1] if columns is None else columns.size,
        int(rows[-1]) + 1 + _LEGEND_ROWS * bool(scale),
    )
    image = Image.new("RGB" if picture.ndim == 3 else "L", size)
    for lines in batches(len(picture)):
        own = rows[lines] - rows[lines.start]
        strip = np.zeros((own[-1] + 1, size[0], *picture.shape[2:]), np.uint8)
        strip[own] = picture[lines] if columns is None else _widened(picture[lines], columns)
        image.paste(Image.fromarray(strip), (0, int(rows[lines.start])))
    if scale:
        _draw_legend(image, scale)
    notes = PngInfo()
    notes.add_text("Description", caption)
    image.save(path, compress_level=1, compress_type=zlib.Z_RLE, pnginfo=notes)


def _levels(swath: Swath, band: int) -> Counts:
    """SeaWiFS's knee squeezes land and cloud into a few counts, so go by its radiance."""
    levels = swath.counts_to_draw(band)
    for lines in batches(len(levels)) if swath.calibration and not swath.scrambled.all() else ():
        assert swath.calibration is not None
        if (radiance := swath.calibration.radiance(levels[lines], band, lines)) is not None:
            levels[lines] = MAX_COUNT * np.sqrt(np.clip(radiance / _BRIGHTEST_RADIANCE, 0, 1))
    return levels


def _pictures(
    context: ProductContext, swath: Swath
) -> Iterator[tuple[list[str], Picture, str, Scale | None]]:
    for composite in context.composites:
        yield (
            [composite.name, composite.name + WIDE],
            context.paint(composite),
            composite.title,
            composite.scale,
        )
    for n, band in enumerate(swath.bands):
        picture = stretch(
            _levels(swath, n), 1.0 if band.thermal else 0.7, invert=band.rises_with_warmth
        )
        yield [f"band_{n + 1}_{band.name}"], picture, f"band {n + 1}", None


def write(context: ProductContext) -> None:
    if (swath := context.swath) is None:
        return
    # One picture is compressed while the next is painted.
    with ThreadPoolExecutor(1) as saver:
        saving: list[Future[None]] = []
        for names, picture, subject, scale in _pictures(context, swath):
            for each in saving:
                each.result()
            context.progress(names[0])
            paths = (context.new_file(f"{name}.png") for name in names)
            saving = [
                saver.submit(_save, swath, path, picture, context.caption(subject), scale)
                for path in paths
            ]
        for each in saving:
            each.result()
