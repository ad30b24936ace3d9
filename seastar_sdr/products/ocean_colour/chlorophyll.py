"""Indicative chlorophyll-a from SeaWiFS, by the colour index (CI) and OC4."""

import numpy as np

from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.ocean_colour.atmosphere import Atmosphere

CAVEAT = "Indicative only: the atmospheric correction is simple, and the sensor's ageing is not corrected."

_OC4 = (0.32814, -3.20725, 3.22969, -1.36769, -0.81739)
_BLEND_MG_M3 = (0.25, 0.35)
# Haze and the sea are darker than this at 865 nm; cloud, ice and strong glint are not.
_CLOUD_REFLECTANCE = 0.04
_MAX_SOLAR_ZENITH_DEG, _MAX_SENSOR_ZENITH_DEG = 75, 65


@np.errstate(all="ignore")
def from_remote_sensing_reflectance(
    r443: Grid, r490: Grid, r510: Grid, r555: Grid, r670: Grid
) -> Grid:
    """In mg/m³: CI in clear water, OC4 in rich water, and a blend between."""
    ratio = np.maximum(np.maximum(r443, r490), r510) / r555
    x = np.log10(np.where((ratio > 0.21) & (ratio < 30) & (r555 > 0), ratio, np.nan))
    oc4 = 10 ** np.polynomial.polynomial.polyval(x, np.array(_OC4, np.float32))
    index = np.minimum(r555 - r443 - 112 / 227 * (r670 - r443), 0)
    ci = 10 ** (-0.4287 + 230.47 * index)
    share = np.clip((ci - _BLEND_MG_M3[0]) / (_BLEND_MG_M3[1] - _BLEND_MG_M3[0]), 0, 1)
    return np.clip(np.where(share > 0, ci + share * (oc4 - ci), ci), 0.001, 1000)


def chlorophyll(swath: Swath) -> Grid:
    """NaN over land and cloud, and where the Sun or the view is too low."""
    assert swath.viewing is not None
    result = np.empty(swath.counts.shape[1:], np.float32)
    for lines in batches(len(result)):
        geometry = swath.viewing.at(lines)
        air = Atmosphere(geometry, slice(None))
        seen = {
            band: air.remove(swath.reflectance(band, lines), band) for band in (1, 2, 3, 4, 5, 7)
        }
        # The sea is taken as black at 670 nm, and the haze as grey. The near infrared would be
        # the usual choice, but it is where the uncorrected ageing is worst.
        water = [(seen[band] - seen[5]) / (np.pi * air.transmittance(band)) for band in range(1, 6)]
        usable = (
            (seen[7] < _CLOUD_REFLECTANCE)
            & (geometry.solar_zenith < _MAX_SOLAR_ZENITH_DEG)
            & (geometry.sensor_zenith < _MAX_SENSOR_ZENITH_DEG)
            & ~is_land(geometry.latitude, geometry.longitude)
        )
        result[lines] = np.where(usable, from_remote_sensing_reflectance(*water), np.nan)
    return result
