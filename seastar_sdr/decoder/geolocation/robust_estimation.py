"""The estimators that make the least-squares fit of `tie_points.py` safe against false matches.

Cloud edges and look-alike shores give tie points that are simply wrong. In the order of their use:

1. RANSAC finds a first estimate that most tiles support.
2. Sigma clipping rejects the outliers. It is iteratively reweighted least squares (IRLS) with
   weights of only 0 and 1.
3. Backward elimination sets to zero each correction that the tie points do not need.
4. Cross-validation measures the error on tie points that the fit has not seen.

An estimate is a vector x of the five corrections, each in standard deviations of its prior.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.coastline_matching import CorrelationSurfaces
from seastar_sdr.decoder.geolocation.tie_points import (
    Mask,
    Reals,
    TiePoints,
    find_tie_points,
    linearise,
)
from seastar_sdr.decoder.geolocation.viewing import Viewing

# Values that have no other reason beside them are tuned.

# The squared correlation above which a tile may propose a hypothesis, and above which it counts
# in favour of one.
_PROPOSING_SCORE = 0.3
_SUPPORTING_SCORE = _PROPOSING_SCORE / 2
_MAX_HYPOTHESES = 400
_HYPOTHESES_PER_TIE_POINT = 20
# Three tie points give six equations, which is enough for five corrections.
_MAX_SAMPLE_TIE_POINTS = 3
# Score taken off for each squared standard deviation, so that the smaller of two equals wins.
_PRIOR_PENALTY = 0.01

OUTLIER_SIGMAS = 3.5
# The first estimate is rough, so the gate starts wide.
_CLIPPING_GATES_SIGMAS = (8, 5, OUTLIER_SIGMAS, OUTLIER_SIGMAS)

_SIGNIFICANT_SIGMAS = 3.0
# Tiles overlap and share the mask's own errors, so no more than this many count as independent.
_MAX_INDEPENDENT_TIE_POINTS = 40

_CROSS_VALIDATION_FOLDS = 10


def ransac(surfaces: CorrelationSurfaces, viewing: Viewing, prior_sigmas: Reals) -> Reals:
    """Random sample consensus: of the estimates from a few tie points each, the best supported.

    The textbook counts inliers. We add up every tile's correlation at the offset that the
    hypothesis predicts, so a tile whose highest peak is false can still support the truth. The
    prior lets a sample be smaller than the five corrections would need.
    """
    tie_points = find_tie_points(surfaces, viewing, prior_sigmas, _PROPOSING_SCORE)
    all_free = np.ones(prior_sigmas.size, np.bool_)
    # Seeded, so that a pass always gives the same map.
    rng = np.random.default_rng(0)
    no_correction = np.zeros(prior_sigmas.size)
    hypotheses = [no_correction]
    for n in range(min(_MAX_HYPOTHESES, _HYPOTHESES_PER_TIE_POINT * len(tie_points))):
        sample = rng.integers(0, len(tie_points), size=1 + n % _MAX_SAMPLE_TIE_POINTS)
        hypotheses.append(tie_points[sample].solve(all_free))

    jacobian, _ = linearise(viewing, prior_sigmas, surfaces.centres)
    window = surfaces.window

    estimates = np.array(hypotheses)
    # As (tile, line or pixel, hypothesis).
    offsets_samples = np.rint(jacobian @ estimates.T / window.step_pixels)
    cells = np.clip(offsets_samples + window.reach_samples, 0, 2 * window.reach_samples).astype(int)
    tiles = np.arange(len(cells))[:, None]
    scores = surfaces.scores[tiles, cells[:, 0], cells[:, 1]]
    support = np.maximum(scores - _SUPPORTING_SCORE, 0).sum(axis=0)
    consensus = support - _PRIOR_PENALTY * np.square(estimates).sum(axis=1)
    return hypotheses[int(consensus.argmax())]


def sigma_clip(tie_points: TiePoints, estimate: Reals) -> TiePoints:
    """The inliers, starting from `estimate`. A point that one round rejects may return in the next."""
    all_free = np.ones(estimate.size, np.bool_)
    inliers = tie_points
    for gate_sigmas in _CLIPPING_GATES_SIGMAS:
        inliers = tie_points[tie_points.mahalanobis(tie_points.residuals(estimate)) < gate_sigmas]
        estimate = inliers.solve(all_free)
    return inliers


def backward_elimination(tie_points: TiePoints, is_free: Mask) -> Reals:
    """The estimate, with corrections dropped one by one until χ² would rise significantly."""

    def chi_squared(is_fitted: Mask) -> float:
        """Of the tie points and the prior together."""
        estimate = tie_points.solve(is_fitted)
        sigmas = tie_points.mahalanobis(tie_points.residuals(estimate))
        return float(np.square(sigmas).sum() + estimate @ estimate)

    redundancy = max(1, len(tie_points) / _MAX_INDEPENDENT_TIE_POINTS)
    significant_rise = _SIGNIFICANT_SIGMAS**2 * redundancy
    corrections = np.arange(is_free.size)
    while is_free.any():
        smaller_models = [is_free & (corrections != dropped) for dropped in corrections[is_free]]
        best_smaller = min(smaller_models, key=chi_squared)
        if chi_squared(best_smaller) > chi_squared(is_free) + significant_rise:
            break
        is_free = best_smaller
    return tie_points.solve(is_free)


def cross_validation_errors_pixels(tie_points: TiePoints, is_free: Mask) -> Reals:
    """Each tie point's distance from a fit that was made without it: k-fold cross-validation.

    The folds are consecutive tiles and not random ones, since neighbours share their errors.
    """
    count = len(tie_points)
    folds = np.arange(count) * min(_CROSS_VALIDATION_FOLDS, count) // count
    residuals = np.empty_like(tie_points.offsets)
    for fold in np.unique(folds):
        is_held_out = folds == fold
        estimate = tie_points[~is_held_out].solve(is_free)
        residuals[is_held_out] = tie_points[is_held_out].residuals(estimate)
    return tie_points.distances_pixels(residuals)
