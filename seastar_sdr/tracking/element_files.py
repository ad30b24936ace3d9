"""Element sets from text: TLE in two or three lines, and OMM as JSON or CSV."""

import csv
import json
import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sgp4.api import WGS72, Satrec
from sgp4.io import compute_checksum

from seastar_sdr.errors import ReceiveError
from seastar_sdr.text.text_files import read_text
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.tracking.satellites import BY_NUMBER

# The whole public catalogue is about 15 MB as JSON.
MAX_BYTES = 64 << 20
_TLE_COLUMNS = 69
_SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)
_GET_ONE = "Get current elements from celestrak.org."
_DAMAGE = ValueError, KeyError, AttributeError, OverflowError, RecursionError, csv.Error


def _named(name: str, record: Satrec) -> Elements:
    if not 0 < record.no_kozai < 1 or not 0 <= record.ecco < 1:
        raise ValueError("its mean motion or eccentricity is impossible")
    ours = BY_NUMBER.get(record.satnum)
    return Elements(ours.name if ours else name.strip()[:40] or f"object {record.satnum}", record)


def _tle_line(lines: list[tuple[int, str]], index: int, digit: str) -> str:
    number, line = lines[min(index, len(lines) - 1)]
    if index >= len(lines) or not line.startswith(f"{digit} "):
        raise ValueError(f"near line {number}, line {digit} of an element set is missing")
    if len(line) < _TLE_COLUMNS or not line[:_TLE_COLUMNS].isascii():
        raise ValueError(
            f"line {number} is not {_TLE_COLUMNS} plain characters; its spacing must be kept"
        )
    return line[:_TLE_COLUMNS]


def _parse_tle(text: str, warn: Callable[[str], None]) -> list[Elements]:
    lines = [
        (number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    sets, faults, name, index = [], [], "", 0
    while index < len(lines):
        if re.match(r"[12] [ \w]{4}\d.{20}", lines[index][1]):
            first, second = _tle_line(lines, index, "1"), _tle_line(lines, index + 1, "2")
            pairs = zip(lines[index : index + 2], (first, second), strict=True)
            if bad := [
                number for (number, _), line in pairs if line[-1] != str(compute_checksum(line))
            ]:
                faults.append(f"line {bad[0]} has a bad checksum, so a digit in it is wrong")
                name, index = "", index + 2
                continue
            if first[2:7] != second[2:7]:
                raise ValueError(
                    f"line {lines[index][0]} and the next are for different satellites"
                )
            sets.append(_named(name, Satrec.twoline2rv(first, second)))
            name, index = "", index + 2
        else:
            name, index = lines[index][1].removeprefix("0 "), index + 1
    if faults and not sets:
        raise ValueError(faults[0])
    if faults:
        warn(f"{len(faults)} element set(s) were skipped: {faults[0]}.")
    return sets


def _from_omm(entry: dict[Any, Any]) -> Elements:
    fields = {str(key).strip().upper(): value for key, value in entry.items()}

    def number(key: str, default: float | None = None) -> float:
        text = str(fields[key] if default is None else fields.get(key) or default)
        try:
            # None of these has thousands, so a comma can only be a spreadsheet's decimal point.
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{key} is {text[:30]!r}, not a number")
        return value

    try:
        epoch = datetime.fromisoformat(str(fields["EPOCH"]).strip())
    except ValueError:
        raise ValueError(
            f"EPOCH is {str(fields['EPOCH'])[:30]!r}, not like 2024-03-09T14:05:06"
        ) from None
    record = Satrec()
    record.sgp4init(
        WGS72,
        "i",
        # sgp4 cannot hold the largest catalogue numbers, and none of ours is among them.
        min(max(int(number("NORAD_CAT_ID")), 0), 339_999),
        (epoch.replace(tzinfo=epoch.tzinfo or UTC) - _SGP4_EPOCH).total_seconds() / 86_400,
        number("BSTAR", 0.0),
        0.0,
        0.0,
        number("ECCENTRICITY"),
        math.radians(number("ARG_OF_PERICENTER")),
        math.radians(number("INCLINATION")),
        math.radians(number("MEAN_ANOMALY")),
        number("MEAN_MOTION") * 2 * math.pi / 1440,
        math.radians(number("RA_OF_ASC_NODE")),
    )
    return _named(str(fields.get("OBJECT_NAME") or ""), record)


def _csv_rows(text: str, header: re.Match[str]) -> list[dict[Any, Any]]:
    delimiter = max(",;\t|", key=header[0].count)
    rows = csv.DictReader(
        text[header.start() :].split("\n"), delimiter=delimiter, skipinitialspace=True
    )
    return [row for row in rows if sum(bool(str(cell or "").strip()) for cell in row.values()) > 2]


def parse_elements(
    text: str, origin: str, warn: Callable[[str], None] = lambda _: None
) -> list[Elements]:
    start = text.lstrip()[:1]
    if not start:
        raise ReceiveError(f"{origin} is empty. {_GET_ONE}")
    if start == "<":
        raise ReceiveError(
            f"{origin} is a web page or XML, perhaps an error page. Use TLE, JSON or CSV."
        )
    try:
        if start in "[{":
            entries = json.loads(text)
            sets = [
                _from_omm(entry) for entry in (entries if isinstance(entries, list) else [entries])
            ]
        elif header := re.search(r"(?im)^.{0,999}MEAN_MOTION.*$", text[:20_000]):
            sets = [_from_omm(row) for row in _csv_rows(text, header)]
        else:
            sets = _parse_tle(text, lambda fault: warn(f"In {origin}, {fault}"))
    except _DAMAGE as error:
        problem = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise ReceiveError(f"Cannot use the elements in {origin}: {problem}. {_GET_ONE}") from error
    if not sets:
        raise ReceiveError(
            f"{origin} holds no orbital elements; it begins {text.strip()[:40]!r}. {_GET_ONE}"
        )
    return sets


def read_elements(path: Path, warn: Callable[[str], None] = lambda _: None) -> list[Elements]:
    return parse_elements(read_text(path, MAX_BYTES), str(path), warn)
