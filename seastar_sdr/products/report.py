"""report.json, built here alone from what each stage gave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np

from seastar_sdr.decoder.model import Details
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.timing.timeline import Timeline, iso_text
from seastar_sdr.options import Options
from seastar_sdr.products.doppler import compare_doppler
from seastar_sdr.products.folder import name_for_other
from seastar_sdr.products.signal_series import Series, as_json_list, signal_series
from seastar_sdr.reception_log import InterferenceFinding, Journal, ReceptionLog
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.version import __version__

FORMAT_VERSION = 1

# "pass" is a keyword, so its key cannot be declared in a class.
_Planned = TypedDict("_Planned", {"pass": dict[str, str | float]}, total=False)


class Report(Details, _Planned):
    """docs/outputs.md says what each key means."""

    format_version: int
    software: str
    downlink: str | None
    title: str | None
    spacecraft: str | None
    source: dict[str, Any]
    simulated: bool
    start_time: str | None
    end_time: str | None
    frames: int
    missing: int
    gaps: list[dict[str, str | int | None]]
    corrected_times: int
    median_ebn0_db: float | None
    sync_error_rate: float | None
    interference: list[InterferenceFinding]
    failure: str | None
    warnings: list[str]
    files: list[str]
    other_passes: list[dict[str, Any]]
    signal: Series
    times: NotRequired[list[str | None]]
    scan_index: NotRequired[list[int]]
    carrier_offset_ppm: NotRequired[float]
    spectrum_mirrored: NotRequired[bool]
    bridged_lines: NotRequired[int]


@dataclass(frozen=True)
class ReportInputs:
    """What the reports of all passes in one input share."""

    reception_log: ReceptionLog
    journal: Journal
    options: Options
    elements: Sequence[Elements]
    passes: Sequence[ReceivedPass]
    """All that the input held, the main one first."""


@dataclass(frozen=True)
class Written:
    """How the writing of a pass's products has gone so far."""

    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failure: str | None = None
    bridged_lines: int | None = None
    """None until a composite has been made."""


def build_report(
    inputs: ReportInputs, satellite_pass: ReceivedPass | None, written: Written
) -> Report:
    """The report of one pass, or of a reception that gave none."""
    log = inputs.reception_log
    signal = signal_series(log, satellite_pass, is_only_pass=len(inputs.passes) < 2)
    ebn0_db = [value for value in signal["ebn0_db"] if value is not None]
    # Every key that is always there is set here, in the order in which it is written.
    report: Report = {
        "format_version": FORMAT_VERSION,
        "software": f"seastar-sdr {__version__}",
        "downlink": None,
        "title": None,
        "spacecraft": None,
        "source": _source(log, inputs.journal.notes),
        "simulated": any("our simulator" in note for note in inputs.journal.notes),
        "start_time": None,
        "end_time": None,
        "frames": 0,
        "missing": 0,
        "gaps": [],
        "corrected_times": 0,
        "median_ebn0_db": round(float(np.median(ebn0_db)), 2) if ebn0_db else None,
        "sync_error_rate": None,
        "interference": list(log.interference),
        "failure": log.failure or written.failure,
        "warnings": [*inputs.journal.warnings, *log.warnings],
        "files": [],
        "other_passes": [],
        "signal": signal,
    }
    if satellite_pass:
        _add_pass(report, satellite_pass)
        _add_frame_files_and_other_passes(report, satellite_pass, inputs.passes)
        _add_doppler(report, satellite_pass, inputs)
    report["warnings"] += written.warnings
    report["files"] += written.files
    if written.bridged_lines is not None:
        report["bridged_lines"] = written.bridged_lines
    if planned := inputs.options.planned:
        report["pass"] = {
            "satellite": planned.elements.name,
            "aos": iso_text(planned.aos_s),
            "los": iso_text(planned.los_s),
            "peak_elevation_deg": round(planned.peak_elevation_deg, 1),
        }
    return report


def _source(log: ReceptionLog, notes: list[str]) -> dict[str, Any]:
    source: dict[str, Any] = {"name": log.name}
    if log.samples is not None:
        source |= vars(log.samples)
        source["duration_s"] = round(log.samples.duration_s, 6)
        source["start_time"] = iso_text(log.clock.start.timestamp()) if log.clock else None
    source["notes"] = notes
    return source


def _add_pass(report: Report, satellite_pass: ReceivedPass) -> None:
    store, summary = satellite_pass.store, satellite_pass.summary
    if downlink := satellite_pass.downlink:
        report["downlink"] = downlink.name
        report["title"] = downlink.title
    report["spacecraft"] = summary.spacecraft
    report["simulated"] |= summary.is_simulated
    report["frames"] = len(store)
    if sync_bits := int(store.sync_bits.sum()):
        report["sync_error_rate"] = int(store.sync_errors.sum()) / sync_bits
    if summary.why_foreign:
        report["failure"] = summary.why_foreign
    report["warnings"] += summary.warnings
    report.update(summary.details)  # type: ignore[typeddict-item]
    if summary.timeline:
        _add_times(report, summary.timeline)


def _add_times(report: Report, timeline: Timeline) -> None:
    gaps = timeline.gaps()
    report["start_time"] = timeline.text(0)
    report["end_time"] = timeline.text(-1)
    report["missing"] = sum(missing for _, missing in gaps)
    report["gaps"] = [{"before": timeline.text(line), "missing": missing} for line, missing in gaps]
    report["corrected_times"] = int(timeline.corrected.sum())
    report["times"] = timeline.texts
    report["scan_index"] = timeline.scan_index.tolist()


def _add_frame_files_and_other_passes(
    report: Report, satellite_pass: ReceivedPass, passes: Sequence[ReceivedPass]
) -> None:
    """The main pass's folder holds the frames of all passes, and only its report lists the others."""
    is_main = satellite_pass.store is passes[0].store
    others = passes[1:] if is_main else []
    frame_files = [each.store.layout.file_name for each in (satellite_pass, *others)]
    report["files"] = list(dict.fromkeys(frame_files))
    for other in others:
        timeline = other.summary.timeline
        entry = {
            "folder": name_for_other(other, passes),
            "downlink": other.downlink.name if other.downlink else None,
            "spacecraft": other.summary.spacecraft,
            "start_time": timeline.text(0) if timeline else None,
            "end_time": timeline.text(-1) if timeline else None,
            "frames": len(other.store),
        }
        report["other_passes"].append(entry)


def _add_doppler(report: Report, satellite_pass: ReceivedPass, inputs: ReportInputs) -> None:
    site, signal = inputs.options.site, report["signal"]
    if site is None:
        return
    time_s = np.array(signal["time_s"], np.float64)
    carrier_hz = np.array(signal["carrier_offset_hz"], np.float64)
    doppler = compare_doppler(
        inputs.reception_log, satellite_pass, time_s, carrier_hz, site, inputs.elements
    )
    if doppler.warning:
        report["warnings"].append(doppler.warning)
    if doppler.predicted_hz is not None:
        signal["predicted_doppler_hz"] = as_json_list(doppler.predicted_hz, 1)
        report["carrier_offset_ppm"] = doppler.offset_ppm
        report["spectrum_mirrored"] = doppler.is_mirrored
