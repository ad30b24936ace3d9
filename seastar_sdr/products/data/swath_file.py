"""swath.nc: CF netCDF-4, with every variable at the root."""

import json
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath, Variable
from seastar_sdr.products.context import ProductContext
from seastar_sdr.products.ocean_colour.chlorophyll import CAVEAT

FORMAT_VERSION = 1

_BAND, _LINE, _GRID, _CUBE = ("band",), ("line",), ("line", "pixel"), ("band", "line", "pixel")
_CHUNK_LINES = 128
_UNIX = "seconds since 1970-01-01 00:00:00"
# As in Unix time, every day is counted as 86,400 s.
_NO_LEAP_SECONDS = "leap_seconds: none"
_PACKED_FILL = -32768
_UNKNOWN_TIME = np.iinfo(np.int64).min
_ANGLES = ("solar_zenith", "solar_azimuth", "sensor_zenith", "sensor_azimuth")
# The step and the middle of each one's 16 bits, its standard name and its units.
_QUANTITIES = {
    "radiance": (0.00125, 40, "toa_outgoing_radiance_per_unit_wavelength", "mW cm-2 um-1 sr-1"),
    "reflectance": (4e-5, 1.28, "toa_bidirectional_reflectance", "1"),
    "brightness_temperature": (0.01, 260, "toa_brightness_temperature", "K"),
}


def _flag_attributes(names: Collection[str], long_name: str) -> dict[str, Any]:
    masks = 1 << np.arange(len(names), dtype=np.uint8)
    return {"long_name": long_name, "flag_masks": masks, "flag_meanings": " ".join(names)}


class _Writer:
    def __init__(self, file: Any, swath: Swath) -> None:
        self._file, self._swath = file, swath
        self._batches = list(batches(swath.counts.shape[1], _CHUNK_LINES))

    def create(
        self,
        name: str,
        dimensions: tuple[str, ...],
        dtype: Any,
        fill: Any = False,
        **attributes: Any,
    ) -> Any:
        packing: dict[str, Any] = {}
        if dimensions[-2:] == _GRID:
            _, lines, pixels = self._swath.counts.shape
            chunks = (1, min(_CHUNK_LINES, lines), pixels)[-len(dimensions) :]
            # Whole chunks are written at once, so the default 64 MB cache would only hold memory.
            packing = {"zlib": True, "complevel": 1, "chunksizes": chunks, "chunk_cache": 1 << 20}
            if name not in ("latitude", "longitude"):
                attributes["coordinates"] = (
                    "time latitude longitude" if self._swath.viewing else "time"
                )
        variable = self._file.createVariable(name, dtype, dimensions, fill_value=fill, **packing)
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
        self, name: str, dimensions: tuple[str, ...], step: float, centre: float, **attributes: Any
    ) -> Any:
        scaling = {"scale_factor": np.float32(step), "add_offset": np.float32(centre)}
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

    def lines(self) -> None:
        swath, timeline, put = self._swath, self._swath.timeline, self.put
        put(
            "band",
            _BAND,
            np.arange(1, len(swath.bands) + 1, dtype=np.int8),
            long_name="band number",
        )
        wavelengths_nm = np.array([band.wavelength_nm for band in swath.bands], np.float32)
        put("wavelength", _BAND, wavelengths_nm, standard_name="radiation_wavelength", units="nm")
        undated = None if timeline.dated else "The date is unknown: only the time of day is true."
        # Whole milliseconds, as sent; seconds in floating point would come back a little off.
        time_ms = np.rint(timeline.time_s * 1000).astype(np.int64)
        clock: dict[str, Any] = {
            "units": f"milli{_UNIX}",
            "calendar": "standard",
            "comment": undated,
        }
        if not timeline.is_known:
            time_ms[:] = _UNKNOWN_TIME
            clock |= {"missing_value": np.int64(_UNKNOWN_TIME), "comment": "The time is unknown."}
        put("time", _LINE, time_ms, standard_name="time", units_metadata=_NO_LEAP_SECONDS, **clock)
        name = "scans since the first, missing ones included"
        put("scan_index", _LINE, timeline.scan_index, long_name=name)
        name = "bit error rate in the known bits"
        put(
            "bit_error_rate", _LINE, swath.error_rates.astype(np.float32), long_name=name, units="1"
        )
        flags = {"time_corrected": timeline.corrected} | swath.line_flags
        named = _flag_attributes(flags, "quality of the line")
        packed = named["flag_masks"] @ np.array(list(flags.values()))
        put("line_flags", _LINE, packed.astype(np.uint8), **named)

    def counts(self, read_received: Callable[[slice], Counts]) -> None:
        swath, valid = (
            self._swath,
            {"units": "1", "valid_range": np.array([0, MAX_COUNT], np.uint16)},
        )
        as_received = self.create(
            "counts", _CUBE, np.uint16, long_name="counts as received", **valid
        )
        if swath.uncertainty is not None:
            name = "best estimate of the counts sent, used for all derived values"
            valid["ancillary_variables"] = "counts_uncertainty quality_flags"
            self.put("counts_repaired", _CUBE, swath.counts, long_name=name, **valid)
            name = "standard deviation of counts_repaired, up to 255"
            self.put("counts_uncertainty", _CUBE, swath.uncertainty, long_name=name, units="1")
        named = _flag_attributes(("saturated", "lost", "repaired", "dead"), "quality of the count")
        flags = self.create("quality_flags", _CUBE, np.uint8, **named)
        for lines in self._batches:
            best = swath.counts[:, lines]
            as_received[:, lines] = received = read_received(lines)
            value = swath.saturated(lines) | (best != received) * np.uint8(4)
            value[sorted(swath.dead_bands)] |= 8
            for lost in (swath.lost(lines), swath.spoilt(lines)):
                if lost is not None:
                    value |= lost * np.uint8(2)
            flags[:, lines] = value

    def physical(self, comment: str, progress: Callable[[str], None]) -> None:
        """Positions, angles and calibrated values."""
        swath, viewing, made = self._swath, self._swath.viewing, {}
        quantities = [each for each in swath.quantities() if viewing or each[1] != "reflectance"]
        quantities += [
            (band, "radiance") for band in range(len(swath.bands)) if swath.instrument == "SeaWiFS"
        ]
        names = [name for _, name in quantities]
        if swath.thermal_bands():
            # Programs that read it find it there, if empty, when the references have failed.
            names.append("brightness_temperature")
        for name in dict.fromkeys(names):
            step, centre, standard_name, units = _QUANTITIES[name]
            made[name] = self.create_packed(
                name, _CUBE, step, centre, standard_name=standard_name, units=units, comment=comment
            )
            if units == "K":
                made[name].units_metadata = "temperature: on_scale"
        for name, way in (("latitude", "north"), ("longitude", "east")) if viewing else ():
            made[name] = self.create(
                name, _GRID, np.float32, np.nan, standard_name=name, units=f"degrees_{way}"
            )
        for name in _ANGLES if viewing else ():
            made[name] = self.create_packed(
                f"{name}_angle", _GRID, 0.01, 180, standard_name=f"{name}_angle", units="degree"
            )

        def work_out(lines: slice) -> list[tuple[str, Any, NDArray[Any]]]:
            parts: list[tuple[str, Any, NDArray[Any]]] = []
            measures = {"radiance": swath.radiance, "brightness_temperature": swath.temperature}
            if viewing:
                geometry = viewing.at(lines)
                parts += [
                    ("latitude", lines, geometry.latitude),
                    ("longitude", lines, geometry.longitude),
                ]
                parts += [
                    (name, lines, _pack(getattr(geometry, name), 0.01, 180)) for name in _ANGLES
                ]
                sun_cosine = np.cos(np.radians(geometry.solar_zenith))
                measures["reflectance"] = partial(swath.true_reflectance, sun_cosine=sun_cosine)
            return parts + [
                (name, (band, lines), _pack(measures[name](band, lines), *_QUANTITIES[name][:2]))
                for band, name in quantities
            ]

        # The next lines are worked out while these are compressed.
        with ThreadPoolExecutor(1) as ahead:
            coming = ahead.submit(work_out, self._batches[0])
            for n, lines in enumerate([*self._batches[1:], None]):
                progress(f"{n / len(self._batches):.0%}")
                parts, coming = coming.result(), ahead.submit(work_out, lines) if lines else coming
                for name, where, values in parts:
                    made[name][where] = values


def _pack(values: Grid, step: float, centre: float) -> NDArray[np.int16]:
    steps = np.clip(np.rint((values - np.float32(centre)) / np.float32(step)), -32767, 32767)
    return np.fmax(steps, _PACKED_FILL).astype(np.int16)


def write(context: ProductContext) -> None:
    if (swath := context.swath) is None:
        return
    report = context.report
    with netCDF4.Dataset(context.new_file("swath.nc"), "w") as file:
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
        writer, read_received = _Writer(file, swath), context.satellite_pass.summary.read_counts
        assert read_received is not None
        writer.lines()
        file.createDimension("pixel", swath.counts.shape[2])
        writer.counts(read_received)
        writer.physical(report.get("calibration", ""), context.progress)
        for name, variable in swath.variables.items():
            writer.extra(name, variable)
        if context.chlorophyll is not None:
            name = "mass_concentration_of_chlorophyll_a_in_sea_water"
            named = {"standard_name": name, "units": "mg m-3", "comment": CAVEAT}
            writer.put("chlorophyll", _GRID, context.chlorophyll, **named)
