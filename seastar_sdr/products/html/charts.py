"""The charts of the report page, as SVG."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.model import Swath
from seastar_sdr.products.maps.geography import draw_geography
from seastar_sdr.products.maps.projection import Extent, centred_projection, longest_pass

_SIZE_IN = (4.6, 2.7)
_BLUE = "#1763a6"
_ORANGE = "#d9730d"
_COAST_COLOUR = "#333333"

# The report has a point a second, so a longer wait is a gap in reception.
_GAP_S = 2.5
# With fewer points than this each is marked, since a lone one would draw no line.
_FEW_POINTS = 60
# The least that an axis spans, so that a steady signal looks steady.
_MIN_SPAN_DB = 4
_MIN_SPAN_PERCENT = 0.1

_TRACK_POINTS = 100
# The track's map has the chart's shape. It reaches a little beyond the track's ends, and is always
# large enough for a swath's width.
_TRACK_ASPECT = 1.7
_TRACK_MARGIN_FACTOR = 1.15
_TRACK_MARGIN_M = 6e5
_MIN_HALF_HEIGHT_M = 1.3e6


def _span_some_decibels(axes: Axes) -> None:
    low, high = axes.get_ylim()
    if high - low < _MIN_SPAN_DB:
        middle = (low + high) / 2
        axes.set_ylim(middle - _MIN_SPAN_DB / 2, middle + _MIN_SPAN_DB / 2)


def _start_at_zero_percent(axes: Axes) -> None:
    _, high = axes.get_ylim()
    axes.set_ylim(0, max(high, _MIN_SPAN_PERCENT))


@dataclass(frozen=True)
class _Chart:
    title: str
    label: str
    key: str
    """Of its values in the report's `signal`."""
    factor: float = 1.0
    """From the report's units to the label's."""
    predicted_key: str | None = None
    set_limits: Callable[[Axes], None] | None = None


_CHARTS = (
    _Chart("Signal quality", "Eb/N0 (dB)", "ebn0_db", set_limits=_span_some_decibels),
    _Chart(
        "Doppler",
        "Carrier offset (kHz)",
        "carrier_offset_hz",
        factor=1e-3,
        predicted_key="predicted_doppler_hz",
    ),
    _Chart(
        "Bit errors",
        "Sync bits wrong (%)",
        "sync_error_rate",
        factor=100,
        set_limits=_start_at_zero_percent,
    ),
)


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _draw(chart: _Chart, signal: dict[str, Any]) -> bytes:
    figure = Figure(figsize=_SIZE_IN, layout="constrained")
    axes = figure.subplots()
    time_s = signal["time_s"]
    # None becomes NaN.
    measured = np.array(signal[chart.key], np.float64) * chart.factor
    # A NaN at each gap keeps the line from bridging it.
    gaps = np.flatnonzero(np.diff(time_s) > _GAP_S) + 1
    with_gaps = np.insert([time_s, measured], gaps, np.nan, axis=1)
    marker = "." if len(time_s) < _FEW_POINTS else ""
    axes.plot(*with_gaps, marker=marker, color=_BLUE, label="measured")
    if chart.predicted_key in signal:
        predicted = np.array(signal[chart.predicted_key], np.float64) * chart.factor
        axes.plot(time_s, predicted, "--", color=_ORANGE, label="predicted")
        axes.legend(frameon=False)
    if chart.set_limits:
        chart.set_limits(axes)
    axes.set(xlabel="Seconds into the input", ylabel=chart.label)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    return _svg(figure)


def signal_charts(signal: dict[str, Any]) -> dict[str, bytes]:
    """By title, for whatever was measured."""
    return {
        chart.title: _draw(chart, signal)
        for chart in _CHARTS
        if any(value is not None for value in signal[chart.key])
    }


def _round_the_edge(grid: Grid, lines: NDArray[np.int64]) -> Grid:
    """Down the first pixels, along the last line, up the last pixels and back along the first line."""
    return np.concatenate(
        [grid[lines, 0], grid[lines[-1], :], grid[lines[::-1], -1], grid[lines[0], ::-1]]
    )


def _extent_around(x_m: Grid, y_m: Grid) -> Extent:
    needed_x_m = _TRACK_MARGIN_FACTOR * np.abs(x_m).max() + _TRACK_MARGIN_M
    needed_y_m = _TRACK_MARGIN_FACTOR * np.abs(y_m).max() + _TRACK_MARGIN_M
    half_height_m = max(_MIN_HALF_HEIGHT_M, needed_y_m, needed_x_m / _TRACK_ASPECT)
    half_width_m = _TRACK_ASPECT * half_height_m
    return Extent(-half_width_m, half_width_m, -half_height_m, half_height_m)


def ground_track(swath: Swath) -> bytes | None:
    """A small map of the track and the swath's outline. None if no line has a position."""
    if swath.viewing is None:
        return None
    lines = longest_pass(swath.viewing, swath.timeline)
    if lines.size == 0:
        return None
    lines = np.append(lines[:: max(lines.size // _TRACK_POINTS, 1)], lines[-1])
    geometry = swath.viewing.coarse_geometry
    latitude_deg, longitude_deg = geometry.track[lines].T
    projection = centred_projection(latitude_deg, longitude_deg)
    x_m, y_m = projection(longitude_deg, latitude_deg)
    edge_longitude_deg = _round_the_edge(geometry.longitude, lines)
    edge_latitude_deg = _round_the_edge(geometry.latitude, lines)
    outline_m = np.array(projection(edge_longitude_deg, edge_latitude_deg))
    outline_m = outline_m[:, np.isfinite(outline_m).all(axis=0)]

    figure = Figure(figsize=_SIZE_IN)
    axes = figure.add_axes((0.005, 0.005, 0.99, 0.99))
    axes.fill(*outline_m, color=_BLUE, alpha=0.2, linewidth=0.5)
    axes.plot(x_m, y_m, color=_ORANGE, linewidth=2, marker="o", markevery=[0], markersize=4)
    draw_geography(axes, projection, _extent_around(x_m, y_m), _COAST_COLOUR, detailed=False)
    return _svg(figure)
