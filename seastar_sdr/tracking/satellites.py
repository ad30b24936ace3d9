"""The satellites that send our downlinks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.tracking.orbit import Elements

# A file with none of our satellites is used whole, unless it is a catalogue of more than this.
_MAX_OTHER_SATELLITES = 10
_LRPT_FREQUENCY_HZ = 137.9e6


@dataclass(frozen=True)
class Satellite:
    name: str
    number: int
    """In the NORAD catalogue."""
    downlink: str
    frequency_hz: float
    first_day: str
    """An ISO date, so that days compare as text."""
    last_day: str | None = None
    """None while it may still be sending."""
    on_air: bool = False
    """Whether it is listed, fetched and received by default."""

    @property
    def frequencies_hz(self) -> dict[str, float]:
        """By the name of each downlink, the main one first. Every Meteor-M also sends LRPT."""
        others = {"lrpt": _LRPT_FREQUENCY_HZ} if self.downlink == "meteor" else {}
        return {self.downlink: self.frequency_hz} | others

    def frequency_near(self, centre_hz: float | None) -> float:
        """That of the downlink which a radio tuned there would get. With no centre, the main one."""
        if not centre_hz:
            return self.frequency_hz
        return min(self.frequencies_hz.values(), key=lambda each: abs(each - centre_hz))

    def was_sending(self, unix_s: float) -> bool:
        day = f"{datetime(1970, 1, 1) + timedelta(seconds=unix_s):%Y-%m-%d}"
        return self.first_day <= day <= (self.last_day or "9999")


SATELLITES = (
    Satellite("SeaStar", 24883, "seastar", 1702.5e6, "1997-08-01", "2010-12-31"),
    Satellite("Meteor-M N2", 40069, "meteor", 1700e6, "2014-07-08"),
    Satellite("Meteor-M N2-2", 44387, "meteor", 1700e6, "2019-07-05"),
    Satellite("Meteor-M N2-3", 57166, "meteor", 1700e6, "2023-06-27", on_air=True),
    Satellite("Meteor-M N2-4", 59051, "meteor", 1700e6, "2024-02-29", on_air=True),
    Satellite("NOAA-14", 23455, "noaa", 1707e6, "1994-12-30", "2007-05-23"),
    Satellite("NOAA-15", 25338, "noaa", 1702.5e6, "1998-05-13", "2025-08-19"),
    Satellite("NOAA-16", 26536, "noaa", 1698e6, "2000-09-21", "2014-06-09"),
    Satellite("NOAA-17", 27453, "noaa", 1707e6, "2002-06-24", "2013-04-10"),
    Satellite("NOAA-18", 28654, "noaa", 1707e6, "2005-05-20", "2025-06-06"),
    Satellite("NOAA-19", 33591, "noaa", 1698e6, "2009-02-06", "2025-08-13"),
    Satellite("MetOp-A", 29499, "metop", 1701.3e6, "2006-10-19", "2021-11-15"),
    Satellite("MetOp-B", 38771, "metop", 1701.3e6, "2012-09-17", on_air=True),
    Satellite("MetOp-C", 43689, "metop", 1701.3e6, "2018-11-07", on_air=True),
)
BY_NUMBER = {satellite.number: satellite for satellite in SATELLITES}


def _key(name: str) -> str:
    """The same for every spelling, such as "Meteor-M N2-3", "METEOR-M2 3" and "meteor-m2-3"."""
    letters_and_digits = re.sub(r"[^a-z0-9]", "", name.lower())
    return letters_and_digits.replace("mn2", "m2").replace("orbview2", "seastar")


def _is_called(wanted: str, name: str, number: int) -> bool:
    return _key(wanted) in (_key(name), str(number))


def find_satellite(name: str) -> Satellite:
    for satellite in SATELLITES:
        if _is_called(name, satellite.name, satellite.number):
            return satellite
    known = ", ".join(satellite.name for satellite in SATELLITES)
    raise OptionError(f"There is no satellite {name!r} among ours: {known}.")


def _numbers_named(names: Sequence[str], name_by_number: dict[int, str]) -> set[int]:
    numbers: set[int] = set()
    for wanted in names:
        matches = [
            number for number, name in name_by_number.items() if _is_called(wanted, name, number)
        ]
        if not matches:
            raise ReceiveError(
                f"The elements hold nothing for {find_satellite(wanted).name}. Get a file that does."
            )
        numbers.update(matches)
    return numbers


def select_elements(sets: Sequence[Elements], names: Sequence[str]) -> list[Elements]:
    """The sets of the named satellites. With no names, those of our satellites, or else all."""
    name_by_number = {each.number: each.name for each in sets}
    if names:
        numbers = _numbers_named(names, name_by_number)
    else:
        ours = name_by_number.keys() & BY_NUMBER.keys()
        numbers = ours or set(name_by_number)
        if len(numbers) > _MAX_OTHER_SATELLITES:
            raise ReceiveError(
                f"None of these {len(name_by_number)} satellites is one of ours. "
                "Name one with --satellite."
            )
    return [each for each in sets if each.number in numbers]
