"""telemetry.csv: a row for each line."""

import csv
import math

from seastar_sdr.decoder.model import Column
from seastar_sdr.decoder.timing.timeline import iso_text
from seastar_sdr.products.context import ProductContext


def heading(column: Column) -> str:
    """The name with its unit, such as yaw_rate_deg_per_s. A time is written as text, with no unit."""
    units = "" if column.units == "unix" else column.units.replace("/", "_per_")
    return f"{column.name}_{units}" if units else column.name


def _cells(column: Column) -> list[str]:
    values = column.values.tolist()
    if column.values.dtype.kind == "U":
        return list(values)
    as_text = iso_text if column.units == "unix" else "{:.9g}".format
    return [as_text(value) if math.isfinite(value) else "" for value in values]


def write(context: ProductContext) -> None:
    if (swath := context.swath) is None:
        return
    columns = [
        Column("scan_index", swath.timeline.scan_index),
        Column("bit_error_rate", swath.error_rates),
        *swath.telemetry,
    ]
    with context.new_file("telemetry.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *map(heading, columns)])
        writer.writerows(zip(context.report["times"], *map(_cells, columns), strict=True))
