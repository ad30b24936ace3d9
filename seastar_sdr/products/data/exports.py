"""The frames again, in the forms that other programs read. Each decoder says which it can give."""

from seastar_sdr.options import Product
from seastar_sdr.products.context import ProductContext


def write(product: Product, context: ProductContext) -> None:
    satellite_pass = context.satellite_pass
    exporter = satellite_pass.summary.exporters.get(product)
    if exporter is None:
        return
    export = exporter(satellite_pass.summary, satellite_pass.line_store)
    # The name may be taken by the frame file of another downlink in the same input.
    if export is None or export.name in context.report["files"]:
        return
    with context.new_file(export.name).open("wb") as file:
        file.writelines(export.chunks)
