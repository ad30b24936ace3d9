"""What the commands share: value types, a parser with our settings, and common options."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from seastar_sdr.text.addresses import parse_web_address
from seastar_sdr.text.quantities import parse_hertz, parse_seconds, parse_time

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
    """An argument type for a number within these limits."""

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


def from_arguments(dataclass: type[T], arguments: argparse.Namespace, **other_fields: Any) -> T:
    """Build a dataclass from the arguments that are named like its fields."""
    fields = dataclass.__annotations__
    given = {name: value for name, value in vars(arguments).items() if name in fields}
    return dataclass(**(given | other_fields))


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


class OptionGroup:
    """Adds options to a parser, under a title in --help if one is given."""

    def __init__(
        self, parser: argparse.ArgumentParser, title: str = "", description: str | None = None
    ) -> None:
        self._group = parser.add_argument_group(title, description) if title else parser

    def value(self, usage: str, parse: Callable[[str], Any], meaning: str, **settings: Any) -> None:
        """An option that takes a value. `usage` is like "-o/--output DIR"."""
        flags, _, value_name = usage.partition(" ")
        self._group.add_argument(
            *flags.split("/"), type=parse, metavar=value_name or None, help=meaning, **settings
        )

    def repeated(
        self, usage: str, parse: Callable[[str], Any], meaning: str, **settings: Any
    ) -> None:
        """An option that may be given many times, and makes a list."""
        self.value(usage, parse, meaning, action="append", default=[], **settings)

    def switch(self, flag: str, meaning: str, **settings: Any) -> None:
        """An option with no value. One that begins --no- turns off what is on by default."""
        action = "store_false" if flag.startswith("--no-") else "store_true"
        self._group.add_argument(flag, action=action, help=meaning, **settings)


def add_site_arguments(group: OptionGroup, *, required: bool) -> None:
    group.value("--lat DEG", number(-90, 90), "the station's latitude, north", required=required)
    group.value("--lon DEG", number(-180, 360), "the station's longitude, east", required=required)
    group.value("--height M", number(-500, 9000), "the station's height (default: 0)", default=0.0)


def add_web_argument(group: OptionGroup) -> None:
    group.value(
        "--web ADDRESS",
        argument_type(parse_web_address),
        "[HOST:]PORT: serve a live page to aim by; 0.0.0.0:8080 lets a phone open it",
    )
