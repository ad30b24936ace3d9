"""A microwave sounder's counts, as netCDF and as a picture."""

import netCDF4
import numpy as np
from PIL import Image

from seastar_sdr.decoder.model import Sounding
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.pictures.swath_pictures import is_northbound

FORMAT_VERSION = 1

_MOST_COLUMNS = 10
_GUTTER_PX = 4


def _sheet(sounding: Sounding, is_upside_down: bool) -> Image.Image:
    """Every channel, each stretched by itself."""
    channels, scans, positions = sounding.counts.shape
    columns, zoom = min(channels, _MOST_COLUMNS), max(300 // positions, 1)
    width, height = positions * zoom + _GUTTER_PX, scans * zoom + _GUTTER_PX
    sheet = Image.new("L", (columns * width, -(-channels // columns) * height))
    for n, counts in enumerate(
        sounding.counts[:, ::-1, ::-1] if is_upside_down else sounding.counts
    ):
        counts = counts[:, ::-1] if sounding.scans_backwards else counts
        is_there = counts != Sounding.MISSING
        low, high = np.percentile(counts[is_there] if is_there.any() else [0], [1, 99])
        grey = (np.clip((counts - low) / max(high - low, 1), 0, 1) * 255 * is_there).astype(
            np.uint8
        )
        sheet.paste(
            Image.fromarray(grey.repeat(zoom, 0).repeat(zoom, 1)),
            (n % columns * width, n // columns * height),
        )
    return sheet


def write(context: ProductContext) -> None:
    if (sounding := context.sounding) is None:
        return
    name = sounding.instrument.lower()
    with netCDF4.Dataset(context.new_file(f"{name}.nc"), "w") as file:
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
    _sheet(sounding, bool(context.swath and is_northbound(context.swath))).save(
        context.new_file(f"{name}.png")
    )
