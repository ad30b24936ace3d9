"""The best picture on a map with coastlines, and as a GeoTIFF."""

import rasterio
from rasterio.transform import Affine

from seastar_sdr.products.map_figure import map_figure
from seastar_sdr.products.workbench import Workbench


def write_map(bench: Workbench) -> None:
    if bench.composites and (grid := bench.grid):
        name, picture = next(iter(bench.composites.items()))
        figure = map_figure(grid, grid.resample(picture), bench.caption(name.replace("_", " ")))
        figure.savefig(bench.new_file("map.png"), pil_kwargs={"compress_level": 3})


def write_geotiff(bench: Workbench) -> None:
    if not bench.composites or (grid := bench.grid) is None:
        return
    name, picture = next(iter(bench.composites.items()))
    rgba = grid.resample(picture)
    with rasterio.open(
        bench.new_file(f"{name}.tif"),
        "w",
        driver="GTiff",
        height=rgba.shape[0],
        width=rgba.shape[1],
        count=4,
        dtype="uint8",
        crs=grid.projection.crs.to_wkt(),
        transform=Affine(grid.cell_m, 0, grid.west_m, 0, -grid.cell_m, grid.north_m),
        photometric="RGB",
        alpha="YES",
        tiled=True,
        compress="deflate",
        zlevel=2,
        predictor=2,
    ) as file:
        file.write(rgba.transpose(2, 0, 1))
        file.update_tags(TIFFTAG_IMAGEDESCRIPTION=bench.caption(name.replace("_", " ")))
