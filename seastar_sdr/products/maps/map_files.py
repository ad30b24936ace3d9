"""The best picture on a map, and as a GeoTIFF; and every calibrated band as another."""

from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from seastar_sdr.decoder.geolocation.geometry import Grid, interpolate_across
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.maps.map_figure import MapSheet
from seastar_sdr.products.maps.projection import MapGrid

# GDAL's tiles are this high, so each is written whole and once.
_TILE_ROWS = 256
_GDAL_CACHE_MB = 16
# The composites that are a picture and nothing more, with no legend or painted ground.
_PLAIN_COMPOSITES = ("true_colour", "day", "night_infrared")
# The bits of a float32 that are kept: enough for a hundredth of a kelvin, and for a ten-bit
# reflectance. The zeros after them compress to nothing.
_KELVIN_BITS = np.uint32(0xFFFFFF00)
_REFLECTANCE_BITS = np.uint32(0xFFFFF000)


def write_map(context: ProductContext) -> None:
    if not context.composites or context.grid is None:
        return
    best = context.composites[0]
    sheet = MapSheet(context.grid, context.caption(best.title.lower()), context.site)
    sheet.save(context.paint(best), context.new_file("map.png"))


def write_geotiff(context: ProductContext) -> None:
    if not context.composites or context.grid is None:
        return
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_MB):
        _write_picture(context, context.grid)
        _write_bands(context, context.grid)


def _create(context: ProductContext, grid: MapGrid, name: str, subject: str, **layout: Any) -> Any:
    height, width = grid.source.shape
    file = rasterio.open(
        context.new_file(name),
        "w",
        driver="GTiff",
        width=width,
        height=height,
        crs=grid.projection.crs.to_wkt(),
        transform=Affine(grid.cell_m, 0, grid.west_m, 0, -grid.cell_m, grid.north_m),
        tiled=True,
        compress="deflate",
        zlevel=1,
        num_threads=2,
        **layout,
    )
    file.update_tags(TIFFTAG_IMAGEDESCRIPTION=context.caption(subject))
    return file


def _window(rows: slice, grid: MapGrid) -> Window:
    return Window(0, rows.start, grid.source.shape[1], rows.stop - rows.start)


def _write_picture(context: ProductContext, grid: MapGrid) -> None:
    best = next((each for each in context.composites if each.name in _PLAIN_COMPOSITES), None)
    if best is None:
        return
    picture = context.paint(best)
    layout = {"count": 4, "dtype": "uint8", "photometric": "RGB", "alpha": "YES", "predictor": 2}
    with _create(context, grid, f"{best.name}.tif", best.title, **layout) as file:
        for rows in batches(len(grid.source), _TILE_ROWS):
            rgba = grid.resample(picture, rows)
            file.write(rgba.transpose(2, 0, 1), window=_window(rows, grid))


def _write_bands(context: ProductContext, grid: MapGrid) -> None:
    swath = context.swath
    assert swath is not None
    quantities = swath.quantities()
    if not quantities or swath.scrambled.all():
        return
    # Cells off the swath have the index -1, and so read the NaN at the end.
    values = np.full(swath.counts[0].size + 1, np.nan, np.float32)
    image = values[:-1].reshape(swath.counts.shape[1:])

    layout = {"count": len(quantities), "dtype": "float32", "nodata": np.nan, "interleave": "band"}
    with _create(context, grid, "calibrated.tif", "calibrated bands", **layout) as file:
        file.update_tags(calibration=context.report.get("calibration", ""))
        for number, (band, quantity) in enumerate(quantities, 1):
            context.progress(f"band {band + 1}")
            wavelength_nm = swath.bands[band].wavelength_nm
            if quantity == "reflectance":
                _fill_with_reflectance(image, swath, band)
                units = "1"
                wavelength_nm = swath.bands[band].alternate_nm or wavelength_nm
            else:
                _fill_with_temperature(image, swath, band)
                units = "K"
            for rows in batches(len(grid.source), _TILE_ROWS):
                file.write(values[grid.source[rows]], number, window=_window(rows, grid))
            description = f"band {band + 1}, {wavelength_nm:g} nm, {quantity.replace('_', ' ')}"
            file.set_band_description(number, description)
            file.set_band_unit(number, units)


def _fill_with_reflectance(image: Grid, swath: Swath, band: int) -> None:
    assert swath.viewing is not None
    sun_cosines = np.cos(np.radians(swath.viewing.coarse_geometry.solar_zenith))
    for lines in batches(len(image)):
        at_every_pixel = interpolate_across(sun_cosines[lines], image.shape[1])
        image[lines] = swath.true_reflectance(band, lines, at_every_pixel)
    image.view(np.uint32)[:] &= _REFLECTANCE_BITS


def _fill_with_temperature(image: Grid, swath: Swath, band: int) -> None:
    for lines in batches(len(image)):
        image[lines] = swath.temperature(band, lines)
    image.view(np.uint32)[:] &= _KELVIN_BITS
