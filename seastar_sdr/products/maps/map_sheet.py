"""A finished map: a picture of the swath, under its overlay and a title."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.encoding import png
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.maps.geography import Geography
from seastar_sdr.products.maps.overlay import draw_overlay
from seastar_sdr.products.maps.projection import Footprint, MapGrid, resample
from seastar_sdr.products.pictures.composites import Composite
from seastar_sdr.products.pictures.lettering import BACKGROUND_RGB, text_bar
from seastar_sdr.runtime.parallel import for_each, in_parallel

_LONGEST_SIDE_PX = 2400
# A few lines of swath still get this much geography around them.
_MIN_SIDE_M = 8e5
_MARGIN_M = 1e4
# With cells larger than this, two pixels under the satellite, each is the mean of four samples.
_ALIASING_CELL_M = 2200
_TITLE_FONT_PX = 32
_STRIP_ROWS = 128


def sheet_grid(footprint: Footprint, longest_px: int) -> MapGrid:
    extent = footprint.extent.grown(_MARGIN_M, _MARGIN_M)
    extent = extent.grown(
        max(_MIN_SIDE_M - extent.width_m, 0) / 2, max(_MIN_SIDE_M - extent.height_m, 0) / 2
    )
    return MapGrid.over(extent, extent.longer_side_m / longest_px)


def on_background(rgba: NDArray[np.uint8]) -> Image.Image:
    swath = Image.fromarray(rgba)
    sheet = Image.new("RGB", swath.size, BACKGROUND_RGB)
    sheet.paste(swath, mask=swath)
    return sheet


def write_sheet(
    context: ProductContext, name: str, composite: Composite, paint: Callable[[], Picture]
) -> None:
    footprint = context.footprint
    assert footprint is not None
    grid = sheet_grid(footprint, _LONGEST_SIDE_PX)
    # The overlay keeps only one core busy, so it is drawn while the picture is painted.
    with ThreadPoolExecutor(1) as aside:
        drawing = aside.submit(draw_overlay, Geography(footprint.centre_deg, grid), context.site)
        picture = paint()
        overlay = drawing.result()
    oversampling = 2 if grid.cell_m > _ALIASING_CELL_M else 1

    def compressed_strip(rows: slice) -> png.Strip:
        places = footprint.places(grid.strip(rows).finer(oversampling))
        strip = on_background(resample(picture, places)).reduce(oversampling)
        over = overlay.crop((0, rows.start, grid.columns, rows.stop))
        strip.paste(over, mask=over)
        return png.compress(np.asarray(strip))

    caption = context.caption(composite.title[0].lower() + composite.title[1:])
    title = text_bar(caption, grid.columns, _TITLE_FONT_PX)
    footers = context.footers(composite, grid.columns)
    height = len(title) + grid.rows + sum(map(len, footers))
    with png.PngFile(context.new_file(name), (height, grid.columns, 3), caption) as file:
        file.add(png.compress(title))
        for strip in in_parallel(compressed_strip, batches(grid.rows, _STRIP_ROWS)):
            file.add(strip)
        for footer in footers:
            file.add(png.compress(footer))

    if preview := context.new_preview(composite, name):
        for_each(lambda rows: preview.add(rows, picture[rows]), batches(len(picture)))


def write_map(context: ProductContext) -> None:
    if context.composites and context.footprint:
        best = context.composites[0]
        write_sheet(context, "map.png", best, lambda: context.paint(best))
