"""station.toml: read it, and name whatever is wrong in it."""

import difflib
import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seastar_sdr.downlinks import DOWNLINKS, LRPT
from seastar_sdr.errors import OptionError
from seastar_sdr.inputs.radios import check_device
from seastar_sdr.options import PRODUCTS, Options, Product, parse_products
from seastar_sdr.text.addresses import parse_rotator_address, parse_web_address
from seastar_sdr.text.quantities import parse_hertz
from seastar_sdr.text.text_files import read_text
from seastar_sdr.tracking.passes import DEFAULT_MASK_DEG
from seastar_sdr.tracking.rotator import RotatorSettings
from seastar_sdr.tracking.satellites import SATELLITES, Satellite, find_satellite
from seastar_sdr.tracking.site import Site

FORMAT_VERSION = 1
# Far more than any settings file, so that a recording named by mistake is not read whole.
_MAX_BYTES = 1 << 20
_REQUIRED = ("latitude", "longitude", "radio.device")
# How alike a wrong key and a true one must be, from 0 to 1, for the true one to be suggested.
_MIN_LIKENESS = 0.5
_LEAST_L_BAND_RATE_HZ = 1e6


@dataclass(frozen=True)
class Settings:
    site: Site
    device: str
    output: Path
    satellites: tuple[Satellite, ...]
    mask_deg: float
    min_peak_deg: float
    warn_free_gb: float
    record: bool
    rotator: RotatorSettings | None
    web: tuple[str, int] | None
    options: Options
    """What every pass is received with."""
    path: Path
    """The file that these were read from."""


# Each function below checks one value from the file, and raises a ValueError that gives the cure.


def _of_type(kind: type, example: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(f"write it like {example}")
        return value

    return check


def _number(low: float, high: float) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= high:
            raise ValueError(f"it must be a number from {low:g} to {high:g}, without quotes")
        return float(value)

    return check


def _version(value: Any) -> int:
    if type(value) is not int or value != FORMAT_VERSION:
        raise ValueError(f"this release reads version {FORMAT_VERSION}, written without quotes")
    return value


def _satellites(value: Any) -> tuple[Satellite, ...]:
    if not _of_type(list, '["Meteor-M N2-3"]')(value):
        raise ValueError("name at least one")
    return tuple(find_satellite(str(name)) for name in value)


def _park(value: Any) -> tuple[float, float]:
    if type(value) is not list or len(value) != 2:
        raise ValueError("write azimuth and elevation, like [0, 90]")
    return _number(-360, 720)(value[0]), _number(0, 180)(value[1])


_text = _of_type(str, '"text"')
_flag = _of_type(bool, "true or false")


def _products(value: Any) -> tuple[Product, ...]:
    if type(value) is list:
        return parse_products(",".join(map(str, value)))
    return parse_products(_text(value))


def _web_address(value: Any) -> tuple[str, int]:
    return parse_web_address(str(value) if type(value) is int else _text(value))


def _hertz(low: float, high: float) -> Callable[[Any], float]:
    return lambda value: _number(low, high)(parse_hertz(value) if type(value) is str else value)


def _downlink(value: Any) -> str:
    if _text(value).lower() != "lrpt":
        raise ValueError('write "lrpt" for 137.9 MHz, or leave it out for 1700 MHz')
    return "lrpt"


def _gain_db(value: Any) -> float | str:
    return "auto" if value == "auto" else _number(-50, 120)(value)


_KEYS: dict[str, Callable[[Any], Any]] = {
    "format_version": _version,
    "latitude": _number(-90, 90),
    "longitude": _number(-180, 360),
    "height_m": _number(-500, 9000),
    "mask_deg": _number(0, 89),
    "min_peak_deg": _number(0, 90),
    "satellites": _satellites,
    "downlink": _downlink,
    "tle": _text,
    "output": _text,
    "products": _products,
    "repair": _flag,
    "web": _web_address,
    "warn_free_gb": _number(0, 1e6),
    "radio.device": lambda value: check_device(_text(value)),
    "radio.freq": _hertz(1e5, 1e11),
    "radio.rate": _hertz(LRPT.min_sample_rate_hz, 62e6),
    "radio.gain": _gain_db,
    "radio.ppm": _number(-1000, 1000),
    "radio.bias_tee": _flag,
    "radio.antenna": _text,
    "radio.record": _flag,
    "rotator.address": lambda value: parse_rotator_address(_text(value)),
    "rotator.park": _park,
}


def _read_dotted_keys(path: Path) -> dict[str, Any]:
    """The file's values, with those of a table named like `radio.device`."""
    try:
        document = tomllib.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise OptionError(f"{path} is not valid TOML: {error}.") from error
    values: dict[str, Any] = {}
    for name, entry in document.items():
        if type(entry) is dict:
            values |= {f"{name}.{key}": value for key, value in entry.items()}
        else:
            values[name] = entry
    return values


def _hint_for(unknown_key: str) -> str:
    """A key in the wrong table is the likeliest slip, and then a misspelling."""
    last_part = unknown_key.split(".")[-1]
    alike = [key for key in _KEYS if key.split(".")[-1] == last_part]
    if not alike:
        alike = difflib.get_close_matches(unknown_key, _KEYS, n=1, cutoff=_MIN_LIKENESS)
    return f"Did you mean {alike[0]!r}?" if alike else f"The keys are: {', '.join(_KEYS)}."


def _checked_values(path: Path) -> dict[str, Any]:
    values = {}
    for key, value in _read_dotted_keys(path).items():
        if key not in _KEYS:
            raise OptionError(f"{path}: there is no key {key!r}. {_hint_for(key)}")
        try:
            values[key] = _KEYS[key](value)
        except ValueError as error:
            raise OptionError(
                f"{path}: {key} = {value!r} is wrong: {str(error).rstrip('.')}."
            ) from error
    required = list(_REQUIRED)
    if "rotator.park" in values:
        required.append("rotator.address")
    for key in required:
        if key not in values:
            raise OptionError(f"{path}: the key {key!r} is missing. Add it.")
    return values


def _satellites_to_receive(path: Path, values: dict[str, Any]) -> tuple[Satellite, ...]:
    """Those named, or else all that are on the air and send the downlink."""
    downlink = values.get("downlink", "")
    if "radio.freq" in values and not downlink:
        raise OptionError(f'{path}: radio.freq is only for downlink = "lrpt". Leave it out.')
    if not downlink and values.get("radio.rate", _LEAST_L_BAND_RATE_HZ) < _LEAST_L_BAND_RATE_HZ:
        raise OptionError(f"{path}: radio.rate is too low for 1700 MHz. Write it like 2.4e6.")
    senders = [each for each in SATELLITES if not downlink or downlink in each.frequencies_hz]
    satellites = values.get("satellites", [each for each in senders if each.on_air])
    for satellite in satellites:
        if satellite not in senders:
            raise OptionError(
                f"{path}: {satellite.name} does not send {DOWNLINKS[downlink].title}. "
                "Take it out of satellites."
            )
    return tuple(satellites)


def read_settings(path: Path) -> Settings:
    values = _checked_values(path)
    get = values.get

    def beside(name: str) -> Path:
        """A relative path starts from the settings file."""
        return path.parent / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on an unknown user)

    site = Site(values["latitude"], values["longitude"], get("height_m", 0.0))
    rotator = None
    if "rotator.address" in values:
        rotator = RotatorSettings(values["rotator.address"], get("rotator.park"))
    return Settings(
        path=path,
        site=site,
        device=values["radio.device"],
        output=beside(get("output", "passes")),
        satellites=_satellites_to_receive(path, values),
        mask_deg=get("mask_deg", DEFAULT_MASK_DEG),
        min_peak_deg=get("min_peak_deg", 15.0),
        warn_free_gb=get("warn_free_gb", 10.0),
        record=get("radio.record", False),
        rotator=rotator,
        web=get("web"),
        options=Options(
            downlink=get("downlink"),
            centre_hz=get("radio.freq"),
            rate_hz=get("radio.rate"),
            gain_db=get("radio.gain"),
            ppm=get("radio.ppm", 0.0),
            bias_tee=get("radio.bias_tee", False),
            antenna=get("radio.antenna"),
            tle=beside(values["tle"]) if "tle" in values else None,
            site=site,
            repair=get("repair", True),
            products=get("products", PRODUCTS),
        ),
    )
