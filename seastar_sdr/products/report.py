"""report.json, built here alone from what each stage gave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.basics.heard import Finding, Heard, Journal
from seastar_sdr.basics.version import __version__
from seastar_sdr.decoder.model import Details
from seastar_sdr.decoder.passes import Pass
from seastar_sdr.decoder.timeline import iso_text
from seastar_sdr.options import Options
from seastar_sdr.products.doppler import Doppler, compare_doppler
from seastar_sdr.products.folder import name_for_other
from seastar_sdr.tracking.orbit import Elements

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
    interference: list[Finding]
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
    heard: Heard
    journal: Journal
    options: Options
    elements: Sequence[Elements]
    passes: Sequence[Pass]
    """All that the input held, the main one first."""
    flown: Pass | None


@dataclass(frozen=True)
class Written:
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failure: str | None = None


def _listed(values: NDArray[Any], digits: int) -> list[float | None]:
    return [round(value, digits) if np.isfinite(value) else None for value in values.tolist()]


def _signal(heard: Heard, flown: Pass | None, is_alone: bool) -> Series:
    """One row for each second of the input that held a signal or a frame."""
    block_s, carrier_hz, ebn0 = np.array(heard.signal_log).reshape(-1, 3).T
    frame_s: NDArray[Any] = np.zeros(0)
    errors = bits = np.zeros(0, np.int64)
    if flown:
        store, timeline = flown.store, flown.summary.timeline
        frame_s, errors, bits = store.arrivals_s, store.sync_errors, store.sync_bits
        if not is_alone:
            own = (block_s > frame_s[0] - 0.1) & (block_s < frame_s[-1] + flown.frame_s + 0.1)
            block_s, carrier_hz, ebn0 = block_s[own], carrier_hz[own], ebn0[own]
        if np.isnan(frame_s).any():
            by_frame = timeline is not None and timeline.scan_index.size == len(store)
            index = timeline.scan_index if timeline and by_frame else np.arange(len(store))
            frame_s = index * flown.frame_s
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


def _source(heard: Heard, notes: list[str]) -> dict[str, Any]:
    if heard.samples is None:
        return {"name": heard.name, "notes": notes}
    start = heard.clock and iso_text(heard.clock.start.timestamp())
    length = {"start_time": start, "duration_s": round(heard.samples.duration_s, 6)}
    return {"name": heard.name, **vars(heard.samples), **length, "notes": notes}


def _other_pass(flown: Pass, passes: Sequence[Pass]) -> dict[str, Any]:
    timeline = flown.summary.timeline
    return {
        "folder": name_for_other(flown, passes),
        "downlink": flown.kind and flown.kind.name,
        "spacecraft": flown.summary.spacecraft,
        "start_time": timeline and timeline.text(0),
        "end_time": timeline and timeline.text(-1),
        "frames": len(flown.store),
    }


def build_report(facts: Facts, written: Written) -> Report:
    heard, flown, site = facts.heard, facts.flown, facts.options.site
    kind, summary, store = (flown.kind, flown.summary, flown.store) if flown else (None, None, None)
    timeline, signal, doppler = (
        summary and summary.timeline,
        _signal(heard, flown, len(facts.passes) < 2),
        Doppler(),
    )
    if flown and site:
        time_s, carrier_hz = np.array([signal["time_s"], signal["carrier_offset_hz"]], np.float64)
        doppler = compare_doppler(heard, flown, time_s, carrier_hz, site, facts.elements)
    sync_bits = int(store.sync_bits.sum()) if store else 0
    ebn0_db = [value for value in signal["ebn0_db"] if value is not None]
    gaps = timeline.gaps() if timeline else []
    warnings = facts.journal.warnings, heard.warnings, summary.warnings if summary else ()
    others = facts.passes[1:] if flown and flown.store is facts.passes[0].store else ()
    report: Report = {
        "format_version": FORMAT_VERSION,
        "software": f"seastar-sdr {__version__}",
        "downlink": kind.name if kind else None,
        "title": kind.title if kind else None,
        "spacecraft": summary.spacecraft if summary else None,
        "source": _source(heard, facts.journal.notes),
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
        "interference": list(heard.interference),
        "failure": (summary.foreign if summary else None) or heard.failure or written.failure,
        "warnings": [
            text for each in (*warnings, doppler.warnings, written.warnings) for text in each
        ],
        "files": [
            *dict.fromkeys(each.store.layout.file_name for each in (flown, *others) if each),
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
