"""Decision-directed, fractionally spaced MMSE equaliser, for echoes and narrow radio filters.

Let x be the matched filter's outputs about a bit, at quarter-bit spacing, and b the soft decisions
on the bits about it.

    H = E[b bᵀ]⁻¹ E[b xᵀ]                 the channel, by least squares
    C = E[x xᵀ] + Hᵀ (H - E[b xᵀ])        the covariance that x would have with independent bits
    taps = C⁻¹ h                          the MMSE (Wiener) solution; h is the middle row of H

The textbook fits the taps to the decisions directly. HRPT is not randomised, though, so its bits
predict each other, and such a fit would learn the picture as well as the channel. Since the data is
real, I and Q are separate real inputs, and only the real part of the output is fitted: the
equaliser is widely linear.

In: a block's matched filter, its clock, and its LLRs. Out: 33 complex taps, which `matched_filter`
folds into its own, and the Eb/N0 to be expected. `mitigation` decides whether to use them.
Constants with no reason beside them were tuned on simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from demod.block import Floats, Reals
from demod.pm.matched_filter import (
    EQUALISER_REACH_BITS,
    EQUALISER_TAPS_PER_BIT,
    IDENTITY_TAPS,
    EqualiserTaps,
    MatchedFilter,
)
from demod.pm.soft_decisions import LLR_STEPS_PER_NAT

_TAP_COUNT = len(IDENTITY_TAPS)
# The outermost taps see the echoes of bits that lie further out still.
_CHANNEL_REACH_BITS = EQUALISER_REACH_BITS + 4
# The training data is stretches of this length, spread over the block.
_STRETCH_BITS = 256
_MIN_STRETCHES = 4
# Stretches under a burst, or outside the signal, say nothing of the channel. They are known by a
# mean soft decision below this share of the upper quartile's.
_MIN_CONFIDENCE_SHARE = 0.96
# The carrier phase is removed from the training data by a decision-directed average of this length.
_PHASE_WINDOW_BITS = 48
# E[b bᵀ] has eigenvalues of 1 for random bits. Below this they vary too little, as in an idle field.
_MIN_BIT_EIGENVALUE = 0.05
# Diagonal loading, as a share of the main tap's signal power. Oversampling makes C nearly singular.
_DIAGONAL_LOADING = 3e-4
# Only the real part decides, but the phase is estimated on both, so the other has a small cost.
_QUADRATURE_COST = 0.03
# A fit flatters itself by about one example for each weight, and then does somewhat worse again.
_OVERFITTING_EXAMPLES_PER_WEIGHT = 1.5


@dataclass(frozen=True)
class EqualiserFit:
    """Each Eb/N0 is a ratio, and counts intersymbol interference as noise."""

    taps: EqualiserTaps
    ebn0: float
    """With these taps."""
    current_ebn0: float
    """With the taps that were in use."""
    unequalised_ebn0: float


class _TrainingData(NamedTuple):
    outputs: Floats
    """x, as (example, interleaved I and Q of each tap)."""
    bits: Floats
    """b, as (example, bit), between -1 and 1."""


def _to_weights(taps: EqualiserTaps) -> Reals:
    """The real vector whose dot product with x is the real part of the equaliser's output."""
    return np.array(taps, np.complex128).conj().view(np.float64)


def _to_taps(weights: Reals) -> EqualiserTaps:
    scaled = weights / (np.abs(weights).max() + 1e-30)
    return tuple(scaled.view(np.complex128).conj().tolist())


def _training_data(
    matched: MatchedFilter, first: float, period: float, llr: NDArray[np.int8], stretches: int
) -> _TrainingData | None:
    length = _STRETCH_BITS + _PHASE_WINDOW_BITS
    stretches = min(stretches, llr.size // length)
    if stretches < _MIN_STRETCHES:
        return None
    starts = np.linspace(0, llr.size - length, stretches).astype(int)
    # The expected value of a ±1 bit is tanh(LLR / 2).
    bits = np.tanh(llr[starts[:, None] + np.arange(length)] / np.float32(2 * LLR_STEPS_PER_NAT))
    confidence = np.abs(bits).mean(axis=1)
    is_confident = confidence > _MIN_CONFIDENCE_SHARE * np.sort(confidence)[3 * stretches // 4]
    bits = bits[is_confident]
    outputs = matched.oversampled(first + starts[is_confident] * period, period, length)

    totals = np.cumsum(outputs[:, ::EQUALISER_TAPS_PER_BIT] * bits, axis=1)
    carrier = totals[:, _PHASE_WINDOW_BITS:] - totals[:, :-_PHASE_WINDOW_BITS]
    phasors = carrier.conj() / (np.abs(carrier) + np.float32(1e-20))

    # The examples are the bits that have a whole phase window about them.
    first_example = _PHASE_WINDOW_BITS // 2
    x = sliding_window_view(outputs, _TAP_COUNT, axis=1)[:, ::EQUALISER_TAPS_PER_BIT]
    x = x[:, first_example - EQUALISER_REACH_BITS :][:, :_STRETCH_BITS] * phasors[..., None]
    channel_bits = 2 * _CHANNEL_REACH_BITS + 1
    b = sliding_window_view(bits, channel_bits, axis=1)
    b = b[:, first_example - _CHANNEL_REACH_BITS :][:, :_STRETCH_BITS]
    return _TrainingData(
        outputs=np.ascontiguousarray(x.reshape(-1, _TAP_COUNT)).view(np.float32),
        bits=b.reshape(-1, channel_bits),
    )


def _estimate_channel(data: _TrainingData) -> tuple[Reals, Reals] | None:
    """h and C. None if the bits vary too little."""
    x, b = data
    examples = len(b)
    bit_covariance = (b.T @ b).astype(np.float64) / examples
    # A true bit's square is 1, however doubtful the decision.
    np.fill_diagonal(bit_covariance, 1)
    if np.linalg.eigvalsh(bit_covariance)[0] < _MIN_BIT_EIGENVALUE:
        return None
    cross_covariance = (b.T @ x).astype(np.float64) / examples
    channel = np.linalg.solve(bit_covariance, cross_covariance)
    measured_covariance = (x.T @ x).astype(np.float64) / examples
    covariance = measured_covariance + channel.T @ (channel - cross_covariance)
    return channel[_CHANNEL_REACH_BITS], covariance


def _mmse_weights(pulse: Reals, covariance: Reals) -> Reals:
    times_j = np.kron(np.eye(_TAP_COUNT), [[0, 1], [-1, 0]])
    cost = covariance + _QUADRATURE_COST * times_j @ covariance @ times_j.T
    main_tap_signal = pulse[2 * (_TAP_COUNT // 2)]
    cost += np.eye(pulse.size) * (_DIAGONAL_LOADING * main_tap_signal**2 + 1e-20)
    return np.asarray(np.linalg.solve(cost, pulse), np.float64)


def _predicted_ebn0(weights: Reals, pulse: Reals, covariance: Reals) -> float:
    """What the model gives for these weights. The real part holds half of N0."""
    signal = float(weights @ pulse) ** 2
    total = float(weights @ covariance @ weights)
    return signal / max(2 * (total - signal), 1e-30)


def fit_equaliser(
    matched: MatchedFilter,
    first: float,
    period: float,
    llr: NDArray[np.int8],
    current_taps: EqualiserTaps | None,
    stretches: int,
) -> EqualiserFit | None:
    """`llr[0]` is the bit at sample `first`. None if the bits are too few, or vary too little."""
    data = _training_data(matched, first, period, llr, stretches)
    if data is None:
        return None
    channel = _estimate_channel(data)
    if channel is None:
        return None
    pulse, covariance = channel
    weights = _mmse_weights(pulse, covariance)
    overfitting = _OVERFITTING_EXAMPLES_PER_WEIGHT * weights.size / len(data.bits)
    return EqualiserFit(
        taps=_to_taps(weights),
        ebn0=_predicted_ebn0(weights, pulse, covariance) * (1 - overfitting),
        current_ebn0=_predicted_ebn0(_to_weights(current_taps or IDENTITY_TAPS), pulse, covariance),
        unequalised_ebn0=_predicted_ebn0(_to_weights(IDENTITY_TAPS), pulse, covariance),
    )
