"""The station's horizon as a witness: a satellite is heard only while it is up."""

import numpy as np

from seastar_sdr.decoder.witnesses.testimony import Testimony
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.site import Site

OBJECTION = "the satellite was below the station's horizon"

# Allows for refraction, a mountain top, and a station that is given to the nearest degree.
_MIN_ELEVATION_DEG = -4.0
# Of the pass. A few lines with wild times must not contradict it.
_MAX_HIDDEN_SHARE = 0.2


def testify(site: Site | None, position_km: Array, velocity: Array) -> Testimony:
    """The satellite's Earth-fixed state has a row for each of some moments when it was heard."""
    if site is None:
        return Testimony.SILENT
    elevation_deg = site.look_at(position_km, velocity).elevation_deg
    hidden_share = np.mean(elevation_deg < _MIN_ELEVATION_DEG)
    return Testimony.CONTRADICTS if hidden_share > _MAX_HIDDEN_SHARE else Testimony.AGREES
