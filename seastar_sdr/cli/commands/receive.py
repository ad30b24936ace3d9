"""The default command: receive a pass."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from seastar_sdr.cli.arguments import (
    OptionGroup,
    add_site_arguments,
    add_web_argument,
    argument_type,
    duration,
    from_arguments,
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
from seastar_sdr.text.addresses import parse_rotator_address
from seastar_sdr.text.quantities import parse_day, parse_hertz
from seastar_sdr.version import __version__

if TYPE_CHECKING:
    from seastar_sdr.cli.display.progress import ReplayProgress

_EPILOG = """\
examples:
  seastar-sdr --device rtlsdr --freq 1700e6      Meteor-M, which is on the air
  seastar-sdr --device rtlsdr --freq 1701.3e6    MetOp, which is too
  seastar-sdr --device rtlsdr --freq 1702.5e6    SeaStar, silent since 2010
  seastar-sdr --device rtlsdr --freq 137.9e6     Meteor-M's LRPT, with no dish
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


def _add_input_options(group: OptionGroup) -> None:
    group.value(
        "files FILE",
        str,
        "a recording (or its parts, in order), a frame file, a folder, or - for standard input",
        nargs="*",
    )
    group.value(
        "--rate R",
        hertz,
        "samples a second, such as 2.4M (default: found by itself)",
        dest="rate_hz",
    )
    group.value(
        "--format F",
        str,
        "sample type: cf32, cs16, cs8, cu8, ... (default: found by itself)",
        dest="sample_format",
    )
    group.value(
        "--freq HZ",
        number(1e5, 1e11, parse_hertz),
        "centre frequency, such as 1702.5MHz",
        dest="centre_hz",
    )
    group.value("--start S", seconds, "skip this much of a file", default=0.0, dest="start_s")
    group.value("--duration S", duration, "stop after this long", dest="duration_s")
    group.value("--downlink", str.lower, "default: recognised by itself", choices=DOWNLINKS)
    group.switch("--realtime", "replay at the true pace, with the live display")
    group.switch("--combine", "the FILEs are receptions of one pass, by two stations or antennas")


def _add_radio_options(group: OptionGroup) -> None:
    group.value(
        "--device RADIO",
        str,
        "rtlsdr[:INDEX|:SERIAL], rtl_tcp://HOST:PORT, soapy:driver=NAME, "
        "airspy, hackrf, sdrplay, pluto or lime",
    )
    group.value("--gain G", _gain, "in dB, or auto (default: what suits the radio)", dest="gain_db")
    group.value("--ppm P", number(-1000, 1000), "the radio's frequency error", default=0.0)
    group.switch("--bias-tee", "power the LNA through the cable while receiving")
    group.value("--antenna PORT", str, "for a radio with several; seastar-sdr devices lists them")
    group.value("--record FILE", Path, "also keep the IQ, with SigMF metadata")


def _add_time_and_place_options(group: OptionGroup) -> None:
    group.value("--tle FILE", Path, "orbital elements (TLE or OMM), for the map")
    group.value(
        "--date ISO",
        argument_type(parse_day),
        "UTC date of a Meteor-M pass, where the file does not say",
    )
    group.value(
        "--year YEAR", number(1978, 2199, int), "year of a NOAA pass, where the file does not say"
    )
    group.value(
        "--time-offset S",
        number(-86_400, 86_400),
        "seconds to add to the spacecraft's clock",
        dest="time_offset_s",
    )
    add_site_arguments(group, required=False)
    group.value("--satellite NAME", str, "which one to receive, such as Meteor-M2-4")
    group.value("--rotator HOST:PORT", str, "steer the antenna through Hamlib's rotctld")


def _add_output_options(group: OptionGroup) -> None:
    group.value("-o/--output DIR", Path, "default: a new folder named by the UTC start")
    add_web_argument(group)
    group.switch("--no-repair", "make pictures from the counts as received", dest="repair")
    group.switch(
        "--no-coastline-fit", "leave the map where the orbit puts it", dest="coastline_fit"
    )
    group.switch("--overwrite", "replace an earlier pass in DIR")
    group.value(
        "--products LIST",
        argument_type(parse_products),
        f"all (default), none, or some of: {', '.join(PRODUCTS)}",
        default=PRODUCTS,
    )


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "",
        "Receive a pass and write its frames, pictures and report.",
        usage="%(prog)s FILE [options]\n       %(prog)s --device RADIO [options]",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"seastar-sdr {__version__}")
    _add_input_options(OptionGroup(parser, "input"))
    _add_radio_options(OptionGroup(parser, "radio"))
    _add_time_and_place_options(OptionGroup(parser, "time and place"))
    _add_output_options(OptionGroup(parser, "output"))
    return parser


def _is_stream(arguments: argparse.Namespace) -> bool:
    """A radio or standard input, which cannot be sought in or read twice."""
    return bool(arguments.device) or arguments.files == ["-"]


def _is_live(arguments: argparse.Namespace) -> bool:
    return _is_stream(arguments) or arguments.realtime


def _check_input(arguments: argparse.Namespace) -> None:
    if bool(arguments.files) == bool(arguments.device):
        raise OptionError("Give either a FILE or --device, as in --device rtlsdr. See --help.")
    if "-" in arguments.files and len(arguments.files) > 1:
        raise OptionError("Standard input (-) cannot be joined to other files.")
    has_latitude = arguments.lat is not None
    has_longitude = arguments.lon is not None
    needs_site = has_latitude or has_longitude or arguments.rotator
    if needs_site and not (has_latitude and has_longitude):
        raise OptionError("The station's place is needed for that. Give both --lat and --lon.")
    if arguments.combine and len(arguments.files) < 2:
        raise OptionError("--combine takes two or more files, each a reception of the same pass.")


def _check_options_apply(arguments: argparse.Namespace) -> None:
    """An option that would do nothing for this input is refused, and not silently ignored."""
    is_radio = bool(arguments.device)
    is_live = _is_live(arguments)
    misplaced = {
        "--gain": arguments.gain_db is not None and not is_radio,
        "--ppm": arguments.ppm != 0 and not is_radio,
        "--bias-tee": arguments.bias_tee and not is_radio,
        "--antenna": bool(arguments.antenna) and not is_radio,
        "--rotator": bool(arguments.rotator) and not is_radio,
        "--record": arguments.record is not None and not is_live,
        "--web": arguments.web is not None and not is_live,
        "--format": bool(arguments.sample_format) and is_radio,
        "--start": arguments.start_s != 0 and _is_stream(arguments),
        "--combine": arguments.combine and is_live,
        "--realtime": arguments.realtime and is_radio,
    }
    for option, is_misplaced in misplaced.items():
        if is_misplaced:
            kind = "a radio" if is_radio else "this input"
            raise OptionError(f"{option} does not apply to {kind}. Leave it out.")


def _options(arguments: argparse.Namespace) -> Options:
    from seastar_sdr.tracking.rotator import RotatorSettings
    from seastar_sdr.tracking.site import Site

    rotator = None
    if arguments.rotator:
        try:
            rotator = RotatorSettings(parse_rotator_address(arguments.rotator))
        except ValueError as error:
            raise OptionError(f"--rotator: {error}.") from error
    site = None if arguments.lat is None else Site(arguments.lat, arguments.lon, arguments.height)
    return from_arguments(Options, arguments, site=site, rotator=rotator)


def _display(arguments: argparse.Namespace) -> "ReplayProgress":
    if _is_live(arguments):
        from seastar_sdr.cli.display.panel import LiveDisplay

        return LiveDisplay()
    from seastar_sdr.cli.display.progress import ReplayProgress

    return ReplayProgress()


def run(arguments: argparse.Namespace) -> int:
    _check_input(arguments)
    _check_options_apply(arguments)
    # This must come before anything imports numba.
    tune_process()
    from seastar_sdr.cli.display.summary import print_summary
    from seastar_sdr.inputs.folders import frames_inside, is_named_as_frames
    from seastar_sdr.pipeline import Radio, run_combined, run_pass

    options = _options(arguments)
    paths = [Path(name) for name in arguments.files]
    if len(paths) == 1 and paths[0].is_dir() and not frames_inside(paths[0]):
        if arguments.realtime:
            raise OptionError("--realtime does not apply to a folder. Leave it out.")
        return decode_folder(paths[0], options)
    with _display(arguments) as display:
        if not any(map(is_named_as_frames, paths)):
            display.stages_to_compile.append("receiving")
        if options.products:
            display.stages_to_compile.append("products")
        if arguments.combine:
            outcome = run_combined([[path] for path in paths], options, display)
        else:
            source = Radio(arguments.device) if arguments.device else paths
            outcome = run_pass(source, options, display.with_page(arguments.web))
    with closing(outcome):
        print_summary(outcome.report, outcome.folder, display.note)
    return 1 if outcome.report["failure"] else 0
