"""Chlorophyll on a map, with its colour scale."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from seastar_sdr.products.basemap import is_land
from seastar_sdr.products.composites import line_batches
from seastar_sdr.products.map_figure import map_figure
from seastar_sdr.products.workbench import Workbench

_RANGE_MG_M3 = (0.02, 20.0)
_LAND, _NO_DATA = (70, 64, 56), (150, 150, 150)
_FOOTER_PX = 150


def write(bench: Workbench) -> None:
    swath, values, grid = bench.swath, bench.chlorophyll, bench.grid
    if swath is None or swath.geometry is None or values is None or grid is None:
        return
    scale = ScalarMappable(LogNorm(*_RANGE_MG_M3), colormaps["viridis"])
    picture = np.empty((*values.shape, 3), np.uint8)
    for lines in line_batches(swath):
        part = scale.to_rgba(np.nan_to_num(values[lines], nan=1.0), bytes=True)[..., :3]
        part[np.isnan(values[lines])] = _NO_DATA
        part[is_land(swath.geometry.latitude[lines], swath.geometry.longitude[lines])] = _LAND
        picture[lines] = part
    figure = map_figure(
        grid, grid.resample(picture), bench.caption("chlorophyll, indicative"), _FOOTER_PX
    )
    footer = _FOOTER_PX / figure.bbox.height
    axes = figure.add_axes((0.15, 0.62 * footer, 0.7, 0.2 * footer))
    bar = figure.colorbar(
        scale, axes, orientation="horizontal", ticks=[0.03, 0.1, 0.3, 1, 3, 10], format="%g"
    )
    bar.set_label(
        "Chlorophyll-a, mg/m³ (indicative). Grey: cloud, glint or too low an angle.", color="white"
    )
    axes.tick_params(colors="white", which="both")
    figure.savefig(bench.new_file("chlorophyll.png"), pil_kwargs={"compress_level": 3})
