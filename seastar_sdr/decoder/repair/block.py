"""Repair one block of lines, with a predictor fitted on that block alone."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.repair.posterior import (
    FLIP_ODDS,
    Confidence,
    Floats,
    nearest_allowed,
    sweep,
)

# Tuned on real SeaWiFS and AVHRR scenes. Halving or doubling any one moves PSNR by under 1.5 dB.
_FIT_SAMPLES = 5000
_TEXTURE_WIDTH2 = 1.6
_LEAST_WIDTH2 = 0.5
_FIRST_WIDTH2 = 60.0
_OWN_BAND_SHARE = 0.3

_INNER = np.s_[1:-1, :, 1:-1]


def _mirror_lines(rows: Floats) -> None:
    rows[0], rows[-1] = rows[min(2, len(rows) - 2)], rows[max(len(rows) - 3, 1)]


def _median_of_three(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _median(rows: Floats) -> Floats:
    """Over 3 × 3, of an array with a border: the median of the three columns' medians."""
    columns = _median_of_three(rows[:-2], rows[1:-1], rows[2:])
    return _median_of_three(columns[..., :-2], columns[..., 1:-1], columns[..., 2:])


def _bordered(values: NDArray[np.generic]) -> Floats:
    return np.pad(values.astype(np.float32), [(1, 1), (0, 0), (1, 1)], "reflect")


def _fit(mean: Floats, variance: Floats, kinds: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Least-squares weights and levels, for each band and each kind of line.

    A kind's two bits say whether the lines before and after it were received.
    """
    lines, bands, pixels = mean[_INNER].shape
    rng = np.random.default_rng(0)
    whole = np.flatnonzero(kinds == kinds.max())
    dy, dx = np.indices((3, 3))
    y = rng.choice(whole, _FIT_SAMPLES)[:, None, None] + dy
    x = rng.integers(1, pixels - 1, _FIT_SAMPLES)[:, None, None] + dx
    samples = mean[y, :, x].swapaxes(2, 3).reshape(_FIT_SAMPLES, -1).astype(np.float64)
    centre = samples.mean(axis=0)
    samples -= centre
    # Each neighbour is itself uncertain, which is a reason to lean on it less.
    noise = np.tile(np.repeat(variance[1:-1, :, ::4].mean(axis=(0, 2)), 3), 3)
    covariance = samples.T @ samples / _FIT_SAMPLES + np.diag(noise + 0.05)

    weights, own = np.zeros((4, bands, 9 * bands)), 3 * (bands + np.arange(bands)) + 1
    for kind in np.unique(kinds):
        usable = kind & kinds.max()
        used = np.ix_(*2 * [np.repeat([usable & 2, 1, usable & 1], 3 * bands) > 0])
        precision = np.zeros_like(covariance)
        precision[used] = np.linalg.inv(covariance[used])
        weights[kind] = -precision[own] / precision[own, own][:, None]
        weights[kind, np.arange(bands), own] = 0
    levels = (centre[own] - weights @ centre)[kinds]
    return (
        weights.reshape(4, bands, 3, bands, 3).astype(np.float32),
        np.broadcast_to(levels[..., None], (lines, bands, pixels)).astype(np.float32, order="C"),
    )


def _texture_width2(surprise: Floats) -> Floats:
    """From how badly the neighbours were predicted, in this band and in the others."""
    columns = surprise[:-2] + surprise[1:-1] + surprise[2:]
    ring = columns[..., :-2] + columns[..., 1:-1] + columns[..., 2:] - surprise[_INNER]
    usual = ring.mean(axis=(0, 2), keepdims=True) + np.float32(1e-3)
    shared = (ring / usual).mean(axis=1, keepdims=True) * (usual * np.float32(1 - _OWN_BAND_SHARE))
    texture = ring * np.float32(_OWN_BAND_SHARE) + shared
    return texture * texture * np.float32(_TEXTURE_WIDTH2 / 64) + np.float32(_LEAST_WIDTH2)


def repair_block(
    words: NDArray[np.uint16], confidence: Confidence, follows: NDArray[np.bool_], rounds: int
) -> tuple[NDArray[np.uint16], Floats]:
    """The repaired words and their standard deviations, all as (line, band, pixel).

    `follows` says of each line whether it comes straight after the one before.
    """
    mean = _bordered(words)
    state = mean, np.zeros_like(mean), np.zeros_like(mean)
    no_predictor = np.full(len(words), -1), np.zeros((4, 1, 3, 1, 3), np.float32)
    # A median is not misled by speckle, so it gives the start.
    for _ in range(1 + (rounds > 2)):
        level = _median(mean)
        width2 = 7 * _median(_bordered(np.abs(mean[_INNER] - level))) ** 2 + np.float32(
            _FIRST_WIDTH2
        )
        sweep(words, confidence, FLIP_ODDS, (level, width2), no_predictor, state)
        for rows in state:
            _mirror_lines(rows)
    kinds = 2 * np.r_[False, follows[1:]] + np.r_[follows[1:], False]
    for _ in range(rounds):
        weights, level = _fit(mean, state[1], kinds)
        expected = level, _texture_width2(state[2])
        sweep(words, confidence, FLIP_ODDS, expected, (kinds, weights), state)
        _mirror_lines(state[2])
    repaired = nearest_allowed(
        words.ravel(), confidence.reshape(-1, 10), mean[_INNER].ravel()
    ).reshape(words.shape)
    return repaired, np.sqrt(state[1][_INNER] + (repaired - mean[_INNER]) ** 2)
