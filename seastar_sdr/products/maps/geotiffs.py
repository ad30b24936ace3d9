"""The best picture as a GeoTIFF, and every calibrated band as another."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid, interpolate_across
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.encoding import geotiff
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.products.maps.projection import Footprint, MapGrid, resample
from seastar_sdr.products.pictures.composites import Composite
from seastar_sdr.products.pictures.painter import Painter
from seastar_sdr.runtime.parallel import for_each, in_parallel

# The imagers' resolution under the satellite.
_FINEST_CELL_M = 1100.0
# Bounds the memory. A longer pass gets larger cells.
_MAX_CELLS = 16e6
_MARGIN_CELLS = 8
# The composites that are a picture and nothing more, with no legend.
_PLAIN_COMPOSITES = ("true_colour", "day", "night_infrared")
# The bits of a float32 that are kept: enough for a hundredth of a kelvin, and for a ten-bit
# reflectance. The zeros after them compress to nothing.
_KEPT_BITS = {"brightness_temperature": np.uint32(0xFFFFFF00), "reflectance": np.uint32(0xFFFFF000)}


def _grid_for(footprint: Footprint) -> MapGrid:
    extent = footprint.extent
    cell_m = max(
        _FINEST_CELL_M, float(np.ceil(np.sqrt(extent.width_m * extent.height_m / _MAX_CELLS)))
    )
    return MapGrid.over(extent.grown(_MARGIN_CELLS * cell_m, _MARGIN_CELLS * cell_m), cell_m)


def _plain_picture(context: ProductContext) -> tuple[Composite, Picture] | None:
    """A GeoTIFF has no room for a notice, so at dusk it fades into infrared and not painted ground."""
    best = next((each for each in context.composites if each.name in _PLAIN_COMPOSITES), None)
    if best is None:
        return None
    if context.painter.shows_painted_ground(best):
        return best, Painter(context.raster, may_paint_ground=False).paint(best)
    return best, context.paint(best)


def _measure(swath: Swath, band: int, quantity: str, lines: slice) -> Grid:
    if quantity == "reflectance":
        assert swath.viewing is not None
        sun_cosines = np.cos(np.radians(swath.viewing.coarse_geometry.solar_zenith[lines]))
        at_every_pixel = interpolate_across(sun_cosines, swath.counts.shape[2])
        values = swath.true_reflectance(band, lines, at_every_pixel)
    else:
        values = swath.temperature(band, lines)
    values = swath.without_stand_ins(values, band, lines)
    return (values.view(np.uint32) & _KEPT_BITS[quantity]).view(np.float32)


def _label(swath: Swath, band: int, quantity: str) -> geotiff.BandLabel:
    wavelength_nm, units = swath.bands[band].wavelength_nm, "K"
    if quantity == "reflectance":
        wavelength_nm, units = swath.bands[band].alternate_nm or wavelength_nm, "1"
    description = f"band {band + 1}, {wavelength_nm:g} nm, {quantity.replace('_', ' ')}"
    return geotiff.BandLabel(description, units)


def _band_tiles(context: ProductContext, nearest: NDArray[np.int32]) -> Iterator[bytes]:
    """Values are each cell's nearest pixel's, so that none is invented."""
    raster = context.raster
    # Cells off the swath have the index −1, and so read the NaN at the end.
    values = np.full(raster.rows * raster.pixels + 1, np.nan, np.float32)
    image = values[:-1].reshape(raster.rows, raster.pixels)

    def fill(band: int, quantity: str, rows: slice) -> None:
        image[rows] = raster.as_received(partial(_measure, raster.swath, band, quantity), rows)

    def tiles(rows: slice) -> list[bytes]:
        return geotiff.compress_tiles(values.take(nearest[rows], mode="wrap"))

    for band, quantity in raster.swath.quantities():
        context.progress(f"band {band + 1}")
        for_each(partial(fill, band, quantity), batches(raster.rows))
        yield from chain.from_iterable(
            in_parallel(tiles, batches(len(nearest), geotiff.TILE_CELLS))
        )


def write(context: ProductContext) -> None:
    if not context.composites or (footprint := context.footprint) is None:
        return
    raster = context.raster
    grid = _grid_for(footprint)
    shape = grid.rows, grid.columns
    placing = geotiff.Placing(*footprint.centre_deg, grid.west_m, grid.north_m, grid.cell_m)
    composite, picture = _plain_picture(context) or (None, None)
    nearest = np.empty(shape, np.int32)

    def locate_and_draw(rows: slice) -> list[bytes]:
        places = footprint.places(grid.strip(rows))
        with np.errstate(invalid="ignore"):
            row, pixel = np.rint(places).astype(np.int32)
        nearest[rows] = np.where(np.isnan(places[0]), -1, row * raster.pixels + pixel)
        return [] if picture is None else geotiff.compress_tiles(resample(picture, places))

    strips = list(in_parallel(locate_and_draw, batches(grid.rows, geotiff.TILE_CELLS)))
    if composite:
        path, caption = context.new_file(f"{composite.name}.tif"), context.caption(composite.title)
        geotiff.write_picture(path, chain.from_iterable(strips), shape, placing, caption)
    strips.clear()

    if quantities := raster.swath.quantities():
        geotiff.write_bands(
            context.new_file("calibrated.tif"),
            _band_tiles(context, nearest),
            shape,
            placing,
            context.caption("calibrated bands"),
            labels=[_label(raster.swath, band, quantity) for band, quantity in quantities],
            notes={"calibration": context.report.get("calibration", "")},
        )
