"""Replay speed beside GNU Radio and beside just reading the file.

python -m benchmarks.speed [--seconds 300] [--rounds 3]      (needs 19 MB of disk a second)
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from benchmarks.measure import GNU_RADIO, SEASTAR_SDR, Cost, median, run, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        recording, out = Path(name) / "pass.cf32", Path(name) / "out"
        show(
            "simulate",
            run(*SEASTAR_SDR, "simulate", recording, "--duration", arguments.seconds, "--ebn0", 10),
        )
        commands = {
            "read the file": ["dd", f"if={recording}", "of=/dev/null", "bs=512k"],
            "seastar-sdr": [
                *SEASTAR_SDR,
                recording,
                "-o",
                out,
                "--overwrite",
                "--products",
                "none",
            ],
            "GNU Radio": [*GNU_RADIO, recording, 2.4e6, Path(name) / "bits"],
        }
        # Compiles the kernels and fills the page cache.
        run(*commands["seastar-sdr"])
        costs: dict[str, list[Cost]] = {label: [] for label in commands}
        for _ in range(arguments.rounds):
            for label, command in commands.items():
                costs[label].append(run(*command))
        frames = json.loads((out / "report.json").read_text())["frames"]
    for label, each in costs.items():
        show(label, median(each))
    pairs = zip(costs["GNU Radio"], costs["seastar-sdr"], strict=True)
    ratios = [theirs.wall_s / ours.wall_s for theirs, ours in pairs]
    print(f"{frames} of {6 * arguments.seconds} frames")
    print(
        f"{statistics.median(ratios):.1f} times as fast as GNU Radio ({min(ratios):.1f} to {max(ratios):.1f})"
    )


if __name__ == "__main__":
    main()
