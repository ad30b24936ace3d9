"""Tie points from correlation peaks, and their weighted least-squares fit with a Gaussian prior.

A tile's tie point is the offset d, in lines and pixels, at which it best matches the land mask. The
peak is refined to a fraction of a pixel by a quadratic fit to the 3 × 3 scores around it. For small
corrections x of time, roll, pitch, yaw and sweep, the offsets are linear: d = J x. Each correction
is in units of its prior's standard deviation, so the maximum a posteriori (MAP) estimate is that of
ridge regression:

    x = (Σ Jᵀ W J + I)⁻¹ Σ Jᵀ W d

The Jacobian J is taken by finite differences. The weight W is a 2 × 2 matrix and not a number,
because a straight coast fixes the offset across itself only (the aperture problem). Its shape
comes from the curvature of the peak.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.coastline_matching import CorrelationSurfaces
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.tracking import earth

Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The steps of the finite differences: long enough for positions in float32, and still linear.
JACOBIAN_STEP_PIXELS = 8
_JACOBIAN_STEP_SIGMAS = 0.25
# The standard deviation of a tie point in its best direction, in samples of the search. Tuned.
_TIE_POINT_SIGMA_SAMPLES = 0.7
# A ridge has no curvature along itself, so it is given this share of the curvature across.
_MIN_CURVATURE_RATIO = 0.02


@dataclass(frozen=True)
class TiePoints:
    offsets: Reals
    """d, as (tile, 2): lines and pixels to where the mask has what the tile shows."""
    weights: Reals
    """W, as (tile, 2, 2): the inverse of each offset's covariance."""
    jacobian: Reals
    """J, as (tile, 2, correction): how far one standard deviation of each would move the tile."""
    pixel_km: Reals
    """The size of a pixel at each tile."""

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, chosen: Mask | NDArray[np.int64]) -> "TiePoints":
        return TiePoints(
            self.offsets[chosen], self.weights[chosen], self.jacobian[chosen], self.pixel_km[chosen]
        )

    def normal_equations(self, is_free: Mask) -> tuple[Reals, Reals]:
        """Σ Jᵀ W J + I, which is the posterior's precision, and Σ Jᵀ W d."""
        jacobian = self.jacobian * is_free
        weighted = jacobian.swapaxes(1, 2) @ self.weights
        precision = (weighted @ jacobian).sum(axis=0) + np.eye(is_free.size)
        right_hand_side = (weighted @ self.offsets[..., None]).sum(axis=0)[:, 0]
        return precision, right_hand_side

    def solve(self, is_free: Mask) -> Reals:
        """The MAP estimate x. Corrections that are not free come out as zero."""
        return np.asarray(np.linalg.solve(*self.normal_equations(is_free)), np.float64)

    def residuals(self, estimate: Reals) -> Reals:
        """d − J x, as (tile, 2)."""
        return self.offsets - self.jacobian @ estimate

    def mahalanobis(self, residuals: Reals) -> Reals:
        """The length of each residual, in standard deviations of its tie point."""
        return np.sqrt(np.einsum("ti,tij,tj->t", residuals, self.weights, residuals))

    def distances_pixels(self, residuals: Reals) -> Reals:
        """The length of each residual, counting less of the direction that its tile cannot see."""
        largest_weights = np.linalg.eigvalsh(self.weights)[:, -1]
        return self.mahalanobis(residuals) / np.sqrt(largest_weights)


def linearise(
    viewing: Viewing, prior_sigmas: Reals, centres: NDArray[np.int64]
) -> tuple[Reals, Reals]:
    """J at each (line, pixel) of `centres`, and the size of a pixel there in km."""
    lines, pixels = centres.T
    at_centres = viewing.part(lines)
    centres_km = _ground_points_km(at_centres, pixels)

    step = JACOBIAN_STEP_PIXELS
    km_per_line = (_ground_points_km(viewing.part(lines + step), pixels) - centres_km) / step
    km_per_pixel = (_ground_points_km(at_centres, pixels + step) - centres_km) / step
    picture_axes_km = np.stack([km_per_line, km_per_pixel], -1)

    km_per_sigma = []
    for one_correction in np.diag(prior_sigmas) * _JACOBIAN_STEP_SIGMAS:
        moved_km = _ground_points_km(at_centres.corrected(Correction(*one_correction)), pixels)
        km_per_sigma.append((moved_km - centres_km) / _JACOBIAN_STEP_SIGMAS)

    km_to_picture = np.linalg.pinv(np.nan_to_num(picture_axes_km))
    jacobian = km_to_picture @ np.nan_to_num(np.stack(km_per_sigma, -1))
    pixel_area_km2 = np.linalg.norm(np.cross(km_per_line, km_per_pixel), axis=-1)
    return jacobian, np.sqrt(pixel_area_km2)


def _ground_points_km(viewing: Viewing, pixels: NDArray[np.int64]) -> Reals:
    """As (line, 3): Earth-fixed, on a sphere, for one pixel of each line."""
    lines = np.arange(pixels.size)
    distinct_pixels, columns = np.unique(pixels, return_inverse=True)
    geometry = viewing.at(lines, distinct_pixels, angles=False)
    latitude_deg = geometry.latitude[lines, columns].astype(np.float64)
    longitude_deg = geometry.longitude[lines, columns].astype(np.float64)
    return np.asarray(earth.vertical_at(latitude_deg, longitude_deg) * earth.RADIUS_KM, np.float64)


def find_tie_points(
    surfaces: CorrelationSurfaces, viewing: Viewing, prior_sigmas: Reals, min_score: float
) -> TiePoints:
    """From the tiles whose peak is above `min_score`, and is not on the edge of the search."""
    scores = surfaces.scores
    side = scores.shape[1]
    rows, columns = np.divmod(scores.reshape(-1, side * side).argmax(axis=1), side)
    is_inside = (np.minimum(rows, columns) > 0) & (np.maximum(rows, columns) < side - 1)
    is_strong = scores.max(axis=(1, 2), initial=0) > min_score
    tiles = np.flatnonzero(is_inside & is_strong)
    rows = rows[tiles]
    columns = columns[tiles]

    around = np.arange(-1, 2)
    peaks = scores[
        tiles[:, None, None], rows[:, None, None] + around[:, None], columns[:, None, None] + around
    ]
    fractions, relative_weights = _fit_quadratic(peaks.astype(np.float64))

    window = surfaces.window
    offsets_samples = np.stack([rows, columns], -1) - window.reach_samples + fractions
    sigma_pixels = _TIE_POINT_SIGMA_SAMPLES * window.step_pixels
    jacobian, pixel_km = linearise(viewing, prior_sigmas, surfaces.centres[tiles])
    return TiePoints(
        offsets=offsets_samples * window.step_pixels,
        weights=relative_weights / sigma_pixels**2,
        jacobian=jacobian,
        pixel_km=pixel_km,
    )


def _fit_quadratic(peaks: Reals) -> tuple[Reals, Reals]:
    """One Newton step from the middle of each (3, 3) block of scores to its summit.

    Returns the steps, as (tile, 2), and weights, as (tile, 2, 2), that are 1 in the direction in
    which the peak is sharpest.
    """
    middle = peaks[:, 1, 1]
    above, below = peaks[:, 0, 1], peaks[:, 2, 1]
    left, right = peaks[:, 1, 0], peaks[:, 1, 2]
    gradient = np.stack([below - above, right - left], -1)[..., None] / 2

    # The Hessian, negated so that a peak has positive curvatures.
    along_lines = 2 * middle - above - below
    along_pixels = 2 * middle - left - right
    mixed = (peaks[:, 0, 2] + peaks[:, 2, 0] - peaks[:, 0, 0] - peaks[:, 2, 2]) / 4
    hessian = np.stack([along_lines, mixed, mixed, along_pixels], -1).reshape(-1, 2, 2)
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures = np.maximum(curvatures, _MIN_CURVATURE_RATIO * curvatures[:, -1:] + 1e-9)

    inverse_hessian = (directions / curvatures[:, None]) @ directions.swapaxes(1, 2)
    steps = np.clip((inverse_hessian @ gradient)[..., 0], -1, 1)
    relative_curvatures = curvatures / curvatures[:, -1:]
    weights = (directions * relative_curvatures[:, None] ** 2) @ directions.swapaxes(1, 2)
    return steps, weights
