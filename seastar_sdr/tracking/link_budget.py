"""SeaStar's L-band link budget (ICD Appendix C), and what our receiver gets from it."""

import math
from dataclasses import dataclass

from seastar_sdr.tracking.earth import LIGHT_KM_PER_S, RADIUS_KM

ICD_STATIONS_DB_PER_K = {"Orbital's own": 11.8, "NASA HRPT": 6.5}
ICD_ELEVATION_DEG = 5.0

_WAVELENGTH_M = LIGHT_KM_PER_S * 1e3 / 1702.5e6
_HEIGHT_KM = 705.0
_BIT_RATE_HZ = 665_400
_METOP_BIT_RATE_HZ = 3.5e6
_BOLTZMANN_DBM = -198.6
# The ICD's 0.2 dB for the residual carrier and 1.0 dB for hardware, and its 10.7 dB for 1e-6 errors.
_ICD_ALLOWANCES_DB = 1.2
_ICD_REQUIRED_SNR_DB = 10.7
# Sidebands beyond a 2.4 MS/s recording, which our Eb does not count.
_OUT_OF_BAND_DB = 0.6

# Typical of a home-made dish: 55% efficient, with sky, spill-over and the radio adding noise.
_EFFICIENCY = 0.55
_ANTENNA_ZENITH_K, _ANTENNA_HORIZON_K, _AFTER_LNA_K = 50.0, 100.0, 10.0


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


_MODULATION_LOSS_DB = -_db(math.sin(math.radians(67.5)) ** 2)


def dish_gain_db(diameter_m: float) -> float:
    return _db(_EFFICIENCY * (math.pi * diameter_m / _WAVELENGTH_M) ** 2)


def dish_db_per_k(diameter_m: float, noise_figure_db: float, elevation_deg: float) -> float:
    """Its G/T. The noise figure should include any cable ahead of the LNA."""
    antenna_k = _ANTENNA_HORIZON_K - (_ANTENNA_HORIZON_K - _ANTENNA_ZENITH_K) * math.sin(
        math.radians(elevation_deg)
    )
    return dish_gain_db(diameter_m) - _db(
        antenna_k + 290 * (10 ** (noise_figure_db / 10) - 1) + _AFTER_LNA_K
    )


@dataclass(frozen=True)
class Budget:
    elevation_deg: float
    station_db_per_k: float

    @property
    def range_km(self) -> float:
        up_km = RADIUS_KM * math.sin(math.radians(self.elevation_deg))
        return math.sqrt(up_km**2 + _HEIGHT_KM * (2 * RADIUS_KM + _HEIGHT_KM)) - up_km

    @property
    def signal_terms_db(self) -> dict[str, float]:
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
    def _data_to_noise_dbhz(self) -> float:
        return self.signal_dbm + self.station_db_per_k - _BOLTZMANN_DBM - _MODULATION_LOSS_DB

    @property
    def icd_margin_db(self) -> float:
        """The ICD's noise bandwidth is the chip rate, 3 dB more than a matched filter lets in."""
        return (
            self._data_to_noise_dbhz
            - _db(2 * _BIT_RATE_HZ)
            - _ICD_REQUIRED_SNR_DB
            - _ICD_ALLOWANCES_DB
        )

    @property
    def ebn0_db(self) -> float:
        """As this receiver would report it at 2.4 MS/s."""
        return self._data_to_noise_dbhz - _db(_BIT_RATE_HZ) - _OUT_OF_BAND_DB

    @property
    def metop_ebn0_db(self) -> float:
        """If it arrived with SeaStar's power, all of which QPSK spends on data."""
        return self._data_to_noise_dbhz + _MODULATION_LOSS_DB - _db(_METOP_BIT_RATE_HZ)
