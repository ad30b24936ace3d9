"""The swath's pictures, north up, with the scans that are missing at their true place.

One pass over strips of rows makes them all. A strip's channels are calibrated once, painted as every
composite and band, and compressed, on whichever core is free. No whole picture is held in memory.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.encoding import png
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.pictures.bands import BandPicture
from seastar_sdr.products.pictures.composites import Composite
from seastar_sdr.products.pictures.previews import Preview, turned
from seastar_sdr.products.pictures.raster import Raster
from seastar_sdr.products.pictures.scene import Scene
from seastar_sdr.products.pictures.widening import Widener
from seastar_sdr.runtime.parallel import in_parallel

# Ends the name of a picture whose scans are widened to an even scale on the ground.
_WIDE = "_wide"
# The page shows a band at no more than 520 pixels square.
_BAND_PREVIEW_PIXELS = 4e5


@dataclass(frozen=True)
class _File:
    name: str
    columns: int
    reshape: Callable[[Picture], Picture] = lambda picture: picture
    footers: list[Picture] = field(default_factory=list)


@dataclass(frozen=True)
class _Subject:
    title: str
    colours: int
    paint: Callable[[Scene], Picture]
    files: list[_File]
    preview: Preview | None


def _composite(context: ProductContext, composite: Composite) -> _Subject:
    raster = context.raster
    widen = Widener(raster.swath, raster.pixels, composite.colours)
    plain_name, wide_name = f"{composite.name}.png", f"{composite.name}{_WIDE}.png"
    files = [
        _File(plain_name, raster.pixels, footers=context.footers(composite, raster.pixels)),
        _File(wide_name, widen.columns, widen, context.footers(composite, widen.columns)),
    ]
    paint = partial(context.paint_scene, composite)
    preview = context.new_preview(composite, wide_name)
    return _Subject(composite.title, composite.colours, paint, files, preview)


def _band(context: ProductContext, band: int) -> _Subject:
    raster = context.raster
    picture = BandPicture(raster.swath, band)

    def paint(scene: Scene) -> Picture:
        levels = raster.as_received(picture.levels, scene.rows)
        return picture.grey(levels, raster.line_of_row[scene.rows])[..., None]

    own = raster.swath.bands[band]
    name = f"band_{band + 1}_{own.name}.png"
    preview = None
    is_dark = not own.emits and context.painter.scenes.is_all_night
    if context.keeps_previews and band not in raster.swath.dead_bands and not is_dark:
        title = f"Band {band + 1}, {own.name.replace('_', ' ').replace('nm', ' nm')}"
        preview = Preview.blank(title, name, (raster.rows, raster.pixels, 1), _BAND_PREVIEW_PIXELS)
        context.band_previews.append(preview)
    return _Subject(f"band {band + 1}", 1, paint, [_File(name, raster.pixels)], preview)


def _compressed_strips(
    context: ProductContext, subjects: list[_Subject], rows: slice
) -> list[png.Strip]:
    """One for each file of each subject."""
    scene = context.painter.scenes.of(rows)
    strips = []
    for subject in subjects:
        picture = subject.paint(scene)
        if subject.preview:
            subject.preview.add(rows, picture)
        if context.raster.is_northbound:
            picture = turned(picture)
        strips += [png.compress(file.reshape(picture)) for file in subject.files]
    return strips


def _strips_from_top(raster: Raster) -> list[slice]:
    strips = list(batches(raster.rows))
    return strips[::-1] if raster.is_northbound else strips


def write(context: ProductContext) -> None:
    if context.swath is None:
        return
    subjects = [_composite(context, composite) for composite in context.composites]
    bands = sorted(set(range(len(context.swath.bands))) - context.swath.unsent_bands)
    subjects += [_band(context, band) for band in bands]
    with ExitStack() as stack:
        outputs = []
        for subject in subjects:
            for file in subject.files:
                height = context.raster.rows + sum(map(len, file.footers))
                shape = height, file.columns, subject.colours
                output = png.PngFile(
                    context.new_file(file.name), shape, context.caption(subject.title)
                )
                outputs.append((stack.enter_context(output), file))

        all_rows = _strips_from_top(context.raster)
        compress = partial(_compressed_strips, context, subjects)
        for done, strips in enumerate(in_parallel(compress, all_rows)):
            context.progress(f"{done / len(all_rows):.0%}")
            for (output, _), strip in zip(outputs, strips, strict=True):
                output.add(strip)
        for output, file in outputs:
            for footer in file.footers:
                output.add(png.compress(footer))
