"""Picture quality against Eb/N0, and the time that repair takes.

python -m benchmarks.repair quality|speed|picture

Run `speed` by itself: a child process inherits its parent's peak memory.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.special import erfcinv

from benchmarks.measure import SEASTAR_SDR, median, run, show
from tests.repair_cases import SCENES, best_median_db, psnr_db, through_the_chain, true_counts
from tests.site_cases import PHONE, WHOLE_BAND

SECONDS = 120
CHANNELS = {f"{ebn0_db}": (ebn0_db, ()) for ebn0_db in (8, 6, 4, 2, 0, -2)} | {
    "8, phone": (8, (PHONE,)),
    "8, erased": (8, (WHOLE_BAND,)),
}
START = Path.cwd()
# Of the README's picture, in pixels: the part of the swath shown, and the gap between its copies.
CROP_LEFT, CROP_WIDTH, CROP_HEIGHT = 340, 600, 360
GAP = 6


def equal_ebn0_db(psnr: float) -> float:
    """The Eb/N0 at which an unrepaired picture has this PSNR. A wrong bit k adds 4^k to the squared error."""
    error_rate = 1023**2 / 10 ** (psnr / 10) / sum(4**k for k in range(10))
    return float(20 * np.log10(erfcinv(2 * error_rate)))


def quality() -> None:
    print("scene, Eb/N0, PSNR as received, best median, repaired, and the signal that equals (dB)")
    for name, load in SCENES.items():
        try:
            frames = load()
        except pytest.skip.Exception as reason:
            print(f"{name}: {reason}")
            continue
        for label, (ebn0_db, disturbances) in CHANNELS.items():
            swath = through_the_chain(frames, ebn0_db, disturbances=disturbances)
            truth = true_counts(frames)[:, swath.scan_index]
            before = psnr_db(swath.counts, truth)
            after = psnr_db(swath.counts_repaired, truth)
            figures = (
                before,
                best_median_db(swath.counts, truth),
                after,
                equal_ebn0_db(after) - equal_ebn0_db(before),
            )
            print(f"{name:<20}{label:>10}", *(f"{figure:6.1f}" for figure in figures), flush=True)


def speed() -> None:
    for ebn0_db in (0, 14):
        run(
            *SEASTAR_SDR,
            "simulate",
            "pass.cu8",
            "--duration",
            SECONDS,
            "--ebn0",
            ebn0_db,
            "--overwrite",
        )
        command = [*SEASTAR_SDR, "pass.cu8", "-o", "out", "--overwrite", "--products", "telemetry"]
        run(*command, "--duration", 2)
        pairs = [(run(*command), run(*command, "--no-repair")) for _ in range(3)]
        with_repair = median([repaired for repaired, _ in pairs])
        without = median([unrepaired for _, unrepaired in pairs])
        show(f"{ebn0_db} dB, receive and repair", with_repair)
        show(f"{ebn0_db} dB, receive alone", without)
        print(f"{SECONDS / with_repair.wall_s:.0f} times real time")
        print(f"Repair multiplies the time by {with_repair.wall_s / without.wall_s:.2f}")


def picture() -> None:
    """The README's before and after, written to the folder that this was started in."""
    run(*SEASTAR_SDR, "simulate", "pass.cu8", "--duration", 60, "--ebn0", 1)
    sheet = Image.new("RGB", (2 * CROP_WIDTH + GAP, CROP_HEIGHT), "white")
    for column, options in enumerate((["--no-repair"], [])):
        run(*SEASTAR_SDR, "pass.cu8", "-o", column, "--products", "pictures", *options)
        swath = Image.open(f"{column}/true_colour.png")
        crop = swath.crop((CROP_LEFT, 0, CROP_LEFT + CROP_WIDTH, CROP_HEIGHT))
        sheet.paste(crop, ((CROP_WIDTH + GAP) * column, 0))
    sheet.save(START / "repair.jpg", quality=90, subsampling=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        {"quality": quality, "speed": speed, "picture": picture}[sys.argv[1]]()
