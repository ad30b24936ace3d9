"""report.json, built here alone from what each stage gave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.model import Details
from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.decoder.timing.timeline import iso_text
from seastar_sdr.options import Options
from seastar_sdr.products.doppler import Doppler, compare_doppler
from seastar_sdr.products.folder import name_for_other
from seastar_sdr.reception_log import InterferenceFinding, Journal, ReceptionLog
from seastar_sdr.tracking.orbit import Elements
from seastar_sdr.version import __version__

FORMAT_VERSION = 1

Series = dict[str, list[float | None]]
# "pass" is a keyword, so its key cannot be declared in a class.
_Planned = TypedDict("_Planned", {"pass": dict[str, str | float]}, total=False)


class Report(Details, _Planned):
    format_version: int
    software: str
    downlink: str | None
    title: str | None
    spacecraft: str | None
    source: dict[str, Any]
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


@dataclass(frozen=True)
class Facts:
    reception_log: ReceptionLog
    journal: Journal
    options: Options
    elements: Sequence[Elements]
    passes: Sequence[ReceivedPass]
    """All that the input held, the main one first."""
    satellite_pass: ReceivedPass | None


@dataclass(frozen=True)
class Written:
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failure: str | None = None


def _listed(values: NDArray[Any], digits: int) -> list[float | None]:
    return [round(value, digits) if np.isfinite(value) else None for value in values.tolist()]


def _signal(
    reception_log: ReceptionLog, satellite_pass: ReceivedPass | None, is_alone: bool
) -> Series:
    """One row for each second of the input that held a signal or a frame."""
    block_s, carrier_hz, ebn0 = np.array(reception_log.signal_log).reshape(-1, 3).T
    frame_s: NDArray[Any] = np.zeros(0)
    errors = bits = np.zeros(0, np.int64)
    if satellite_pass:
        store, timeline = satellite_pass.store, satellite_pass.summary.timeline
        frame_s, errors, bits = store.arrivals_s, store.sync_errors, store.sync_bits
        if not is_alone:
            own = (block_s > frame_s[0] - 0.1) & (
                block_s < frame_s[-1] + satellite_pass.frame_s + 0.1
            )
            block_s, carrier_hz, ebn0 = block_s[own], carrier_hz[own], ebn0[own]
        if np.isnan(frame_s).any():
            by_frame = timeline is not None and timeline.scan_index.size == len(store)
            index = timeline.scan_index if timeline and by_frame else np.arange(len(store))
            frame_s = index * satellite_pass.frame_s
    whole_s = np.concatenate([block_s, frame_s]).astype(np.int64)
    seconds, rows = np.unique(whole_s, return_inverse=True)
    block_rows, frame_rows = rows[: block_s.size], rows[block_s.size :]

    def ratio(rows: NDArray[np.int64], top: Any, bottom: Any = None) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            return np.bincount(rows, top, seconds.size) / np.bincount(rows, bottom, seconds.size)

    time_s = ratio(block_rows, block_s)
    return {
        "time_s": _listed(np.where(np.isnan(time_s), seconds + 0.5, time_s), 3),
        "carrier_offset_hz": _listed(ratio(block_rows, carrier_hz), 1),
        "ebn0_db": _listed(10 * np.log10(np.maximum(ratio(block_rows, ebn0), 1e-3)), 2),
        "sync_error_rate": _listed(ratio(frame_rows, errors, bits), 6),
    }


def _source(reception_log: ReceptionLog, notes: list[str]) -> dict[str, Any]:
    if reception_log.samples is None:
        return {"name": reception_log.name, "notes": notes}
    start = reception_log.clock and iso_text(reception_log.clock.start.timestamp())
    length = {"start_time": start, "duration_s": round(reception_log.samples.duration_s, 6)}
    return {"name": reception_log.name, **vars(reception_log.samples), **length, "notes": notes}


def _other_pass(satellite_pass: ReceivedPass, passes: Sequence[ReceivedPass]) -> dict[str, Any]:
    timeline = satellite_pass.summary.timeline
    return {
        "folder": name_for_other(satellite_pass, passes),
        "downlink": satellite_pass.kind and satellite_pass.kind.name,
        "spacecraft": satellite_pass.summary.spacecraft,
        "start_time": timeline and timeline.text(0),
        "end_time": timeline and timeline.text(-1),
        "frames": len(satellite_pass.store),
    }


def build_report(facts: Facts, written: Written) -> Report:
    reception_log, satellite_pass, site = (
        facts.reception_log,
        facts.satellite_pass,
        facts.options.site,
    )
    kind, summary, store = (
        (satellite_pass.kind, satellite_pass.summary, satellite_pass.store)
        if satellite_pass
        else (None, None, None)
    )
    timeline, signal, doppler = (
        summary and summary.timeline,
        _signal(reception_log, satellite_pass, len(facts.passes) < 2),
        Doppler(),
    )
    if satellite_pass and site:
        time_s, carrier_hz = np.array([signal["time_s"], signal["carrier_offset_hz"]], np.float64)
        doppler = compare_doppler(
            reception_log, satellite_pass, time_s, carrier_hz, site, facts.elements
        )
    sync_bits = int(store.sync_bits.sum()) if store else 0
    ebn0_db = [value for value in signal["ebn0_db"] if value is not None]
    gaps = timeline.gaps() if timeline else []
    warnings = facts.journal.warnings, reception_log.warnings, summary.warnings if summary else ()
    others = (
        facts.passes[1:] if satellite_pass and satellite_pass.store is facts.passes[0].store else ()
    )
    report: Report = {
        "format_version": FORMAT_VERSION,
        "software": f"seastar-sdr {__version__}",
        "downlink": kind.name if kind else None,
        "title": kind.title if kind else None,
        "spacecraft": summary.spacecraft if summary else None,
        "source": _source(reception_log, facts.journal.notes),
        "start_time": timeline.text(0) if timeline else None,
        "end_time": timeline.text(-1) if timeline else None,
        "frames": len(store or ()),
        "missing": sum(missing for _, missing in gaps),
        "gaps": [{"before": timeline.text(line), "missing": n} for line, n in gaps if timeline],
        "corrected_times": int(timeline.corrected.sum()) if timeline else 0,
        "median_ebn0_db": round(float(np.median(ebn0_db)), 2) if ebn0_db else None,
        "sync_error_rate": int(store.sync_errors.sum()) / sync_bits
        if store and sync_bits
        else None,
        "interference": list(reception_log.interference),
        "failure": (summary.foreign if summary else None)
        or reception_log.failure
        or written.failure,
        "warnings": [
            text for each in (*warnings, doppler.warnings, written.warnings) for text in each
        ],
        "files": [
            *dict.fromkeys(
                each.store.layout.file_name for each in (satellite_pass, *others) if each
            ),
            *written.files,
        ],
        "other_passes": [_other_pass(each, facts.passes) for each in others],
        "signal": signal,
    }
    if summary:
        report.update(summary.details)  # type: ignore[typeddict-item]
    if timeline:
        report["times"] = timeline.texts
        report["scan_index"] = timeline.scan_index.tolist()
    if doppler.predicted_hz is not None:
        signal["predicted_doppler_hz"] = _listed(doppler.predicted_hz, 1)
        report["carrier_offset_ppm"] = doppler.offset_ppm
        report["spectrum_mirrored"] = doppler.is_mirrored
    if planned := facts.options.planned:
        report["pass"] = {
            "satellite": planned.elements.name,
            "aos": iso_text(planned.aos_s),
            "los": iso_text(planned.los_s),
            "peak_elevation_deg": round(planned.peak_elevation_deg, 1),
        }
    return report
