"""Indicative chlorophyll-a from SeaWiFS, by the colour index (CI) and OC4.

For remote-sensing reflectances R in sr⁻¹, and chlorophyll C in mg/m³:

    OC4: log10 C = a polynomial in log10(max(R443, R490, R510) / R555)
    CI:  log10 C = a + b · (the height of R555 above the line from R443 to R670)

CI is used in clear water, OC4 in rich water, and a linear blend between. We depart from the usual
atmospheric correction, which measures the haze in the near infrared, since that is where the
sensor's uncorrected ageing is worst. The sea is taken as black at 670 nm, and the haze as grey.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere
from seastar_sdr.runtime.parallel import for_each

CAVEAT = "Indicative only: the atmospheric correction is simple, and the sensor's ageing is not corrected."

# SeaWiFS's bands, from 0, by their wavelengths in nm.
_BAND_443, _BAND_490, _BAND_510, _BAND_555, _BAND_670, _BAND_865 = 1, 2, 3, 4, 5, 7
_WATER_BANDS = (_BAND_443, _BAND_490, _BAND_510, _BAND_555, _BAND_670)

# Lowest power first, and the band ratios for which it holds.
_OC4_POLYNOMIAL = (0.32814, -3.20725, 3.22969, -1.36769, -0.81739)
_OC4_MIN_RATIO = 0.21
_OC4_MAX_RATIO = 30
_CI_INTERCEPT = -0.4287
_CI_SLOPE_SR = 230.47
_CI_BASELINE_FRACTION = (555 - 443) / (670 - 443)
# By CI's own result: all CI below the first, and all OC4 above the second.
_BLEND_FROM_MG_M3 = 0.25
_BLEND_TO_MG_M3 = 0.35
# No sea lies outside this range.
_POSSIBLE_MG_M3 = (0.001, 1000)

# Haze and the sea are darker than this at 865 nm; cloud, ice and strong glint are not.
_CLOUD_REFLECTANCE = 0.04
# Through more air than this, the simple correction's errors swamp the water's light.
_MAX_SOLAR_ZENITH_DEG = 75
_MAX_SENSOR_ZENITH_DEG = 65


@np.errstate(all="ignore")
def from_remote_sensing_reflectance(
    r443: Grid, r490: Grid, r510: Grid, r555: Grid, r670: Grid
) -> Grid:
    """In mg/m³: CI in clear water, OC4 in rich water, and a blend between."""
    ratio = np.maximum(np.maximum(r443, r490), r510) / r555
    is_valid = (ratio > _OC4_MIN_RATIO) & (ratio < _OC4_MAX_RATIO) & (r555 > 0)
    log_ratio = np.log10(np.where(is_valid, ratio, np.nan))
    by_oc4 = 10 ** np.polynomial.polynomial.polyval(
        log_ratio, np.array(_OC4_POLYNOMIAL, np.float32)
    )

    colour_index = np.minimum(r555 - r443 - _CI_BASELINE_FRACTION * (r670 - r443), 0)
    by_ci = 10 ** (_CI_INTERCEPT + _CI_SLOPE_SR * colour_index)

    oc4_share = np.clip((by_ci - _BLEND_FROM_MG_M3) / (_BLEND_TO_MG_M3 - _BLEND_FROM_MG_M3), 0, 1)
    # Where OC4 has no share, it may be NaN.
    blended = np.where(oc4_share > 0, by_ci + oc4_share * (by_oc4 - by_ci), by_ci)
    return np.clip(blended, *_POSSIBLE_MG_M3)


def chlorophyll(swath: Swath) -> Grid:
    """NaN over land and cloud, and where the Sun or the view is too low."""
    viewing = swath.viewing
    assert viewing is not None
    result = np.empty(swath.counts.shape[1:], np.float32)

    def fill(lines: slice) -> None:
        geometry = viewing.at(lines)
        air = Atmosphere(geometry, slice(None))
        corrected = {
            band: air.remove(swath.reflectance(band, lines), band)
            for band in (*_WATER_BANDS, _BAND_865)
        }
        haze = corrected[_BAND_670]
        water = [
            (corrected[band] - haze) / (np.pi * air.transmittance(band)) for band in _WATER_BANDS
        ]
        is_usable = (
            (corrected[_BAND_865] < _CLOUD_REFLECTANCE)
            & (geometry.solar_zenith < _MAX_SOLAR_ZENITH_DEG)
            & (geometry.sensor_zenith < _MAX_SENSOR_ZENITH_DEG)
            & ~is_land(geometry.latitude, geometry.longitude)
        )
        result[lines] = np.where(is_usable, from_remote_sensing_reflectance(*water), np.nan)

    for_each(fill, batches(len(result)))
    return result
