"""Any radio that SoapySDR drives."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdr.radios.driver import Driver, FoundRadio, RadioSettings, Sink
from sdr.radios.gain_control import GainControl
from sdr.radios.soapy_bindings import install_command, load_soapy
from sdr.samples import FORMATS
from sdr.source import IQ, SourceError, SourceInfo

_READ_SAMPLES = 1 << 16
_ERRORS_BEFORE_GIVING_UP = 20
_LEVEL_SAMPLES, _LEVEL_INTERVAL_S, _SETTLING_S = 4096, 0.5, 0.08
_HRPT_BAND_HZ, _HRPT_WIDTH_HZ = 1e9, 2.4e6
_TOLERABLE_SHORTFALL_HZ = 400e3
# SDRplay's elements lower the gain: one in dB, and one in steps of about 6 dB.
_REDUCTIONS_DB = {"IFGR": 1.0, "RFGR": 6.0}
_BIAS_KEYS = ("biastee", "bias_tx", "biasT_ctrl")
# These look for radios on the network or the sound card, so they run only when named.
_NOT_SURVEYED = {
    "remote",
    "netsdr",
    "rfspace",
    "redpitaya",
    "uhd",
    "plutosdr",
    "rtltcp",
    "spyserver",
    "audio",
    "null",
}


@dataclass(frozen=True)
class Profile:
    """Starting points for a radio behind an LNA. None has been tried on the real thing."""

    rates_hz: tuple[float, ...] = ()
    gains_db: dict[str, float] = field(default_factory=dict)
    antenna: str | None = None
    native_format: str = "CS16"
    full_scale: float = 1.0
    takes_unlisted_rates: bool = False
    least_hrpt_rate_hz: float = 0.0


_PROFILES = {
    "rtlsdr": Profile(gains_db={"TUNER": 40}, native_format="CS8", takes_unlisted_rates=True),
    "airspy": Profile((3e6, 2.5e6), {"LNA": 12, "MIX": 10, "VGA": 10}),
    # Its maker advises against less than 8 MS/s.
    "hackrf": Profile(
        (8e6,), {"AMP": 0, "LNA": 32, "VGA": 30}, native_format="CS8", takes_unlisted_rates=True
    ),
    # Below 5 MS/s its filter is 1.536 MHz wide, which cuts the signal.
    "sdrplay": Profile((6e6,), {"RFGR": 1, "IFGR": 40}, least_hrpt_rate_hz=5e6),
    "plutosdr": Profile((3e6,), {"PGA": 55}, full_scale=2**11 / 2**15),
    "lime": Profile((4e6,), antenna="LNAW"),
}
SHORT_NAMES = {name: name for name in _PROFILES if name != "rtlsdr"} | {"pluto": "plutosdr"}


def parse_arguments(text: str) -> dict[str, str]:
    """`driver=airspy,serial=1`, or `airspy,serial=1`."""
    pairs = (item.strip().rpartition("=") for item in text.split(",") if item.strip())
    arguments = {key or "driver": value for key, _, value in pairs}
    if not arguments.get("driver"):
        raise SourceError("Name the SoapySDR driver, as in --device soapy:driver=airspy.")
    return arguments | {"driver": SHORT_NAMES.get(arguments["driver"], arguments["driver"])}


def _within(ranges: Any, value: float) -> bool:
    return not len(ranges) or any(
        each.minimum() - 1 <= value <= each.maximum() + 1 for each in ranges
    )


def _installed_drivers(soapy: Any) -> list[str]:
    drivers: list[str] = []
    for module in soapy.listModules():
        soapy.loadModule(module)
        drivers += soapy.getLoaderResult(module).keys()
    return sorted(set(drivers))


class Soapy(Driver):
    def __init__(self, arguments: dict[str, str], settings: RadioSettings) -> None:
        soapy = self._soapy = load_soapy()
        soapy.setLogLevel(soapy.SOAPY_SDR_ERROR)
        self._name = arguments["driver"]
        self._profile = _PROFILES.get(self._name, Profile(native_format="CF32"))
        self._channel = soapy.SOAPY_SDR_RX, 0
        self._stream: Any = None
        self._bias_key: str | None = None
        self._gain_control: GainControl | None = None
        try:
            self._device = soapy.Device(
                ",".join(f"{key}={value}" for key, value in arguments.items())
            )
        except RuntimeError as error:
            raise SourceError(self._why_not_found(error)) from error
        try:
            self._configure(settings)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | ValueError):
                raise SourceError(
                    f"The {self._name} refused a setting ({error}). Check --rate, --freq and --gain."
                ) from error
            raise

    def _why_not_found(self, error: RuntimeError) -> str:
        if self._name not in _installed_drivers(self._soapy):
            packaged = self._name in _PROFILES and self._name not in ("sdrplay", "plutosdr")
            cure = (
                f"Run: {install_command(self._name)}" if packaged else "Install its Soapy module."
            )
            return f"SoapySDR has no driver {self._name!r}. {cure}"
        return (
            f"SoapySDR could not open a {self._name} ({error}). Plug it in, close other programs "
            "that use it, and see seastar-sdr devices."
        )

    def _configure(self, settings: RadioSettings) -> None:
        device, channel = self._device, self._channel
        if not _within(device.getFrequencyRange(*channel), settings.frequency_hz):
            raise SourceError(
                f"The {self._name} cannot reach {settings.frequency_hz / 1e6:g} MHz. "
                "Check --freq, or use another radio."
            )
        self._set_rate(settings)
        self._set_antenna(settings.antenna)
        tuned_hz = settings.frequency_hz
        if settings.ppm and device.hasFrequencyCorrection(*channel):
            device.setFrequencyCorrection(*channel, settings.ppm)
        else:
            tuned_hz /= 1 + settings.ppm * 1e-6
        device.setFrequency(*channel, tuned_hz)
        self._set_gain(settings)
        if settings.bias_tee:
            self._switch_bias_tee_on()

        # The Python bindings cannot call getNativeStreamFormat, so the profile has to know.
        native = self._profile.native_format
        if native in device.getStreamFormats(*channel):
            self.full_scale = self._profile.full_scale
        else:
            native = "CF32"
        self._stream = device.setupStream(channel[0], native, [0])
        rate_hz = device.getSampleRate(*channel)
        self.info = SourceInfo(
            f"SoapySDR {self._name}", rate_hz, native.lower(), settings.frequency_hz
        )

    def _set_rate(self, settings: RadioSettings) -> None:
        device, channel, profile = self._device, self._channel, self._profile
        ranges, is_hrpt = device.getSampleRateRange(*channel), settings.frequency_hz > _HRPT_BAND_HZ
        least_hz = settings.usual_rate_hz - _TOLERABLE_SHORTFALL_HZ
        offered = sorted(each.minimum() for each in ranges if each.minimum() >= least_hz)
        preferred = profile.rates_hz or (settings.usual_rate_hz,)
        usual = (
            rate
            for rate in (*preferred, *offered)
            if profile.takes_unlisted_rates or _within(ranges, rate)
        )
        asked_hz = rate_hz = settings.rate_hz or next(usual, preferred[0])
        if is_hrpt and rate_hz < profile.least_hrpt_rate_hz:
            rate_hz = profile.rates_hz[0]
        # Some modules echo any rate, while their firmware keeps to its own.
        if not (profile.takes_unlisted_rates or _within(ranges, rate_hz)):
            nearest = [min(max(rate_hz, each.minimum()), each.maximum()) for each in ranges]
            rate_hz = min(nearest, key=lambda each: abs(each - asked_hz))
        if settings.rate_hz not in (None, rate_hz):
            self.notes = (
                f"The {self._name} is not suited to {asked_hz / 1e6:g} MS/s, "
                f"so it runs at {rate_hz / 1e6:g} MS/s.",
            )
        device.setSampleRate(*channel, rate_hz)
        wide_hz = [
            each for each in device.listBandwidths(*channel) if _HRPT_WIDTH_HZ <= each <= rate_hz
        ]
        if is_hrpt and wide_hz and device.getBandwidth(*channel) < _HRPT_WIDTH_HZ:
            device.setBandwidth(*channel, min(wide_hz))

    def _set_antenna(self, wanted: str | None) -> None:
        ports = {each.lower(): each for each in self._device.listAntennas(*self._channel)}
        if port := ports.get((wanted or self._profile.antenna or "").lower()):
            self._device.setAntenna(*self._channel, port)
        elif wanted:
            raise SourceError(
                f"The {self._name} has no antenna port {wanted!r}. "
                f"Its ports are: {', '.join(ports.values()) or 'none to choose from'}."
            )

    def _set_gain(self, settings: RadioSettings) -> None:
        device, channel, stages = self._device, self._channel, self._profile.gains_db
        if has_agc := device.hasGainMode(*channel):
            device.setGainMode(*channel, settings.gain_db == "auto")
        low_db, high_db = self._gain_range_db()
        if settings.gain_db == "auto":
            self._gain_control = None if has_agc else GainControl(self._gain, low_db, high_db)
        elif settings.gain_db is not None:
            self._gain(settings.gain_db)
        elif stages and set(stages) <= set(device.listGains(*channel)):
            for stage, gain_db in stages.items():
                device.setGain(*channel, stage, gain_db)
        else:
            self._gain(0.3 * low_db + 0.7 * high_db)

    def _reductions(self) -> dict[str, Any]:
        stages = self._device.listGains(*self._channel)
        return {
            each: self._device.getGainRange(*self._channel, each)
            for each in stages
            if each in _REDUCTIONS_DB
        }

    def _gain_range_db(self) -> tuple[float, float]:
        if spans := self._reductions():
            return 0, sum(
                _REDUCTIONS_DB[stage] * (span.maximum() - span.minimum())
                for stage, span in spans.items()
            )
        span = self._device.getGainRange(*self._channel)
        return span.minimum(), span.maximum()

    def _gain(self, gain_db: float) -> None:
        if not (spans := self._reductions()):
            self._device.setGain(*self._channel, gain_db)
        for stage, span in spans.items():
            share = min(max(gain_db / self._gain_range_db()[1], 0), 1)
            value = span.maximum() - share * (span.maximum() - span.minimum())
            self._device.setGain(*self._channel, stage, float(round(value)))

    def _switch_bias_tee_on(self) -> None:
        # A driver ignores keys that it does not know, so ask which it has.
        offered = {setting.key for setting in self._device.getSettingInfo()}
        self._bias_key = next((key for key in _BIAS_KEYS if key in offered), None)
        if self._bias_key is None:
            raise SourceError(
                f"The {self._name} has no bias tee. Leave out --bias-tee and power the LNA another way."
            )
        self._device.writeSetting(self._bias_key, "true")

    def _level_samples(self, buffer: Any, count: int) -> IQ:
        form, out = (
            FORMATS[self.info.sample_format],
            np.empty(min(count, _LEVEL_SAMPLES), np.complex64),
        )
        form.decode(buffer[: out.size * form.sample_bytes], out)
        return out / np.float32(self.full_scale)

    def _fresh_samples(self, buffer: Any) -> IQ:
        """Those under way are from before the gain changed."""
        left, count = _SETTLING_S * self.info.rate_hz, 0
        while left > 0 and (
            count := self._device.readStream(self._stream, [buffer], _READ_SAMPLES).ret
        ):
            left -= count if count > 0 else _READ_SAMPLES
        return self._level_samples(buffer, max(count, 0))

    def stream(self, sink: Sink) -> None:
        soapy, width = self._soapy, FORMATS[self.info.sample_format].sample_bytes
        buffer = np.empty(_READ_SAMPLES * width, np.uint8)
        errors, control, checked_s = 0, self._gain_control, time.monotonic()
        try:
            self._device.activateStream(self._stream)
            if control:
                control.settle(lambda: self._fresh_samples(buffer))
            while not sink.finished():
                count = self._device.readStream(self._stream, [buffer], _READ_SAMPLES).ret
                if count > 0:
                    sink.deliver(buffer[: count * width].tobytes())
                    errors = 0
                    if control and time.monotonic() - checked_s > _LEVEL_INTERVAL_S:
                        control.watch(self._level_samples(buffer, count))
                        checked_s = time.monotonic()
                elif count in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
                    sink.lose(0)
                elif count not in (0, soapy.SOAPY_SDR_TIMEOUT):
                    errors += 1
                    if errors > _ERRORS_BEFORE_GIVING_UP:
                        raise RuntimeError(soapy.errToStr(count))
        except RuntimeError as error:
            raise SourceError(f"The {self._name} stopped ({error}). Was it unplugged?") from error

    def close(self) -> None:
        # An unplugged radio can fail any of these, and the rest must still be tried.
        if self._bias_key:
            with suppress(RuntimeError):
                self._device.writeSetting(self._bias_key, "false")
        if self._stream is not None:
            with suppress(RuntimeError):
                self._device.deactivateStream(self._stream)
                self._device.closeStream(self._stream)
        with suppress(RuntimeError):
            self._device.close()


def survey() -> list[FoundRadio]:
    try:
        soapy = load_soapy()
    except SourceError as error:
        return [FoundRadio(f"For Airspy, HackRF, SDRplay, Pluto or Lime: {error}")]
    soapy.setLogLevel(soapy.SOAPY_SDR_FATAL)
    drivers = _installed_drivers(soapy)
    findings = []
    for driver in (name for name in drivers if name not in _NOT_SURVEYED | {"rtlsdr"}):
        for found in map(dict, soapy.Device.enumerate(f"driver={driver}")):
            serial = f",serial={found['serial']}" if found.get("serial") else ""
            text = f"SoapySDR: {found.get('label', driver)}"
            with suppress(RuntimeError):
                device = soapy.Device(f"driver={driver}{serial}")
                if ports := device.listAntennas(soapy.SOAPY_SDR_RX, 0):
                    text += f"; --antenna can be {', '.join(ports)}"
                device.close()
            findings.append(FoundRadio(text, f"soapy:driver={driver}{serial}"))
    text = f"SoapySDR has these drivers: {', '.join(drivers) or 'none'}."
    if skipped := _NOT_SURVEYED.intersection(drivers):
        text += f" Not searched, but usable by name: {', '.join(sorted(skipped))}."
    return [*findings, FoundRadio(text)]
