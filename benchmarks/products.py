"""All products of a 15-minute pass, beside those of a third of it.

python -m benchmarks.products [--downlink seastar] [--ebn0 0]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import SEASTAR_SDR, run, show
from seastar_sdr.simulator.recording import TRANSMITTERS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--downlink", default="seastar", choices=["seastar", "noaa", "meteor", "metop"]
    )
    parser.add_argument(
        "--ebn0", help="start from a 4 GB recording at this Eb/N0, not from clean frames"
    )
    arguments = parser.parse_args()
    frames_suffix = ".cadu" if arguments.downlink in ("meteor", "metop") else ".raw16"
    suffix = ".cu8" if arguments.ebn0 else frames_suffix
    with tempfile.TemporaryDirectory() as name:
        source, tle = Path(name) / f"pass{suffix}", Path(name) / "tle"
        flight = ["--duration", 900, "--downlink", arguments.downlink, "--write-tle", tle]
        run(*SEASTAR_SDR, "simulate", source, *flight, "--ebn0", arguments.ebn0 or 12)
        day = TRANSMITTERS[arguments.downlink].day
        decode = [
            *SEASTAR_SDR,
            source,
            "--tle",
            tle,
            "--date",
            day,
            "-o",
            Path(name) / "out",
            "--overwrite",
        ]
        # Compiles the kernels.
        run(*decode, "--duration", 1)
        third = run(*decode, "--duration", 300)
        whole = run(*decode)
    show("5 minutes", third)
    show("15 minutes", whole)
    print(f"Three times the length takes {whole.wall_s / third.wall_s:.1f} times as long")


if __name__ == "__main__":
    main()
