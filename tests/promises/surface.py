"""What the program offers, seen only from outside."""

import json
import re
from pathlib import Path

import netCDF4

from tests.support import run_command

COMMANDS = ("", "devices", "passes", "station", "link-budget", "simulate")
FRAME_FILES = {
    "seastar": ("frames.raw16", 0.5),
    "noaa": ("frames.raw16", 0.5),
    "meteor": ("frames.cadu", 0.6),
    "dsb": ("frames.tip", 1.0),
    "contingency": ("frames.pcap", 0.3),
}


def flags():
    """And the values that they list."""
    helps = {each: run_command(*each.split(), "--help").stdout for each in COMMANDS}
    words = {each: re.findall(r"(?<![\w-])--?[a-z][\w-]*", text) for each, text in helps.items()}
    for command, text in helps.items():
        words[command] += ",".join(re.findall(r"\{([\w,]+)\}", text)).split(",")
    return {command: sorted(set(found) - {""}) for command, found in words.items()}


def _keys(value, prefix=""):
    for key, inner in value.items():
        yield prefix + key
        if isinstance(inner, dict):
            yield from _keys(inner, f"{prefix}{key}.")


def offered(released, downlink):
    """The files, report keys and swath variables of a pass with every product."""
    start = json.loads((released / downlink / "report.json").read_text())["source"]["start_time"]
    rate = "48k" if downlink == "dsb" else "2.4M"
    flight = "--downlink", downlink, "--duration", FRAME_FILES[downlink][1], "--start", start
    run_command("simulate", "all.cu8", *flight, "--rate", rate, "--overwrite", "--write-tle", "tle")
    out = Path(f"all_{downlink}")
    result = run_command("all.cu8", "-o", out, "--tle", "tle", "--lat", 41, "--lon", 15)
    assert result.returncode == 0, result.stderr
    names = [f"file {path.name}" for path in out.iterdir()]
    names += [f"key {key}" for key in _keys(json.loads((out / "report.json").read_text()))]
    if (out / "swath.nc").exists():
        with netCDF4.Dataset(out / "swath.nc") as swath:
            names += [f"attribute {name}" for name in swath.ncattrs()]
            names += [
                f"variable {name}{each.dimensions} in {getattr(each, 'units', 'no unit')}"
                for name, each in swath.variables.items()
            ]
    if (out / "telemetry.csv").exists():
        headings = (out / "telemetry.csv").read_text().splitlines()[0].split(",")
        names += [f"column {name}" for name in headings]
    return sorted(names)
