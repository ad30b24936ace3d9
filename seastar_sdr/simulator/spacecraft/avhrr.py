"""What an AVHRR counts, with channel 3B."""

import numpy as np

from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.instruments.avhrr import BANDS
from seastar_sdr.decoder.instruments.avhrr_tables import COEFFICIENTS
from seastar_sdr.simulator.scene import radiometer_scene
from seastar_sdr.simulator.spacecraft.hrpt_frames import Frames, digitise

SPACE_COUNTS = [40, 40, 990, 990, 990]
BLACKBODY_COUNT, THERMOMETER_COUNT = 480, 280


def avhrr_counts(spacecraft: str, viewing: Viewing, seed: int, rng: np.random.Generator) -> Frames:
    """As (line, pixel, band). The instrument has not aged, and is quite linear."""
    table = COEFFICIENTS[spacecraft]
    scene = radiometer_scene(viewing.at(ALL), [band.wavelength_nm for band in BANDS], seed)
    levels = [
        dark
        + np.minimum(100 * seen / low, knee - dark)
        + np.maximum(100 * seen - low * (knee - dark), 0) / high
        for seen, (dark, knee, low, high, _, _) in zip(scene[:2], table.solar, strict=False)
    ]
    blackbody_k = float(np.polynomial.polynomial.polyval(THERMOMETER_COUNT, table.thermometer))
    for kelvin, channel in zip(scene[2:], table.thermal, strict=True):
        share = channel.radiance(kelvin) / channel.radiance(blackbody_k)
        levels.append(SPACE_COUNTS[-1] + (BLACKBODY_COUNT - SPACE_COUNTS[-1]) * share)
    return digitise(np.stack(levels, axis=-1), rng)
