"""One pass from start to finish: open, receive, decode, write."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from seastar_sdr.basics.heard import Journal
from seastar_sdr.decoder.model import Context
from seastar_sdr.decoder.passes import Pass, decode, identify
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.inputs.opening import Named, Radio, readings
from seastar_sdr.options import Options
from seastar_sdr.products.folder import prepare_folder
from seastar_sdr.products.report import Facts, Report
from seastar_sdr.products.writer import write
from seastar_sdr.reception.capture import receive
from seastar_sdr.reception.observer import Observer
from seastar_sdr.tracking.sky import Sky

__all__ = ["Outcome", "Radio", "Report", "run_pass"]


@dataclass(frozen=True)
class Outcome:
    report: Report
    folder: Path | None
    flown: Pass | None

    def close(self) -> None:
        if self.flown:
            self.flown.store.close()


def run_pass(
    named: Named,
    options: Options,
    observer: Observer,
    *,
    keep: bool = True,
    on_received: Callable[[], None] = lambda: None,
) -> Outcome:
    """With `keep` false nothing is written but a temporary frame file."""
    downlinks, journal, folder = candidates(options.downlink), Journal(observer.note), None
    framings, sky = framings_of(downlinks), Sky(options, journal.warn)
    if isinstance(named, Radio):
        options = replace(options, centre_hz=sky.centre_hz or downlinks[0].frequency_hz)
    only = downlinks[0].title if options.downlink else None

    # A recording that gives no frames may be read again, as another rate or type.
    for reading in readings(named, options, framings, observer.stop, journal):
        with sky.steering(options.centre_hz, isinstance(named, Radio)), reading as opened:
            if keep:
                folder = folder or prepare_folder(options, opened.start_time, opened.paths)
            capture = receive(opened, framings, only, options, folder, observer, sky.pointing)
        if capture.is_final:
            break
    on_received()

    near_time = options.date or capture.heard.start_time
    context = Context(near_time, sky.elements(near_time), options.time_offset_s, options.year)
    flown = identify(capture.store, downlinks, context)
    facts = partial(Facts, capture.heard, journal, options, context.elements)
    # Now, so that there is a report whatever becomes of the products.
    report = write(facts(flown), folder, (), observer.making)
    if flown and flown.kind and folder and options.products:
        flown = decode(flown, observer.making, repair=options.repair)
        report = write(facts(flown), folder, options.products, observer.making)
    return Outcome(report, folder, flown)
