"""`seastar-sdr passes`."""

import argparse
import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seastar_sdr.cli.arguments import OptionGroup, add_site_arguments, new_parser, number, utc_time
from seastar_sdr.cli.display.messages import printable, say
from seastar_sdr.errors import ReceiveError

if TYPE_CHECKING:
    from seastar_sdr.tracking.orbit import Elements
    from seastar_sdr.tracking.passes import PredictedPass
    from seastar_sdr.tracking.site import Site

_HEADING = "Satellite      Rise (UTC)           Az   Peak  El   Set       Az   Doppler, kHz"


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser("passes", "List the passes over a place.")
    group = OptionGroup(parser)
    add_site_arguments(group, required=True)
    group.value("--tle FILE", Path, "orbital elements, as TLE or OMM (default: from CelesTrak)")
    group.repeated("--satellite NAME", str, "list only this one; may be repeated")
    group.value(
        "--downlink", str.lower, "list only those that send it, at its frequency", choices=["lrpt"]
    )
    group.value("--start ISO", utc_time, "when to begin (default: now)")
    group.value("--hours H", number(0, 24 * 366), "how far to look (default: 24)", default=24.0)
    group.value("--mask DEG", number(0, 89), "the lowest elevation (default: 5)", default=5.0)
    group.switch("--json", "print a list for programs")
    return parser


def _elements(arguments: argparse.Namespace) -> "list[Elements]":
    from seastar_sdr.tracking import celestrak
    from seastar_sdr.tracking.element_files import read_elements
    from seastar_sdr.tracking.satellites import SATELLITES, find_satellite, select_elements

    if arguments.tle:
        return select_elements(read_elements(arguments.tle, say), arguments.satellite)
    if arguments.satellite:
        wanted = [find_satellite(name) for name in arguments.satellite]
    else:
        wanted = [satellite for satellite in SATELLITES if satellite.on_air]
    numbers = [satellite.number for satellite in wanted]
    celestrak.refresh(numbers, say, time.time())
    sets = celestrak.cached(numbers)
    if not sets:
        raise ReceiveError(
            "There are no elements: none could be fetched lately, and none are cached. Give --tle FILE."
        )
    return sets


def _frequency_hz(predicted: "PredictedPass", downlink: str | None) -> float | None:
    """None if the satellite does not send that downlink."""
    from seastar_sdr.tracking.satellites import BY_NUMBER

    if downlink is None:
        return predicted.frequency_hz
    satellite = BY_NUMBER.get(predicted.elements.number)
    return satellite.frequencies_hz.get(downlink) if satellite else None


def _describe(predicted: "PredictedPass", site: "Site", frequency_hz: float) -> dict[str, Any]:
    """One entry of the --json list."""
    times_s = {"aos": predicted.aos_s, "culmination": predicted.peak_s, "los": predicted.los_s}
    look = site.look(predicted.elements, list(times_s.values()))
    doppler_hz = look.doppler_hz(frequency_hz)
    row: dict[str, Any] = {"satellite": predicted.elements.name, "norad": predicted.elements.number}
    for event, azimuth_deg in zip(times_s, look.azimuth_deg, strict=True):
        row[event] = datetime.fromtimestamp(round(times_s[event]), UTC).isoformat()
        row[f"{event}_azimuth_deg"] = round(float(azimuth_deg), 1)
    return row | {
        "peak_elevation_deg": round(predicted.peak_elevation_deg, 1),
        "frequency_hz": frequency_hz,
        "aos_doppler_hz": round(doppler_hz[0]),
        "los_doppler_hz": round(doppler_hz[-1]),
        "daylight": site.is_daylight(predicted.peak_s),
    }


def _table_line(row: dict[str, Any]) -> str:
    aos = datetime.fromisoformat(row["aos"])
    culmination = datetime.fromisoformat(row["culmination"])
    los = datetime.fromisoformat(row["los"])
    return (
        f"{row['satellite'][:14]:<14} {aos:%Y-%m-%d %H:%M:%S} {row['aos_azimuth_deg']:3.0f}°  "
        f"{culmination:%H:%M} {row['peak_elevation_deg']:2.0f}°  "
        f"{los:%H:%M:%S} {row['los_azimuth_deg']:3.0f}°  "
        f"{row['aos_doppler_hz'] / 1e3:+3.0f} {row['los_doppler_hz'] / 1e3:+3.0f}  "
        f"{'day' if row['daylight'] else 'night'}"
    )


def run(arguments: argparse.Namespace) -> int:
    from seastar_sdr.tracking.passes import predict_passes
    from seastar_sdr.tracking.site import Site

    site = Site(arguments.lat, arguments.lon, arguments.height)
    start_s = arguments.start.timestamp() if arguments.start else time.time()
    stop_s = start_s + 3600 * arguments.hours
    passes = predict_passes(_elements(arguments), site, start_s, stop_s, arguments.mask, say)
    rows = [
        _describe(predicted, site, frequency_hz)
        for predicted in passes
        if (frequency_hz := _frequency_hz(predicted, arguments.downlink))
    ]
    if arguments.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print(_HEADING, *(printable(_table_line(row)) for row in rows), sep="\n")
    else:
        say(f"No pass rises above {arguments.mask:g}° in those {arguments.hours:g} hours.")
    return 0
