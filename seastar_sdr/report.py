"""The contents of report.json."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.capture import Capture
from seastar_sdr.decoder.model import Summary
from seastar_sdr.downlinks import Downlink
from seastar_sdr.folder import REPORT_NAME
from seastar_sdr.version import __version__

FORMAT_VERSION = 1

Report = dict[str, Any]


def _listed(values: NDArray[np.float64], digits: int) -> list[float | None]:
    return [round(value, digits) if np.isfinite(value) else None for value in values.tolist()]


def _iso(time: datetime | None) -> str | None:
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z" if time else None


def _signal(capture: Capture, summary: Summary | None) -> Report:
    """One row for each second of the input that held a signal or a frame."""
    block_s, carrier_hz, ebn0 = np.array(capture.signal_log).reshape(-1, 3).T
    frame_s: NDArray[Any] = np.zeros(0)
    errors = bits = np.zeros(0, np.int64)
    if (store := capture.store) and capture.framing:
        frame_s, errors, bits = store.arrivals_s, store.sync_errors, store.sync_bits
        if capture.info is None:
            timeline = summary.timeline if summary else None
            by_frame = timeline is not None and timeline.scan_index.size == len(store)
            index = timeline.scan_index if timeline and by_frame else np.arange(len(store))
            frame_s = index * (store.layout.frame_bits / capture.framing.bit_rate_hz)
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


def _source(capture: Capture) -> Report:
    source: Report = {"name": capture.name}
    if info := capture.info:
        source |= {
            "rate_hz": info.rate_hz,
            "sample_format": info.sample_format,
            "centre_hz": info.centre_hz,
            "start_time": _iso(info.start_time),
            "duration_s": round(capture.elapsed_s, 6),
            "dropped_samples": capture.dropped_samples,
            "overflows": capture.overflows,
        }
    return source


def build_report(
    capture: Capture, downlink: Downlink | None, summary: Summary | None, warnings: list[str]
) -> Report:
    store, timeline = capture.store, summary.timeline if summary else None
    sync_bits = int(store.sync_bits.sum()) if store else 0
    signal = _signal(capture, summary)
    ebn0_db = [value for value in signal["ebn0_db"] if value is not None]
    gaps = timeline.gaps() if timeline else []
    report: Report = {
        "format_version": FORMAT_VERSION,
        "software": f"seastar-sdr {__version__}",
        "downlink": downlink and downlink.name,
        "title": downlink and downlink.title,
        "spacecraft": summary and summary.spacecraft,
        "source": _source(capture),
        "start_time": timeline and timeline.text(0),
        "end_time": timeline and timeline.text(-1),
        "frames": capture.frames,
        "missing": sum(missing for _, missing in gaps),
        "gaps": [{"before": timeline.text(line), "missing": n} for line, n in gaps]
        if timeline
        else [],
        "corrected_times": int(timeline.corrected.sum()) if timeline else 0,
        "median_ebn0_db": round(float(np.median(ebn0_db)), 2) if ebn0_db else None,
        "sync_error_rate": int(store.sync_errors.sum()) / sync_bits
        if store and sync_bits
        else None,
        "interference": capture.interference.findings(),
        "failure": capture.failure,
        "warnings": warnings,
        "files": [store.layout.file_name] if store else [],
    }
    report |= summary.details if summary else {}
    report["signal"] = signal
    if timeline:
        report["times"] = [timeline.text(line) for line in range(timeline.time_s.size)]
        report["scan_index"] = timeline.scan_index.tolist()
    return report


def write_report(report: Report, folder: Path) -> None:
    """A line per key, so that the long series do not bury the rest."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in report.items()
    )
    (folder / REPORT_NAME).write_text("{\n" + ",\n".join(lines) + "\n}\n")
