"""Compare the measured carrier with the Doppler curve that the orbit predicts.

    measured(t) = doppler(t) + (nominal − centre) + oscillator error

The median of what is left after the prediction is the oscillators' error, which is given in ppm.
If the negated measurement fits far better, I and Q are exchanged. All frequencies are in Hz from
the centre of the recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.witnesses.doppler import line_arrivals_s
from seastar_sdr.errors import ReceiveError
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.orbit import Elements, nearest
from seastar_sdr.tracking.satellites import find_satellite
from seastar_sdr.tracking.site import Site

# The fit is poor if the residual's standard deviation is above this. Tuned on simulation.
_POOR_FIT_HZ = 1500.0
# It is also poor if the satellite never rose above this, which allows for refraction.
_LEAST_ELEVATION_DEG = -2
# The spectrum is mirrored if that leaves a residual so many times smaller. The floor keeps a short,
# flat stretch of the curve from deciding.
_MIRRORED_RATIO, _MIRRORED_FLOOR_HZ = 3, 20


@dataclass(frozen=True)
class DopplerComparison:
    warning: str | None = None
    predicted_hz: Array | None = None
    offset_ppm: float = 0.0
    is_mirrored: bool = False


def _utc_s(
    reception_log: ReceptionLog, satellite_pass: ReceivedPass, time_s: Array
) -> Array | None:
    """Of these moments of the input. The spacecraft's clock is more to be trusted than a file's."""
    timeline = satellite_pass.summary.timeline
    if timeline and timeline.dated:
        lines_s = line_arrivals_s(satellite_pass.summary, satellite_pass.store.arrivals_s)
        # The recorder may have stalled, so each moment is timed by the lines next to it.
        is_sure = ~timeline.is_uncertain
        epochs_s = np.interp(time_s, lines_s[is_sure], (timeline.time_s - lines_s)[is_sure])
        return np.asarray(epochs_s + time_s)
    if reception_log.clock and reception_log.clock.kind in ("utc", "local", "piped"):
        return reception_log.clock.start.timestamp() + time_s
    return None


def compare_doppler(
    reception_log: ReceptionLog,
    satellite_pass: ReceivedPass,
    time_s: Array,
    measured_hz: Array,
    site: Site,
    sets: Sequence[Elements],
) -> DopplerComparison:
    """`time_s` counts from the start of the input. `measured_hz` is NaN where there was no signal."""
    samples = reception_log.samples
    spacecraft = satellite_pass.summary.spacecraft
    downlink = satellite_pass.downlink
    if not (samples and spacecraft and downlink and np.isfinite(measured_hz).any()):
        return DopplerComparison()
    satellite = find_satellite(spacecraft)
    utc_s = _utc_s(reception_log, satellite_pass, time_s)
    elements = None if utc_s is None else nearest(sets, satellite.number, float(utc_s[0]))
    if utc_s is None or elements is None:
        return DopplerComparison(
            "Doppler was not predicted: that takes the date, and --tle for this spacecraft."
        )
    try:
        look = site.look(elements, utc_s)
    except ReceiveError as error:
        return DopplerComparison(str(error))

    listed_hz = satellite.frequencies_hz.get(downlink.name, satellite.frequency_hz)
    centre_hz = samples.centre_hz or satellite.frequencies_hz.get(
        downlink.name, downlink.frequency_hz
    )
    # A carrier far from the listed frequency is on another channel, taken to be the one tuned.
    is_listed = abs(listed_hz - centre_hz) < samples.rate_hz / 2
    nominal_hz = listed_hz if is_listed else centre_hz
    predicted_hz = look.doppler_hz(nominal_hz) + nominal_hz - centre_hz

    residual_hz = measured_hz - predicted_hz
    # With I and Q exchanged, the carrier sweeps the other way.
    mirrored_residual_hz = -measured_hz - predicted_hz
    is_mirrored = bool(
        np.nanstd(mirrored_residual_hz) + _MIRRORED_FLOOR_HZ
        < np.nanstd(residual_hz) / _MIRRORED_RATIO
    )
    if is_mirrored:
        residual_hz = mirrored_residual_hz
        predicted_hz = -predicted_hz

    warning = None
    if np.nanstd(residual_hz) > _POOR_FIT_HZ or look.elevation_deg.max() < _LEAST_ELEVATION_DEG:
        warning = (
            "The measured Doppler does not follow the prediction, so the offset in ppm means little. "
            "Check --lat, --lon, the elements and the clock."
        )
    offset_ppm = round(float(np.nanmedian(residual_hz)) / nominal_hz * 1e6, 2)
    return DopplerComparison(warning, predicted_hz, offset_ppm, is_mirrored)
