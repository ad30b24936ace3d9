"""What the calibration of every weather imager needs."""

from dataclasses import dataclass

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.references import Reals

# For radiances in mW / (m² sr cm⁻¹).
_C1, _C2 = 1.1910427e-5, 1.4387752
_COLDEST_K, _WARMEST_K = 170, 350


@dataclass(frozen=True)
class Thermal:
    """A channel's wavenumber, its band correction, and its non-linearity, in NOAA's KLM method."""

    wavenumber: float
    a: float = 0.0
    b: float = 1.0
    space_radiance: float = 0.0
    bend: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def radiance(self, kelvin: Reals | float) -> Reals:
        return (
            _C1
            * self.wavenumber**3
            / np.expm1(_C2 * self.wavenumber / (self.a + self.b * np.asarray(kelvin)))
        )

    @np.errstate(invalid="ignore", divide="ignore")
    def kelvin(self, linear: Grid) -> Grid:
        """From the radiance that a straight line through two references gives."""
        b0, b1, b2 = self.bend
        radiance = b0 + linear * (1 + b1 + b2 * linear)
        kelvin = (
            _C2 * self.wavenumber / np.log(1 + _C1 * self.wavenumber**3 / radiance) - self.a
        ) / self.b
        return np.where((kelvin >= _COLDEST_K) & (kelvin <= _WARMEST_K), kelvin, np.float32(np.nan))


def line_through(
    counts: tuple[Reals, Reals], radiances: tuple[Reals | float, Reals | float]
) -> Grid:
    """For each line, the radiance at zero counts and that of one count more."""
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = (radiances[1] - radiances[0]) / (counts[1] - counts[0])
        return np.stack([radiances[0] - slope * counts[0], slope]).astype(np.float32)[..., None]
