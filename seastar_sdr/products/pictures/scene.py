"""A weather imager's channels by what they show, a few lines at a time."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import blue_marble_at, is_land
from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid, across
from seastar_sdr.decoder.model import MAX_COUNT, Swath

_SOLAR_NM = {"red": 630, "near": 880, "shortwave": 1650}
_THERMAL_NM = {"t37": 3750, "t11": 10_900, "t12": 12_000}
_DUSK_DEG = (83.0, 88.0)
# Of the air at 630 nm, for each air mass.
_HAZE = 0.013
# What a pixel is drawn as at 3.8 µm, when it is too cold or too hot to have a temperature.
_COLDEST_K, _HOTTEST_K = 200, 350
# The least contrast that the infrared picture is stretched from.
_LEAST_RANGE_K, _LEAST_RANGE_COUNTS = 20, 50


class SceneMaker:
    """Knows what holds for the whole swath."""

    def __init__(self, swath: Swath) -> None:
        self.swath = swath
        found = {name: swath.band_near(nm) for name, nm in (_SOLAR_NM | _THERMAL_NM).items()}
        self.bands = {
            name: band
            for name, band in (found | {"window": swath.infrared_band()}).items()
            if band is not None
        }
        step = max(swath.counts.shape[1] // 200, 1)
        self.sun_cosine_guess = 1.0
        if swath.viewing is not None:
            zenith_deg = swath.viewing.sketch.solar_zenith
            self.day_share = float(
                np.mean(zenith_deg[np.isfinite(zenith_deg)] < np.mean(_DUSK_DEG))
            )
        else:
            near = (
                self._sample(swath.reflectance(self.bands["near"], np.s_[::step]))
                if "near" in self.bands
                else np.zeros(1)
            )
            self.day_share = float(near[int(0.9 * near.size)] > 0.02)
            # The brightest cloud stands in for the sun's height.
            self.sun_cosine_guess = float(np.clip(near[int(0.998 * near.size)] / 0.85, 0.35, 1))
        kelvin = (
            self._sample(swath.temperature(self.bands["window"], np.s_[::step]))
            if "window" in self.bands
            else np.zeros(1)
        )
        coldest_k, self.ground_k, warmest_k = (
            float(kelvin[int(each * kelvin.size)]) for each in (0.003, 0.45, 0.997)
        )
        self.ground_k = max(self.ground_k, min(warmest_k - 15, 280), 240)
        self.window_range_k = warmest_k, min(coldest_k, warmest_k - _LEAST_RANGE_K)
        self.uncalibrated_window = None if "window" in self.bands else self._best_uncalibrated()
        self.coldness_range = 0.0, float(MAX_COUNT)
        if self.uncalibrated_window is not None:
            coldness = self._sample(swath.coldness(self.uncalibrated_window, np.s_[::step]))
            warmest, coldest = (float(coldness[int(n * coldness.size)]) for n in (0.003, 0.997))
            self.coldness_range = warmest, max(coldest, warmest + _LEAST_RANGE_COUNTS)

    def _best_uncalibrated(self) -> int | None:
        """The thermal band nearest to 11 µm."""
        return min(
            self.swath.thermal_bands(),
            key=lambda band: abs(self.swath.bands[band].wavelength_nm - _THERMAL_NM["t11"]),
            default=None,
        )

    @staticmethod
    def _sample(values: Grid) -> Grid:
        """Sorted."""
        return (
            np.sort(known)
            if (known := values[:, ::4][np.isfinite(values[:, ::4])]).size
            else np.zeros(1)
        )

    def has(self, name: str) -> bool:
        if name == "infrared":
            return "window" in self.bands or self.uncalibrated_window is not None
        if name == "sea_terms":
            return self.swath.sea_terms is not None
        return (
            self.swath.viewing is not None if name in ("marble", "is_land") else name in self.bands
        )

    def of(self, lines: slice) -> "Scene":
        return Scene(self, lines)


class Scene:
    """Reflectances are as under an overhead sun, and temperatures in kelvin."""

    def __init__(self, maker: SceneMaker, lines: slice) -> None:
        self._maker, self._swath, self._lines = maker, maker.swath, lines
        self.has, self.sea_terms = maker.has, maker.swath.sea_terms
        self.ground_k = maker.ground_k
        self._channels: dict[str, Grid] = {}

    def __getattr__(self, name: str) -> Grid:
        """A channel, by its name in the tables above, or `window` for the best infrared one."""
        if name not in self._maker.bands:
            raise AttributeError(name)
        if name not in self._channels:
            band = self._maker.bands[name]
            self._channels[name] = (
                self._swath.reflectance(band, self._lines) / self._sun_cosine
                if name in _SOLAR_NM
                else self._kelvin(band)
            )
        return self._channels[name]

    def _kelvin(self, band: int) -> Grid:
        """At 3.8 µm the coldest cloud reads as no radiance at all, but is no hole in the picture."""
        kelvin = self._swath.temperature(band, self._lines)
        if band == self._maker.bands.get("t37"):
            # Coldness is NaN only where the pixel is truly missing.
            coldness = self._swath.coldness(band, self._lines)
            is_off_scale = np.isnan(kelvin) & np.isfinite(coldness)
            is_cold = coldness[is_off_scale] > MAX_COUNT / 2
            kelvin[is_off_scale] = np.where(is_cold, _COLDEST_K, _HOTTEST_K)
            kelvin = np.maximum(kelvin, _COLDEST_K)
        return kelvin

    @cached_property
    def infrared(self) -> Grid:
        """From 0 for the swath's warmest to 1 for its coldest, with or without a calibration."""
        if (band := self._maker.uncalibrated_window) is None:
            values, (warmest, coldest) = self.window, self._maker.window_range_k
        else:
            values = self._swath.coldness(band, self._lines)
            warmest, coldest = self._maker.coldness_range
        return np.clip((values - warmest) * np.float32(1 / (coldest - warmest)), 0, 1)

    @cached_property
    def _zenith_deg(self) -> Grid:
        if (viewing := self._swath.viewing) is None:
            guess = (
                np.degrees(np.arccos(self._maker.sun_cosine_guess))
                if self._maker.day_share
                else 120
            )
            return np.full((1, 1), guess, np.float32)
        return np.nan_to_num(
            across(viewing.sketch.solar_zenith[self._lines], self._swath.counts.shape[2]),
            nan=60 if self._maker.day_share else 120,
        )

    @cached_property
    def _sun_cosine(self) -> Grid:
        # The sky lights the ground too, so a low sun is less dark than its cosine.
        return np.maximum(np.cos(np.radians(self._zenith_deg)), 0) * np.float32(0.97) + np.float32(
            0.03
        )

    @cached_property
    def daylight(self) -> Grid:
        return np.clip(
            (_DUSK_DEG[1] - self._zenith_deg) / np.float32(_DUSK_DEG[1] - _DUSK_DEG[0]), 0, 1
        )

    @cached_property
    def haze(self) -> Grid:
        """What the air adds to the red."""
        edges = np.linspace(-1.17, 1.17, self._swath.counts.shape[2], dtype=np.float32)
        return _HAZE * (1 / np.cos(edges) + np.minimum(1 / self._sun_cosine, 4))

    @cached_property
    def _geometry(self) -> Geometry:
        assert self._swath.viewing is not None
        return self._swath.viewing.at(self._lines, angles=False)

    @cached_property
    def marble(self) -> list[Grid]:
        colours = blue_marble_at(self._geometry.latitude, self._geometry.longitude)
        return [
            np.where(self.is_land, 0.85 * each, np.float32(sea))
            for each, sea in zip(colours, (0.02, 0.07, 0.18), strict=True)
        ]

    @cached_property
    def is_land(self) -> NDArray[np.bool_]:
        return is_land(self._geometry.latitude, self._geometry.longitude)

    @cached_property
    def is_bright(self) -> NDArray[np.bool_]:
        return (
            (self.near * self.daylight > 0.09) if self.has("near") else np.zeros((1, 1), np.bool_)
        )

    @cached_property
    def is_smooth(self) -> NDArray[np.bool_]:
        """Cloud is rough in the infrared, and the sea is not."""
        steps = np.abs(np.diff(self.t11, axis=1))
        return np.maximum(np.pad(steps, [(0, 0), (1, 0)]), np.pad(steps, [(0, 0), (0, 1)])) < 0.6
