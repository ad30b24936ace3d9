"""What the program offers, seen only from outside."""

import inspect
import json
import re
import subprocess
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import netCDF4

import seastar_sdr
from tests.stand_ins import free_port
from tests.support import COMMAND, run_command, wait_until

COMMANDS = ("", "devices", "passes", "station", "link-budget", "simulate")
# For each downlink, its frame file and the seconds of signal that were stored.
FRAME_FILES = {
    "seastar": ("frames.raw16", 0.5),
    "noaa": ("frames.raw16", 0.5),
    "meteor": ("frames.cadu", 0.6),
    "dsb": ("frames.tip", 1.0),
    "contingency": ("frames.pcap", 0.3),
}
LATER_FRAME_FILES = FRAME_FILES | {"metop": ("frames.cadu", 0.34)}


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
    report = json.loads((released / downlink / "report.json").read_text())
    start = report["source"].get("start_time") or report["start_time"]
    rate = {"dsb": "48k", "metop": "3M"}.get(downlink, "2.4M")
    flight = "--downlink", downlink, "--duration", LATER_FRAME_FILES[downlink][1], "--start", start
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


def api():
    """Each public name, and each parameter with how it is passed and its default."""
    receiver = seastar_sdr.Receiver
    functions = (
        seastar_sdr.receive,
        seastar_sdr.Reception,
        receiver,
        receiver.process,
        receiver.flush,
    )
    names = list(seastar_sdr.__all__)
    for function in functions:
        for each in inspect.signature(function).parameters.values():
            default = "required" if each.default is each.empty else repr(each.default)
            names.append(
                f"{function.__qualname__}({each.name}): {each.kind.description}, {default}"
            )
    return sorted(names)


def live_status():
    """/status.json, from a receiver that is waiting for standard input."""
    port, answers = free_port(), []

    def is_answered():
        with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", port)) as page:
            page.request("GET", "/status.json")
            answers.append(json.load(page.getresponse()))
        return bool(answers)

    command = [*COMMAND, "-", "--web", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(is_answered)
        finally:
            process.kill()
    return answers[0]
