"""SeaStar's L-band link budget (ICD Appendix C), and the Eb/N0 that this receiver gets from it.

In decibels:

    C     = transmitter power + antenna gain − free-space path loss − other losses
    C/N0  = C + G/T − Boltzmann's constant
    Eb/N0 = C/N0 − modulation loss − bit rate

The modulation loss is the power left in the residual carrier: the data has sin²β of the total.
"""

import math
from dataclasses import dataclass

from seastar_sdr.tracking.earth import LIGHT_KM_PER_S, RADIUS_KM

ICD_STATIONS_DB_PER_K = {"Orbital's own": 11.8, "NASA HRPT": 6.5}
"""G/T of the two ground stations in the ICD's budget."""
ICD_ELEVATION_DEG = 5.0

_WAVELENGTH_M = LIGHT_KM_PER_S * 1e3 / 1702.5e6
_ORBIT_HEIGHT_KM = 705.0
_MODULATION_INDEX_DEG = 67.5
_BIT_RATE_HZ = 665_400
_CHIP_RATE_HZ = 2 * _BIT_RATE_HZ
_METOP_BIT_RATE_HZ = 3.5e6
_BOLTZMANN_DBM_PER_HZ_K = -198.6
# The ICD allows 0.2 dB for the residual carrier and 1.0 dB for the receiver's hardware.
_ICD_ALLOWANCES_DB = 1.2
# What the ICD requires for a bit error rate of 1e-6.
_ICD_REQUIRED_SNR_DB = 10.7
# The sidebands that fall outside a 2.4 MS/s recording. Our Eb does not count them.
_OUT_OF_BAND_DB = 0.6

# These are assumed, as typical of a home-made dish.
_APERTURE_EFFICIENCY = 0.55
# Noise temperatures: of the sky and spill-over, and of all that follows the LNA.
_ANTENNA_ZENITH_K = 50.0
_ANTENNA_HORIZON_K = 100.0
_AFTER_LNA_K = 10.0
# The temperature at which noise figure is defined.
_REFERENCE_K = 290


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


_MODULATION_LOSS_DB = -_db(math.sin(math.radians(_MODULATION_INDEX_DEG)) ** 2)


def dish_gain_db(diameter_m: float) -> float:
    return _db(_APERTURE_EFFICIENCY * (math.pi * diameter_m / _WAVELENGTH_M) ** 2)


def dish_db_per_k(diameter_m: float, noise_figure_db: float, elevation_deg: float) -> float:
    """The dish's G/T. The noise figure should include any cable ahead of the LNA."""
    sin_elevation = math.sin(math.radians(elevation_deg))
    antenna_k = _ANTENNA_HORIZON_K - (_ANTENNA_HORIZON_K - _ANTENNA_ZENITH_K) * sin_elevation
    lna_k = _REFERENCE_K * (10 ** (noise_figure_db / 10) - 1)
    return dish_gain_db(diameter_m) - _db(antenna_k + lna_k + _AFTER_LNA_K)


@dataclass(frozen=True)
class LinkBudget:
    elevation_deg: float
    station_db_per_k: float
    """The ground station's G/T."""

    @property
    def range_km(self) -> float:
        """The slant range over a spherical Earth, by the law of cosines."""
        along_ray_km = RADIUS_KM * math.sin(math.radians(self.elevation_deg))
        horizon_range_km2 = _ORBIT_HEIGHT_KM * (2 * RADIUS_KM + _ORBIT_HEIGHT_KM)
        return math.sqrt(along_ray_km**2 + horizon_range_km2) - along_ray_km

    @property
    def signal_terms_db(self) -> dict[str, float]:
        """The ICD's terms, which add up to the signal at the ground."""
        return {
            "Transmitter, 5 W (dBm)": _db(5000),
            "Line losses": -1.7,
            "Spacecraft antenna": 3.0,
            "Path loss": -2 * _db(4 * math.pi * self.range_km * 1e3 / _WAVELENGTH_M),
            "Polarisation, atmosphere, pointing": -1.1,
        }

    @property
    def signal_dbm(self) -> float:
        return sum(self.signal_terms_db.values())

    @property
    def _cn0_dbhz(self) -> float:
        return self.signal_dbm + self.station_db_per_k - _BOLTZMANN_DBM_PER_HZ_K

    @property
    def icd_margin_db(self) -> float:
        """The ICD's noise bandwidth is the chip rate, 3 dB more than a matched filter lets in."""
        snr_db = self._cn0_dbhz - _MODULATION_LOSS_DB - _db(_CHIP_RATE_HZ)
        return snr_db - _ICD_REQUIRED_SNR_DB - _ICD_ALLOWANCES_DB

    @property
    def ebn0_db(self) -> float:
        """As this receiver would report it at 2.4 MS/s."""
        return self._cn0_dbhz - _MODULATION_LOSS_DB - _db(_BIT_RATE_HZ) - _OUT_OF_BAND_DB

    @property
    def metop_ebn0_db(self) -> float:
        """If MetOp arrived with SeaStar's power. QPSK has no carrier, so no modulation loss."""
        return self._cn0_dbhz - _db(_METOP_BIT_RATE_HZ)
