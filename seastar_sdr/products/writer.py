"""Write: the report and the products, so that one that fails does not cost the others."""

import json
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from seastar_sdr import output_files
from seastar_sdr.decoder.passes import MAX_PRODUCT_MINUTES, ReceivedPass
from seastar_sdr.errors import describe
from seastar_sdr.options import Product
from seastar_sdr.products.folder import REPORT_NAME
from seastar_sdr.products.report import Report, ReportInputs, Written, build_report
from seastar_sdr.runtime.parallel import meanwhile

if TYPE_CHECKING:
    from seastar_sdr.products.context import ProductContext

# The map is what a user waits for. The rest are in this order so that what is large can be freed
# early: the repair's uncertainty, and then the best picture.
_ORDER: tuple[Product, ...] = ("map", "swath", "chlorophyll", "pictures", "geotiff")
_MAP_NAME = "map.png"
# The products in which short gaps are bridged.
_BRIDGING: tuple[Product, ...] = ("map", "pictures", "geotiff")

# netCDF's C library is not thread-safe, and a station's passes can overlap.
_one_product_at_a_time = threading.Lock()


def _renew_lock() -> None:
    """A child forked during a product inherits the lock, but not the thread that holds it."""
    global _one_product_at_a_time
    _one_product_at_a_time = threading.Lock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_renew_lock)


def _maker(name: Product) -> Callable[["ProductContext"], None]:
    # Their libraries take a second to import, which a pass with no products should not pay.
    from seastar_sdr.products.data import exports, sounder, swath_file, tables
    from seastar_sdr.products.html import report_page as page
    from seastar_sdr.products.maps import chlorophyll_map, geotiffs, map_sheet
    from seastar_sdr.products.pictures import swath_pictures as pictures

    makers: dict[Product, Callable[[ProductContext], None]] = {
        "map": map_sheet.write_map,
        "pictures": pictures.write,
        "geotiff": geotiffs.write,
        "chlorophyll": chlorophyll_map.write,
        "swath": swath_file.write,
        "level0": partial(exports.write, "level0"),
        "satpy": partial(exports.write, "satpy"),
        "tip": partial(exports.write, "tip"),
        "sounder": sounder.write,
        "telemetry": tables.write,
        "report": page.write,
    }
    return makers[name]


def _make(name: Product, context: "ProductContext", written: Written) -> Written:
    """Adds the product's files to `written`. One whose name an input has is left out."""
    with output_files.drafts_for(context.folder) as drafts:
        context.drafts = drafts
        context.begun = []
        with _one_product_at_a_time:
            _maker(name)(context)
        for draft in dict.fromkeys(context.begun):
            try:
                output_files.publish(draft)
                written = replace(written, files=(*written.files, draft.name))
            except output_files.InputInTheWay as error:
                warning = f"{error} Give another -o to get that file of the product {name!r}."
                written = replace(written, warnings=(*written.warnings, warning))
    return written


def _show_progress(on_start: Callable[[str], None], step: str, part: str) -> None:
    on_start(f"{step}: {part}")


def _write_products(
    inputs: ReportInputs,
    satellite_pass: ReceivedPass,
    folder: Path,
    names: Sequence[Product],
    on_start: Callable[[str], None],
) -> Written:
    from seastar_sdr.products.context import ProductContext

    again = f"The frames are safe: decode {folder / satellite_pass.store.layout.file_name} again"
    if satellite_pass.is_too_long:
        limit = f"Products are made of at most {MAX_PRODUCT_MINUTES} minutes of frames."
        return Written(failure=f"{limit} {again}, a pass at a time, with --start and --duration.")
    written = Written()
    failed = ["decoding"] if satellite_pass.stopped_early else []
    report = build_report(inputs, satellite_pass, written)
    context = ProductContext(folder, satellite_pass, inputs.options.site, report)
    ordered = [each for each in _ORDER if each in names]
    ordered += [each for each in names if each not in _ORDER]
    for number, name in enumerate(ordered, 1):
        step = f"{number} of {len(names)}, {name}"
        on_start(step)
        context.progress = partial(_show_progress, on_start, step)
        context.keep_only_for(ordered[number - 1 :])
        try:
            written = _make(name, context, written)
            if name == "map" and _MAP_NAME in written.files:
                inputs.journal.announce(f"The map is ready: {folder / _MAP_NAME}")
            if name in _BRIDGING and context.composites and written.bridged_lines is None:
                written = replace(written, bridged_lines=context.raster.count_bridged_lines())
        except Exception as error:
            failed.append(name)
            warning = f"The product {name!r} failed ({describe(error)})."
            written = replace(written, warnings=(*written.warnings, warning))
        # Later products show the files and warnings of the earlier ones.
        context.report = build_report(inputs, satellite_pass, written)
    if not failed:
        return written
    failure = f"Not everything was written ({', '.join(failed)}). {again} once the cause is gone."
    return replace(written, failure=failure)


def _load_map_data() -> None:
    from seastar_sdr.decoder.geolocation import basemap
    from seastar_sdr.products.maps.cities import large_cities

    basemap.land_mask()
    basemap.coastlines(detailed=True)
    basemap.borders()
    large_cities()


def _load_page_templates() -> None:
    from seastar_sdr.products.html.rendering import compile_templates

    compile_templates()


def preparing_for(names: Sequence[Product]) -> AbstractContextManager[None]:
    """Within this context, the data and libraries of these products are loaded on a spare core."""
    jobs: list[Callable[[], object]] = [_load_map_data] if "map" in names else []
    jobs += [partial(_maker, name) for name in names]
    if "report" in names:
        jobs.append(_load_page_templates)
    return meanwhile(*jobs)


def write_report(report: Report, folder: Path) -> None:
    """A line per key, so that the long series do not bury the rest."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in report.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    output_files.write_whole(folder / REPORT_NAME, text.encode())


def write(
    inputs: ReportInputs,
    satellite_pass: ReceivedPass | None,
    folder: Path | None,
    names: Sequence[Product],
    on_start: Callable[[str], None],
) -> Report:
    """Write the named products and then report.json. With no folder, only build the report."""
    written = Written()
    if satellite_pass and folder and names:
        written = _write_products(inputs, satellite_pass, folder, names, on_start)
    report = build_report(inputs, satellite_pass, written)
    if folder is None:
        return report
    try:
        write_report(report, folder)
    except OSError as error:
        failure = f"The report could not be written ({describe(error)}). Free some space."
        written = replace(written, failure=written.failure or failure)
        return build_report(inputs, satellite_pass, written)
    return report
