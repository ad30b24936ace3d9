"""Undo a scan's foreshortening (panoramic distortion), for a spherical Earth."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.encoding.png import Picture
from seastar_sdr.tracking.earth import RADIUS_KM

# Of the fixed-point weights that interpolate between pixels.
_WEIGHT_BITS = 8


def _even_columns(swath: Swath, pixels: int) -> NDArray[np.float64]:
    """For columns as far apart on the ground as the lines are, the pixel that each falls on."""
    height_km, line_km = swath.height_and_line_km
    half_scan_rad = np.radians(swath.sweep_deg / 2)
    # By the sine rule, in the triangle of the satellite, the scan's end and the Earth's centre.
    edge_zenith_rad = np.arcsin((1 + height_km / RADIUS_KM) * np.sin(half_scan_rad))
    half_width_km = RADIUS_KM * (edge_zenith_rad - half_scan_rad)

    columns = round(2 * half_width_km / line_km * pixels / swath.counts.shape[2])
    arcs_rad = np.linspace(-half_width_km, half_width_km, columns) / RADIUS_KM
    sideways_km = RADIUS_KM * np.sin(arcs_rad)
    downwards_km = height_km + RADIUS_KM * (1 - np.cos(arcs_rad))
    scan_angles_rad = np.arctan(sideways_km / downwards_km)

    places = (pixels - 1) * (1 + scan_angles_rad / half_scan_rad) / 2
    # Just short of the last pixel, which has none to its right.
    return np.asarray(np.clip(places, 0, pixels - 1 - 1e-3))


@njit(cache=True, nogil=True)
def _interpolate(
    rows: NDArray[np.uint8],
    lefts: NDArray[np.uint32],
    rights: NDArray[np.uint32],
    right_weights: NDArray[np.uint16],
    out: NDArray[np.uint8],
) -> None:
    """Each byte of a row from two others. A zero, which is no data, is not mixed with a level."""
    for y in range(len(rows)):
        row, wide = rows[y], out[y]
        for x in range(lefts.size):
            left, right = np.int32(row[lefts[x]]), np.int32(row[rights[x]])
            mixed = left + (((right - left) * right_weights[x]) >> _WEIGHT_BITS)
            wide[x] = mixed if left * right else 0


class Widener:
    """For pictures of the swath that are `pixels` wide, with so many colours."""

    def __init__(self, swath: Swath, pixels: int, colours: int) -> None:
        places = _even_columns(swath, pixels)
        self.columns = places.size
        lefts = places.astype(np.intp)
        self._lefts = (lefts[:, None] * colours + np.arange(colours)).ravel().astype(np.uint32)
        self._rights = self._lefts + np.uint32(colours)
        self._weights = np.repeat((1 << _WEIGHT_BITS) * (places - lefts), colours).astype(np.uint16)

    def __call__(self, picture: Picture) -> Picture:
        rows = np.require(picture, requirements=["C", "W"]).reshape(len(picture), -1)
        out = np.empty((len(rows), self._lefts.size), np.uint8)
        _interpolate(rows, self._lefts, self._rights, self._weights, out)
        return out.reshape(len(rows), self.columns, -1)
