"""The pictures that the report's page embeds, made from the previews that earlier products kept."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from PIL import Image

from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.html.rendering import image_url
from seastar_sdr.products.maps.geography import Geography
from seastar_sdr.products.maps.map_sheet import on_background, sheet_grid
from seastar_sdr.products.maps.overlay import draw_overlay
from seastar_sdr.products.maps.projection import resample
from seastar_sdr.products.pictures.lettering import legend_bar
from seastar_sdr.products.pictures.previews import Preview, as_image, turned
from seastar_sdr.products.pictures.widening import Widener
from seastar_sdr.runtime.parallel import in_parallel

# The longer side of a picture as it is embedded. The page links to the full size.
_MAP_PX, _SWATH_PX, _BAND_PX = 1400, 1100, 520
_LEGEND_PX = 900


class View(NamedTuple):
    """The pictures are data URLs."""

    title: str
    file_name: str
    swath: str
    on_map: str | None = None
    legend: str | None = None
    notice: str | None = None


def _north_up(context: ProductContext, preview: Preview, longest_px: int, *, widen: bool) -> str:
    picture = turned(preview.picture) if context.raster.is_northbound else preview.picture
    if widen:
        picture = Widener(context.raster.swath, *picture.shape[1:])(picture)
    image = as_image(picture)
    image.thumbnail((longest_px, longest_px), Image.Resampling.BOX)
    return image_url(image)


def band_views(context: ProductContext) -> list[View]:
    def view(preview: Preview) -> View:
        swath = _north_up(context, preview, _BAND_PX, widen=False)
        return View(preview.title, preview.file_name, swath)

    written = [each for each in context.band_previews if each.file_name in context.report["files"]]
    return list(in_parallel(view, written))


def composite_views(context: ProductContext) -> tuple[list[View], str | None]:
    """Also gives the overlay that fits all their maps, if there are maps."""
    written = [
        each for each in context.previews.values() if each.file_name in context.report["files"]
    ]
    footprint = context.footprint if written else None
    places = None

    def view(preview: Preview) -> View:
        on_map = legend = None
        if places is not None:
            on_map = image_url(on_background(resample(preview.picture, places, preview.reduction)))
        if preview.scale:
            legend = image_url(as_image(legend_bar(preview.scale, _LEGEND_PX)))
        swath = _north_up(context, preview, _SWATH_PX, widen=True)
        return View(preview.title, preview.file_name, swath, on_map, legend, preview.notice)

    if footprint is None:
        return list(in_parallel(view, written)), None
    grid = sheet_grid(footprint, _MAP_PX)
    places = footprint.places(grid)

    geography = Geography(footprint.centre_deg, grid)
    with ThreadPoolExecutor(1) as aside:
        overlay = aside.submit(lambda: image_url(draw_overlay(geography, context.site)))
        return list(in_parallel(view, written)), overlay.result()
