"""Chlorophyll on a map, with its colour scale."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing, batches
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.maps.map_figure import MapSheet

# From the clearest ocean to a bloom, on a logarithmic scale.
_RANGE_MG_M3 = (0.02, 20.0)
_TICKS_MG_M3 = [0.03, 0.1, 0.3, 1, 3, 10]
_LAND_RGB = (70, 64, 56)
_NO_DATA_RGB = (150, 150, 150)
_FOOTER_PX = 150


def _coloured(values: Grid, scale: ScalarMappable, viewing: Viewing) -> NDArray[np.uint8]:
    picture = np.empty((*values.shape, 3), np.uint8)
    for lines in batches(len(values)):
        part = scale.to_rgba(np.nan_to_num(values[lines], nan=1.0), bytes=True)[..., :3]
        part[np.isnan(values[lines])] = _NO_DATA_RGB
        geometry = viewing.at(lines, angles=False)
        part[is_land(geometry.latitude, geometry.longitude)] = _LAND_RGB
        picture[lines] = part
    return picture


def _add_colour_bar(figure: Figure, scale: ScalarMappable) -> None:
    footer_share = _FOOTER_PX / figure.bbox.height
    axes = figure.add_axes((0.15, 0.62 * footer_share, 0.7, 0.2 * footer_share))
    bar = figure.colorbar(scale, axes, orientation="horizontal", ticks=_TICKS_MG_M3, format="%g")
    bar.set_label(
        "Chlorophyll-a, mg/m³ (indicative). Grey: cloud, glint or too low an angle.", color="white"
    )
    axes.tick_params(colors="white", which="both")


def write(context: ProductContext) -> None:
    swath = context.swath
    values = context.chlorophyll
    grid = context.grid
    if swath is None or swath.viewing is None or values is None or grid is None:
        return
    scale = ScalarMappable(LogNorm(*_RANGE_MG_M3), colormaps["viridis"])
    sheet = MapSheet(grid, context.caption("chlorophyll, indicative"), context.site, _FOOTER_PX)
    _add_colour_bar(sheet.figure, scale)
    sheet.save(_coloured(values, scale, swath.viewing), context.new_file("chlorophyll.png"))
