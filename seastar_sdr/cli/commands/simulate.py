"""`seastar-sdr simulate`."""

import argparse
import sys
from functools import partial
from pathlib import Path

from seastar_sdr.cli.arguments import (
    Group,
    argument_type,
    fill,
    new_parser,
    number,
    seconds,
    utc_time,
)
from seastar_sdr.cli.display.messages import say
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.errors import OptionError
from seastar_sdr.text.quantities import parse_hertz, parse_seconds


def _pair(text: str) -> tuple[float, float]:
    first, comma, second = text.partition(",")
    if not comma:
        raise ValueError(f"cannot read {text!r}; give two numbers and a comma, like 2.5,40")
    return parse_seconds(first), parse_seconds(second)


_LONGEST_ECHO_S = 1e-4
# Each flag's class in simulator/disturbances.py, its figures, and what it is.
_DISTURBANCES = {
    "hum": ("Hum", "HZ,RATE", "the oscillator swings this far, so many times a second"),
    "retune": ("Retuning", "HZ,S", "the recorder steps by HZ, with a new phase, every S seconds"),
    "pulses": ("Pulses", "DB,S,RATE", "a radar: pulses S long, so many a second"),
    "bursts": ("Bursts", "DB,HZ,S,SHARE", "a phone: HZ wide, S long, a SHARE of the time"),
    "neighbour": ("Neighbour", "DB,HZ,OFFSET", "a steady signal, HZ wide"),
    "tone": ("Tone", "DB,OFFSET,HZ,RATE", "a spur that wanders by HZ, which may be 0"),
    "echo": ("Echo", "DB,DEG,S", "a reflection, over the direct ray, S later"),
    "filter": ("IfFilter", "HZ", "a Chebyshev filter of this width"),
}
_FIGURES = {
    "DB": number(-100, 100),
    "DEG": number(-360, 360),
    "HZ": number(0, 62e6, parse_hertz),
    "OFFSET": number(-30e6, 30e6, parse_hertz),
    "RATE": number(1e-3, 1e7, parse_hertz),
    "S": number(1e-9, 3600),
    "SHARE": number(0, 1),
}


def _disturbance(kind: str, names: str, text: str) -> tuple[str, list[float]]:
    figures = text.split(",")
    if len(figures) != len(names.split(",")):
        raise ValueError(f"cannot read {text!r}; give {names}")
    values = [_FIGURES[name](each) for name, each in zip(names.split(","), figures, strict=True)]
    if kind == "Echo" and values[2] > _LONGEST_ECHO_S:
        raise ValueError(
            f"an echo may be {_LONGEST_ECHO_S:g} s late at most; write 0.3 µs as 0.3e-6"
        )
    if kind == "IfFilter" and values[0] < 1e3:
        raise ValueError(f"{text} Hz is too narrow; write it like 1.536M")
    return kind, values


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "simulate",
        "Write the recording that a radio would make of a simulated pass.",
        usage="%(prog)s FILE [options]",
    )
    offset = number(-30e6, 30e6, parse_hertz)
    add = Group(parser)
    add(
        "file FILE",
        Path,
        ".cf32, .cs16, .cs8, .cu8, .wav or .sigmf-data; or .raw16 and the like, for the frames alone",
    )
    add("--duration S", number(0.1, 3600, parse_seconds), "of signal (10)", 10.0, "duration_s")
    add("--rate R", number(2e4, 62e6, parse_hertz), "(2.4e6)", 2.4e6, "rate_hz")
    add("--seed N", number(0, 2**32, int), "the same seed gives the same file", 0)
    add("--overwrite", None, "replace FILE if it exists")
    add = Group(parser, "flight")
    add("--downlink", str.lower, "(seastar)", "seastar", choices=DOWNLINKS)
    add("--lat DEG", number(-90, 90), "under the middle of the pass (41)", 41.0, "latitude_deg")
    add("--lon DEG", number(-180, 360), "likewise (12)", 12.0, "longitude_deg")
    add("--start ISO", utc_time, "of the first frame (default: in daylight)")
    add("--no-doppler", None, "leave out the orbit's Doppler shift", to="doppler")
    add("--write-tle FILE", Path, "also write the orbit's elements")
    add = Group(parser, "signal")
    add("--ebn0 DB", number(-30, 100), "Eb/N0 (12)", 12.0, "ebn0_db")
    add("--offset HZ", offset, "of the carrier, besides Doppler", 0.0, "carrier_hz")
    add("--drift HZ_PER_S", number(-1e4, 1e4), "of the carrier", 0.0, "drift_hz_per_s")
    add("--index DEG", number(10, 90), "modulation index (67.5)", 67.5, "index_deg")
    add("--clock-ppm PPM", number(-1e4, 1e4), "bit clock error", 0.0)
    add("--lead S", seconds, "noise before the signal (0.1)", 0.1, "lead_s")
    add("--tail S", seconds, "noise after it", 0.0, "tail_s")
    pair = argument_type(_pair)
    add("--fade T,S", pair, "no signal for S seconds from T", [], action="append")
    add = Group(parser, "faults of the radio")
    add("--linewidth HZ", number(0, 1e5), "of the oscillator", 0.0, "linewidth_hz")
    add("--dc X", number(0, 1e3), "times the signal's amplitude", 0.0)
    add("--spur X", number(0, 1e3), "likewise, for a steady tone", 0.0)
    add("--spur-offset HZ", offset, "from the centre (121e3)", 121e3, "spur_hz")
    add("--swap-iq", None, "exchange I and Q")
    add("--iq-gain DB", number(-20, 20), "imbalance", 0.0, "iq_gain_db")
    add("--iq-phase DEG", number(-45, 45), "imbalance", 0.0, "iq_phase_deg")
    add("--drop T,N", pair, "lose N samples at T", [], action="append")
    add = Group(parser, "faults of the site", "Each may be repeated. DB is over signal plus noise.")
    for flag, (kind, names, meaning) in _DISTURBANCES.items():
        parse = argument_type(partial(_disturbance, kind, names))
        add(f"--{flag} {names}", parse, meaning, [], "disturbances", action="append")
    return parser


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from seastar_sdr.simulator.radio import disturbances
    from seastar_sdr.simulator.radio.channel import RadioChannel
    from seastar_sdr.simulator.recording import Scenario, is_taken, write_elements, write_recording

    troubles = (getattr(disturbances, kind)(*figures) for kind, figures in arguments.disturbances)
    drops = tuple((time_s, int(samples)) for time_s, samples in arguments.drop)
    channel = fill(
        RadioChannel,
        arguments,
        fades=tuple(arguments.fade),
        drops=drops,
        disturbances=tuple(troubles),
    )
    scenario = fill(Scenario, arguments)
    if is_taken(arguments.file) and not arguments.overwrite:
        raise OptionError(f"{arguments.file} already exists. Give another name, or --overwrite.")
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(
            "Simulating", total=channel.lead_s + scenario.duration_s + channel.tail_s
        )
        path = write_recording(
            arguments.file, scenario, channel, lambda seconds: bar.advance(task, seconds)
        )
    if arguments.write_tle:
        write_elements(arguments.write_tle, scenario, path)
    say(
        f"Wrote {path}: {scenario.duration_s:g} s of simulated {DOWNLINKS[scenario.downlink].title}"
    )
    return 0
