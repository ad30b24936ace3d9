"""Element sets from text: TLE in two or three lines, and OMM as JSON or CSV."""

import csv
import json
import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from sgp4.api import WGS72, Satrec
from sgp4.io import compute_checksum

from seastar_sdr.errors import ReceiveError
from seastar_sdr.text.text_files import read_text
from seastar_sdr.tracking.earth import DAY_S
from seastar_sdr.tracking.orbit import SGP4_EPOCH, Elements
from seastar_sdr.tracking.satellites import BY_NUMBER

# The whole public catalogue is about 15 MB as JSON.
MAX_BYTES = 64 << 20
_TLE_COLUMNS = 69
# The line's number, a catalogue number, and too much more to be a satellite's name.
_TLE_LINE_START = re.compile(r"[12] [ \w]{4}\d.{20}")
_TLE_CATALOGUE_COLUMNS = slice(2, 7)
# The bounds keep the search quick in a large file of something else.
_CSV_HEADER = re.compile(r"(?im)^.{0,999}MEAN_MOTION.*$")
_CSV_HEADER_WITHIN_CHARACTERS = 20_000
# A row with fewer filled cells is blank, or a remark.
_CSV_MIN_CELLS = 3
# sgp4 cannot hold larger catalogue numbers, and none of our satellites has one.
_MAX_CATALOGUE_NUMBER = 339_999
_MAX_NAME_CHARACTERS = 40
_MINUTES_PER_DAY = 1440
_CURE = "Get current elements from celestrak.org."
_PARSE_ERRORS = ValueError, KeyError, AttributeError, OverflowError, RecursionError, csv.Error


class _Line(NamedTuple):
    number: int
    text: str


def _checked_elements(name: str, record: Satrec) -> Elements:
    """Our own satellites get our own names, whatever the file calls them."""
    # no_kozai is the mean motion in radians a minute, and ecco the eccentricity.
    if not 0 < record.no_kozai < 1 or not 0 <= record.ecco < 1:
        raise ValueError("its mean motion or eccentricity is impossible")
    if record.satnum in BY_NUMBER:
        return Elements(BY_NUMBER[record.satnum].name, record)
    return Elements(name.strip()[:_MAX_NAME_CHARACTERS] or f"object {record.satnum}", record)


def _tle_line(lines: list[_Line], index: int, digit: str) -> _Line:
    """The line at `index`, which must be line `digit` of an element set."""
    number, text = lines[min(index, len(lines) - 1)]
    if index >= len(lines) or not text.startswith(f"{digit} "):
        raise ValueError(f"near line {number}, line {digit} of an element set is missing")
    if len(text) < _TLE_COLUMNS or not text[:_TLE_COLUMNS].isascii():
        raise ValueError(
            f"line {number} is not {_TLE_COLUMNS} plain characters; its spacing must be kept"
        )
    return _Line(number, text[:_TLE_COLUMNS])


def _checksum_fault(*lines: _Line) -> str | None:
    for number, text in lines:
        if text[-1] != str(compute_checksum(text)):
            return f"line {number} has a bad checksum, so a digit in it is wrong"
    return None


def _from_tle(name: str, first: _Line, second: _Line) -> Elements:
    if first.text[_TLE_CATALOGUE_COLUMNS] != second.text[_TLE_CATALOGUE_COLUMNS]:
        raise ValueError(f"line {first.number} and the next are for different satellites")
    return _checked_elements(name, Satrec.twoline2rv(first.text, second.text))


def _parse_tle(text: str, warn: Callable[[str], None]) -> list[Elements]:
    """A set with a bad checksum is skipped, as long as there are others."""
    numbered = enumerate(text.split("\n"), 1)
    lines = [_Line(number, line.strip()) for number, line in numbered if line.strip()]
    sets: list[Elements] = []
    faults: list[str] = []
    name = ""
    index = 0
    while index < len(lines):
        if not _TLE_LINE_START.match(lines[index].text):
            name = lines[index].text.removeprefix("0 ")
            index += 1
            continue
        first = _tle_line(lines, index, "1")
        second = _tle_line(lines, index + 1, "2")
        if fault := _checksum_fault(first, second):
            faults.append(fault)
        else:
            sets.append(_from_tle(name, first, second))
        name = ""
        index += 2
    if faults and not sets:
        raise ValueError(faults[0])
    if faults:
        warn(f"{len(faults)} of the element sets had to be skipped: {faults[0]}.")
    return sets


def _omm_number(key: str, value: object) -> float:
    text = str(value)
    try:
        # No field has thousands, so a comma can only be a spreadsheet's decimal point.
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{key} is {text[:30]!r}, not a number")
    return number


def _omm_epoch(text: str) -> datetime:
    try:
        epoch = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"EPOCH is {text[:30]!r}, not like 2024-03-09T14:05:06") from None
    return epoch.replace(tzinfo=epoch.tzinfo or UTC)


def _from_omm(entry: dict[Any, Any]) -> Elements:
    """From the fields of a CCSDS Orbit Mean-elements Message."""
    fields = {str(key).strip().upper(): value for key, value in entry.items()}

    def number(key: str) -> float:
        return _omm_number(key, fields[key])

    epoch = _omm_epoch(str(fields["EPOCH"]))
    record = Satrec()
    record.sgp4init(
        WGS72,
        "i",  # SGP4's improved mode, as for a TLE.
        min(max(int(number("NORAD_CAT_ID")), 0), _MAX_CATALOGUE_NUMBER),
        (epoch - SGP4_EPOCH).total_seconds() / DAY_S,
        _omm_number("BSTAR", fields.get("BSTAR") or 0.0),
        0.0,  # SGP4 makes no use of the mean motion's first derivative,
        0.0,  # or of its second.
        number("ECCENTRICITY"),
        math.radians(number("ARG_OF_PERICENTER")),
        math.radians(number("INCLINATION")),
        math.radians(number("MEAN_ANOMALY")),
        number("MEAN_MOTION") * 2 * math.pi / _MINUTES_PER_DAY,
        math.radians(number("RA_OF_ASC_NODE")),
    )
    return _checked_elements(str(fields.get("OBJECT_NAME") or ""), record)


def _filled_cells(row: dict[Any, Any]) -> int:
    return sum(1 for cell in row.values() if str(cell or "").strip())


def _csv_rows(text: str, header: re.Match[str]) -> list[dict[Any, Any]]:
    delimiter = max(",;\t|", key=header[0].count)
    lines = text[header.start() :].split("\n")
    rows = csv.DictReader(lines, delimiter=delimiter, skipinitialspace=True)
    return [row for row in rows if _filled_cells(row) >= _CSV_MIN_CELLS]


def _parse_any_format(text: str, warn: Callable[[str], None]) -> list[Elements]:
    if text.lstrip().startswith(("[", "{")):
        document = json.loads(text)
        entries = document if isinstance(document, list) else [document]
        return [_from_omm(entry) for entry in entries]
    if header := _CSV_HEADER.search(text[:_CSV_HEADER_WITHIN_CHARACTERS]):
        return [_from_omm(row) for row in _csv_rows(text, header)]
    return _parse_tle(text, warn)


def parse_elements(
    text: str, origin: str, warn: Callable[[str], None] = lambda _: None
) -> list[Elements]:
    """The format is told from the content. `origin` names the text in messages."""
    first_character = text.lstrip()[:1]
    if not first_character:
        raise ReceiveError(f"{origin} is empty. {_CURE}")
    if first_character == "<":
        raise ReceiveError(
            f"{origin} is a web page or XML, perhaps an error page. Use TLE, JSON or CSV."
        )
    try:
        sets = _parse_any_format(text, lambda fault: warn(f"In {origin}, {fault}"))
    except _PARSE_ERRORS as error:
        problem = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise ReceiveError(f"Cannot use the elements in {origin}: {problem}. {_CURE}") from error
    if not sets:
        raise ReceiveError(
            f"{origin} holds no orbital elements; it begins {text.strip()[:40]!r}. {_CURE}"
        )
    return sets


def read_elements(path: Path, warn: Callable[[str], None] = lambda _: None) -> list[Elements]:
    return parse_elements(read_text(path, MAX_BYTES), str(path), warn)
