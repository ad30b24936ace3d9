"""The response of MSU-MR's solar bands, which is a straight line or has three knees.

In the mode of "discrete gain", the gain halves at each quarter of the scale. Twice as much light
then falls to each count, so the histogram of a varied scene steps up by a factor of two there.

All the real pixels that show this came by LRPT, and HRPT may differ. So the mode in the line headers
only says which curve to expect, and the pass's own histogram confirms or overrules that. At each
knee, two parallel lines are fitted to the logarithm of the histogram, one on either side. The
distance between them is ln 2 or 0, which gives a log-likelihood ratio, and these are summed.

In: counts as (band, line, pixel), and each line's modes. Out: a curve for each band and line.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import MAX_COUNT, Counts

# On real passes of N2-3 and N2-4 the steps lie at 252 to 257, 509 to 514, and 769 to 770 counts,
# and their median height is 2.0.
_KNEES_COUNTS = (256, 512, 768)
_GAIN_RATIO = 2

# LRPT sends every fourth count.
_BIN_COUNTS = 4
# The lines are fitted between these distances from a knee. Nearer, LRPT's coding blurs the step.
_NEAREST_COUNTS, _FURTHEST_COUNTS = 8, 36
# With fewer pixels in a bin, its own scatter would hide the step.
_MIN_BIN_PIXELS = 40
# A measured step's standard deviation, in natural logarithms: this much on a smooth histogram,
# and more by this multiple of the fit's residual. Set by the steps found away from the knees.
_STEP_SIGMA, _SIGMA_PER_RESIDUAL = 0.12, 3
# A scene can have a step of its own, so no one knee may decide.
_MAX_NATS_OF_A_KNEE = 4.0
_CONFIRMING_NATS = 6.0
# A short stretch may show one kind of scene, such as small cumulus, whose steps the coding has
# smeared. Real ones have given 12 nats for the wrong curve, and longer ones 5.
_SHORT_STRETCH_LINES = 400
_OVERRULING_NATS, _OVERRULING_NATS_IF_SHORT = 7.0, 14.0
# To save time, the histogram is of about so many lines.
_SAMPLE_LINES = 600


@dataclass(frozen=True)
class ResponseCurve:
    """Light against counts, piecewise linear."""

    knees_counts: tuple[int, ...] = ()
    full_scale_reflectance: float = 1.0
    """Under an overhead Sun. No absolute figure is published."""

    @cached_property
    def linear_counts(self) -> NDArray[np.float32]:
        """For each count, what a detector that kept its first gain would have read."""
        edges = np.array([0, *self.knees_counts, MAX_COUNT])
        slopes = _GAIN_RATIO ** np.arange(edges.size - 1)
        at_edges = np.r_[0, np.cumsum(np.diff(edges) * slopes)]
        return np.interp(np.arange(MAX_COUNT + 1), edges, at_edges).astype(np.float32)


STRAIGHT = ResponseCurve()
STEPPED = ResponseCurve(_KNEES_COUNTS)
STEPPED_MODE, LINEAR_MODE = 5, 6
CURVE_OF_MODE = {
    # Fixed gains, for full, half and quarter brightness.
    1: STRAIGHT,
    3: ResponseCurve(full_scale_reflectance=0.5),
    4: ResponseCurve(full_scale_reflectance=0.25),
    STEPPED_MODE: STEPPED,
    LINEAR_MODE: STRAIGHT,
}


@dataclass(frozen=True)
class BandResponse:
    """The curve that holds for some lines of one band, and why."""

    band: int
    lines: NDArray[np.bool_]
    mode: int | None
    """As the headers give it."""
    expected: ResponseCurve
    shows_steps: bool | None
    """What the histogram says, or None if it cannot tell."""

    @property
    def is_overruled(self) -> bool:
        return self.shows_steps not in (None, self.expected is STEPPED)

    @property
    def curve(self) -> ResponseCurve:
        if not self.is_overruled:
            return self.expected
        return STEPPED if self.shows_steps else STRAIGHT

    def for_report(self) -> dict[str, Any]:
        histogram = "overrules" if self.is_overruled else "confirms"
        return {
            "band": self.band + 1,
            "curve": "stepped" if self.curve is STEPPED else "linear",
            "knees": list(self.curve.knees_counts),
            "mode": self.mode,
            "histogram": "silent" if self.shows_steps is None else histogram,
            "lines": int(self.lines.sum()),
        }


def _nats_for_step(histogram: NDArray[np.int64], knee_counts: int) -> float:
    """The log-likelihood ratio of a step at this knee against none."""
    from_knee = (np.arange(histogram.size) + 0.5) * _BIN_COUNTS - knee_counts
    is_fitted = (np.abs(from_knee) > _NEAREST_COUNTS) & (np.abs(from_knee) < _FURTHEST_COUNTS)
    pixels, from_knee = histogram[is_fitted], from_knee[is_fitted]
    if pixels.min() < _MIN_BIN_PIXELS:
        return 0.0
    terms = np.stack([from_knee > 0, from_knee, np.ones(from_knee.size)], axis=1)
    (step, _, _), (squared_error,), *_ = np.linalg.lstsq(terms, np.log(pixels))
    sigma = _STEP_SIGMA + _SIGMA_PER_RESIDUAL * np.sqrt(squared_error / pixels.size)
    expected_step = np.log(_GAIN_RATIO)
    nats = (step**2 - (step - expected_step) ** 2) / (2 * sigma**2)
    return float(np.clip(nats, -_MAX_NATS_OF_A_KNEE, _MAX_NATS_OF_A_KNEE))


def _nats_for_steps(counts: Counts, is_used: NDArray[np.bool_]) -> float:
    """Of one band's counts, on these lines."""
    lines = np.flatnonzero(is_used)
    sample = counts[lines[:: lines.size // _SAMPLE_LINES + 1]]
    bins = (MAX_COUNT + 1) // _BIN_COUNTS
    histogram = np.bincount(sample.ravel() // _BIN_COUNTS, minlength=bins)
    return sum(_nats_for_step(histogram, knee) for knee in _KNEES_COUNTS)


def _verdict(nats: float, expects_steps: bool, lines: int) -> bool | None:
    """Whether there are steps, or None if the evidence is too slight."""
    shows_steps = nats > 0
    if shows_steps == expects_steps:
        needed_nats = _CONFIRMING_NATS
    elif lines < _SHORT_STRETCH_LINES:
        needed_nats = _OVERRULING_NATS_IF_SHORT
    else:
        needed_nats = _OVERRULING_NATS
    return shows_steps if abs(nats) >= needed_nats else None


def choose_responses(
    counts: Counts,
    modes: NDArray[np.int64],
    is_clean: NDArray[np.bool_],
    usual: ResponseCurve,
) -> list[BandResponse]:
    """One for each solar band, and for each mode that it was in.

    `modes` are (band, line). `usual` is expected where a mode is not sent, or not understood.
    Only the lines that are `is_clean` enter the histograms.
    """
    nats = {
        (band, mode): _nats_for_steps(counts[band], is_clean & (modes[band] == mode))
        for band in range(len(counts))
        for mode in np.unique(modes[band]).tolist()
    }
    responses = []
    for (band, mode), own_nats in nats.items():
        # A band that cannot tell goes with the others in its mode.
        pooled_nats = sum(each for (_, other), each in nats.items() if other == mode)
        lines = modes[band] == mode
        expected = CURVE_OF_MODE.get(mode, usual)
        shows_steps = _verdict(own_nats, expected is STEPPED, lines.sum())
        if shows_steps is None:
            shows_steps = _verdict(pooled_nats, expected is STEPPED, lines.sum())
        responses.append(BandResponse(band, lines, mode or None, expected, shows_steps))
    return responses
