"""The counts of a simulated AVHRR, with channel 3B selected: its calibration, run backwards."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.viewing import ALL, Viewing
from seastar_sdr.decoder.instruments.avhrr import BANDS
from seastar_sdr.decoder.instruments.avhrr_tables import COEFFICIENTS
from seastar_sdr.simulator.scene import radiometer_scene
from seastar_sdr.simulator.spacecraft.hrpt_frames import Frames, digitise

# What the calibration views read. In the thermal channels, a colder view gives a higher count.
SPACE_COUNTS = [40, 40, 990, 990, 990]
BLACKBODY_COUNT = 480
THERMOMETER_COUNT = 280
SPACE_VIEWS_PER_LINE = 10
# The blackbody's four thermometers are read on four lines in turn, and the fifth line reads zero.
_THERMOMETER_CYCLE_LINES = 5
_SOLAR_CHANNELS = 2


def has_thermometer(scans: NDArray[np.int64]) -> NDArray[np.bool_]:
    return scans % _THERMOMETER_CYCLE_LINES > 0


def avhrr_counts(spacecraft: str, viewing: Viewing, seed: int, rng: np.random.Generator) -> Frames:
    """As (line, pixel, band). The instrument has not aged, and its thermal channels are linear."""
    table = COEFFICIENTS[spacecraft]
    scene = radiometer_scene(viewing.at(ALL), [band.wavelength_nm for band in BANDS], seed)
    levels = []
    for reflectance, coefficients in zip(scene[:_SOLAR_CHANNELS], table.solar, strict=False):
        # A solar channel has two gains, in percent per count, which meet at the knee.
        dark, knee, low_slope, high_slope, *_ = coefficients
        percent = 100 * reflectance
        below_knee = np.minimum(percent / low_slope, knee - dark)
        above_knee = np.maximum(percent - low_slope * (knee - dark), 0) / high_slope
        levels.append(dark + below_knee + above_knee)
    blackbody_k = float(np.polynomial.polynomial.polyval(THERMOMETER_COUNT, table.thermometer))
    space_count = SPACE_COUNTS[-1]
    for kelvin, channel in zip(scene[_SOLAR_CHANNELS:], table.thermal, strict=True):
        share_of_blackbody = channel.radiance(kelvin) / channel.radiance(blackbody_k)
        levels.append(space_count + (BLACKBODY_COUNT - space_count) * share_of_blackbody)
    return digitise(np.stack(levels, axis=-1), rng)
