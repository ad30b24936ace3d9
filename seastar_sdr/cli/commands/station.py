"""`seastar-sdr station`."""

import argparse
from importlib.resources import files
from pathlib import Path

from seastar_sdr.cli.arguments import OptionGroup, add_web_argument, new_parser
from seastar_sdr.errors import OptionError

_EXAMPLES = {"settings": "station.toml", "service": "seastar-sdr.service"}
# A station's output usually goes to a log, which a line every two seconds would flood.
_LOG_INTERVAL_S = 30


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "station", "Receive pass after pass, unattended, and keep an index page of them."
    )
    parser.add_argument("file", nargs="?", type=Path, metavar="station.toml")
    parser.add_argument(
        "--example", choices=_EXAMPLES, help="print a settings file or a systemd unit to start from"
    )
    add_web_argument(OptionGroup(parser))
    return parser


def run(arguments: argparse.Namespace) -> int:
    if arguments.example:
        example = files("seastar_sdr") / "station" / _EXAMPLES[arguments.example]
        print(example.read_text(encoding="utf-8"), end="")
        return 0
    if arguments.file is None:
        raise OptionError(
            "Name a settings file. Make one with: seastar-sdr station --example settings > station.toml"
        )
    from seastar_sdr.cli.display.panel import LiveDisplay
    from seastar_sdr.cli.display.summary import print_summary
    from seastar_sdr.station.run import Station
    from seastar_sdr.station.settings import read_settings

    settings = read_settings(arguments.file)
    with LiveDisplay(plain_interval_s=_LOG_INTERVAL_S) as display:
        display.note(
            f"The index page is {settings.output / 'index.html'}. Ctrl-C stops the station."
        )
        Station(
            settings,
            display.with_page(arguments.web or settings.web),
            lambda outcome: print_summary(outcome.report, outcome.folder, display.note),
        ).run()
    return 0
