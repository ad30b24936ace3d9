"""Replay speed beside GNU Radio and beside just reading the file.

python -m benchmarks.receiving [--seconds 300] [--rounds 3] [--phone] [--metop]

It needs 19 MB of disk a second. It ends with the time that searching takes where a recording holds
only something else.
"""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measure import GNU_RADIO, SEASTAR_SDR, Cost, median, run, show
from seastar_sdr import Receiver
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.radio.disturbances import Bursts, Neighbour, Tone

RATE_HZ = 2.4e6
FRAMES_PER_S = 6
SEARCHED_S = 5
# The first of these rounds loads the kernels, and is not counted.
SEARCH_ROUNDS = 7
OTHER_SIGNALS = {
    "noise": (),
    "three spurs": tuple(Tone(-10, hz) for hz in (1e5, -3.3e5, 7e5)),
    "FM": (Tone(10, 2e5, 20e3, 1e3),),
    "a wide digital signal": (Neighbour(6, 1e6, 0),),
    "a phone": (Bursts(10, 180e3, 1e-3, 0.2),),
}


def search() -> None:
    for name, disturbances in OTHER_SIGNALS.items():
        chunks = list(
            transmit([], 665_400, RadioChannel(lead_s=SEARCHED_S, disturbances=disturbances))
        )
        receiver = Receiver(rate_hz=RATE_HZ)
        costs_ns = []
        for _ in range(SEARCH_ROUNDS):
            start_ns = time.perf_counter_ns()
            for iq in chunks:
                receiver.process(iq)
            costs_ns.append((time.perf_counter_ns() - start_ns) / (SEARCHED_S * RATE_HZ))
        print(f"Searching {name:<24} {statistics.mean(costs_ns[1:]):5.1f} ns a sample")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--phone", action="store_true", help="with bursts from a mobile phone")
    parser.add_argument("--metop", action="store_true", help="also a minute of MetOp at 6 MS/s")
    arguments = parser.parse_args()
    signal = ["--ebn0", 8, "--bursts", "10,180k,1e-3,0.2"] if arguments.phone else ["--ebn0", 10]
    with tempfile.TemporaryDirectory() as name:
        recording = Path(name) / "pass.cf32"
        out = Path(name) / "out"
        show(
            "simulate",
            run(*SEASTAR_SDR, "simulate", recording, "--duration", arguments.seconds, *signal),
        )
        receive = [*SEASTAR_SDR, "--overwrite", "--products", "none"]
        commands = {
            "read the file": ["dd", f"if={recording}", "of=/dev/null", "bs=512k"],
            "seastar-sdr": [*receive, recording, "-o", out],
            "GNU Radio": [*GNU_RADIO, recording, RATE_HZ, Path(name) / "bits"],
        }
        if arguments.metop:
            metop = Path(name) / "metop.cs8"
            flight = ["--downlink", "metop", "--rate", "6M", "--duration", 60, "--ebn0", 5]
            run(*SEASTAR_SDR, "simulate", metop, *flight)
            commands["seastar-sdr, MetOp"] = [*receive, metop, "-o", Path(name) / "metop"]
        # Compiles the kernels and fills the page cache.
        for label, command in commands.items():
            if label.startswith("seastar-sdr"):
                run(*command)
        costs: dict[str, list[Cost]] = {label: [] for label in commands}
        for _ in range(arguments.rounds):
            for label, command in commands.items():
                costs[label].append(run(*command))
        frames = json.loads((out / "report.json").read_text())["frames"]
    for label, each in costs.items():
        show(label, median(each))
    pairs = zip(costs["GNU Radio"], costs["seastar-sdr"], strict=True)
    ratios = [theirs.wall_s / ours.wall_s for theirs, ours in pairs]
    print(f"{frames} of {FRAMES_PER_S * arguments.seconds} frames")
    print(
        f"{statistics.median(ratios):.1f} times as fast as GNU Radio ({min(ratios):.1f} to {max(ratios):.1f})"
    )


if __name__ == "__main__":
    main()
    search()
