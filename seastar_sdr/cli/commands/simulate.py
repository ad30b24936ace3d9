"""`seastar-sdr simulate`."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from seastar_sdr.cli.arguments import (
    OptionGroup,
    argument_type,
    from_arguments,
    new_parser,
    number,
    seconds,
    utc_time,
)
from seastar_sdr.cli.display.messages import say
from seastar_sdr.downlinks import DOWNLINKS, LRPT_KEYINGS
from seastar_sdr.errors import OptionError
from seastar_sdr.text.quantities import parse_hertz, parse_seconds

if TYPE_CHECKING:
    from seastar_sdr.simulator.radio.channel import RadioChannel


class _DisturbanceFlag(NamedTuple):
    class_name: str
    """In simulator/radio/disturbances.py, which is too slow to import for --help."""
    value_names: str
    """The class's fields, in order."""
    meaning: str


_DISTURBANCE_FLAGS = {
    "--hum": _DisturbanceFlag("Hum", "HZ,RATE", "the oscillator swings by HZ, RATE times a second"),
    "--retune": _DisturbanceFlag(
        "Retuning", "HZ,S", "the recorder steps by HZ, with a new phase, every S seconds"
    ),
    "--pulses": _DisturbanceFlag(
        "Pulses", "DB,S,RATE", "a radar: pulses S seconds long, RATE times a second"
    ),
    "--bursts": _DisturbanceFlag(
        "Bursts", "DB,HZ,S,SHARE", "a phone: bursts HZ wide and S seconds long, a SHARE of the time"
    ),
    "--neighbour": _DisturbanceFlag("Neighbour", "DB,HZ,OFFSET", "a steady signal, HZ wide"),
    "--tone": _DisturbanceFlag(
        "Tone",
        "DB,OFFSET,HZ,RATE",
        "a spur that wanders by HZ (which may be 0), RATE times a second",
    ),
    "--echo": _DisturbanceFlag(
        "Echo", "DB,DEG,S", "a reflection, S seconds late; its DB is over the direct ray"
    ),
    "--filter": _DisturbanceFlag("IfFilter", "HZ", "a Chebyshev filter of this width"),
}
_frequency_offset = number(-30e6, 30e6, parse_hertz)
_VALUE_TYPES = {
    "DB": number(-100, 100),
    "DEG": number(-360, 360),
    "HZ": number(0, 62e6, parse_hertz),
    "OFFSET": _frequency_offset,
    "RATE": number(1e-3, 1e7, parse_hertz),
    "S": number(1e-9, 3600),
    "SHARE": number(0, 1),
}
# Values beyond these are almost surely in the wrong unit.
_LONGEST_ECHO_S = 1e-4
_NARROWEST_FILTER_HZ = 1e3


def _parse_pair(text: str) -> tuple[float, float]:
    first, comma, second = text.partition(",")
    if not comma:
        raise ValueError(f"cannot read {text!r}; give two numbers and a comma, like 2.5,40")
    return parse_seconds(first), parse_seconds(second)


def _parse_disturbance(flag: _DisturbanceFlag, text: str) -> tuple[str, list[float]]:
    """The name of its class, and the values to make it with."""
    names = flag.value_names.split(",")
    parts = text.split(",")
    if len(parts) != len(names):
        raise ValueError(f"cannot read {text!r}; give {flag.value_names}")
    values = {name: _VALUE_TYPES[name](part) for name, part in zip(names, parts, strict=True)}
    if flag.class_name == "Echo" and values["S"] > _LONGEST_ECHO_S:
        raise ValueError(
            f"an echo may be {_LONGEST_ECHO_S:g} s late at most; write 0.3 µs as 0.3e-6"
        )
    if flag.class_name == "IfFilter" and values["HZ"] < _NARROWEST_FILTER_HZ:
        raise ValueError(f"{text} Hz is too narrow; write it like 1.536M")
    return flag.class_name, list(values.values())


def _add_file_options(group: OptionGroup) -> None:
    group.value(
        "file FILE",
        Path,
        ".cf32, .cs16, .cs8, .cu8, .wav or .sigmf-data; or .raw16 and the like, for the frames alone",
    )
    group.value(
        "--duration S",
        number(0.1, 3600, parse_seconds),
        "seconds of signal (default: 10)",
        default=10.0,
        dest="duration_s",
    )
    group.value(
        "--rate R",
        number(2e4, 62e6, parse_hertz),
        "samples a second (default: 2.4e6)",
        default=2.4e6,
        dest="rate_hz",
    )
    group.value("--seed N", number(0, 2**32, int), "the same seed gives the same file", default=0)
    group.switch("--overwrite", "replace FILE if it exists")


def _add_flight_options(group: OptionGroup) -> None:
    group.value("--downlink", str.lower, "default: seastar", default="seastar", choices=DOWNLINKS)
    group.value(
        "--lat DEG",
        number(-90, 90),
        "latitude under the middle of the pass (default: 41)",
        default=41.0,
        dest="latitude_deg",
    )
    group.value(
        "--lon DEG",
        number(-180, 360),
        "longitude under the middle of the pass (default: 12)",
        default=12.0,
        dest="longitude_deg",
    )
    group.value("--start ISO", utc_time, "time of the first frame (default: in daylight)")
    group.switch("--no-doppler", "leave out the orbit's Doppler shift", dest="doppler")
    group.value("--write-tle FILE", Path, "also write the orbit's elements")


def _add_signal_options(group: OptionGroup) -> None:
    group.value("--ebn0 DB", number(-30, 100), "Eb/N0 (default: 12)", default=12.0, dest="ebn0_db")
    group.value(
        "--offset HZ",
        _frequency_offset,
        "the carrier's offset, besides Doppler",
        default=0.0,
        dest="carrier_hz",
    )
    group.value(
        "--drift HZ_PER_S",
        number(-1e4, 1e4),
        "the carrier's drift, besides Doppler",
        default=0.0,
        dest="drift_hz_per_s",
    )
    group.value(
        "--index DEG",
        number(10, 90),
        "modulation index (default: 67.5)",
        default=67.5,
        dest="index_deg",
    )
    group.value(
        "--keying",
        str.lower,
        "for LRPT: OQPSK at 72k (default) or interleaved at 80k, or N2's QPSK",
        default="72k",
        choices=LRPT_KEYINGS,
        dest="lrpt_keying",
    )
    group.value("--clock-ppm PPM", number(-1e4, 1e4), "bit clock error", default=0.0)
    group.value(
        "--lead S", seconds, "noise before the signal (default: 0.1)", default=0.1, dest="lead_s"
    )
    group.value("--tail S", seconds, "noise after the signal", default=0.0, dest="tail_s")
    group.repeated("--fade T,S", argument_type(_parse_pair), "no signal for S seconds from time T")


def _add_radio_fault_options(group: OptionGroup) -> None:
    group.value(
        "--linewidth HZ",
        number(0, 1e5),
        "the oscillator's phase noise, as a linewidth",
        default=0.0,
        dest="linewidth_hz",
    )
    group.value("--dc X", number(0, 1e3), "DC offset, X times the signal's amplitude", default=0.0)
    group.value("--spur X", number(0, 1e3), "a tone, X times the signal's amplitude", default=0.0)
    group.value(
        "--spur-offset HZ",
        _frequency_offset,
        "that tone's offset from the centre (default: 121e3)",
        default=121e3,
        dest="spur_hz",
    )
    group.switch("--swap-iq", "exchange I and Q")
    group.value("--iq-gain DB", number(-20, 20), "gain imbalance", default=0.0, dest="iq_gain_db")
    group.value(
        "--iq-phase DEG", number(-45, 45), "phase imbalance", default=0.0, dest="iq_phase_deg"
    )
    group.repeated("--drop T,N", argument_type(_parse_pair), "lose N samples at time T")


def _add_site_fault_options(group: OptionGroup) -> None:
    for name, flag in _DISTURBANCE_FLAGS.items():
        parse = argument_type(partial(_parse_disturbance, flag))
        group.repeated(f"{name} {flag.value_names}", parse, flag.meaning, dest="disturbances")


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "simulate",
        "Write the recording that a radio would make of a simulated pass.",
        usage="%(prog)s FILE [options]",
    )
    _add_file_options(OptionGroup(parser))
    _add_flight_options(OptionGroup(parser, "flight"))
    _add_signal_options(OptionGroup(parser, "signal"))
    _add_radio_fault_options(OptionGroup(parser, "faults of the radio"))
    levels = "Each may be repeated. DB is the level over signal plus noise."
    _add_site_fault_options(OptionGroup(parser, "faults of the site", levels))
    return parser


def _channel(arguments: argparse.Namespace) -> "RadioChannel":
    from seastar_sdr.simulator.radio import disturbances
    from seastar_sdr.simulator.radio.channel import RadioChannel

    site_faults = tuple(
        getattr(disturbances, class_name)(*values) for class_name, values in arguments.disturbances
    )
    drops = tuple((time_s, int(samples)) for time_s, samples in arguments.drop)
    return from_arguments(
        RadioChannel, arguments, fades=tuple(arguments.fade), drops=drops, disturbances=site_faults
    )


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from seastar_sdr.simulator.recording import Scenario, is_taken, write_elements, write_recording

    channel = _channel(arguments)
    scenario = from_arguments(Scenario, arguments)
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
