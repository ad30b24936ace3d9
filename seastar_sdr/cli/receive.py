"""The default command: receive a pass."""

import argparse
from contextlib import closing
from pathlib import Path

from seastar_sdr.cli.arguments import argument_type, duration, hertz, new_parser, seconds
from seastar_sdr.cli.startup import import_numba_quickly
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.options import PRODUCTS, Options, parse_products
from seastar_sdr.version import __version__

_EPILOG = """\
examples:
  seastar-sdr pass.cf32 --rate 2.4e6 -o out

other commands, each with its own --help:
  simulate      make a recording of a simulated pass
"""


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "",
        "Receive a pass and write its frames, pictures and report.",
        usage="%(prog)s FILE [options]",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"seastar-sdr {__version__}")
    add = parser.add_argument_group("input").add_argument
    add("files", nargs="+", metavar="FILE", help="a recording or a frame file")
    add("--rate", type=hertz, metavar="R", help="samples a second, such as 2.4e6 or 2.4M")
    add("--format", metavar="F", help="sample type: cf32, cs16, cs8, cu8, ...")
    add("--freq", type=hertz, metavar="HZ", help="centre frequency, such as 1702.5MHz")
    add("--start", type=seconds, default=0.0, metavar="S", help="skip this much of a file")
    add("--duration", type=duration, metavar="S", help="stop after this long")
    add("--downlink", choices=DOWNLINKS, type=str.lower, help="default: recognised by itself")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="default: a new folder named by the UTC start",
    )
    add("--overwrite", action="store_true", help="replace an earlier pass in DIR")
    add(
        "--products",
        type=argument_type(parse_products),
        default=PRODUCTS,
        metavar="LIST",
        help=f"all (default), none, or some of: {', '.join(PRODUCTS)}",
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    import_numba_quickly()
    from seastar_sdr.cli.progress import ReplayProgress
    from seastar_sdr.cli.summary import print_summary
    from seastar_sdr.session import Session

    options = Options(
        rate_hz=arguments.rate,
        sample_format=arguments.format,
        centre_hz=arguments.freq,
        start_s=arguments.start,
        duration_s=arguments.duration,
        downlink=arguments.downlink,
        output=arguments.output,
        overwrite=arguments.overwrite,
        products=arguments.products,
    )
    with ReplayProgress() as observer:
        outcome = Session(options, observer).run_files([Path(name) for name in arguments.files])
    with closing(outcome):
        print_summary(outcome.report, outcome.folder)
    return 1 if outcome.report["failure"] else 0
