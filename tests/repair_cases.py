"""Scenes and yardsticks for repair. benchmarks/repair.py uses them too."""

import shutil

import numpy as np
import xarray
from scipy.ndimage import median_filter

from seastar_sdr import receive
from tests.support import on_air, read_frames, shared, simulated_frames

SCENES = {
    "SeaWiFS, real": lambda: read_frames(shared("seastar_real_lac.raw16")),
    "AVHRR, real": lambda: read_frames(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16),
    "SeaWiFS, simulated": lambda: simulated_frames("seastar", 5),
    "MSU-MR, simulated": lambda: simulated_frames("meteor", 4.9),
}


def true_counts(frames):
    frames.tofile("truth")
    return receive("truth").counts


def through_the_chain(frames, ebn0_db, products="swath", disturbances=(), **options):
    shutil.rmtree("out", ignore_errors=True)
    iq = on_air(
        frames,
        8 if frames.dtype == np.uint8 else 10,
        ebn0_db=ebn0_db,
        lead_s=0.05,
        disturbances=disturbances,
    )
    report = receive(iq, rate_hz=2.4e6, output="out", products=products, **options).report
    assert report["failure"] is None, report["warnings"]
    return xarray.load_dataset("out/swath.nc")


def psnr_db(counts, truth):
    return 10 * np.log10(1023**2 / max(np.mean((np.asarray(counts, float) - truth) ** 2), 1e-9))


def best_median_db(counts, truth):
    """Words that stray from their 3 × 3 median are replaced, at the threshold that does best."""
    counts = np.asarray(counts, int)
    median = median_filter(counts, (1, 3, 3), mode="mirror")
    thresholds = (0, 4, 8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 1024)
    return max(
        psnr_db(np.where(abs(counts - median) > limit, median, counts), truth)
        for limit in thresholds
    )
