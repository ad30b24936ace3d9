"""Fit the matched filter to the pulse as it really arrives: echoed, or cut by a radio's filter.

The filter's outputs at quarter bits are explained by the bits around, as they were decided. The
best mixture of those outputs follows from that model. Fitting the mixture to the bits directly
would learn the picture too, whose bits foretell each other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from demod.pm.matched_filter import MIXTURE_REACH_BITS, MIXTURE_STEPS, PLAIN, MatchedFilter, Mixture
from demod.pm.soft_decisions import LLR_STEPS_PER_NAT

_STRETCH_BITS = 256
_MIN_STRETCHES = 4
_MODEL_REACH_BITS = MIXTURE_REACH_BITS + 4
_PHASE_BITS = 48
_RIDGE = 3e-4
# Only the real part decides, but the phase is tracked on both.
_IMAGINARY_WEIGHT = 0.03


@dataclass(frozen=True)
class EqualiserFit:
    equaliser_taps: Mixture
    ebn0: float
    ebn0_now: float
    ebn0_plain: float
    """All three count what other bits leave behind as noise."""


def _as_real(equaliser_taps: Mixture) -> NDArray[np.float64]:
    return np.array(equaliser_taps, np.complex128).conj().view(np.float64)


def _examples(
    matched: MatchedFilter, first: float, period: float, llr: NDArray[np.int8], stretches: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]] | None:
    """For some of the bits: the outputs around each, as I and Q, and the expected bits around."""
    reach, length = _MODEL_REACH_BITS, _STRETCH_BITS + _PHASE_BITS
    stretches = min(stretches, llr.size // length)
    if stretches < _MIN_STRETCHES:
        return None
    starts = np.linspace(0, llr.size - length, stretches).astype(int)
    bits = np.tanh(llr[starts[:, None] + np.arange(length)] / np.float32(2 * LLR_STEPS_PER_NAT))
    sureness = np.abs(bits).mean(axis=1)
    # Stretches under a burst, or outside the signal, say nothing about the path.
    is_sure = sureness > 0.96 * np.sort(sureness)[3 * stretches // 4]
    starts, bits = starts[is_sure], bits[is_sure]
    outputs = matched.between_bits(first + starts * period, period, length)
    totals = np.cumsum(outputs[:, ::MIXTURE_STEPS] * bits, axis=1)
    phasors = totals[:, _PHASE_BITS:] - totals[:, :-_PHASE_BITS]
    phasors = phasors.conj() / (np.abs(phasors) + np.float32(1e-20))
    edge = _PHASE_BITS // 2
    near = sliding_window_view(outputs, len(PLAIN), axis=1)[:, ::MIXTURE_STEPS]
    near = near[:, edge - MIXTURE_REACH_BITS :][:, :_STRETCH_BITS] * phasors[..., None]
    known = sliding_window_view(bits, 2 * reach + 1, axis=1)[:, edge - reach :][:, :_STRETCH_BITS]
    near = np.ascontiguousarray(near.reshape(-1, len(PLAIN)))
    return near.view(np.float32), known.reshape(-1, 2 * reach + 1)


def fit_mixture(
    matched: MatchedFilter,
    first: float,
    period: float,
    llr: NDArray[np.int8],
    now: Mixture | None,
    stretches: int,
) -> EqualiserFit | None:
    """From bits of which the first is centred on sample `first`. None if they vary too little."""
    if (examples := _examples(matched, first, period, llr, stretches)) is None:
        return None
    outputs, bits = examples
    count = len(bits)
    among_bits = (bits.T @ bits).astype(np.float64) / count
    np.fill_diagonal(among_bits, 1)
    if np.linalg.eigvalsh(among_bits)[0] < 0.05:
        return None
    with_bits = (bits.T @ outputs).astype(np.float64) / count
    pulses = np.linalg.solve(among_bits, with_bits)
    # As it would be if the bits were random.
    covariance = (outputs.T @ outputs).astype(np.float64) / count + pulses.T @ (pulses - with_bits)
    pulse = pulses[_MODEL_REACH_BITS]
    quarter_turn = np.kron(np.eye(len(PLAIN)), [[0, 1], [-1, 0]])
    costs = covariance + _IMAGINARY_WEIGHT * quarter_turn @ covariance @ quarter_turn.T
    costs += np.eye(pulse.size) * (_RIDGE * pulse[len(PLAIN) - 1] ** 2 + 1e-20)
    best = np.linalg.solve(costs, pulse)

    def ebn0(weights: NDArray[np.float64]) -> float:
        wanted = float(weights @ pulse) ** 2
        return wanted / max(2 * (float(weights @ covariance @ weights) - wanted), 1e-30)

    equaliser_taps = tuple(
        (best / (np.abs(best).max() + 1e-30)).view(np.complex128).conj().tolist()
    )
    # A fit flatters itself by about one example for each weight, and then does that much worse.
    honest = ebn0(best) * (1 - 1.5 * pulse.size / count)
    return EqualiserFit(equaliser_taps, honest, ebn0(_as_real(now or PLAIN)), ebn0(_as_real(PLAIN)))
