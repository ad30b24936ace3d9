"""swath.nc: CF netCDF-4, with every variable at the root.

The file is first written with its large variables empty. One pass over chunks of lines then works
out, compresses and stores them all.
"""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath, Variable
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.encoding import hdf5
from seastar_sdr.products.ocean_colour.chlorophyll import CAVEAT
from seastar_sdr.runtime.parallel import in_parallel

FORMAT_VERSION = 1

_BAND = ("band",)
_LINE = ("line",)
_GRID = ("line", "pixel")
_CUBE = ("band", "line", "pixel")
# Lines are worked out, compressed and written so many at a time, to bound the memory used.
_CHUNK_LINES = 64
_UNIX = "seconds since 1970-01-01 00:00:00"
# As in Unix time, every day is counted as 86,400 s.
_NO_LEAP_SECONDS = "leap_seconds: none"
_PACKED_FILL, _PACKED_LIMIT = -32768, 32767
_UNKNOWN_TIME = np.iinfo(np.int64).min
_ANGLES = ("solar_zenith", "solar_azimuth", "sensor_zenith", "sensor_azimuth")
# The bits of quality_flags, from the lowest.
_QUALITY_NAMES = ("saturated", "lost", "repaired", "dead")
_LOST, _REPAIRED, _DEAD = np.uint8(2), np.uint8(4), np.uint8(8)


@dataclass(frozen=True)
class _Packing:
    """CF's packing into 16 bits: value = centre + step × stored."""

    step: float
    centre: float

    def pack(self, values: Grid) -> NDArray[np.int16]:
        steps = np.rint((values - np.float32(self.centre)) / np.float32(self.step))
        steps = np.clip(steps, -_PACKED_LIMIT, _PACKED_LIMIT)
        # fmax turns NaN, and nothing else, into the fill value.
        return np.fmax(steps, _PACKED_FILL).astype(np.int16)


@dataclass(frozen=True)
class _Quantity:
    packing: _Packing
    standard_name: str
    units: str


_ANGLE_PACKING = _Packing(step=0.01, centre=180)
_QUANTITIES = {
    "radiance": _Quantity(
        _Packing(step=0.00125, centre=40),
        "toa_outgoing_radiance_per_unit_wavelength",
        "mW cm-2 um-1 sr-1",
    ),
    "reflectance": _Quantity(
        _Packing(step=4e-5, centre=1.28), "toa_bidirectional_reflectance", "1"
    ),
    "brightness_temperature": _Quantity(
        _Packing(step=0.01, centre=260), "toa_brightness_temperature", "K"
    ),
}


_Plane = tuple[str, int | None, NDArray[Any]]
"""A large variable's name, its band if it has bands, and its values on some lines."""


def _flag_attributes(names: Collection[str], long_name: str) -> dict[str, Any]:
    masks = 1 << np.arange(len(names), dtype=np.uint8)
    return {"long_name": long_name, "flag_masks": masks, "flag_meanings": " ".join(names)}


class _Structure:
    """Creates the variables, and writes the small ones."""

    def __init__(self, file: Any, swath: Swath) -> None:
        self._file = file
        self._swath = swath

    def create(
        self,
        name: str,
        dimensions: tuple[str, ...],
        dtype: Any,
        fill: Any = False,
        **attributes: Any,
    ) -> Any:
        storage: dict[str, Any] = {}
        if dimensions[-2:] == _GRID:
            _, lines, pixels = self._swath.counts.shape
            chunks = (1, min(_CHUNK_LINES, lines), pixels)[-len(dimensions) :]
            storage = {"zlib": True, "shuffle": True, "complevel": 1, "chunksizes": chunks}
            if name not in ("latitude", "longitude"):
                attributes["coordinates"] = (
                    "time latitude longitude" if self._swath.viewing else "time"
                )
        variable = self._file.createVariable(name, dtype, dimensions, fill_value=fill, **storage)
        variable.setncatts({key: value for key, value in attributes.items() if value is not None})
        variable.set_auto_maskandscale(False)
        return variable

    def put(
        self, name: str, dimensions: tuple[str, ...], values: NDArray[Any], **attributes: Any
    ) -> None:
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in self._file.dimensions:
                self._file.createDimension(dimension, size)
        fill = np.nan if values.dtype.kind == "f" else False
        self.create(name, dimensions, values.dtype, fill, **attributes)[:] = values

    def create_packed(
        self, name: str, dimensions: tuple[str, ...], packing: _Packing, **attributes: Any
    ) -> Any:
        scaling = {
            "scale_factor": np.float32(packing.step),
            "add_offset": np.float32(packing.centre),
        }
        return self.create(name, dimensions, np.int16, _PACKED_FILL, **scaling, **attributes)

    def extra(self, name: str, variable: Variable) -> None:
        named: dict[str, Any] = {"long_name": variable.long_name}
        if variable.meanings:
            named["flag_values"] = np.array(list(variable.meanings), variable.values.dtype)
            named["flag_meanings"] = " ".join(variable.meanings.values())
        named["units"] = variable.units
        if variable.units == "unix":
            named |= {"units": _UNIX, "calendar": "standard", "units_metadata": _NO_LEAP_SECONDS}
        self.put(name, variable.dimensions, variable.values, **named)

    def bands(self) -> None:
        bands = self._swath.bands
        numbers = np.arange(1, len(bands) + 1, dtype=np.int8)
        self.put("band", _BAND, numbers, long_name="band number")
        wavelengths_nm = np.array([band.wavelength_nm for band in bands], np.float32)
        self.put(
            "wavelength", _BAND, wavelengths_nm, standard_name="radiation_wavelength", units="nm"
        )

    def times(self) -> None:
        timeline = self._swath.timeline
        # Whole milliseconds, as sent; seconds in floating point would come back a little off.
        time_ms = np.rint(timeline.time_s * 1000).astype(np.int64)
        attributes: dict[str, Any] = {
            "standard_name": "time",
            "units_metadata": _NO_LEAP_SECONDS,
            "units": f"milli{_UNIX}",
            "calendar": "standard",
        }
        if not timeline.is_known:
            time_ms[:] = _UNKNOWN_TIME
            attributes["comment"] = "The time is unknown."
            attributes["missing_value"] = np.int64(_UNKNOWN_TIME)
        elif not timeline.dated:
            attributes["comment"] = "The date is unknown: only the time of day is true."
        self.put("time", _LINE, time_ms, **attributes)
        long_name = "scans since the first, missing ones included"
        self.put("scan_index", _LINE, timeline.scan_index, long_name=long_name)

    def line_quality(self) -> None:
        swath = self._swath
        error_rates = swath.error_rates.astype(np.float32)
        long_name = "bit error rate in the known bits"
        self.put("bit_error_rate", _LINE, error_rates, long_name=long_name, units="1")
        flags = {"time_corrected": swath.timeline.corrected} | swath.line_flags
        attributes = _flag_attributes(flags, "quality of the line")
        packed = attributes["flag_masks"] @ np.array(list(flags.values()))
        self.put("line_flags", _LINE, packed.astype(np.uint8), **attributes)

    def counts(self) -> None:
        valid = {"units": "1", "valid_range": np.array([0, MAX_COUNT], np.uint16)}
        self.create("counts", _CUBE, np.uint16, long_name="counts as received", **valid)
        if self._swath.uncertainty is not None:
            long_name = "best estimate of the counts sent, used for all derived values"
            valid["ancillary_variables"] = "counts_uncertainty quality_flags"
            self.create("counts_repaired", _CUBE, np.uint16, long_name=long_name, **valid)
            long_name = "standard deviation of counts_repaired, up to 255"
            self.create("counts_uncertainty", _CUBE, np.uint8, long_name=long_name, units="1")
        attributes = _flag_attributes(_QUALITY_NAMES, "quality of the count")
        self.create("quality_flags", _CUBE, np.uint8, **attributes)

    def calibrated(self, names: list[str], comment: str) -> None:
        if self._swath.thermal_bands():
            # Programs that read it find it there, if empty, when the references have failed.
            names = [*names, "brightness_temperature"]
        for name in dict.fromkeys(names):
            quantity = _QUANTITIES[name]
            variable = self.create_packed(
                name,
                _CUBE,
                quantity.packing,
                standard_name=quantity.standard_name,
                units=quantity.units,
                comment=comment,
            )
            if quantity.units == "K":
                variable.units_metadata = "temperature: on_scale"

    def geometry(self) -> None:
        for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            self.create(name, _GRID, np.float32, np.nan, standard_name=name, units=units)
        for angle in _ANGLES:
            name = f"{angle}_angle"
            self.create_packed(name, _GRID, _ANGLE_PACKING, standard_name=name, units="degree")

    def chlorophyll(self) -> None:
        name = "mass_concentration_of_chlorophyll_a_in_sea_water"
        named = {"standard_name": name, "units": "mg m-3", "comment": CAVEAT}
        self.create("chlorophyll", _GRID, np.float32, np.nan, **named)


def _band_quantities(swath: Swath) -> list[tuple[int, str]]:
    """Each band, with each quantity that it can be given in."""
    quantities = swath.quantities()
    if swath.viewing is None:
        # Reflectance needs the Sun's angle.
        quantities = [(band, name) for band, name in quantities if name != "reflectance"]
    if swath.has_radiance:
        quantities += [(band, "radiance") for band in range(len(swath.bands))]
    return quantities


def _quality_flags(swath: Swath, lines: slice, received: Counts) -> NDArray[np.uint8]:
    flags = swath.saturated(lines).view(np.uint8)
    flags |= _REPAIRED * (swath.counts[:, lines] != received).view(np.uint8)
    flags[sorted(swath.dead_bands)] |= _DEAD
    for is_lost in (swath.lost(lines), swath.spoilt(lines)):
        if is_lost is not None:
            flags |= _LOST * is_lost
    return flags


def _count_planes(swath: Swath, lines: slice, received: Counts) -> Iterator[_Plane]:
    cubes: dict[str, NDArray[Any]] = {
        "counts": received,
        "quality_flags": _quality_flags(swath, lines, received),
    }
    if swath.uncertainty is not None:
        cubes["counts_repaired"] = swath.counts[:, lines]
        cubes["counts_uncertainty"] = swath.uncertainty[:, lines]
    for name, cube in cubes.items():
        for band, values in enumerate(cube):
            yield name, band, values


def _physical_planes(
    swath: Swath, lines: slice, quantities: list[tuple[int, str]]
) -> Iterator[_Plane]:
    """Positions, angles and calibrated values."""
    measure = {"radiance": swath.radiance, "brightness_temperature": swath.temperature}
    if swath.viewing:
        geometry = swath.viewing.at(lines)
        yield "latitude", None, geometry.latitude
        yield "longitude", None, geometry.longitude
        for angle in _ANGLES:
            yield f"{angle}_angle", None, _ANGLE_PACKING.pack(getattr(geometry, angle))
        sun_cosine = np.cos(geometry.solar_zenith * np.float32(np.pi / 180))
        measure["reflectance"] = partial(swath.true_reflectance, sun_cosine=sun_cosine)
    for band, name in quantities:
        values = swath.without_stand_ins(measure[name](band, lines), band, lines)
        yield name, band, _QUANTITIES[name].packing.pack(values)


def _chunks(
    context: ProductContext, swath: Swath, quantities: list[tuple[int, str]]
) -> Iterator[hdf5.Chunk]:
    read_received = context.satellite_pass.summary.read_counts
    assert read_received is not None
    line_count = swath.counts.shape[1]
    chunk_lines = min(_CHUNK_LINES, line_count)
    chlorophyll = context.chlorophyll

    def chunks_of(lines: slice) -> list[hdf5.Chunk]:
        planes = chain(
            _count_planes(swath, lines, read_received(lines)),
            _physical_planes(swath, lines, quantities),
            [] if chlorophyll is None else [("chlorophyll", None, chlorophyll[lines])],
        )
        chunks = []
        for name, band, values in planes:
            corner = (lines.start, 0) if band is None else (band, lines.start, 0)
            chunks.append(hdf5.compress(name, corner, values, chunk_lines))
        return chunks

    for done, chunks in enumerate(in_parallel(chunks_of, batches(line_count, chunk_lines))):
        context.progress(f"{done * chunk_lines / line_count:.0%}")
        yield from chunks


def write(context: ProductContext) -> None:
    if (swath := context.swath) is None:
        return
    report = context.report
    path = context.new_file("swath.nc")
    quantities = _band_quantities(swath)
    with hdf5.create(path) as file:
        file.setncatts({
            "Conventions": "CF-1.11",
            "title": context.caption(f"{swath.instrument} swath"),
            "platform": report["spacecraft"] or "unknown",
            "instrument": swath.instrument,
            "source": report["title"],
            "history": f"Written by {report['software']}",
            "format_version": np.int32(FORMAT_VERSION),
            "comment": " ".join(report["warnings"]) or "No warnings.",
        })  # fmt: skip
        for key, value in report.get("geolocation", {}).items():
            file.setncattr(
                f"geolocation_{key}", value if isinstance(value, str) else json.dumps(value)
            )
        structure = _Structure(file, swath)
        structure.bands()
        structure.times()
        structure.line_quality()
        file.createDimension("pixel", swath.counts.shape[2])
        structure.counts()
        structure.calibrated([name for _, name in quantities], report.get("calibration", ""))
        if swath.viewing:
            structure.geometry()
        for name, variable in swath.variables.items():
            structure.extra(name, variable)
        if context.chlorophyll is not None:
            structure.chlorophyll()
    hdf5.store(path, _chunks(context, swath, quantities))
