"""The Doppler curve as a witness: a least-squares match of the carrier to the range rate.

    measured(t) = ±predicted(t + lag) + offset + drift * t

The sign is unknown, since I and Q may be exchanged. The offset and a bounded drift are the radio's.
Each lag within 20 minutes is tried, and all that fit about as well as the best are kept. A curve
that fits at no lag says nothing: the recorder may have been retuned, or have followed the carrier.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.decoder.witnesses.track import GroundTrack
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.site import Site

OBJECTION = "the Doppler curve is that of another moment"

# All our imagers send within 0.3% of this.
_CARRIER_HZ = 1702.5e6
# With less of a sweep than this, the curve could be the radio's own drift.
_LEAST_SWEEP_HZ = 5000.0
# A crystal that warms by 1 ppm in three minutes.
_MOST_DRIFT_HZ_PER_S = 10.0
# Root mean squares: what any radio may wander by, and the most that still counts as a fit.
_WANDER_HZ, _WORST_FIT_HZ = 100.0, 400.0
# A station given to the nearest degree moves the curve by up to 8 s.
_TOLERANCE_S = 15.0
_LAGS_S = np.arange(-1200.0, 1201.0, 2.0)
_MOST_POINTS = 200


@dataclass(frozen=True)
class Curve:
    time_s: Array
    """By the same clock as the lines."""
    carrier_hz: Array


def line_arrivals_s(summary: Summary, arrivals_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each frame's time by the sample clock, each line's."""
    return arrivals_s if summary.line_frames is None else arrivals_s[summary.line_frames]


def measured_curve(
    reception_log: ReceptionLog | None, lines_s: Array, time_s: Array
) -> Curve | None:
    """`lines_s` and `time_s` are each line's by the sample clock, and by the spacecraft's."""
    if reception_log is None or not np.isfinite(lines_s).all():
        return None
    block_s, carrier_hz, _ = np.array(reception_log.signal_log).reshape(-1, 3).T
    # Each block is timed by the next line, since the recorder may have stalled in between.
    lines = np.minimum(np.searchsorted(lines_s, block_s), lines_s.size - 1)
    own_s = time_s[lines] + block_s - lines_s[lines]
    is_own = (np.abs(block_s - lines_s[lines]) < 0.5) & (np.abs(own_s - np.median(time_s)) < 1000)
    chosen = np.flatnonzero(is_own)
    chosen = chosen[:: chosen.size // _MOST_POINTS + 1]
    if chosen.size < 20 or np.ptp(np.percentile(carrier_hz[chosen], [5, 95])) < _LEAST_SWEEP_HZ:
        return None
    return Curve(own_s[chosen], carrier_hz[chosen])


def _misfits_hz(differences_hz: Array, time_s: Array) -> Array:
    """For each row, what the radio's offset and drift leave. The worst tenth is left out."""
    elapsed_s = time_s - time_s.mean()
    drifts = differences_hz @ elapsed_s / (elapsed_s @ elapsed_s)
    drifts = np.clip(drifts, -_MOST_DRIFT_HZ_PER_S, _MOST_DRIFT_HZ_PER_S)
    left_hz = differences_hz - drifts[:, None] * elapsed_s
    squares = np.sort(np.square(left_hz - np.median(left_hz, axis=1, keepdims=True)), axis=1)
    return np.asarray(np.sqrt(squares[:, : int(0.9 * time_s.size)].mean(axis=1)))


def testify(curve: Curve | None, site: Site | None, track: GroundTrack, shift: Shift) -> Testimony:
    if curve is None or site is None:
        return Testimony.SILENT
    grid_s = np.arange(curve.time_s.min() + _LAGS_S[0], curve.time_s.max() + _LAGS_S[-1] + 2, 2.0)
    viewing = track.viewing(grid_s, shift)
    shifts_hz = site.look_at(viewing.position_km, viewing.velocity).doppler_hz(_CARRIER_HZ)
    predicted_hz = np.interp(curve.time_s + _LAGS_S[:, None], grid_s, shifts_hz)
    misfits_hz = np.minimum(
        _misfits_hz(curve.carrier_hz - predicted_hz, curve.time_s),
        _misfits_hz(curve.carrier_hz + predicted_hz, curve.time_s),
    )
    if misfits_hz.min() > _WORST_FIT_HZ:
        return Testimony.SILENT
    fitting_lags_s = _LAGS_S[misfits_hz < 2 * misfits_hz.min() + _WANDER_HZ]
    is_near = np.abs(fitting_lags_s) <= _TOLERANCE_S
    if is_near.all():
        return Testimony.CONFIRMS
    # On a short arc, a station a little further from the track looks like another moment.
    if is_near.any() or misfits_hz[np.abs(_LAGS_S) <= _TOLERANCE_S].min() < _WORST_FIT_HZ:
        return Testimony.AGREES
    return Testimony.CONTRADICTS
