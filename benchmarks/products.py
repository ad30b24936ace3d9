"""All products of a 15-minute pass, beside those of a third of it.

python -m benchmarks.products [--downlink seastar]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import SEASTAR_SDR, run, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--downlink", default="seastar", choices=("seastar", "noaa", "meteor"))
    downlink = parser.parse_args().downlink
    with tempfile.TemporaryDirectory() as name:
        frames, tle = (
            Path(name) / ("pass.cadu" if downlink == "meteor" else "pass.raw16"),
            Path(name) / "tle",
        )
        run(
            *SEASTAR_SDR,
            "simulate",
            frames,
            "--duration",
            900,
            "--downlink",
            downlink,
            "--write-tle",
            tle,
        )
        decode = [
            *SEASTAR_SDR,
            frames,
            "--tle",
            tle,
            "-o",
            Path(name) / "out",
            "--overwrite",
            "--duration",
        ]
        run(*decode, 1)
        third, whole = run(*decode, 300), run(*decode, 900)
    show("5 minutes", third)
    show("15 minutes", whole)
    print(f"Three times the length takes {whole.wall_s / third.wall_s:.1f} times as long")


if __name__ == "__main__":
    main()
