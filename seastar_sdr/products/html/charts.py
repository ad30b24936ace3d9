"""The charts of the report page, as SVG. The templates draw them, and this says where things go."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import Viewing
from seastar_sdr.products.html.rendering import render
from seastar_sdr.products.maps.geography import Geography, Points
from seastar_sdr.products.maps.projection import (
    Extent,
    MapGrid,
    centre_of,
    longest_pass,
    projection_about,
)

_WIDTH, _HEIGHT = 460, 270
# The edges of the plotted area.
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 446, 10, 224
_MOST_TICK_STEPS = 6

# The report has a point a second, so a longer wait is a gap in reception.
_GAP_S = 2.5
# With fewer points than this each is marked, since a lone one would draw no line.
_FEW_POINTS = 60
_MIN_SPAN_S = 1

_TRACK_POINTS = 100
# The track's map reaches a little beyond the track's ends, and is always large enough for a swath.
_TRACK_MARGIN_FACTOR = 1.15
_TRACK_MARGIN_M = 6e5
_MIN_HALF_HEIGHT_M = 1.3e6


@dataclass(frozen=True)
class _Chart:
    title: str
    label: str
    key: str
    """Of its values in the report's `signal`."""
    min_span: float
    """The least that its axis spans, so that a steady signal looks steady."""
    factor: float = 1.0
    """From the report's units to the label's."""
    predicted_key: str | None = None
    starts_at_zero: bool = False


_CHARTS = (
    _Chart("Signal quality", "Eb/N0 (dB)", "ebn0_db", min_span=4),
    _Chart(
        "Doppler",
        "Carrier offset (kHz)",
        "carrier_offset_hz",
        min_span=0.1,
        factor=1e-3,
        predicted_key="predicted_doppler_hz",
    ),
    _Chart(
        "Bit errors",
        "Sync bits wrong (%)",
        "sync_error_rate",
        min_span=0.1,
        factor=100,
        starts_at_zero=True,
    ),
)


class _Axis(NamedTuple):
    ticks: Grid
    """Round values, from one end to the other."""
    start: float
    end: float

    @classmethod
    def over(cls, low: float, high: float, min_span: float, start: float, end: float) -> "_Axis":
        shortfall = max(min_span - (high - low), 0)
        low = low - shortfall / 2 if low < 0 else max(low - shortfall / 2, 0)
        high = max(high, low + min_span)
        least_step = (high - low) / _MOST_TICK_STEPS
        decade = 10.0 ** math.floor(math.log10(least_step))
        step = next(each * decade for each in (1, 2, 5, 10) if each * decade >= least_step)
        return cls(step * np.arange(math.floor(low / step), math.ceil(high / step) + 1), start, end)

    def place(self, values: Grid) -> Grid:
        share = (values - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return np.asarray(self.start + share * (self.end - self.start))

    def labels(self) -> list[tuple[float, str]]:
        places = self.place(self.ticks).round(1).tolist()
        return [(place, f"{tick:g}") for place, tick in zip(places, self.ticks, strict=True)]


def _path(pieces: list[Points]) -> str:
    """A piece of one point is drawn as a dot."""
    lines = (" ".join(f"{x:.1f} {y:.1f}" for x, y in piece.tolist()) for piece in pieces)
    return "".join(f"M{line}h0" for line in lines if line)


def _curve(time_s: Grid, values: Grid, x: _Axis, y: _Axis) -> str:
    is_known = np.isfinite(values)
    points = np.stack([x.place(time_s), y.place(values)], axis=1)[is_known]
    return _path(np.split(points, np.flatnonzero(np.diff(time_s[is_known]) > _GAP_S) + 1))


def _draw(chart: _Chart, signal: dict[str, Any]) -> bytes | None:
    """None if nothing was measured, or all of it is zero."""
    time_s = np.array(signal["time_s"], np.float64)
    # None becomes NaN.
    measured = np.array(signal[chart.key], np.float64) * chart.factor
    if np.isnan(measured).all() or (chart.starts_at_zero and np.nanmax(measured) == 0):
        return None
    predicted = np.array(signal.get(chart.predicted_key or "", []), np.float64) * chart.factor
    every = np.r_[measured, predicted]
    low = 0 if chart.starts_at_zero else np.nanmin(every)
    x = _Axis.over(time_s.min(), time_s.max(), _MIN_SPAN_S, _LEFT, _RIGHT)
    y = _Axis.over(low, np.nanmax(every), chart.min_span, _BOTTOM, _TOP)
    dots = np.stack([x.place(time_s), y.place(measured)], axis=1)[np.isfinite(measured)]
    return render(
        "chart.svg",
        size=(_WIDTH, _HEIGHT),
        x=x,
        y=y,
        label=chart.label,
        measured=_curve(time_s, measured, x, y),
        dots=_path(list(dots[:, None])) if len(dots) < _FEW_POINTS else "",
        predicted=_curve(time_s, predicted, x, y) if predicted.size else "",
    )


def signal_charts(signal: dict[str, Any]) -> dict[str, bytes]:
    """By title, for whatever there is to show."""
    return {chart.title: svg for chart in _CHARTS if (svg := _draw(chart, signal))}


def _grid_around(x_m: Grid, y_m: Grid) -> MapGrid:
    aspect = _WIDTH / _HEIGHT
    needed_x_m = _TRACK_MARGIN_FACTOR * np.abs(x_m).max() + _TRACK_MARGIN_M
    needed_y_m = _TRACK_MARGIN_FACTOR * np.abs(y_m).max() + _TRACK_MARGIN_M
    half_height_m = max(_MIN_HALF_HEIGHT_M, needed_y_m, needed_x_m / aspect)
    extent = Extent(0, 0, 0, 0).grown(aspect * half_height_m, half_height_m)
    return MapGrid.over(extent, extent.height_m / _HEIGHT)


def ground_track(viewing: Viewing) -> bytes | None:
    """A small map of the track and the swath's outline. None if no line has a position."""
    lines = longest_pass(viewing)
    if lines.size == 0:
        return None
    lines = np.append(lines[:: max(lines.size // _TRACK_POINTS, 1)], lines[-1])
    geometry = viewing.coarse_geometry
    latitude_deg, longitude_deg = geometry.track[lines].T
    centre_deg = centre_of(latitude_deg, longitude_deg)
    grid = _grid_around(*projection_about(centre_deg)(longitude_deg, latitude_deg))
    geography = Geography(centre_deg, grid)

    def in_cells(points_deg: Points) -> list[Points]:
        cells = geography.to_cells(points_deg)
        return [cells[np.isfinite(cells[:, 0])]]

    # Down the first pixels, along the last line, up the last pixels and back along the first line.
    places = np.stack([geometry.longitude, geometry.latitude], axis=-1)
    edges = [places[lines, 0], places[lines[-1]], places[lines[::-1], -1], places[lines[0], ::-1]]
    (track,) = in_cells(np.stack([longitude_deg, latitude_deg], axis=-1))
    return render(
        "track.svg",
        size=(_WIDTH, _HEIGHT),
        graticule=_path([each for line in geography.graticule() for each in line.pieces]),
        coasts=_path(geography.coasts(detailed=False)),
        swath=_path(in_cells(np.concatenate(edges))),
        track=_path([track]),
        start=_path([track[:1]]),
    )
