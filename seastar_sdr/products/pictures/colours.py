"""Colours as floating-point planes, the scales that give them to values, and their 8-bit form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.products.encoding.png import Picture

Colours = Sequence[Grid]
"""Red, green and blue from 0 to 1, or grey alone. A pixel with a NaN in any of them is missing."""

# A scale is looked up in a table of this many colours, with one more entry, NaN, for no value.
_TABLE_STEPS = 1024


@dataclass(frozen=True)
class Scale:
    """Colours for values, with a legend if it has a label."""

    stops: dict[float, str]
    label: str = ""
    ticks: Sequence[float] = ()
    is_logarithmic: bool = False

    def _spread(self, values: Grid) -> Grid:
        return np.log(values) if self.is_logarithmic else values

    def share(self, values: Grid) -> Grid:
        """From 0 at the lowest stop to 1 at the highest."""
        low, high = self._spread(np.array([min(self.stops), max(self.stops)])).tolist()
        return between(self._spread(values), low, high)

    @cached_property
    def tables(self) -> list[Grid]:
        """Of red, green and blue, at even steps of `share`."""
        stops = sorted(self.stops)
        colours = np.array([list(bytes.fromhex(self.stops[each])) for each in stops]) / 255
        steps, shares = np.linspace(0, 1, _TABLE_STEPS), self.share(np.array(stops))
        return [
            np.append(np.interp(steps, shares, primary), np.nan).astype(np.float32)
            for primary in colours.T
        ]

    def __call__(self, values: Grid) -> Colours:
        # fmin turns NaN, and nothing else, into the last entry.
        index = np.fmin(self.share(values) * (_TABLE_STEPS - 1), _TABLE_STEPS).astype(np.intp)
        return [table.take(index, mode="wrap") for table in self.tables]


def between(values: Grid, low: float, high: float, gamma: float = 1.0) -> Grid:
    """A contrast stretch: 0 at `low` and 1 at `high`, either of which may be the larger."""
    fraction = values - np.float32(low)
    fraction *= np.float32(1 / (high - low))
    fraction.clip(0, 1, out=fraction)
    return fraction if gamma == 1 else power(fraction, 1 / gamma)


@np.errstate(divide="ignore")
def power(values: Grid, exponent: float) -> Grid:
    """numpy vectorises the logarithm and the exponential on far more processors than the power."""
    return np.exp(np.log(values) * np.float32(exponent))


def missing(colours: Colours) -> NDArray[np.bool_]:
    is_missing = np.isnan(colours[0])
    for colour in colours[1:]:
        is_missing |= np.isnan(colour)
    return is_missing


def as_rgb(colours: Colours) -> Colours:
    return colours if len(colours) == 3 else [colours[0]] * 3


def to_picture(colours: Colours) -> Picture:
    """Levels run from 1 to 255, so that pure black means no data and nothing else."""
    picture = np.empty((*colours[0].shape, len(colours)), np.uint8)
    with np.errstate(invalid="ignore"):
        for n, colour in enumerate(colours):
            picture[..., n] = (colour * np.float32(255) + np.float32(0.5)).clip(1, 255)
    if (is_missing := missing(colours)).any():
        picture[is_missing] = 0
    return picture
