"""Chlorophyll on a map, with its colour scale."""

from functools import partial

import numpy as np

from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.maps.map_sheet import write_sheet
from seastar_sdr.products.pictures.colours import Colours, Scale
from seastar_sdr.products.pictures.composites import Composite
from seastar_sdr.products.pictures.scene import Scene

# From the clearest ocean to a bloom, in the colours of viridis.
_SCALE = Scale(
    {0.02: "440154", 0.11: "3b528b", 0.63: "21918c", 3.6: "5ec962", 20: "fde725"},
    "Chlorophyll-a, mg/m³ (indicative). Grey: cloud, glint or too low an angle.",
    ticks=(0.03, 0.1, 0.3, 1, 3, 10),
    is_logarithmic=True,
)
_LAND_RGB = np.array([0.27, 0.25, 0.22], np.float32)
_UNUSABLE_GREY = np.float32(0.59)


def write(context: ProductContext) -> None:
    values = context.chlorophyll
    if values is None or context.footprint is None:
        return

    swath = context.raster.swath
    any_band = partial(swath.reflectance, swath.living_bands()[0])

    def paint(scene: Scene) -> Colours:
        # Not bridged, since a gap here is as likely to be a cloud.
        of_sea = _SCALE(context.raster.as_received(lambda lines: values[lines], scene.rows))
        is_unusable = np.isnan(of_sea[0])
        is_missing = np.isnan(context.raster.as_received(any_band, scene.rows))
        of_unusable = np.where(is_missing, np.nan, _UNUSABLE_GREY)
        return [
            np.where(scene.is_land & ~is_missing, land, np.where(is_unusable, of_unusable, sea))
            for land, sea in zip(_LAND_RGB, of_sea, strict=True)
        ]

    composite = Composite("chlorophyll", "Chlorophyll, indicative", "any", (), paint, _SCALE)
    write_sheet(context, "chlorophyll.png", composite, lambda: context.paint(composite))
