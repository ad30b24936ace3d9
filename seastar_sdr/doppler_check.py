"""Lay the measured Doppler over the predicted, and say what they differ by."""

from typing import Any

import numpy as np

from seastar_sdr.decoding import Outcome
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.orbit import Elements, nearest
from seastar_sdr.tracking.satellites import find_satellite
from seastar_sdr.tracking.site import Site

_POOR_FIT_HZ = 1500.0


def _epoch_s(outcome: Outcome) -> float | None:
    """When the input began. The spacecraft's clock is more to be trusted than a file's."""
    store, info = outcome.capture.store, outcome.capture.info
    timeline = outcome.summary.timeline if outcome.summary else None
    if store and timeline and timeline.dated and timeline.time_s.size == len(store):
        return float(np.median(timeline.time_s - store.arrivals_s))
    return info.start_time.timestamp() if info and info.start_time else None


def compare_doppler(outcome: Outcome, site: Site, sets: list[Elements]) -> None:
    """Adds the predicted Doppler to the report, and what the measured one differs from it by."""
    info, report = outcome.capture.info, outcome.report
    signal: dict[str, Any] = report["signal"]
    measured_hz = np.array(signal["carrier_offset_hz"], np.float64)
    if not (info and report["spacecraft"] and np.isfinite(measured_hz).any()):
        return
    satellite, epoch_s = find_satellite(report["spacecraft"]), _epoch_s(outcome)
    if epoch_s is None or (elements := nearest(sets, satellite.number, epoch_s)) is None:
        report["warnings"].append(
            "Doppler was not predicted: that takes the date, and --tle for this spacecraft."
        )
        return
    centre_hz = info.centre_hz or (
        outcome.downlink.frequency_hz
        if report["downlink"] == "dsb" and outcome.downlink
        else satellite.frequency_hz
    )
    # A carrier far from the listed frequency is on another channel, taken to be the one tuned.
    nominal_hz = (
        satellite.frequency_hz
        if abs(satellite.frequency_hz - centre_hz) < info.rate_hz / 2
        else centre_hz
    )
    try:
        look = site.look(elements, epoch_s + np.array(signal["time_s"]))
    except ReceiveError as error:
        report["warnings"].append(str(error))
        return
    predicted_hz = look.doppler_hz(nominal_hz) + nominal_hz - centre_hz
    # With I and Q exchanged, the carrier sweeps the other way.
    plain_hz, mirrored_hz = measured_hz - predicted_hz, -measured_hz - predicted_hz
    is_mirrored = bool(np.nanstd(mirrored_hz) + 20 < np.nanstd(plain_hz) / 3)
    differences_hz = mirrored_hz if is_mirrored else plain_hz
    signal["predicted_doppler_hz"] = np.round(
        -predicted_hz if is_mirrored else predicted_hz, 1
    ).tolist()
    report["carrier_offset_ppm"] = round(float(np.nanmedian(differences_hz)) / nominal_hz * 1e6, 2)
    report["spectrum_mirrored"] = is_mirrored
    if np.nanstd(differences_hz) > _POOR_FIT_HZ or look.elevation_deg.max() < -2:
        report["warnings"].append(
            "The measured Doppler does not follow the prediction, so the offset in ppm means little. "
            "Check --lat, --lon, the elements and the clock."
        )
