"""The default command: receive a pass."""

import argparse
from contextlib import closing
from pathlib import Path

from sdr.addresses import parse_address
from seastar_sdr.cli.arguments import (
    Group,
    add_site_arguments,
    add_web_argument,
    argument_type,
    duration,
    fill,
    hertz,
    new_parser,
    number,
    seconds,
)
from seastar_sdr.cli.commands.folder import decode_folder
from seastar_sdr.cli.startup import tune_process
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.errors import OptionError
from seastar_sdr.options import PRODUCTS, Options, parse_products
from seastar_sdr.text.quantities import parse_day, parse_hertz
from seastar_sdr.version import __version__

_EPILOG = """\
examples:
  seastar-sdr --device rtlsdr --freq 1700e6      Meteor-M, which is on the air
  seastar-sdr --device rtlsdr --freq 1701.3e6    MetOp, which is too
  seastar-sdr --device rtlsdr --freq 1702.5e6    SeaStar, silent since 2010
  seastar-sdr pass.cf32 -o out                   a recording
  seastar-sdr archive/ -o out                    every recording in a folder
  seastar-sdr --combine home.wav roof.wav        two receptions of one pass

other commands, each with its own --help:
  devices       list radios and diagnose them
  passes        list the coming passes
  station       receive pass after pass, unattended
  link-budget   see if a dish will do
  simulate      make a recording of a simulated pass
"""


def _gain(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else number(-50, 120)(text)


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "",
        "Receive a pass and write its frames, pictures and report.",
        usage="%(prog)s FILE [options]\n       %(prog)s --device RADIO [options]",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"seastar-sdr {__version__}")
    add = Group(parser, "input")
    add(
        "files FILE",
        str,
        "a recording (or its parts, in order), a frame file, a folder, or - for standard input",
        nargs="*",
    )
    add(
        "--rate R", hertz, "samples a second, such as 2.4M (default: found by itself)", to="rate_hz"
    )
    add(
        "--format F",
        str,
        "sample type: cf32, cs16, cs8, cu8, ... (default: found by itself)",
        to="sample_format",
    )
    add(
        "--freq HZ",
        number(1e5, 1e11, parse_hertz),
        "centre frequency, such as 1702.5MHz",
        to="centre_hz",
    )
    add("--start S", seconds, "skip this much of a file", 0.0, "start_s")
    add("--duration S", duration, "stop after this long", to="duration_s")
    add("--downlink", str.lower, "default: recognised by itself", choices=DOWNLINKS)
    add("--realtime", None, "replay at the true pace, with the live display")
    add("--combine", None, "the FILEs are receptions of one pass, by two stations or antennas")
    add = Group(parser, "radio")
    add(
        "--device RADIO",
        str,
        "rtlsdr[:INDEX|:SERIAL], rtl_tcp://HOST:PORT, soapy:driver=NAME, "
        "airspy, hackrf, sdrplay, pluto or lime",
    )
    add("--gain G", _gain, "in dB, or auto (default: what suits the radio)", to="gain_db")
    add("--ppm P", number(-1000, 1000), "the radio's frequency error", 0.0)
    add("--bias-tee", None, "power the LNA through the cable while receiving")
    add("--antenna PORT", str, "for a radio with several; seastar-sdr devices lists them")
    add("--record FILE", Path, "also keep the IQ, with SigMF metadata")
    add = Group(parser, "time and place")
    add("--tle FILE", Path, "orbital elements (TLE or OMM), for the map")
    add(
        "--date ISO",
        argument_type(parse_day),
        "UTC date of a Meteor-M pass, where the file does not say",
    )
    add("--year YEAR", number(1978, 2199, int), "of a NOAA pass, likewise")
    add(
        "--time-offset S",
        number(-86_400, 86_400),
        "added to the spacecraft's clock",
        None,
        "time_offset_s",
    )
    add_site_arguments(add, required=False)
    add("--satellite NAME", str, "which one to receive, such as Meteor-M2-4")
    add("--rotator HOST:PORT", str, "steer the antenna through Hamlib's rotctld")
    add = Group(parser, "output")
    add("-o/--output DIR", Path, "default: a new folder named by the UTC start")
    add_web_argument(add)
    add("--no-repair", None, "make pictures from the counts as received", to="repair")
    add("--no-coastline-fit", None, "leave the map where the orbit puts it", to="coastline_fit")
    add("--overwrite", None, "replace an earlier pass in DIR")
    add(
        "--products LIST",
        argument_type(parse_products),
        f"all (default), none, or some of: {', '.join(PRODUCTS)}",
        PRODUCTS,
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
    if arguments.combine and len(arguments.files) < 2:
        raise OptionError("--combine takes two or more files, each a reception of the same pass.")
    is_stream = arguments.device or arguments.files == ["-"]
    misplaced = {
        "--gain": arguments.gain_db is not None and not arguments.device,
        "--ppm": arguments.ppm and not arguments.device,
        "--bias-tee": arguments.bias_tee and not arguments.device,
        "--antenna": arguments.antenna and not arguments.device,
        "--rotator": arguments.rotator and not arguments.device,
        "--record": arguments.record and not (is_stream or arguments.realtime),
        "--web": arguments.web and not (is_stream or arguments.realtime),
        "--format": arguments.sample_format and arguments.device,
        "--start": arguments.start_s and is_stream,
        "--combine": arguments.combine and (is_stream or arguments.realtime),
        "--realtime": arguments.realtime and arguments.device,
    }
    for option, is_misplaced in misplaced.items():
        if is_misplaced:
            kind = "a radio" if arguments.device else "this input"
            raise OptionError(f"{option} does not apply to {kind}. Leave it out.")


def run(arguments: argparse.Namespace) -> int:
    _check_input(arguments)
    tune_process()
    from seastar_sdr.cli.display.progress import ReplayProgress
    from seastar_sdr.cli.display.summary import print_summary
    from seastar_sdr.inputs.folders import frames_inside
    from seastar_sdr.pipeline import Radio, run_combined, run_pass
    from seastar_sdr.tracking.rotator import DEFAULT_PORT, RotatorSettings
    from seastar_sdr.tracking.site import Site

    try:
        rotator = arguments.rotator and RotatorSettings(
            parse_address(arguments.rotator, DEFAULT_PORT)
        )
    except ValueError as error:
        raise OptionError(f"--rotator: {error}.") from error
    site = None if arguments.lat is None else Site(arguments.lat, arguments.lon, arguments.height)
    options = fill(Options, arguments, site=site, rotator=rotator)
    paths = list(map(Path, arguments.files))
    if len(paths) == 1 and paths[0].is_dir() and not frames_inside(paths[0]):
        if arguments.realtime:
            raise OptionError("--realtime does not apply to a folder. Leave it out.")
        return decode_folder(paths[0], options)
    if arguments.device or arguments.realtime or arguments.files == ["-"]:
        from seastar_sdr.cli.display.panel import LiveDisplay

        observer: ReplayProgress = LiveDisplay()
    else:
        observer = ReplayProgress()
    with observer:
        if arguments.combine:
            outcome = run_combined([[path] for path in paths], options, observer)
        else:
            outcome = run_pass(
                Radio(arguments.device) if arguments.device else paths,
                options,
                observer.with_page(arguments.web),
            )
    with closing(outcome):
        print_summary(outcome.report, outcome.folder, observer.note)
    return 1 if outcome.report["failure"] else 0
