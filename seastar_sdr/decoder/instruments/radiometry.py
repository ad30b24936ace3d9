"""Two-point calibration, and Planck's law between radiance and brightness temperature.

As in NOAA's KLM method, a channel is treated as one wavenumber k, with a linear band correction of
the temperature:

    N(T) = c1 k³ / (exp(c2 k / (a + b T)) − 1)

Two references of known radiance give a straight line from counts to a linear radiance L. The
detector's non-linearity is then corrected, N = L + b0 + b1 L + b2 L², and Planck's law is inverted.

Radiances are in mW / (m² sr cm⁻¹), wavenumbers in cm⁻¹ and temperatures in kelvin.
"""

from dataclasses import dataclass

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.references import Reals

# The first and second radiation constants, in mW / (m² sr cm⁻⁴) and cm K.
_C1 = 1.1910427e-5
_C2 = 1.4387752
# A temperature outside these is taken for an error.
_COLDEST_K = 170
_WARMEST_K = 350


@dataclass(frozen=True)
class ThermalChannel:
    """The constants of one thermal channel."""

    wavenumber: float
    band_offset_k: float = 0.0
    band_slope: float = 1.0
    """These two are a and b."""
    space_radiance: float = 0.0
    """What space is taken to give. It is not quite zero, as part of the non-linearity correction."""
    non_linearity: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """b0, b1 and b2."""

    def radiance(self, kelvin: Reals | float) -> Reals:
        effective_k = self.band_offset_k + self.band_slope * np.asarray(kelvin)
        return _C1 * self.wavenumber**3 / np.expm1(_C2 * self.wavenumber / effective_k)

    @np.errstate(invalid="ignore", divide="ignore")
    def kelvin(self, linear: Grid) -> Grid:
        """The brightness temperature for a linear radiance, or NaN if it is none that the Earth has."""
        b0, b1, b2 = self.non_linearity
        radiance = b0 + linear * (1 + b1 + b2 * linear)
        effective_k = _C2 * self.wavenumber / np.log(1 + _C1 * self.wavenumber**3 / radiance)
        kelvin = (effective_k - self.band_offset_k) / self.band_slope
        return np.where((kelvin >= _COLDEST_K) & (kelvin <= _WARMEST_K), kelvin, np.float32(np.nan))


def two_point_calibration(
    counts: tuple[Reals, Reals], radiances: tuple[Reals | float, Reals | float]
) -> Grid:
    """The two-point calibration, as (2, line, 1): the radiance at zero counts, and that per count."""
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = (radiances[1] - radiances[0]) / (counts[1] - counts[0])
        intercept = radiances[0] - slope * counts[0]
    return np.stack([intercept, slope]).astype(np.float32)[..., None]
