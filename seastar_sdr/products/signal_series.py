"""The entry `signal` of report.json: how reception went, second by second."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.passes import ReceivedPass
from seastar_sdr.reception_log import ReceptionLog

Series = dict[str, list[float | None]]

# The demodulator's blocks up to this far outside a pass's frames still belong to that pass.
_PASS_MARGIN_S = 0.1
# This is −30 dB. An estimate of Eb/N0 can be zero or less, which has no logarithm.
_LEAST_EBN0 = 1e-3


def as_json_list(values: NDArray[Any], digits: int) -> list[float | None]:
    """JSON has no NaN, so an unknown value becomes null."""
    return [round(value, digits) if np.isfinite(value) else None for value in values.tolist()]


def signal_series(
    reception_log: ReceptionLog, satellite_pass: ReceivedPass | None, is_only_pass: bool
) -> Series:
    """Each list has an entry for each second of the input that held a signal or a frame."""
    blocks = np.array(reception_log.signal_log).reshape(-1, 3)
    frame_s: NDArray[Any] = np.zeros(0)
    sync_errors = sync_bits = np.zeros(0, np.int64)
    if satellite_pass:
        frame_s = _frame_times_s(satellite_pass)
        sync_errors = satellite_pass.store.sync_errors
        sync_bits = satellite_pass.store.sync_bits
        if not is_only_pass:
            blocks = blocks[_is_during(satellite_pass, blocks[:, 0])]
    block_s, carrier_hz, ebn0 = blocks.T

    whole_s = np.concatenate([block_s, frame_s]).astype(np.int64)
    seconds, rows = np.unique(whole_s, return_inverse=True)
    block_rows, frame_rows = np.split(rows, [block_s.size])

    def sum_by_second(rows: NDArray[np.int64], values: NDArray[Any] | None) -> NDArray[Any]:
        return np.bincount(rows, values, seconds.size)

    # A second with no block, or no frame, gives 0 / 0, which is NaN as it should be.
    with np.errstate(invalid="ignore"):
        block_counts = sum_by_second(block_rows, None)
        mean_time_s = sum_by_second(block_rows, block_s) / block_counts
        mean_carrier_hz = sum_by_second(block_rows, carrier_hz) / block_counts
        mean_ebn0 = sum_by_second(block_rows, ebn0) / block_counts
        error_rates = sum_by_second(frame_rows, sync_errors) / sum_by_second(frame_rows, sync_bits)
    return {
        "time_s": as_json_list(np.where(np.isnan(mean_time_s), seconds + 0.5, mean_time_s), 3),
        "carrier_offset_hz": as_json_list(mean_carrier_hz, 1),
        "ebn0_db": as_json_list(10 * np.log10(np.maximum(mean_ebn0, _LEAST_EBN0)), 2),
        "sync_error_rate": as_json_list(error_rates, 6),
    }


def _is_during(satellite_pass: ReceivedPass, block_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    arrivals_s = satellite_pass.store.arrivals_s
    start_s = arrivals_s[0] - _PASS_MARGIN_S
    end_s = arrivals_s[-1] + satellite_pass.frame_s + _PASS_MARGIN_S
    return np.asarray((block_s > start_s) & (block_s < end_s))


def _frame_times_s(satellite_pass: ReceivedPass) -> NDArray[np.floating]:
    """Seconds into the input. A file of frames has no sample clock, so its frames are counted."""
    store, timeline = satellite_pass.store, satellite_pass.summary.timeline
    if not np.isnan(store.arrivals_s).any():
        return store.arrivals_s
    # Where every frame is one line, the scan index counts the missing frames too.
    if timeline is not None and timeline.scan_index.size == len(store):
        return timeline.scan_index * satellite_pass.frame_s
    return np.arange(len(store)) * satellite_pass.frame_s
