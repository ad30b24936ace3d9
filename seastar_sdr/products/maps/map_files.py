"""The best picture on a map, and as a GeoTIFF; and every calibrated band as another."""

from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from seastar_sdr.decoder.geolocation.geometry import across
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.maps.map_figure import MapSheet
from seastar_sdr.products.maps.projection import MapGrid

_TILE = 256
_PLAIN_NAMES = ("true_colour", "day", "night_infrared")
# Enough for a hundredth of a kelvin. The zeros after them compress to nothing.
_MANTISSA_MASKS = {"K": 0xFFFFFF00, "1": 0xFFFFF000}


def write_map(context: ProductContext) -> None:
    if context.composites and (grid := context.grid):
        best = context.composites[0]
        sheet = MapSheet(grid, context.caption(best.title.lower()), context.site)
        sheet.save(context.paint(best), context.new_file("map.png"))


def _create(context: ProductContext, grid: MapGrid, name: str, subject: str, **layout: Any) -> Any:
    height, width = grid.source.shape
    place = {
        "crs": grid.projection.crs.to_wkt(),
        "transform": Affine(grid.cell_m, 0, grid.west_m, 0, -grid.cell_m, grid.north_m),
    }
    packing = {"tiled": True, "compress": "deflate", "zlevel": 1, "num_threads": 2}
    file = rasterio.open(
        context.new_file(name), "w", "GTiff", width, height, **place, **packing, **layout
    )
    file.update_tags(TIFFTAG_IMAGEDESCRIPTION=context.caption(subject))
    return file


def _window(rows: slice, grid: MapGrid) -> Window:
    return Window(0, rows.start, grid.source.shape[1], rows.stop - rows.start)


def _write_picture(context: ProductContext, grid: MapGrid) -> None:
    if best := next((each for each in context.composites if each.name in _PLAIN_NAMES), None):
        picture, layout = (
            context.paint(best),
            {"photometric": "RGB", "alpha": "YES", "predictor": 2},
        )
        with _create(
            context, grid, f"{best.name}.tif", best.title, count=4, dtype="uint8", **layout
        ) as file:
            for rows in batches(len(grid.source), _TILE):
                file.write(
                    grid.resample(picture, rows).transpose(2, 0, 1), window=_window(rows, grid)
                )


def _write_bands(context: ProductContext, grid: MapGrid) -> None:
    swath = context.swath
    assert swath is not None and swath.viewing is not None
    if not (quantities := swath.quantities()) or swath.scrambled.all():
        return
    layout = {"count": len(quantities), "dtype": "float32", "nodata": np.nan, "interleave": "band"}
    values = np.empty(swath.counts[0].size + 1, np.float32)
    values[-1], image = np.nan, values[:-1].reshape(swath.counts.shape[1:])
    sun_cosines = np.cos(np.radians(swath.viewing.sketch.solar_zenith))
    with _create(context, grid, "calibrated.tif", "calibrated bands", **layout) as file:
        file.update_tags(calibration=context.report.get("calibration", ""))
        for number, (band, name) in enumerate(quantities, 1):
            context.progress(f"band {band + 1}")
            units = "1" if name == "reflectance" else "K"
            for lines in batches(len(image)):
                if units == "K":
                    image[lines] = swath.temperature(band, lines)
                else:
                    image[lines] = swath.true_reflectance(
                        band, lines, across(sun_cosines[lines], swath.counts.shape[2])
                    )
            values.view(np.uint32)[:] &= np.uint32(_MANTISSA_MASKS[units])
            for rows in batches(len(grid.source), _TILE):
                file.write(values[grid.source[rows]], number, window=_window(rows, grid))
            own = swath.bands[band]
            wavelength_nm = own.other_nm if own.other_nm and units == "1" else own.wavelength_nm
            file.set_band_description(
                number, f"band {band + 1}, {wavelength_nm:g} nm, {name.replace('_', ' ')}"
            )
            file.set_band_unit(number, units)


def write_geotiff(context: ProductContext) -> None:
    if context.composites and (grid := context.grid):
        with rasterio.Env(GDAL_CACHEMAX=16):
            _write_picture(context, grid)
            _write_bands(context, grid)
