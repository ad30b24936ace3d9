"""Argument types shared by the commands."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from sdr.addresses import parse_listening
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


def fill(kind: type[T], arguments: argparse.Namespace, **rest: Any) -> T:
    """A dataclass, from the arguments that are named like its fields."""
    given = {name: value for name, value in vars(arguments).items() if name in kind.__annotations__}
    return kind(**given | rest)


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


class Group:
    """Adds options to a parser, under a title if one is given."""

    def __init__(self, parser: argparse.ArgumentParser, *title: str) -> None:
        self._add = (parser.add_argument_group(*title) if title else parser).add_argument

    def __call__(
        self, usage: str, kind: Any, meaning: str, default: Any = None, to: str = "", **rest: Any
    ) -> None:
        """`usage` is the flag and its value's name. With no `kind`, it is a switch."""
        flag, _, value_name = usage.partition(" ")
        if kind:
            rest |= {"type": kind, "default": default, "metavar": value_name or None}
        else:
            rest["action"] = "store_false" if flag.startswith("--no-") else "store_true"
        if to:
            rest["dest"] = to
        self._add(*flag.split("/"), help=meaning, **rest)


def add_site_arguments(add: Group, *, required: bool) -> None:
    add("--lat DEG", number(-90, 90), "of the station, north", required=required)
    add("--lon DEG", number(-180, 360), "of the station, east", required=required)
    add("--height M", number(-500, 9000), "of the station (0)", 0.0)


def add_web_argument(add: Group) -> None:
    meaning = "serve a live page to aim by; 0.0.0.0:8080 lets a phone open it"
    add("--web ADDRESS", argument_type(parse_listening), f"[HOST:]PORT: {meaning}")
