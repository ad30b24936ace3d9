"""The Doppler curve as a witness: a grid search for the lag, scored by a trimmed RMS error.

    measured(t) = ±predicted(t + lag) + offset + drift * t

The sign is unknown, since I and Q may be exchanged. The offset and a bounded drift are the radio's.
Each lag within 20 minutes is tried, and all that fit about as well as the best are kept. A curve
that fits at no lag says nothing: the recorder may have been retuned, or have followed the carrier.
The drift is a least-squares slope and the offset a median, and the worst residuals are left out.

In: the carrier's frequency in Hz against time, the station and the orbit. Out: a testimony.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Summary
from seastar_sdr.decoder.witnesses.overview import MAX_FROM_MIDDLE_S
from seastar_sdr.decoder.witnesses.testimony import Shift, Testimony
from seastar_sdr.decoder.witnesses.track import GroundTrack
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.site import Site

OBJECTION = "the Doppler curve is that of another moment"

# Every curve is scaled to this carrier, since a radio's errors are in proportion to it too.
_CARRIER_HZ = 1702.5e6
# With less of a sweep than this, the curve could be the radio's own drift. It is measured between
# percentiles, so that a few false readings make none.
_MIN_SWEEP_HZ = 5000.0
_SWEEP_PERCENTILES = (5, 95)
# Fewer points cannot outvote false readings, and more would only take time.
_MIN_POINTS = 20
_MAX_POINTS = 200
# A block that is further than this from the next line was in a fade, or in another pass.
_MAX_BLOCK_TO_LINE_S = 0.5

# A crystal that warms by 1 ppm in three minutes.
_MAX_DRIFT_HZ_PER_S = 10.0
_KEPT_RESIDUALS_SHARE = 0.9
# The largest RMS error that still counts as a fit. Tuned.
_MAX_FIT_RMS_HZ = 400.0
# A lag fits about as well as the best if its error is within this factor, plus what any radio
# may wander by.
_RIVAL_RMS_FACTOR = 2
_WANDER_RMS_HZ = 100.0
# A station given to the nearest degree moves the curve by up to 8 s.
_TOLERANCE_S = 15.0
_LAG_STEP_S = 2.0
_MAX_LAG_S = 1200.0
_LAGS_S = np.arange(-_MAX_LAG_S, _MAX_LAG_S + _LAG_STEP_S, _LAG_STEP_S)


@dataclass(frozen=True)
class DopplerCurve:
    time_s: Array
    """By the same clock as the lines."""
    carrier_hz: Array


def line_arrivals_s(summary: Summary, arrivals_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each frame's time by the sample clock, each line's."""
    return arrivals_s if summary.line_frames is None else arrivals_s[summary.line_frames]


def measured_curve(
    reception_log: ReceptionLog | None, lines_s: Array, time_s: Array, nominal_hz: float
) -> DopplerCurve | None:
    """`lines_s` and `time_s` are each line's by the sample clock, and by the spacecraft's."""
    if reception_log is None or not np.isfinite(lines_s).all():
        return None
    block_s, carrier_hz, _ = np.array(reception_log.signal_log).reshape(-1, 3).T
    carrier_hz = carrier_hz * (_CARRIER_HZ / nominal_hz)
    # Each block is timed by the next line, since the recorder may have stalled in between.
    next_lines = np.minimum(np.searchsorted(lines_s, block_s), lines_s.size - 1)
    spacecraft_s = time_s[next_lines] + block_s - lines_s[next_lines]
    is_beside_line = np.abs(block_s - lines_s[next_lines]) < _MAX_BLOCK_TO_LINE_S
    is_in_pass = np.abs(spacecraft_s - np.median(time_s)) < MAX_FROM_MIDDLE_S
    blocks = np.flatnonzero(is_beside_line & is_in_pass)
    blocks = blocks[:: blocks.size // _MAX_POINTS + 1]
    if blocks.size < _MIN_POINTS:
        return None
    if np.ptp(np.percentile(carrier_hz[blocks], _SWEEP_PERCENTILES)) < _MIN_SWEEP_HZ:
        return None
    return DopplerCurve(spacecraft_s[blocks], carrier_hz[blocks])


def _trimmed_rms_hz(differences_hz: Array, time_s: Array) -> Array:
    """For each row of (lag, point): the error that the radio's offset and drift do not explain."""
    elapsed_s = time_s - time_s.mean()
    drifts_hz_per_s = differences_hz @ elapsed_s / (elapsed_s @ elapsed_s)
    drifts_hz_per_s = np.clip(drifts_hz_per_s, -_MAX_DRIFT_HZ_PER_S, _MAX_DRIFT_HZ_PER_S)
    detrended_hz = differences_hz - drifts_hz_per_s[:, None] * elapsed_s
    residuals_hz = detrended_hz - np.median(detrended_hz, axis=1, keepdims=True)
    squares = np.sort(np.square(residuals_hz), axis=1)
    kept = int(_KEPT_RESIDUALS_SHARE * time_s.size)
    return np.asarray(np.sqrt(squares[:, :kept].mean(axis=1)))


def _rms_by_lag_hz(curve: DopplerCurve, site: Site, track: GroundTrack, shift: Shift) -> Array:
    """With whichever sign fits better."""
    first_s = curve.time_s.min() - _MAX_LAG_S
    last_s = curve.time_s.max() + _MAX_LAG_S
    grid_s = np.arange(first_s, last_s + _LAG_STEP_S, _LAG_STEP_S)
    viewing = track.viewing(grid_s, shift)
    doppler_hz = site.look_at(viewing.position_km, viewing.velocity).doppler_hz(_CARRIER_HZ)
    predicted_hz = np.interp(curve.time_s + _LAGS_S[:, None], grid_s, doppler_hz)
    return np.minimum(
        _trimmed_rms_hz(curve.carrier_hz - predicted_hz, curve.time_s),
        _trimmed_rms_hz(curve.carrier_hz + predicted_hz, curve.time_s),
    )


def testify(
    curve: DopplerCurve | None, site: Site | None, track: GroundTrack, shift: Shift
) -> Testimony:
    if curve is None or site is None:
        return Testimony.SILENT
    rms_hz = _rms_by_lag_hz(curve, site, track, shift)
    if rms_hz.min() > _MAX_FIT_RMS_HZ:
        return Testimony.SILENT
    is_among_best = rms_hz < _RIVAL_RMS_FACTOR * rms_hz.min() + _WANDER_RMS_HZ
    is_small_lag = np.abs(_LAGS_S) <= _TOLERANCE_S
    if is_small_lag[is_among_best].all():
        return Testimony.CONFIRMS
    # On a short arc, a station a little further from the track looks like another moment.
    if is_small_lag[is_among_best].any() or rms_hz[is_small_lag].min() < _MAX_FIT_RMS_HZ:
        return Testimony.AGREES
    return Testimony.CONTRADICTS
