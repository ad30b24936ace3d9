"""After reception: decode the stored frames, and write the report and the products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import cast

from framing.store import FrameStore
from seastar_sdr.capture import Capture
from seastar_sdr.decoder.model import Context, Decoder, Summary
from seastar_sdr.downlinks import HRPT, Downlink
from seastar_sdr.options import Options
from seastar_sdr.report import Report, build_report, write_report

# Products hold a whole swath in memory. No pass lasts more than 17 minutes.
MAX_PRODUCT_MINUTES = 45


def decoder_of(downlink: Downlink) -> Decoder:
    return cast(Decoder, import_module(downlink.decoder))


@dataclass
class Outcome:
    capture: Capture
    downlink: Downlink | None
    summary: Summary | None
    report: Report
    folder: Path | None

    def fail(self, message: str) -> None:
        self.report["failure"] = self.report["failure"] or message

    def save_report(self) -> None:
        try:
            if self.folder is not None:
                write_report(self.report, self.folder)
        except OSError as error:
            self.fail(f"The report could not be written ({error.strerror}). Free some space.")

    def close(self) -> None:
        if self.capture.store is not None:
            self.capture.store.close()


def _recognise(store: FrameStore, rows: Sequence[Downlink], warnings: list[str]) -> Downlink:
    claimed = next((row for row in rows if decoder_of(row).claims(store)), None)
    if claimed is None:
        warnings.append(
            f"The frames do not identify themselves as {rows[0].title}, but are decoded "
            "as that. See --downlink."
        )
    return claimed or rows[0]


def summarise(
    capture: Capture,
    downlinks: Sequence[Downlink],
    context: Context,
    folder: Path | None,
    warnings: list[str],
) -> Outcome:
    downlink = summary = None
    if store := capture.store:
        downlink = _recognise(
            store, [row for row in downlinks if row.framing == capture.framing], warnings
        )
        summary = decoder_of(downlink).summarise(store, context)
        summary.warnings[:0] = warnings
        warnings = summary.warnings
        if summary.foreign:
            capture.failure, downlink = summary.foreign, None
    return Outcome(
        capture, downlink, summary, build_report(capture, downlink, summary, warnings), folder
    )


def make_products(
    outcome: Outcome, context: Context, options: Options, on_start: Callable[[str], None]
) -> None:
    store, downlink, summary, folder = (
        outcome.capture.store,
        outcome.downlink,
        outcome.summary,
        outcome.folder,
    )
    if not (store and downlink and summary and folder and options.products):
        return
    from seastar_sdr.decoder.repair.swath import repair_swath
    from seastar_sdr.products.workbench import Workbench
    from seastar_sdr.products.writer import describe, write_products

    again = f"The frames are safe: decode {folder / store.layout.file_name} again"
    if len(store) * store.layout.frame_bits > MAX_PRODUCT_MINUTES * 60 * HRPT.bit_rate_hz:
        outcome.fail(
            f"Products are made of at most {MAX_PRODUCT_MINUTES} minutes of frames. "
            f"{again}, a pass at a time, with --start and --duration."
        )
        return
    on_start("decoding")
    swath, failed = None, []
    try:
        swath = decoder_of(downlink).decode(store, summary, context)
        if swath and options.repair:
            on_start("repair")
            repair_swath(swath, summary)
    except Exception as error:
        failed.append("decoding")
        summary.warnings.append(f"Decoding stopped early ({describe(error)}).")
    outcome.report |= summary.details
    bench = Workbench(folder, store, summary.timeline, swath, outcome.report)
    if failed := failed + write_products(bench, options.products, on_start):
        outcome.fail(
            f"Not everything was written ({', '.join(failed)}). {again} once the cause is gone."
        )
    outcome.save_report()
