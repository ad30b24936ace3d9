"""The station's horizon as a witness: a satellite is heard only while it is up."""

import numpy as np

from seastar_sdr.decoder.witnesses.testimony import Testimony
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.site import Site

OBJECTION = "the satellite was below the station's horizon"

# Allows for refraction, a mountain top, and a station that is given to the nearest degree.
_LOWEST_DEG = -4.0
_MOST_HIDDEN = 0.2


def testify(site: Site | None, position_km: Array, velocity: Array) -> Testimony:
    """The satellite's Earth-fixed state has a row for each of some moments when it was heard."""
    if site is None:
        return Testimony.SILENT
    hidden_share = np.mean(site.look_at(position_km, velocity).elevation_deg < _LOWEST_DEG)
    return Testimony.CONTRADICTS if hidden_share > _MOST_HIDDEN else Testimony.AGREES
