"""A weather imager's channels by what they show, a few rows at a time."""

from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.basemap import blue_marble_at, is_land
from seastar_sdr.decoder.geolocation.geometry import Geometry, Grid, interpolate_across
from seastar_sdr.decoder.geolocation.viewing import SKETCH_PIXELS
from seastar_sdr.decoder.model import MAX_COUNT
from seastar_sdr.products.pictures import haze
from seastar_sdr.products.pictures.colours import Colours
from seastar_sdr.products.pictures.raster import Raster

_SOLAR_NM = {"red": 630, "near": 880, "shortwave": 1650}
_THERMAL_NM = {"t37": 3750, "t11": 10_900, "t12": 12_000}

# These constants serve only the pictures. Those with no other reason are chosen for looks.

# The solar zenith angles between which day fades into night.
_DUSK_BEGINS_DEG = 83.0
_DUSK_ENDS_DEG = 88.0
# Assumed where there is no position.
_DAY_ZENITH_DEG = 60
_NIGHT_ZENITH_DEG = 120
# With the Sun this far down everywhere, not even high cloud is lit.
_DARK_ZENITH_DEG = 96
# With no positions at all, it is day if this quantile of the near infrared is above this.
_LIT_QUANTILE = 0.9
_LIT_REFLECTANCE = 0.02
# And the Sun's height is what would give the brightest cloud this reflectance.
_BRIGHTEST_QUANTILE = 0.998
_BRIGHTEST_CLOUD_REFLECTANCE = 0.85
_MIN_GUESSED_SUN_COSINE = 0.35
# The sky lights the ground too, so a low sun is less dark than its cosine.
_DIRECT_LIGHT_SHARE = np.float32(0.97)
_SKY_LIGHT_SHARE = np.float32(0.03)

# The view's zenith angle at either end of a scan, for a swath that has no position.
_EDGE_ZENITH_DEG = 67
# Of a pixel's red light, no more than this is put down to the air.
_MOST_AIR_SHARE = np.float32(0.72)

# What a pixel is drawn as at 3.8 µm, when it is too cold or too hot to have a temperature.
_COLDEST_K = 200
_HOTTEST_K = 350
# The infrared picture is stretched between these quantiles, and over no less than these ranges.
_LOW_QUANTILE = 0.003
_HIGH_QUANTILE = 0.997
_MIN_RANGE_K = 20
_MIN_RANGE_COUNTS = 50
# The ground is taken to be at this quantile of temperature. Under overcast that is cloud, so the
# ground is also held near the warmest pixels, up to a mild temperature, and above a floor.
_GROUND_QUANTILE = 0.45
_GROUND_BELOW_WARMEST_K = 15
_MILD_GROUND_K = 280
_COLDEST_GROUND_K = 240

# Clear sea is darker than this in the near infrared, and steps by less from pixel to pixel.
_CLEAR_SEA_REFLECTANCE = 0.09
_CLEAR_SEA_STEP_K = 0.6
# The Blue Marble's sea is replaced. Its land is dimmed, and its snow most of all, so that snow
# cannot pass for cloud. White comes to these.
_BRIGHTEST_LAND_RGB = (0.42, 0.39, 0.33)
_SEA_RGB = (0.02, 0.07, 0.18)

# Quantiles are taken from about so many lines, and every fourth pixel.
_SAMPLE_LINES = 200
_SAMPLE_STEP_PIXELS = 4


def _sorted_sample(values: Grid) -> Grid:
    """Without NaN. A single zero if nothing is known."""
    sample = values[:, ::_SAMPLE_STEP_PIXELS]
    known = sample[np.isfinite(sample)]
    return np.sort(known) if known.size else np.zeros(1)


def _quantile(ordered: Grid, share: float) -> np.floating:
    return ordered[int(share * ordered.size)]


class SceneMaker:
    """Knows what holds for the whole swath: its channels, its light and its range of temperature."""

    def __init__(self, raster: Raster) -> None:
        self.raster = raster
        self.swath = swath = raster.swath
        found = {name: swath.band_near(nm) for name, nm in (_SOLAR_NM | _THERMAL_NM).items()}
        found["window"] = swath.infrared_band()
        self.bands = {name: band for name, band in found.items() if band is not None}
        self._sample_lines = slice(None, None, max(swath.counts.shape[1] // _SAMPLE_LINES, 1))
        self._measure_daylight()
        self._measure_temperatures()
        self.uncalibrated_window = None if "window" in self.bands else self._best_uncalibrated()
        self.coldness_range = self._coldness_range()

    def _sample(self, measure: Callable[[int, slice], Grid], name: str) -> Grid:
        if name not in self.bands:
            return np.zeros(1)
        return _sorted_sample(measure(self.bands[name], self._sample_lines))

    def _measure_daylight(self) -> None:
        if self.raster.viewing is not None:
            zenith_deg = self.raster.viewing.coarse_geometry.solar_zenith
            zenith_deg = zenith_deg[np.isfinite(zenith_deg)]
            mid_dusk_deg = (_DUSK_BEGINS_DEG + _DUSK_ENDS_DEG) / 2
            self.day_share = float(np.mean(zenith_deg < mid_dusk_deg))
            self.has_dusk = bool(np.any(zenith_deg > _DUSK_BEGINS_DEG))
            self.is_all_night = bool(np.all(zenith_deg > _DARK_ZENITH_DEG))
            self.sun_cosine_guess = 1.0
            return
        near = self._sample(self.swath.reflectance, "near" if "near" in self.bands else "red")
        self.day_share = 1.0 if _quantile(near, _LIT_QUANTILE) > _LIT_REFLECTANCE else 0.0
        self.has_dusk = self.day_share == 0
        self.is_all_night = self.has_dusk and "near" in self.bands
        sun_cosine = _quantile(near, _BRIGHTEST_QUANTILE) / _BRIGHTEST_CLOUD_REFLECTANCE
        self.sun_cosine_guess = float(np.clip(sun_cosine, _MIN_GUESSED_SUN_COSINE, 1))

    def _measure_temperatures(self) -> None:
        kelvin = self._sample(self.swath.temperature, "window")
        coldest_k = float(_quantile(kelvin, _LOW_QUANTILE))
        warmest_k = float(_quantile(kelvin, _HIGH_QUANTILE))
        self.window_range_k = warmest_k, min(coldest_k, warmest_k - _MIN_RANGE_K)
        typical_k = float(_quantile(kelvin, _GROUND_QUANTILE))
        near_warmest_k = min(warmest_k - _GROUND_BELOW_WARMEST_K, _MILD_GROUND_K)
        self.ground_k = max(typical_k, near_warmest_k, _COLDEST_GROUND_K)

    def _coldness_range(self) -> tuple[float, float]:
        """The warmest and coldest counts of the uncalibrated window."""
        if self.uncalibrated_window is None:
            return 0.0, float(MAX_COUNT)
        coldness = _sorted_sample(self.swath.coldness(self.uncalibrated_window, self._sample_lines))
        warmest = float(_quantile(coldness, _LOW_QUANTILE))
        coldest = float(_quantile(coldness, _HIGH_QUANTILE))
        return warmest, max(coldest, warmest + _MIN_RANGE_COUNTS)

    def _best_uncalibrated(self) -> int | None:
        """The thermal band nearest to 11 µm."""
        return min(
            self.swath.thermal_bands(),
            key=lambda band: abs(self.swath.bands[band].wavelength_nm - _THERMAL_NM["t11"]),
            default=None,
        )

    def has(self, name: str) -> bool:
        """Whether this swath's scenes can give the attribute of that name."""
        if name == "infrared":
            return "window" in self.bands or self.uncalibrated_window is not None
        if name == "visible":
            return any(each in self.bands for each in _SOLAR_NM)
        if name == "sea_terms":
            return self.swath.sea_terms is not None
        if name in ("marble", "is_land"):
            return self.swath.viewing is not None
        return name in self.bands

    def of(self, rows: slice) -> "Scene":
        return Scene(self, rows)


class Scene:
    """Reflectances are as under an overhead sun, and temperatures in kelvin. Short gaps are bridged."""

    def __init__(self, maker: SceneMaker, rows: slice) -> None:
        self._maker = maker
        self._swath = maker.swath
        self._raster = maker.raster
        self.rows = rows
        self.has = maker.has
        self.sea_terms = maker.swath.sea_terms
        self.ground_k = maker.ground_k
        self._channels: dict[str, Grid] = {}
        self.painted: dict[str, Colours] = {}
        """For the painter to keep composites in, by name."""

    def reflectance(self, band: int) -> Grid:
        """As calibrated, with the Sun's angle still in it."""
        return self._raster.bridged(partial(self._swath.reflectance, band), self.rows)

    def __getattr__(self, name: str) -> Grid:
        """A channel, by its name in the tables above, or `window` for the best infrared one."""
        if name not in self._maker.bands:
            raise AttributeError(name)
        if name not in self._channels:
            band = self._maker.bands[name]
            if name in _SOLAR_NM:
                self._channels[name] = self.reflectance(band) / self._sun_cosine
            else:
                self._channels[name] = self._raster.bridged(partial(self._kelvin, band), self.rows)
        return self._channels[name]

    def _kelvin(self, band: int, lines: slice) -> Grid:
        """At 3.8 µm the coldest cloud reads as no radiance at all, but is no hole in the picture."""
        kelvin = self._swath.temperature(band, lines)
        if band != self._maker.bands.get("t37"):
            return kelvin
        if np.isnan(kelvin.sum()):
            # Coldness is NaN only where the pixel is truly missing.
            coldness = self._swath.coldness(band, lines)
            is_off_scale = np.isnan(kelvin) & np.isfinite(coldness)
            is_cold = coldness[is_off_scale] > MAX_COUNT / 2
            kelvin[is_off_scale] = np.where(is_cold, _COLDEST_K, _HOTTEST_K)
        return np.maximum(kelvin, _COLDEST_K)

    @cached_property
    def infrared(self) -> Grid:
        """From 0 for the swath's warmest to 1 for its coldest, with or without a calibration."""
        band = self._maker.uncalibrated_window
        if band is None:
            values = self.window
            warmest, coldest = self._maker.window_range_k
        else:
            values = self._raster.bridged(partial(self._swath.coldness, band), self.rows)
            warmest, coldest = self._maker.coldness_range
        return np.clip((values - warmest) * np.float32(1 / (coldest - warmest)), 0, 1)

    @cached_property
    def visible(self) -> Grid:
        """Whichever solar channel each pixel has. The near infrared shows coasts best."""
        channels = [getattr(self, name) for name in ("near", "red", "shortwave") if self.has(name)]
        return reduce(lambda best, other: np.where(np.isnan(best), other, best), channels)

    def _at_every_pixel(self, sketched: Grid) -> Grid:
        return interpolate_across(sketched, self._raster.pixels)

    @cached_property
    def _angles_deg(self) -> tuple[Grid, Grid, Grid]:
        """At a few pixels: the zenith angles of the Sun and the view, and their azimuths' difference.

        They are guessed where there is no position.
        """
        is_day = self._maker.day_share > 0
        by_day_deg = np.degrees(np.arccos(self._maker.sun_cosine_guess))
        view_deg = (
            np.abs(np.linspace(-1, 1, SKETCH_PIXELS, dtype=np.float32))[None] * _EDGE_ZENITH_DEG
        )
        abeam_deg = np.full_like(view_deg, 90)
        if (viewing := self._raster.viewing) is None:
            sun_deg = np.full_like(view_deg, by_day_deg if is_day else _NIGHT_ZENITH_DEG)
            return sun_deg, view_deg, abeam_deg
        geometry, rows = viewing.coarse_geometry, self.rows
        is_known = np.isfinite(geometry.solar_zenith[rows])
        guessed_sun_deg = np.float32(_DAY_ZENITH_DEG if is_day else _NIGHT_ZENITH_DEG)
        apart_deg = geometry.solar_azimuth[rows] - geometry.sensor_azimuth[rows]
        return (
            np.where(is_known, geometry.solar_zenith[rows], guessed_sun_deg),
            np.where(is_known, geometry.sensor_zenith[rows], view_deg),
            np.where(is_known, apart_deg, abeam_deg),
        )

    @cached_property
    def _sun_cosine(self) -> Grid:
        direct = np.maximum(np.cos(np.radians(self._angles_deg[0])), 0)
        return self._at_every_pixel(direct * _DIRECT_LIGHT_SHARE + _SKY_LIGHT_SHARE)

    @cached_property
    def daylight(self) -> Grid:
        """From 0 by night to 1 by day. It is a single value where it is the same throughout."""
        dusk_span_deg = np.float32(_DUSK_ENDS_DEG - _DUSK_BEGINS_DEG)
        share = (_DUSK_ENDS_DEG - self._angles_deg[0]) / dusk_span_deg
        is_uniform = share.min() >= 1 or share.max() <= 0
        return np.clip(share[:1, :1] if is_uniform else self._at_every_pixel(share), 0, 1)

    def _air(self, depths: haze.Depths) -> Grid:
        return self._at_every_pixel(haze.path_reflectance(depths, *self._angles_deg))

    @cached_property
    def _clear(self) -> tuple[Grid, Grid]:
        """The red and the near infrared, without the air's own light."""
        red_air, near_air = self._air(haze.RED), self._air(haze.NEAR_INFRARED)
        # Where the red is too dark to hold so much, the air is clearer than was assumed.
        share = (_MOST_AIR_SHARE * self.red / red_air).clip(0, 1)
        red_air, near_air = share * red_air, share * near_air
        # A white cloud hides the air beneath it, and so stays white.
        return (self.red - red_air) / (1 - red_air), (self.near - near_air) / (1 - near_air)

    @property
    def clear_red(self) -> Grid:
        return self._clear[0]

    @property
    def clear_near(self) -> Grid:
        return self._clear[1]

    @cached_property
    def _geometry(self) -> Geometry:
        assert self._raster.viewing is not None
        return self._raster.viewing.at(self.rows, angles=False)

    @cached_property
    def marble(self) -> list[Grid]:
        """The ground as painted under night cloud: red, green and blue."""
        colours = blue_marble_at(self._geometry.latitude, self._geometry.longitude)
        # Reinhard's curve, which leaves dark ground as it is.
        return [
            np.where(self.is_land, land / (1 + land * (1 / brightest - 1)), np.float32(sea))
            for land, brightest, sea in zip(colours, _BRIGHTEST_LAND_RGB, _SEA_RGB, strict=True)
        ]

    @cached_property
    def is_land(self) -> NDArray[np.bool_]:
        return is_land(self._geometry.latitude, self._geometry.longitude)

    @cached_property
    def is_bright(self) -> NDArray[np.bool_]:
        """Too bright for clear sea."""
        if not self.has("near"):
            return np.zeros((1, 1), np.bool_)
        return self.near * self.daylight > _CLEAR_SEA_REFLECTANCE

    @cached_property
    def is_smooth(self) -> NDArray[np.bool_]:
        """The spatial coherence test: cloud is rough in the infrared, and the sea is not."""
        steps_k = np.abs(np.diff(self.t11, axis=1))
        from_left_k = np.pad(steps_k, [(0, 0), (1, 0)])
        from_right_k = np.pad(steps_k, [(0, 0), (0, 1)])
        return np.maximum(from_left_k, from_right_k) < _CLEAR_SEA_STEP_K
