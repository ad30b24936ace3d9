"""Lay the measured Doppler over the predicted, and say what they differ by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.witnesses.doppler import line_arrivals_s
from seastar_sdr.errors import ReceiveError
from seastar_sdr.reception_log import ReceptionLog
from seastar_sdr.tracking.earth import Array
from seastar_sdr.tracking.orbit import Elements, nearest
from seastar_sdr.tracking.satellites import find_satellite
from seastar_sdr.tracking.site import Site

_POOR_FIT_HZ = 1500.0


class Doppler(NamedTuple):
    warnings: tuple[str, ...] = ()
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
) -> Doppler:
    samples, spacecraft, kind = (
        reception_log.samples,
        satellite_pass.summary.spacecraft,
        satellite_pass.kind,
    )
    if not (samples and spacecraft and kind and np.isfinite(measured_hz).any()):
        return Doppler()
    satellite, utc_s = find_satellite(spacecraft), _utc_s(reception_log, satellite_pass, time_s)
    if utc_s is None or (elements := nearest(sets, satellite.number, float(utc_s[0]))) is None:
        return Doppler(
            ("Doppler was not predicted: that takes the date, and --tle for this spacecraft.",)
        )
    centre_hz = (
        samples.centre_hz or (satellite if kind.name == satellite.downlink else kind).frequency_hz
    )
    # A carrier far from the listed frequency is on another channel, taken to be the one tuned.
    is_listed = abs(satellite.frequency_hz - centre_hz) < samples.rate_hz / 2
    nominal_hz = satellite.frequency_hz if is_listed else centre_hz
    try:
        look = site.look(elements, utc_s)
    except ReceiveError as error:
        return Doppler((str(error),))
    predicted_hz = look.doppler_hz(nominal_hz) + nominal_hz - centre_hz
    # With I and Q exchanged, the carrier sweeps the other way.
    plain_hz, mirrored_hz = measured_hz - predicted_hz, -measured_hz - predicted_hz
    is_mirrored = bool(np.nanstd(mirrored_hz) + 20 < np.nanstd(plain_hz) / 3)
    differences_hz = mirrored_hz if is_mirrored else plain_hz
    poor_fit = (
        "The measured Doppler does not follow the prediction, so the offset in ppm means little. "
        "Check --lat, --lon, the elements and the clock."
    )
    return Doppler(
        (poor_fit,)
        * bool(np.nanstd(differences_hz) > _POOR_FIT_HZ or look.elevation_deg.max() < -2),
        -predicted_hz if is_mirrored else predicted_hz,
        round(float(np.nanmedian(differences_hz)) / nominal_hz * 1e6, 2),
        is_mirrored,
    )
