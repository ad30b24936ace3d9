"""Argument types shared by the commands."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from seastar_sdr.quantities import parse_hertz, parse_seconds, parse_time

T = TypeVar("T")


def argument_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Let argparse show the parser's own message."""

    def checked(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return checked


def number(
    low: float, high: float, parse: Callable[[str], float] = float
) -> Callable[[str], float]:
    def within(text: str) -> float:
        value = parse(text)
        if math.isnan(value) or not low <= value <= high:
            raise ValueError(f"{text} is not between {low:g} and {high:g}")
        return value

    return argument_type(within)


hertz = argument_type(parse_hertz)
seconds = argument_type(parse_seconds)
duration = number(1e-3, 1e9, parse_seconds)
utc_time = argument_type(parse_time)


def new_parser(command: str, description: str, **settings: Any) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"seastar-sdr {command}".strip(),
        description=description,
        # An abbreviation that works today could become ambiguous with the next option.
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        **settings,
    )
    # By itself argparse takes -230e3 and -230k for options.
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    return parser


def add_site_arguments(add: Callable[..., Any], *, required: bool) -> None:
    add(
        "--lat",
        type=number(-90, 90),
        required=required,
        metavar="DEG",
        help="of the station, north",
    )
    add(
        "--lon",
        type=number(-180, 360),
        required=required,
        metavar="DEG",
        help="of the station, east",
    )
    add("--height", type=number(-500, 9000), default=0.0, metavar="M", help="of the station (0)")
