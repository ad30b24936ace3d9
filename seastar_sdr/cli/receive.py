"""The default command: receive a pass."""

import argparse
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

from seastar_sdr.cli.arguments import (
    add_site_arguments,
    argument_type,
    duration,
    hertz,
    new_parser,
    number,
    seconds,
    utc_time,
)
from seastar_sdr.cli.startup import tune_process
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.errors import OptionError
from seastar_sdr.options import PRODUCTS, Options, parse_products
from seastar_sdr.quantities import parse_hertz
from seastar_sdr.version import __version__

_EPILOG = """\
examples:
  seastar-sdr --device rtlsdr --freq 1700e6      Meteor-M, which is on the air
  seastar-sdr --device rtlsdr --freq 1702.5e6    SeaStar, silent since 2010
  seastar-sdr pass.cf32 -o out                   a recording

other commands, each with its own --help:
  devices       list radios and diagnose them
  passes        list the coming passes
  station       receive pass after pass, unattended
  link-budget   see if a dish will do
  simulate      make a recording of a simulated pass
"""


def _gain(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else number(-50, 120)(text)


def _date(text: str) -> datetime:
    """A day by itself stands for its noon, which is within half a day of any pass in it."""
    return utc_time(text) + timedelta(hours=12 if len(text.strip()) <= len("2024-03-09") else 0)


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "",
        "Receive a pass and write its frames, pictures and report.",
        usage="%(prog)s FILE [options]\n       %(prog)s --device RADIO [options]",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"seastar-sdr {__version__}")
    add = parser.add_argument_group("input").add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="a recording (or its parts, in order), a frame file, or - for standard input",
    )
    add(
        "--rate",
        type=hertz,
        metavar="R",
        help="samples a second, such as 2.4M (default: found by itself)",
    )
    add(
        "--format",
        metavar="F",
        help="sample type: cf32, cs16, cs8, cu8, ... (default: found by itself)",
    )
    add(
        "--freq",
        type=number(1e5, 1e11, parse_hertz),
        metavar="HZ",
        help="centre frequency, such as 1702.5MHz",
    )
    add("--start", type=seconds, default=0.0, metavar="S", help="skip this much of a file")
    add("--duration", type=duration, metavar="S", help="stop after this long")
    add("--downlink", choices=DOWNLINKS, type=str.lower, help="default: recognised by itself")
    add("--realtime", action="store_true", help="replay at the true pace, with the live display")
    add = parser.add_argument_group("radio").add_argument
    add(
        "--device",
        metavar="RADIO",
        help="rtlsdr[:INDEX|:SERIAL], rtl_tcp://HOST:PORT, soapy:driver=NAME, "
        "airspy, hackrf, sdrplay, pluto or lime",
    )
    add("--gain", type=_gain, metavar="G", help="in dB, or auto (default: what suits the radio)")
    add(
        "--ppm",
        type=number(-1000, 1000),
        default=0.0,
        metavar="P",
        help="the radio's frequency error",
    )
    add("--bias-tee", action="store_true", help="power the LNA through the cable while receiving")
    add("--record", type=Path, metavar="FILE", help="also keep the IQ, with SigMF metadata")
    add = parser.add_argument_group("time and place").add_argument
    add("--tle", type=Path, metavar="FILE", help="orbital elements (TLE or OMM), for the map")
    add(
        "--date",
        type=_date,
        metavar="ISO",
        help="UTC date of a Meteor-M pass, where the file does not say",
    )
    add("--year", type=number(1978, 2199, int), metavar="YEAR", help="of a NOAA pass, likewise")
    add(
        "--time-offset",
        type=number(-86_400, 86_400),
        default=0.0,
        metavar="S",
        help="added to the spacecraft's clock",
    )
    add_site_arguments(add, required=False)
    add(
        "--satellite", metavar="NAME", help="which one to tune to and point at, such as Meteor-M2-4"
    )
    add("--rotator", metavar="HOST:PORT", help="steer the antenna through Hamlib's rotctld")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="default: a new folder named by the UTC start",
    )
    add("--no-repair", action="store_true", help="make pictures from the counts as received")
    add("--overwrite", action="store_true", help="replace an earlier pass in DIR")
    add(
        "--products",
        type=argument_type(parse_products),
        default=PRODUCTS,
        metavar="LIST",
        help=f"all (default), none, or some of: {', '.join(PRODUCTS)}",
    )
    return parser


def _check_input(arguments: argparse.Namespace) -> None:
    if bool(arguments.files) == bool(arguments.device):
        raise OptionError("Give either a FILE or --device, as in --device rtlsdr. See --help.")
    if "-" in arguments.files and len(arguments.files) > 1:
        raise OptionError("Standard input (-) cannot be joined to other files.")
    if (arguments.lat is None) != (arguments.lon is None) or (
        arguments.rotator and arguments.lat is None
    ):
        raise OptionError("The station's place is needed for that. Give both --lat and --lon.")
    is_stream = arguments.device or arguments.files == ["-"]
    misplaced = {
        "--gain": arguments.gain is not None and not arguments.device,
        "--ppm": arguments.ppm and not arguments.device,
        "--bias-tee": arguments.bias_tee and not arguments.device,
        "--rotator": arguments.rotator and not arguments.device,
        "--record": arguments.record and not (is_stream or arguments.realtime),
        "--format": arguments.format and arguments.device,
        "--start": arguments.start and is_stream,
        "--realtime": arguments.realtime and arguments.device,
    }
    for option, is_misplaced in misplaced.items():
        if is_misplaced:
            kind = "a radio" if arguments.device else "this input"
            raise OptionError(f"{option} does not apply to {kind}. Leave it out.")


def run(arguments: argparse.Namespace) -> int:
    _check_input(arguments)
    tune_process()
    from seastar_sdr.cli.progress import ReplayProgress
    from seastar_sdr.cli.summary import print_summary
    from seastar_sdr.session import Session
    from seastar_sdr.tracking.rotator import RotatorSettings, parse_address
    from seastar_sdr.tracking.site import Site

    try:
        rotator = RotatorSettings(parse_address(arguments.rotator)) if arguments.rotator else None
    except ValueError as error:
        raise OptionError(f"--rotator: {error}.") from error
    options = Options(
        rate_hz=arguments.rate,
        sample_format=arguments.format,
        centre_hz=arguments.freq,
        start_s=arguments.start,
        duration_s=arguments.duration,
        gain_db=arguments.gain,
        ppm=arguments.ppm,
        bias_tee=arguments.bias_tee,
        record=arguments.record,
        realtime=arguments.realtime,
        downlink=arguments.downlink,
        satellite=arguments.satellite,
        site=None
        if arguments.lat is None
        else Site(arguments.lat, arguments.lon, arguments.height),
        rotator=rotator,
        tle=arguments.tle,
        date=arguments.date,
        year=arguments.year,
        time_offset_s=arguments.time_offset,
        output=arguments.output,
        overwrite=arguments.overwrite,
        repair=not arguments.no_repair,
        products=arguments.products,
    )
    if arguments.device or arguments.realtime or arguments.files == ["-"]:
        from seastar_sdr.cli.panel import LiveDisplay

        observer: ReplayProgress = LiveDisplay()
    else:
        observer = ReplayProgress()
    with observer:
        session = Session(options, observer)
        if arguments.device:
            outcome = session.run_radio(arguments.device)
        elif arguments.files == ["-"]:
            outcome = session.run_standard_input()
        else:
            outcome = session.run_files([Path(name) for name in arguments.files])
    with closing(outcome):
        print_summary(outcome.report, outcome.folder, observer.note)
    return 1 if outcome.report["failure"] else 0
