"""Each AVHRR's calibration coefficients, as published with pygac 1.8 (PATMOS-x, and NOAA's KLM guide)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seastar_sdr.decoder.instruments.radiometry import ThermalChannel
from seastar_sdr.decoder.instruments.references import Reals

# These are the fits of PATMOS-x's 2023 edition, so none rests on anything later.
_FITS_END_YEAR = 2024.0


class Solar(NamedTuple):
    """A solar channel at launch. Its response is two straight lines that meet at a knee."""

    dark_count: float
    knee_count: float
    percent_per_count_below: float
    percent_per_count_above: float
    drift_percent_per_year: float
    drift_percent_per_year2: float


@dataclass(frozen=True)
class Coefficients:
    launch_year: float
    solar: tuple[Solar, Solar, Solar]
    thermal: tuple[ThermalChannel, ThermalChannel, ThermalChannel]
    thermometer: tuple[float, ...]
    """Kelvin as a polynomial in counts, lowest power first: the mean of the four thermometers'."""
    sea_terms: tuple[float, float, float]
    """Split-window terms: the sea's temperature is T11 plus this polynomial in T11 − T12."""

    def drift(self, band: int, age_years: Reals) -> Reals:
        """What a solar channel's gain at launch is multiplied by.

        The fit is a parabola, but optics do not recover. So the gain is held from the fit's peak, or
        from its end if that comes first.
        """
        linear = self.solar[band].drift_percent_per_year
        quadratic = self.solar[band].drift_percent_per_year2
        held_from_years = _FITS_END_YEAR - self.launch_year
        if quadratic < 0:
            held_from_years = min(held_from_years, -linear / (2 * quadratic))
        years = np.clip(age_years, 0, held_from_years)
        return 1 + (linear * years + quadratic * years**2) / 100


STAND_IN = "NOAA-19"
# Sources conflict on channel 3A of the NOAA satellites, so NOAA-19's serves for all.
_NOAA_3A = Solar(39.4, 496.11, 0.027, 0.188, 0.0, 0.0)
# Jiménez-Muñoz and Sobrino (2008). NOAA-19's serves where we have none.
_SEA_15 = (-0.031, 1.826, 0.327)
_SEA_18 = (-0.098, 1.281, 0.276)
_SEA_19 = (-0.031, 1.212, 0.235)

COEFFICIENTS = {
    "NOAA-14": Coefficients(
        launch_year=1994.997,
        solar=(
            Solar(41.0, 1023.0, 0.121, 0.121, 3.559, -0.334),
            Solar(41.0, 1023.0, 0.148, 0.148, 1.342, 0.096),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2654.25, 1.878120, 0.996176, 0.0069, (-0.0031, 0.00359, 0.0)),
            ThermalChannel(928.349, 0.307940, 0.998559, -4.05, (3.72, -0.07622, 0.0003822)),
            ThermalChannel(833.04, -0.022159, 0.999462, -2.29, (2.0, -0.03806, 0.0001742)),
        ),
        thermometer=(276.597, 0.051275, 1.363e-06),
        sea_terms=_SEA_19,
    ),
    "NOAA-15": Coefficients(
        launch_year=1998.364,
        solar=(
            Solar(39.0, 500.0, 0.06, 0.18, -0.241, 0.012),
            Solar(40.0, 500.0, 0.069, 0.207, 0.095, 0.008),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2695.9743, 1.621256, 0.998015),
            ThermalChannel(925.4075, 0.337810, 0.998719, -4.5, (4.76, -0.0932, 0.0004524)),
            ThermalChannel(839.8979, 0.304558, 0.999024, -3.61, (3.83, -0.0659, 0.0002811)),
        ),
        thermometer=(276.6234, 0.05095675, 1.447265e-06),
        sea_terms=_SEA_15,
    ),
    "NOAA-16": Coefficients(
        launch_year=2000.723,
        solar=(
            Solar(39.3, 498.96, 0.055, 0.165, 1.268, -0.126),
            Solar(38.9, 500.17, 0.06, 0.179, 0.758, -0.06),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2681.254, 1.674559, 0.998271),
            ThermalChannel(922.3479, 0.555533, 0.998510, -2.467, (2.96, -0.05411, 0.00024532)),
            ThermalChannel(834.61814, 0.413804, 0.998785, -2.009, (2.25, -0.03665, 0.00014854)),
        ),
        thermometer=(276.1562, 0.0553675, -1.466e-05, 2.26375e-08, -1.06925e-11),
        sea_terms=_SEA_19,
    ),
    "NOAA-17": Coefficients(
        launch_year=2002.479,
        solar=(
            Solar(39.99, 501.12, 0.058, 0.174, 0.517, 0.028),
            Solar(39.09, 500.73, 0.071, 0.212, 0.739, 0.026),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2669.1414, 1.695762, 0.997335),
            ThermalChannel(928.29959, 0.565488, 0.998482, -8.55, (8.22, -0.15795, 0.00075579)),
            ThermalChannel(840.20289, 0.372244, 0.998917, -3.97, (4.31, -0.07318, 0.00030976)),
        ),
        thermometer=(276.6467, 0.0509825, 1.36475e-06),
        sea_terms=_SEA_19,
    ),
    "NOAA-18": Coefficients(
        launch_year=2005.383,
        solar=(
            Solar(39.44, 500.54, 0.056, 0.167, 1.13, -0.017),
            Solar(39.4, 500.4, 0.062, 0.186, 1.39, 0.011),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2660.6468, 1.717348, 0.997145),
            ThermalChannel(928.73452, 0.546166, 0.998544, -5.53, (5.82, -0.11069, 0.00052337)),
            ThermalChannel(834.08306, 0.398916, 0.998829, -2.22, (2.67, -0.0436, 0.00017715)),
        ),
        thermometer=(276.616, 0.0510275, 1.484e-06),
        sea_terms=_SEA_18,
    ),
    "NOAA-19": Coefficients(
        launch_year=2009.096,
        solar=(
            Solar(38.8, 496.43, 0.054, 0.163, 0.286, 0.012),
            Solar(39.0, 500.37, 0.061, 0.183, 0.478, 0.052),
            _NOAA_3A,
        ),
        thermal=(
            ThermalChannel(2670.2425, 1.682020, 0.997411),
            ThermalChannel(927.92374, 0.393667, 0.998672, -5.49, (5.7, -0.11187, 0.00054668)),
            ThermalChannel(831.28619, 0.263395, 0.999046, -3.39, (3.58, -0.05991, 0.00024985)),
        ),
        thermometer=(276.6191, 0.051073, 1.47298e-06),
        sea_terms=_SEA_19,
    ),
    "MetOp-A": Coefficients(
        launch_year=2006.8,
        solar=(
            Solar(40.43, 501.0, 0.056, 0.167, 0.887, -0.033),
            Solar(39.75, 500.0, 0.067, 0.2, 0.807, 0.006),
            Solar(41.8, 502.0, 0.031, 0.218, 1.358, -0.035),
        ),
        thermal=(
            ThermalChannel(2687.0392, 2.058231, 0.996570),
            ThermalChannel(927.2763, 0.564182, 0.998493, -4.98, (5.44, -0.10152, 0.00046964)),
            ThermalChannel(837.80762, 0.384295, 0.998875, -3.4, (3.84, -0.06249, 0.00025239)),
        ),
        thermometer=(276.5747, 0.050912, 1.49075e-06),
        sea_terms=_SEA_19,
    ),
    "MetOp-B": Coefficients(
        launch_year=2012.77,
        solar=(
            Solar(39.7, 501.12, 0.055, 0.166, 1.893, -0.14),
            Solar(40.0, 500.82, 0.061, 0.184, 1.392, -0.08),
            Solar(40.3, 501.32, 0.029, 0.2, 2.605, -0.189),
        ),
        thermal=(
            ThermalChannel(2664.3384, 1.765846, 0.997016),
            ThermalChannel(933.71521, 0.517895, 0.998624, -4.98, (5.44, -0.10152, 0.00046964)),
            ThermalChannel(839.72764, 0.400130, 0.998831, -3.4, (3.84, -0.06249, 0.00025239)),
        ),
        thermometer=(276.5747, 0.050912, 1.49075e-06),
        sea_terms=_SEA_19,
    ),
    "MetOp-C": Coefficients(
        launch_year=2018.849,
        solar=(
            Solar(40.41, 498.68, 0.055, 0.165, 1.497, -0.086),
            Solar(40.94, 500.01, 0.064, 0.193, 3.982, -0.51),
            Solar(40.57, 498.72, 0.031, 0.218, 5.208, -0.91),
        ),
        thermal=(
            ThermalChannel(2707.6457, 1.782461, 0.997638),
            ThermalChannel(931.89092, 0.564729, 0.998492, -6.27, (6.58, -0.13203, 0.00065922)),
            ThermalChannel(832.69445, 0.391622, 0.998851, -2.55, (3.23, -0.05692, 0.00024963)),
        ),
        thermometer=(276.5642, 0.05103375, 1.480459e-06),
        sea_terms=_SEA_19,
    ),
}
