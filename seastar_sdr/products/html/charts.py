"""The charts of the report page, as SVG."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.maps.map_figure import draw_geography
from seastar_sdr.products.maps.projection import centred_projection, longest_pass

_SIZE_IN = (4.6, 2.7)
_BLUE, _ORANGE = "#1763a6", "#d9730d"


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _series(
    time_s: list[float], label: str, measured: list[float | None], predicted: Any = None
) -> bytes:
    figure = Figure(figsize=_SIZE_IN, layout="constrained")
    axes = figure.subplots()
    values = np.array(measured, np.float64)
    # A NaN at each gap keeps the line from bridging it.
    gaps = np.flatnonzero(np.diff(time_s) > 2.5) + 1
    marker = "." if len(time_s) < 60 else ""
    broken = np.insert([time_s, values], gaps, np.nan, axis=1)
    axes.plot(*broken, marker=marker, color=_BLUE, label="measured")
    if predicted is not None:
        axes.plot(time_s, predicted, "--", color=_ORANGE, label="predicted")
        axes.legend(frameon=False)
    low, high = axes.get_ylim()
    if "dB" in label and high - low < 4:
        axes.set_ylim((low + high) / 2 - 2, (low + high) / 2 + 2)
    elif "%" in label:
        axes.set_ylim(0, max(high, 0.1))
    axes.set(xlabel="Seconds into the input", ylabel=label)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    return _svg(figure)


def signal_charts(signal: dict[str, Any]) -> dict[str, bytes]:
    """By title."""

    def scaled(key: str, factor: float) -> list[float | None]:
        return [None if value is None else value * factor for value in signal[key]]

    predicted = scaled("predicted_doppler_hz", 1e-3) if "predicted_doppler_hz" in signal else None
    series = {
        "Signal quality": ("Eb/N0 (dB)", signal["ebn0_db"], None),
        "Doppler": ("Carrier offset (kHz)", scaled("carrier_offset_hz", 1e-3), predicted),
        "Bit errors": ("Sync bits wrong (%)", scaled("sync_error_rate", 100), None),
    }
    return {
        title: _series(signal["time_s"], *entry)
        for title, entry in series.items()
        if any(value is not None for value in entry[1])
    }


def ground_track(swath: Swath) -> bytes | None:
    if swath.viewing is None or (lines := longest_pass(swath.viewing, swath.timeline)).size == 0:
        return None
    geometry = swath.viewing.sketch
    lines = np.append(lines[:: max(lines.size // 100, 1)], lines[-1])
    projection = centred_projection(*geometry.track[lines].T)
    x, y = projection(*geometry.track[lines].T[::-1])
    longitude, latitude = (
        np.concatenate(
            [grid[lines, 0], grid[lines[-1], :], grid[lines[::-1], -1], grid[lines[0], ::-1]]
        )
        for grid in (geometry.longitude, geometry.latitude)
    )
    outline = np.array(projection(longitude, latitude))
    figure = Figure(figsize=_SIZE_IN)
    axes = figure.add_axes((0.005, 0.005, 0.99, 0.99))
    axes.fill(*outline[:, np.isfinite(outline).all(axis=0)], color=_BLUE, alpha=0.2, linewidth=0.5)
    axes.plot(x, y, color=_ORANGE, linewidth=2, marker="o", markevery=[0], markersize=4)
    reach_m = max(1.3e6, 1.15 * np.abs(y).max() + 6e5, (1.15 * np.abs(x).max() + 6e5) / 1.7)
    draw_geography(
        axes,
        projection,
        (-1.7 * reach_m, 1.7 * reach_m, -reach_m, reach_m),
        "#333333",
        detailed=False,
    )
    return _svg(figure)
