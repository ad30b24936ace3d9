"""Coarse-to-fine registration of a swath to the coastline, for errors of clock and attitude.

1. Large tiles are correlated with the land mask over a wide search (`coastline_matching.py`), and
   RANSAC gives a first estimate (`robust_estimation.py`).
2. Small tiles are correlated near where that estimate puts them. Their tie points are cleared of
   outliers and fitted by least squares with a prior (`tie_points.py`). This is done twice.
3. The fit is cross-validated, and applied only if it is better than no correction.

In: a swath and its `Viewing`. Out: corrections of time, roll, pitch, yaw and sweep, with the error
that remains, in pixels and km.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.coastline_matching import (
    SearchWindow,
    correlate_tiles,
    land_sea_contrast,
)
from seastar_sdr.decoder.geolocation.robust_estimation import (
    OUTLIER_SIGMAS,
    backward_elimination,
    cross_validation_errors_pixels,
    ransac,
    sigma_clip,
)
from seastar_sdr.decoder.geolocation.tie_points import (
    JACOBIAN_STEP_PIXELS,
    Reals,
    TiePoints,
    find_tie_points,
    linearise,
)
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.decoder.model import Swath

# Values that have no other reason beside them are tuned.

# It reaches 96 lines, which is 15 s of clock error.
_COARSE_SEARCH = SearchWindow(tile_samples=24, reach_samples=32, step_pixels=3)
_FINE_SEARCH = SearchWindow(tile_samples=48, reach_samples=7, step_pixels=1)
MIN_LINES = _FINE_SEARCH.tile_pixels
"""A shorter swath holds no tile."""
# The second round finds the tiles that the first estimate left out of reach.
_FINE_ROUNDS = 2

# What a fit needs: the squared correlation of a tie point, their number, the share of them that
# are inliers, and the median cross-validated error.
_MIN_SCORE = 0.45
_MIN_TIE_POINTS = 4
_MIN_INLIER_SHARE = 0.6
_MAX_ERROR_PIXELS = 1.6

# Fewer tie points than this might agree by chance.
_FIRM_TIE_POINTS = 8
# An estimate further than this from the prior is likely to have one correction standing in for
# another, as pitch can for the clock.
_FIRM_PRIOR_SIGMAS = 5.0

# A coast that is further out than this can be seen to be, so is worth a risk to the rest.
_VISIBLE_ERROR_PIXELS = 1.0
# A smaller error is corrected only if the swath moves by this many of the fit's standard errors,
# as judged at so many points across its middle line.
_SIGNIFICANT_MOVE_SIGMAS = 1.5
_PROBE_POINTS = 15


@dataclass(frozen=True)
class CoastlineFit:
    viewing: Viewing
    """With the correction applied."""
    correction: Correction
    matches: int
    """The number of tie points, without the outliers."""
    is_firm: bool
    """Whether it proves the place."""
    support: float
    """Twice the log-likelihood against all the tie points being outliers, less the prior's cost."""
    residual_pixels: float
    residual_km: float
    """Both are the median error: cross-validated, unless no correction is made."""
    before_pixels: float
    """The median error with no correction."""

    def for_report(self) -> dict[str, Any]:
        return {
            "corrections": self.correction._asdict(),
            "matches": self.matches,
            "residual_pixels": round(self.residual_pixels, 2),
            "residual_km": round(self.residual_km, 2),
            "before_pixels": round(self.before_pixels, 2),
        }

    @property
    def accuracy(self) -> str:
        pixels = f"{self.residual_pixels:.1f} pixels ({self.residual_km:.1f} km)"
        error = "under 0.1 pixel" if round(self.residual_pixels, 1) == 0 else f"about {pixels}"
        return (
            f"Fitted to {self.matches} stretches of coast, where the map's typical error is "
            f"{error}. Far from those coasts the error may be larger."
        )


def fit_coastline(swath: Swath, viewing: Viewing, *, keeps_time: bool) -> CoastlineFit | None:
    """None unless the picture shows the coast within about 100 km of where this viewing has it."""
    if swath.counts.shape[1] < MIN_LINES or swath.scrambled.all():
        return None
    prior = viewing.doubt._replace(time_s=0) if keeps_time else viewing.doubt
    prior_sigmas = np.array(prior)
    picture = land_sea_contrast(swath, viewing)
    scan_index = swath.timeline.scan_index

    estimate = _coarse_estimate(picture, viewing, scan_index, prior_sigmas)
    if estimate is None:
        return None
    for _ in range(_FINE_ROUNDS):
        inliers = _fine_tie_points(picture, viewing, scan_index, prior_sigmas, estimate)
        if inliers is None:
            return None
        estimate = backward_elimination(inliers, is_free=prior_sigmas > 0)
    assert inliers is not None
    return _validated_fit(inliers, estimate, viewing, prior_sigmas)


def _coarse_estimate(
    picture: NDArray[np.float16],
    viewing: Viewing,
    scan_index: NDArray[np.int64],
    prior_sigmas: Reals,
) -> Reals | None:
    """None if no tile should show a clear coast."""
    swath_samples = len(picture) // _COARSE_SEARCH.step_pixels
    window = _COARSE_SEARCH._replace(tile_samples=min(_COARSE_SEARCH.tile_samples, swath_samples))
    surfaces = correlate_tiles(picture, viewing, scan_index, window)
    if len(surfaces.centres) == 0:
        return None
    return ransac(surfaces, viewing, prior_sigmas)


def _fine_tie_points(
    picture: NDArray[np.float16],
    viewing: Viewing,
    scan_index: NDArray[np.int64],
    prior_sigmas: Reals,
    estimate: Reals,
) -> TiePoints | None:
    """The inliers near where `estimate` puts the coast, or None if they are too few."""
    corrected = viewing.corrected(Correction(*estimate * prior_sigmas))
    surfaces = correlate_tiles(picture, corrected, scan_index, _FINE_SEARCH)
    if len(surfaces.centres) < _MIN_TIE_POINTS:
        return None
    found = find_tie_points(surfaces, corrected, prior_sigmas, _MIN_SCORE)
    # The prior is centred on the uncorrected viewing, so the offsets must count from that.
    found = replace(found, offsets=found.offsets + found.jacobian @ estimate)
    inliers = sigma_clip(found, estimate)
    if len(inliers) < max(_MIN_TIE_POINTS, _MIN_INLIER_SHARE * len(found)):
        return None
    return inliers


def _validated_fit(
    inliers: TiePoints, estimate: Reals, viewing: Viewing, prior_sigmas: Reals
) -> CoastlineFit | None:
    """None if the error is too large. A correction that is not worth making is left at zero."""
    errors_pixels = cross_validation_errors_pixels(inliers, is_free=estimate != 0)
    if np.median(errors_pixels) > _MAX_ERROR_PIXELS:
        return None
    residual_sigmas = inliers.mahalanobis(inliers.residuals(estimate))
    support = float(np.sum(OUTLIER_SIGMAS**2 - residual_sigmas**2) - estimate @ estimate)
    is_plausible = bool(np.linalg.norm(estimate) < _FIRM_PRIOR_SIGMAS)

    uncorrected_errors_pixels = inliers.distances_pixels(inliers.offsets)
    before_pixels = float(np.median(uncorrected_errors_pixels))
    is_no_better = np.median(errors_pixels) >= before_pixels
    is_visibly_out = before_pixels > _VISIBLE_ERROR_PIXELS
    is_wanted = is_visibly_out or _moves_significantly(inliers, estimate, viewing, prior_sigmas)
    if is_no_better or not is_wanted:
        estimate = 0 * estimate
        errors_pixels = uncorrected_errors_pixels

    correction = Correction(*(estimate * prior_sigmas).round(3).tolist())
    return CoastlineFit(
        viewing=viewing.corrected(correction),
        correction=correction,
        matches=len(inliers),
        is_firm=len(inliers) >= _FIRM_TIE_POINTS and is_plausible,
        support=support,
        residual_pixels=float(np.median(errors_pixels)),
        residual_km=float(np.median(errors_pixels * inliers.pixel_km)),
        before_pixels=before_pixels,
    )


def _moves_significantly(
    inliers: TiePoints, estimate: Reals, viewing: Viewing, prior_sigmas: Reals
) -> bool:
    """Whether the swath as a whole moves by more than the posterior's standard error.

    Coast along one edge cannot tell the clock from yaw, and the wrong one would spoil the rest.
    """
    last_pixel = len(viewing.looks) - 1 - JACOBIAN_STEP_PIXELS
    pixels = np.linspace(0, last_pixel, _PROBE_POINTS).astype(np.int64)
    middle_line = viewing.time_s.size // 2
    probes = np.stack([np.full(pixels.size, middle_line), pixels], -1)
    jacobian, _ = linearise(viewing, prior_sigmas, probes)

    precision, _ = inliers.normal_equations(is_free=prior_sigmas > 0)
    covariance = np.linalg.inv(precision)
    sigmas_pixels = np.sqrt(np.einsum("tik,kl,til->t", jacobian, covariance, jacobian))
    moves_pixels = np.linalg.norm(jacobian @ estimate, axis=1)
    return bool(np.median(moves_pixels) > _SIGNIFICANT_MOVE_SIGMAS * np.median(sigmas_pixels))
