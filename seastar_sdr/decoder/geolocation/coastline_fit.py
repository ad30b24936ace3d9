"""Fit the corrections that put the matched coasts where they belong."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.coastline_matching import Reals, Tiles, match_tiles, picture_of
from seastar_sdr.decoder.geolocation.viewing import Correction, Viewing
from seastar_sdr.decoder.model import Swath
from seastar_sdr.tracking import earth

FINE_SIZE, _FINE_REACH = 48, 7
# The wide search reaches 96 lines, which is 15 s of clock error.
_WIDE_SIZE, _WIDE_REACH, _WIDE_STEP = 24, 32, 3
# Squared correlations.
_POSSIBLE_MATCH, _GOOD_MATCH = 0.3, 0.45
_HYPOTHESES = 400
_MIN_MATCHES = 4
_MATCH_PIXELS = 0.7
_STRAY_SIGMAS = 3.5
_SIGNIFICANT_SIGMAS = 3.0
_WORST_RESIDUAL_PIXELS = 1.6
_SAFE_SIGMAS = 1.5
_VISIBLE_PIXELS = 1.0
# Fewer matches than this might agree by chance. A correction that is further from the prior than
# this is likely to be standing in for another, as pitch can for the clock.
_FIRM_MATCHES, _FIRM_SIGMAS = 8, 5.0


@dataclass(frozen=True)
class CoastlineFit:
    viewing: Viewing
    """With the correction applied."""
    correction: Correction
    matches: int
    is_firm: bool
    """Whether it proves the place."""
    support: float
    """Twice the log-likelihood against all the matches being strays, less the prior's cost."""
    residual_pixels: float
    residual_km: float
    before_pixels: float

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
        return (
            f"Fitted to {self.matches} stretches of coast. Those left out of the fit are a median "
            f"{self.residual_pixels:.1f} pixels ({self.residual_km:.1f} km) off; far from any of "
            "them it may be more."
        )


@dataclass(frozen=True)
class _Matches:
    offsets: Reals
    """Lines and pixels to where the mask has what the tile shows."""
    weights: Reals
    """As (tile, 2, 2). A straight coast says nothing along itself."""
    slopes: Reals
    """As (tile, 2, correction): how far one standard deviation of each would move the tile."""
    pixel_km: Reals

    def __getitem__(self, chosen: Any) -> "_Matches":
        return _Matches(
            self.offsets[chosen], self.weights[chosen], self.slopes[chosen], self.pixel_km[chosen]
        )

    def normal_equations(self, free: NDArray[np.bool_]) -> tuple[Reals, Reals]:
        """The corrections' precision, and the pull of the offsets on them."""
        weighed = (self.slopes * free).swapaxes(1, 2) @ self.weights
        precision = (weighed @ (self.slopes * free)).sum(axis=0) + np.eye(free.size)
        return precision, (weighed @ self.offsets[..., None]).sum(axis=0)[:, 0]

    def solve(self, free: NDArray[np.bool_]) -> Reals:
        """The corrections, in standard deviations of the prior."""
        return np.asarray(np.linalg.solve(*self.normal_equations(free)), np.float64)

    def sigmas(self, errors: Reals) -> Reals:
        return np.sqrt(np.einsum("ti,tij,tj->t", errors, self.weights, errors))

    def misses(self, errors: Reals) -> Reals:
        """In pixels, counting less of the direction that a tile cannot see."""
        return self.sigmas(errors) / np.sqrt(np.linalg.eigvalsh(self.weights)[:, -1])


def _slopes(viewing: Viewing, doubt: Reals, centres: NDArray[np.int64]) -> tuple[Reals, Reals]:
    """Also the size of a pixel at each centre, in km."""
    count = len(centres)

    def places_km(seen: Viewing, pixels: NDArray[np.int64]) -> Reals:
        geometry = seen.at(np.arange(count), pixels, angles=False)
        angles = (
            np.diagonal(each).astype(np.float64) for each in (geometry.latitude, geometry.longitude)
        )
        return np.asarray(earth.vertical_at(*angles) * earth.RADIUS_KM, np.float64)

    lines, pixels = centres.T
    own = viewing.part(lines)
    here = places_km(own, pixels)
    basis = (
        np.stack(
            [places_km(viewing.part(lines + 8), pixels) - here, places_km(own, pixels + 8) - here],
            -1,
        )
        / 8
    )
    moves = [
        places_km(own.corrected(Correction(*each)), pixels) - here for each in np.diag(doubt) / 4
    ]
    slopes = np.linalg.pinv(np.nan_to_num(basis)) @ np.nan_to_num(4 * np.stack(moves, -1))
    return slopes, np.sqrt(np.linalg.norm(np.cross(basis[..., 0], basis[..., 1]), axis=-1))


def _peaks(tiles: Tiles, viewing: Viewing, doubt: Reals, least_score: float) -> _Matches:
    """The tiles that match somewhere short of the search's edge."""
    side = tiles.scores.shape[1]
    rows, columns = np.divmod(tiles.scores.reshape(-1, side * side).argmax(axis=1), side)
    is_inside = (np.minimum(rows, columns) > 0) & (np.maximum(rows, columns) < side - 1)
    good = np.flatnonzero(is_inside & (tiles.scores.max(axis=(1, 2), initial=0) > least_score))
    near = np.arange(-1, 2)
    top = tiles.scores[
        good[:, None, None],
        rows[good, None, None] + near[:, None],
        columns[good, None, None] + near,
    ]
    top = top.astype(np.float64)
    twist = (top[:, 0, 2] + top[:, 2, 0] - top[:, 0, 0] - top[:, 2, 2]) / 4
    bends = (
        2 * top[:, 1, 1] - top[:, 0, 1] - top[:, 2, 1],
        2 * top[:, 1, 1] - top[:, 1, 0] - top[:, 1, 2],
    )
    sharpness, ways = np.linalg.eigh(
        np.stack([bends[0], twist, twist, bends[1]], -1).reshape(-1, 2, 2)
    )
    sharpness = np.maximum(sharpness, 0.02 * sharpness[:, -1:] + 1e-9)
    rise = np.stack([top[:, 2, 1] - top[:, 0, 1], top[:, 1, 2] - top[:, 1, 0]], -1)[..., None] / 2
    fractions = np.clip(((ways / sharpness[:, None]) @ ways.swapaxes(1, 2) @ rise)[..., 0], -1, 1)
    offsets = (np.stack([rows[good], columns[good]], -1) - tiles.reach + fractions) * tiles.step
    weights = (
        (ways * (sharpness / sharpness[:, -1:])[:, None] ** 2)
        @ ways.swapaxes(1, 2)
        / (_MATCH_PIXELS * tiles.step) ** 2
    )
    return _Matches(offsets, weights, *_slopes(viewing, doubt, tiles.centres[good]))


def _consensus(tiles: Tiles, viewing: Viewing, doubt: Reals) -> Reals:
    """Of the corrections that one, two or three tiles propose, that which suits all tiles best."""
    matches = _peaks(tiles, viewing, doubt, _POSSIBLE_MATCH)
    slopes, rng = _slopes(viewing, doubt, tiles.centres)[0], np.random.default_rng(0)
    count, side = len(matches.offsets), tiles.scores.shape[1]
    free = np.ones(doubt.size, np.bool_)
    proposals = [np.zeros(doubt.size)]
    proposals += [
        matches[rng.integers(0, count, 1 + n % 3)].solve(free)
        for n in range(min(_HYPOTHESES, 20 * count))
    ]

    def merit(proposal: Reals) -> float:
        rows, columns = (
            np.clip(np.rint(slopes @ proposal / tiles.step) + tiles.reach, 0, side - 1)
            .astype(int)
            .T
        )
        scores = tiles.scores[np.arange(rows.size), rows, columns]
        return float(np.maximum(scores - _POSSIBLE_MATCH / 2, 0).sum() - 0.01 * proposal @ proposal)

    return max(proposals, key=merit)


def _robust(matches: _Matches, applied: Reals) -> _Matches:
    """Without the strays. Offsets count from the first geometry, for which the priors hold."""
    matches = _Matches(
        matches.offsets + matches.slopes @ applied,
        matches.weights,
        matches.slopes,
        matches.pixel_km,
    )
    kept, found = matches, applied
    for limit in (8, 5, _STRAY_SIGMAS, _STRAY_SIGMAS):
        kept = matches[matches.sigmas(matches.offsets - matches.slopes @ found) < limit]
        found = kept.solve(np.ones(applied.size, np.bool_))
    return kept


def _determined(matches: _Matches, free: NDArray[np.bool_]) -> Reals:
    """A correction stays at zero unless the fit is clearly worse without it."""

    def misfit(free: NDArray[np.bool_]) -> float:
        found = matches.solve(free)
        return float(
            np.square(matches.sigmas(matches.offsets - matches.slopes @ found)).sum()
            + found @ found
        )

    # Neighbouring tiles overlap, and share the mask's own errors.
    clearly = _SIGNIFICANT_SIGMAS**2 * max(1, len(matches.offsets) / 40)
    while free.any():
        fewer = min((free & (np.arange(free.size) != n) for n in np.flatnonzero(free)), key=misfit)
        if misfit(fewer) > misfit(free) + clearly:
            break
        free = fewer
    return matches.solve(free)


def _left_out_misses(matches: _Matches, free: NDArray[np.bool_]) -> Reals:
    """Each tile against a fit that has seen neither it nor the tiles next in line."""
    groups = np.arange(len(matches.offsets)) * min(10, len(matches.offsets)) // len(matches.offsets)
    errors = np.empty_like(matches.offsets)
    for each in np.unique(groups):
        own = groups == each
        errors[own] = matches.offsets[own] - matches.slopes[own] @ matches[~own].solve(free)
    return matches.misses(errors)


def _is_safe(
    matches: _Matches, found: Reals, viewing: Viewing, doubt: Reals, shape: tuple[int, ...]
) -> bool:
    """Whether the swath as a whole moves by more than the fit leaves in doubt.

    Coast along one edge cannot tell the clock from yaw, and the wrong one would spoil the rest.
    """
    pixels = np.linspace(0, shape[1] - 9, 15).astype(np.int64)
    centres = np.stack([np.full(pixels.size, shape[0] // 2), pixels], -1)
    slopes = _slopes(viewing, doubt, centres)[0]
    covariance = np.linalg.inv(matches.normal_equations(doubt > 0)[0])
    spreads = np.sqrt(np.einsum("tik,kl,til->t", slopes, covariance, slopes))
    return bool(
        np.median(np.linalg.norm(slopes @ found, axis=1)) > _SAFE_SIGMAS * np.median(spreads)
    )


def fit_coastline(swath: Swath, viewing: Viewing, *, keeps_time: bool) -> CoastlineFit | None:
    """None unless the picture shows the coast within about 100 km of where this viewing has it."""
    if swath.counts.shape[1] < FINE_SIZE or swath.scrambled.all():
        return None
    doubt = np.array(viewing.doubt._replace(time_s=0) if keeps_time else viewing.doubt)
    picture, scan_index = picture_of(swath, viewing), swath.timeline.scan_index
    wide_size = min(_WIDE_SIZE, len(picture) // _WIDE_STEP)
    wide = match_tiles(picture, viewing, scan_index, wide_size, _WIDE_REACH, _WIDE_STEP)
    if len(wide.centres) == 0:
        return None
    found = _consensus(wide, viewing, doubt)
    for _ in range(2):
        moved = viewing.corrected(Correction(*found * doubt))
        tiles = match_tiles(picture, moved, scan_index, FINE_SIZE, _FINE_REACH, 1)
        if len(tiles.centres) < _MIN_MATCHES:
            return None
        possible = _peaks(tiles, moved, doubt, _GOOD_MATCH)
        matches = _robust(possible, found)
        if len(matches.offsets) < max(_MIN_MATCHES, 0.6 * len(possible.offsets)):
            return None
        found = _determined(matches, doubt > 0)
    misses, before = _left_out_misses(matches, found != 0), matches.misses(matches.offsets)
    if np.median(misses) > _WORST_RESIDUAL_PIXELS:
        return None
    strays = matches.sigmas(matches.offsets - matches.slopes @ found)
    support = float(np.sum(_STRAY_SIGMAS**2 - strays**2) - found @ found)
    is_firm = len(misses) >= _FIRM_MATCHES and bool(np.linalg.norm(found) < _FIRM_SIGMAS)
    # A coast that is visibly out is worth a risk to the rest.
    is_wanted = np.median(before) > _VISIBLE_PIXELS or _is_safe(
        matches, found, viewing, doubt, picture.shape
    )
    if np.median(misses) >= np.median(before) or not is_wanted:
        found, misses = 0 * found, before
    correction = Correction(*(found * doubt).round(3).tolist())
    return CoastlineFit(
        viewing=viewing.corrected(correction),
        correction=correction,
        matches=len(misses),
        is_firm=is_firm,
        support=support,
        residual_pixels=float(np.median(misses)),
        residual_km=float(np.median(misses * matches.pixel_km)),
        before_pixels=float(np.median(before)),
    )
