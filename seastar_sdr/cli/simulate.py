"""`seastar-sdr simulate`."""

import argparse
import sys
from functools import partial
from pathlib import Path

from seastar_sdr.cli.arguments import argument_type, new_parser, number, seconds, utc_time
from seastar_sdr.cli.messages import say
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.errors import OptionError
from seastar_sdr.quantities import parse_hertz, parse_seconds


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
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help=".cf32, .cs16, .cs8, .cu8, .wav or .sigmf-data; or .raw16 and the like, for the frames alone",
    )
    add(
        "--duration",
        type=number(0.1, 3600, parse_seconds),
        default=10.0,
        metavar="S",
        help="of signal (10)",
    )
    add("--rate", type=number(2e4, 62e6, parse_hertz), default=2.4e6, metavar="R", help="(2.4e6)")
    add(
        "--seed",
        type=number(0, 2**32, int),
        default=0,
        metavar="N",
        help="the same seed gives the same file",
    )
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add = parser.add_argument_group("flight").add_argument
    add("--downlink", choices=DOWNLINKS, type=str.lower, default="seastar", help="(seastar)")
    add(
        "--lat",
        type=number(-90, 90),
        default=41.0,
        metavar="DEG",
        help="under the middle of the pass (41)",
    )
    add("--lon", type=number(-180, 360), default=12.0, metavar="DEG", help="likewise (12)")
    add("--start", type=utc_time, metavar="ISO", help="of the first frame (default: in daylight)")
    add("--no-doppler", action="store_true", help="leave out the orbit's Doppler shift")
    add("--write-tle", type=Path, metavar="FILE", help="also write the orbit's elements")
    add = parser.add_argument_group("signal").add_argument
    add("--ebn0", type=number(-30, 100), default=12.0, metavar="DB", help="Eb/N0 (12)")
    add("--offset", type=offset, default=0.0, metavar="HZ", help="of the carrier, besides Doppler")
    add("--drift", type=number(-1e4, 1e4), default=0.0, metavar="HZ_PER_S", help="of the carrier")
    add("--index", type=number(10, 90), default=67.5, metavar="DEG", help="modulation index (67.5)")
    add("--clock-ppm", type=number(-1e4, 1e4), default=0.0, metavar="PPM", help="bit clock error")
    add("--lead", type=seconds, default=0.1, metavar="S", help="noise before the signal (0.1)")
    add("--tail", type=seconds, default=0.0, metavar="S", help="noise after it")
    pair = argument_type(_pair)
    add(
        "--fade",
        type=pair,
        action="append",
        default=[],
        metavar="T,S",
        help="no signal for S seconds from T",
    )
    add = parser.add_argument_group("faults of the radio").add_argument
    add("--linewidth", type=number(0, 1e5), default=0.0, metavar="HZ", help="of the oscillator")
    add("--dc", type=number(0, 1e3), default=0.0, metavar="X", help="times the signal's amplitude")
    add("--spur", type=number(0, 1e3), default=0.0, metavar="X", help="likewise, for a steady tone")
    add("--spur-offset", type=offset, default=121e3, metavar="HZ", help="from the centre (121e3)")
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add("--iq-gain", type=number(-20, 20), default=0.0, metavar="DB", help="imbalance")
    add("--iq-phase", type=number(-45, 45), default=0.0, metavar="DEG", help="imbalance")
    add("--drop", type=pair, action="append", default=[], metavar="T,N", help="lose N samples at T")
    add = parser.add_argument_group(
        "faults of the site", "Each may be repeated. DB is over signal plus noise."
    ).add_argument
    for flag, (kind, names, meaning) in _DISTURBANCES.items():
        add(
            f"--{flag}",
            type=argument_type(partial(_disturbance, kind, names)),
            action="append",
            dest="disturbances",
            default=[],
            metavar=names,
            help=meaning,
        )
    return parser


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from seastar_sdr.simulator import disturbances
    from seastar_sdr.simulator.channel import Channel
    from seastar_sdr.simulator.recording import Scenario, write_recording
    from seastar_sdr.source_errors import source_errors

    channel = Channel(
        rate_hz=arguments.rate,
        ebn0_db=arguments.ebn0,
        carrier_hz=arguments.offset,
        drift_hz_per_s=arguments.drift,
        index_deg=arguments.index,
        clock_ppm=arguments.clock_ppm,
        linewidth_hz=arguments.linewidth,
        dc=arguments.dc,
        spur=arguments.spur,
        spur_hz=arguments.spur_offset,
        swap_iq=arguments.swap_iq,
        iq_gain_db=arguments.iq_gain,
        iq_phase_deg=arguments.iq_phase,
        lead_s=arguments.lead,
        tail_s=arguments.tail,
        fades=tuple(arguments.fade),
        drops=tuple((time_s, int(samples)) for time_s, samples in arguments.drop),
        disturbances=tuple(
            getattr(disturbances, kind)(*figures) for kind, figures in arguments.disturbances
        ),
        seed=arguments.seed,
    )
    scenario = Scenario(
        arguments.downlink,
        arguments.duration,
        arguments.lat,
        arguments.lon,
        arguments.start,
        not arguments.no_doppler,
    )
    if arguments.file.is_file() and not arguments.overwrite:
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
        with source_errors():
            arguments.write_tle.write_text(scenario.flight().tle())
    say(
        f"Wrote {path}: {scenario.duration_s:g} s of simulated {DOWNLINKS[scenario.downlink].title}"
    )
    return 0
