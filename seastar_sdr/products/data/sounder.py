"""A microwave sounder's counts, as netCDF and as a picture."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seastar_sdr.decoder.model import Sounding
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.encoding import hdf5

FORMAT_VERSION = 1

# The picture is a sheet of tiles, one for each channel, each enlarged to about this width.
_MOST_COLUMNS = 10
_TILE_WIDTH_PX = 300
_GUTTER_PX = 4
# The percentiles of a channel's counts that are drawn black and white.
_STRETCH_PERCENTILES = (1, 99)


def _stretched(counts: NDArray[np.int32]) -> NDArray[np.uint8]:
    """One channel in grey levels. Missing counts are black."""
    is_there = counts != Sounding.MISSING
    if not is_there.any():
        return np.zeros(counts.shape, np.uint8)
    black, white = np.percentile(counts[is_there], _STRETCH_PERCENTILES)
    levels = np.clip((counts - black) / max(white - black, 1), 0, 1)
    return np.where(is_there, levels * 255, 0).astype(np.uint8)


def _sheet(sounding: Sounding, is_upside_down: bool) -> Image.Image:
    """Every channel, turned as the imager's pictures are."""
    counts = sounding.counts
    if is_upside_down:
        counts = counts[:, ::-1, ::-1]
    if sounding.scans_backwards:
        counts = counts[:, :, ::-1]
    channels, scans, positions = counts.shape
    columns = min(channels, _MOST_COLUMNS)
    rows = math.ceil(channels / columns)
    zoom = max(_TILE_WIDTH_PX // positions, 1)
    width_px = positions * zoom + _GUTTER_PX
    height_px = scans * zoom + _GUTTER_PX
    sheet = Image.new("L", (columns * width_px, rows * height_px))
    for channel in range(channels):
        tile = _stretched(counts[channel]).repeat(zoom, 0).repeat(zoom, 1)
        row, column = divmod(channel, columns)
        sheet.paste(Image.fromarray(tile), (column * width_px, row * height_px))
    return sheet


def write(context: ProductContext) -> None:
    if (sounding := context.sounding) is None:
        return
    name = sounding.instrument.lower()
    with hdf5.create(context.new_file(f"{name}.nc")) as file:
        file.setncatts({
            "Conventions": "CF-1.11",
            "title": context.caption(sounding.instrument),
            "instrument": sounding.instrument,
            "comment": sounding.comment,
            "format_version": np.int32(FORMAT_VERSION),
        })  # fmt: skip
        axes = "channel", "scan", "position"
        for axis, size in zip(axes, sounding.counts.shape, strict=True):
            file.createDimension(axis, size)
        counts = file.createVariable(
            "counts", np.int32, axes, zlib=True, fill_value=Sounding.MISSING
        )
        counts.setncatts({"long_name": "counts as received", "units": "1"})
        counts[:] = sounding.counts
        time = file.createVariable("time", np.float64, ("scan",))
        time.setncatts({
            "standard_name": "time",
            "units": "seconds since 1970-01-01 00:00:00",
            # Unix time: every day has 86,400 seconds.
            "units_metadata": "leap_seconds: none",
        })  # fmt: skip
        time[:] = sounding.time_s
    is_upside_down = context.swath is not None and context.raster.is_northbound
    _sheet(sounding, is_upside_down).save(context.new_file(f"{name}.png"))
