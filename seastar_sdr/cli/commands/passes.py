"""`seastar-sdr passes`."""

import argparse
import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seastar_sdr.cli.arguments import Group, add_site_arguments, new_parser, number, utc_time
from seastar_sdr.cli.display.messages import printable, say
from seastar_sdr.errors import ReceiveError

if TYPE_CHECKING:
    from seastar_sdr.tracking.orbit import Elements
    from seastar_sdr.tracking.passes import PredictedPass
    from seastar_sdr.tracking.site import Site

_HEADING = "Satellite      Rise (UTC)           Az   Peak  El   Set       Az   Doppler, kHz"


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser("passes", "List the passes over a place.")
    add = Group(parser)
    add_site_arguments(add, required=True)
    add("--tle FILE", Path, "TLE or OMM (default: fetched from CelesTrak)")
    add("--satellite NAME", str, "only this one; may be repeated", [], action="append")
    add("--start ISO", utc_time, "default: now")
    add("--hours H", number(0, 24 * 366), "how far ahead to look (24)", 24.0)
    add("--mask DEG", number(0, 89), "lowest elevation (5)", 5.0)
    add("--json", None, "print a list for programs")
    return parser


def _elements(arguments: argparse.Namespace) -> "list[Elements]":
    from seastar_sdr.tracking import celestrak
    from seastar_sdr.tracking.element_files import read_elements
    from seastar_sdr.tracking.satellites import SATELLITES, choose, find_satellite

    if arguments.tle:
        return choose(read_elements(arguments.tle, say), arguments.satellite)
    wanted = list(map(find_satellite, arguments.satellite)) or [
        each for each in SATELLITES if each.on_air
    ]
    numbers = [satellite.number for satellite in wanted]
    celestrak.refresh(numbers, say, time.time())
    if not (sets := celestrak.cached(numbers)):
        raise ReceiveError(
            "There are no elements: none could be fetched lately, and none are cached. Give --tle FILE."
        )
    return sets


def _describe(flyover: "PredictedPass", site: "Site") -> dict[str, Any]:
    times_s = flyover.aos_s, flyover.peak_s, flyover.los_s
    look = site.look(flyover.elements, times_s)
    doppler_hz = look.doppler_hz(flyover.frequency_hz)
    row: dict[str, Any] = {"satellite": flyover.elements.name, "norad": flyover.elements.number}
    for name, time_s, azimuth_deg in zip(
        ("aos", "culmination", "los"), times_s, look.azimuth_deg, strict=True
    ):
        row[name] = datetime.fromtimestamp(round(time_s), UTC).isoformat()
        row[f"{name}_azimuth_deg"] = round(float(azimuth_deg), 1)
    return row | {
        "peak_elevation_deg": round(flyover.peak_elevation_deg, 1),
        "frequency_hz": flyover.frequency_hz,
        "aos_doppler_hz": round(doppler_hz[0]),
        "los_doppler_hz": round(doppler_hz[-1]),
        "daylight": site.is_daylight(flyover.peak_s),
    }


def _line(row: dict[str, Any]) -> str:
    return (
        f"{row['satellite'][:14]:<14} {row['aos'][:19].replace('T', ' ')} {row['aos_azimuth_deg']:3.0f}°  "
        f"{row['culmination'][11:16]} {row['peak_elevation_deg']:2.0f}°  "
        f"{row['los'][11:19]} {row['los_azimuth_deg']:3.0f}°  "
        f"{row['aos_doppler_hz'] / 1e3:+3.0f} {row['los_doppler_hz'] / 1e3:+3.0f}  "
        f"{'day' if row['daylight'] else 'night'}"
    )


def run(arguments: argparse.Namespace) -> int:
    from seastar_sdr.tracking.passes import predict_passes
    from seastar_sdr.tracking.site import Site

    site = Site(arguments.lat, arguments.lon, arguments.height)
    start_s = arguments.start.timestamp() if arguments.start else time.time()
    passes = predict_passes(
        _elements(arguments), site, start_s, start_s + 3600 * arguments.hours, arguments.mask, say
    )
    rows = [_describe(flyover, site) for flyover in passes]
    if arguments.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print(_HEADING, *(printable(_line(row)) for row in rows), sep="\n")
    else:
        say(f"No pass rises above {arguments.mask:g}° in those {arguments.hours:g} hours.")
    return 0
