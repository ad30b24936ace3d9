"""Any radio that SoapySDR drives."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from sdr.radios.driver import Driver, FoundRadio, RadioSettings, Sink
from sdr.radios.gain_control import GainControl
from sdr.radios.soapy_bindings import install_command, load_soapy
from sdr.radios.soapy_profiles import GENERIC_PROFILE, PROFILES, SHORT_NAMES
from sdr.samples import FORMATS
from sdr.source import IQ, SourceError, SourceInfo

_READ_SAMPLES = 1 << 16
# Failed reads in a row. One or two may be a hiccup, but an unplugged radio fails them all.
_ERRORS_BEFORE_GIVING_UP = 20

# The software AGC measures this many samples, this often. After a change of gain, it first lets
# the samples that were already under way go by.
_LEVEL_SAMPLES = 4096
_LEVEL_INTERVAL_S = 0.5
_SETTLING_S = 0.08

# Tuned above this frequency, the signal is taken to be HRPT, which needs a filter this wide.
_L_BAND_START_HZ = 1e9
_HRPT_WIDTH_HZ = 2.4e6
# A radio's own rate serves as a default if it is no further than this below the usual one.
_TOLERABLE_SHORTFALL_HZ = 400e3
# Allows for rounding at the ends of a range of frequencies or rates.
_RANGE_SLACK_HZ = 1

# With no profile, the gain is set 70% of the way up its range. That is a guess, not a measurement.
_LOW_END_WEIGHT = 0.3
_HIGH_END_WEIGHT = 0.7
# SDRplay's stages are attenuators, so a higher setting is less gain. These are the dB of a step.
_ATTENUATOR_STEP_DB = {"IFGR": 1.0, "RFGR": 6.0}
# What the modules call their bias tee.
_BIAS_KEYS = ("biastee", "bias_tx", "biasT_ctrl")
# Their modules are not among the usual system packages.
_UNPACKAGED = ("sdrplay", "plutosdr")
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


def parse_arguments(text: str) -> dict[str, str]:
    """`driver=airspy,serial=1`, or `airspy,serial=1`."""
    arguments = {}
    for item in text.split(","):
        if item.strip():
            key, _, value = item.strip().rpartition("=")
            arguments[key or "driver"] = value
    driver = arguments.get("driver")
    if not driver:
        raise SourceError("Name the SoapySDR driver, as in --device soapy:driver=airspy.")
    arguments["driver"] = SHORT_NAMES.get(driver, driver)
    return arguments


def _within(ranges: Any, value_hz: float) -> bool:
    """A module that lists no ranges is taken to accept anything."""
    if len(ranges) == 0:
        return True
    return any(
        each.minimum() - _RANGE_SLACK_HZ <= value_hz <= each.maximum() + _RANGE_SLACK_HZ
        for each in ranges
    )


def _installed_drivers(soapy: Any) -> list[str]:
    drivers: list[str] = []
    for module in soapy.listModules():
        soapy.loadModule(module)
        drivers += soapy.getLoaderResult(module).keys()
    return sorted(set(drivers))


class Soapy(Driver):
    def __init__(self, arguments: dict[str, str], settings: RadioSettings) -> None:
        soapy = load_soapy()
        self._soapy = soapy
        soapy.setLogLevel(soapy.SOAPY_SDR_ERROR)
        self._name = arguments["driver"]
        self._profile = PROFILES.get(self._name, GENERIC_PROFILE)
        # The direction and the channel number, which most calls begin with.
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
            if self._name in PROFILES and self._name not in _UNPACKAGED:
                cure = f"Run: {install_command(self._name)}"
            else:
                cure = "Install its Soapy module."
            return f"SoapySDR has no driver {self._name!r}. {cure}"
        return (
            f"SoapySDR could not open a {self._name} ({error}). Plug it in, close other programs "
            "that use it, and see seastar-sdr devices."
        )

    def _configure(self, settings: RadioSettings) -> None:
        if not _within(self._device.getFrequencyRange(*self._channel), settings.frequency_hz):
            raise SourceError(
                f"The {self._name} cannot reach {settings.frequency_hz / 1e6:g} MHz. "
                "Check --freq, or use another radio."
            )
        self._set_rate(settings)
        self._set_antenna(settings.antenna)
        self._tune(settings)
        self._set_gain(settings)
        if settings.bias_tee:
            self._switch_bias_tee_on()
        sample_format = self._set_up_stream()
        rate_hz = self._device.getSampleRate(*self._channel)
        name = f"SoapySDR {self._name}"
        self.info = SourceInfo(name, rate_hz, sample_format, settings.frequency_hz)

    def _tune(self, settings: RadioSettings) -> None:
        tuned_hz = settings.frequency_hz
        if settings.ppm and self._device.hasFrequencyCorrection(*self._channel):
            self._device.setFrequencyCorrection(*self._channel, settings.ppm)
        else:
            tuned_hz /= 1 + settings.ppm * 1e-6
        self._device.setFrequency(*self._channel, tuned_hz)

    def _set_up_stream(self) -> str:
        """Returns our name for the sample format that it will deliver."""
        stream_format = self._profile.native_format
        if stream_format in self._device.getStreamFormats(*self._channel):
            self.full_scale = self._profile.full_scale
        else:
            stream_format = "CF32"
        direction, number = self._channel
        self._stream = self._device.setupStream(direction, stream_format, [number])
        return stream_format.lower()

    def _takes_rate(self, ranges: Any, rate_hz: float) -> bool:
        return self._profile.takes_unlisted_rates or _within(ranges, rate_hz)

    def _default_rate_hz(self, ranges: Any, usual_rate_hz: float) -> float:
        """A preferred rate if the radio takes one, or else its lowest that holds the signal."""
        preferred_hz = self._profile.rates_hz or (usual_rate_hz,)
        least_hz = usual_rate_hz - _TOLERABLE_SHORTFALL_HZ
        offered_hz = sorted(each.minimum() for each in ranges if each.minimum() >= least_hz)
        for rate_hz in (*preferred_hz, *offered_hz):
            if self._takes_rate(ranges, rate_hz):
                return rate_hz
        return preferred_hz[0]

    def _set_rate(self, settings: RadioSettings) -> None:
        ranges = self._device.getSampleRateRange(*self._channel)
        is_hrpt = settings.frequency_hz > _L_BAND_START_HZ
        asked_hz = settings.rate_hz or self._default_rate_hz(ranges, settings.usual_rate_hz)
        rate_hz = asked_hz
        if is_hrpt and rate_hz < self._profile.least_hrpt_rate_hz:
            rate_hz = self._profile.rates_hz[0]
        # Some modules echo any rate, while their firmware keeps to its own.
        if not self._takes_rate(ranges, rate_hz):
            nearest_hz = [min(max(rate_hz, each.minimum()), each.maximum()) for each in ranges]
            rate_hz = min(nearest_hz, key=lambda each: abs(each - asked_hz))
        if settings.rate_hz is not None and settings.rate_hz != rate_hz:
            self.notes = (
                f"The {self._name} is not suited to {asked_hz / 1e6:g} MS/s, "
                f"so it runs at {rate_hz / 1e6:g} MS/s.",
            )
        self._device.setSampleRate(*self._channel, rate_hz)
        if is_hrpt:
            self._widen_filter(rate_hz)

    def _widen_filter(self, rate_hz: float) -> None:
        """If the analogue filter would cut HRPT, choose the narrowest that does not."""
        offered_hz = self._device.listBandwidths(*self._channel)
        suitable_hz = [each for each in offered_hz if _HRPT_WIDTH_HZ <= each <= rate_hz]
        if suitable_hz and self._device.getBandwidth(*self._channel) < _HRPT_WIDTH_HZ:
            self._device.setBandwidth(*self._channel, min(suitable_hz))

    def _set_antenna(self, wanted: str | None) -> None:
        ports = {each.lower(): each for each in self._device.listAntennas(*self._channel)}
        name = wanted or self._profile.antenna or ""
        if port := ports.get(name.lower()):
            self._device.setAntenna(*self._channel, port)
        elif wanted:
            raise SourceError(
                f"The {self._name} has no antenna port {wanted!r}. "
                f"Its ports are: {', '.join(ports.values()) or 'none to choose from'}."
            )

    def _set_gain(self, settings: RadioSettings) -> None:
        has_agc = self._device.hasGainMode(*self._channel)
        if has_agc:
            self._device.setGainMode(*self._channel, settings.gain_db == "auto")
        low_db, high_db = self._gain_range_db()
        stages = self._profile.gains_db
        if settings.gain_db == "auto":
            if not has_agc:
                self._gain_control = GainControl(self._set_overall_gain, low_db, high_db)
        elif settings.gain_db is not None:
            self._set_overall_gain(settings.gain_db)
        elif stages and set(stages) <= set(self._device.listGains(*self._channel)):
            for stage, gain_db in stages.items():
                self._device.setGain(*self._channel, stage, gain_db)
        else:
            self._set_overall_gain(_LOW_END_WEIGHT * low_db + _HIGH_END_WEIGHT * high_db)

    def _attenuator_ranges(self) -> dict[str, Any]:
        """By stage. Empty for a radio whose stages are amplifiers."""
        return {
            stage: self._device.getGainRange(*self._channel, stage)
            for stage in self._device.listGains(*self._channel)
            if stage in _ATTENUATOR_STEP_DB
        }

    def _gain_range_db(self) -> tuple[float, float]:
        if attenuators := self._attenuator_ranges():
            total_db = sum(
                _ATTENUATOR_STEP_DB[stage] * (span.maximum() - span.minimum())
                for stage, span in attenuators.items()
            )
            return 0, total_db
        span = self._device.getGainRange(*self._channel)
        return span.minimum(), span.maximum()

    def _set_overall_gain(self, gain_db: float) -> None:
        """More is more on every radio. Attenuators all back off by the same share of their range."""
        attenuators = self._attenuator_ranges()
        if not attenuators:
            self._device.setGain(*self._channel, gain_db)
            return
        _, high_db = self._gain_range_db()
        share = min(max(gain_db / high_db, 0), 1)
        for stage, span in attenuators.items():
            setting = span.maximum() - share * (span.maximum() - span.minimum())
            self._device.setGain(*self._channel, stage, float(round(setting)))

    def _switch_bias_tee_on(self) -> None:
        # A driver ignores keys that it does not know, so ask which it has.
        offered = {setting.key for setting in self._device.getSettingInfo()}
        self._bias_key = next((key for key in _BIAS_KEYS if key in offered), None)
        if self._bias_key is None:
            raise SourceError(
                f"The {self._name} has no bias tee. Leave out --bias-tee and power the LNA another way."
            )
        self._device.writeSetting(self._bias_key, "true")

    def _read(self, buffer: Any) -> int:
        """The number of samples read, or a negative error code."""
        return int(self._device.readStream(self._stream, [buffer], _READ_SAMPLES).ret)

    def _level_samples(self, buffer: Any, count: int) -> IQ:
        """The first of the buffer's `count` samples, with a full scale of 1."""
        sample_format = FORMATS[self.info.sample_format]
        out = np.empty(min(count, _LEVEL_SAMPLES), np.complex64)
        sample_format.decode(buffer[: out.size * sample_format.sample_bytes], out)
        return out / np.float32(self.full_scale)

    def _fresh_samples(self, buffer: Any) -> IQ:
        """Skips the samples that were under way when the gain changed."""
        samples_to_skip = _SETTLING_S * self.info.rate_hz
        count = 0
        while samples_to_skip > 0:
            count = self._read(buffer)
            if count == 0:
                break
            # A failed read counts as a full one, so that a dead radio cannot hold us here.
            samples_to_skip -= count if count > 0 else _READ_SAMPLES
        return self._level_samples(buffer, max(count, 0))

    def _deliver_until_finished(self, sink: Sink) -> None:
        soapy = self._soapy
        sample_bytes = FORMATS[self.info.sample_format].sample_bytes
        buffer = np.empty(_READ_SAMPLES * sample_bytes, np.uint8)
        errors_in_a_row = 0
        level_checked_s = time.monotonic()
        if self._gain_control:
            self._gain_control.settle(lambda: self._fresh_samples(buffer))
        while not sink.finished():
            count = self._read(buffer)
            if count > 0:
                sink.deliver(buffer[: count * sample_bytes].tobytes())
                errors_in_a_row = 0
                if self._gain_control and time.monotonic() - level_checked_s > _LEVEL_INTERVAL_S:
                    self._gain_control.reduce_if_clipping(self._level_samples(buffer, count))
                    level_checked_s = time.monotonic()
            elif count in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
                sink.lose(0)  # SoapySDR does not say how many.
            elif count not in (0, soapy.SOAPY_SDR_TIMEOUT):
                errors_in_a_row += 1
                if errors_in_a_row > _ERRORS_BEFORE_GIVING_UP:
                    raise RuntimeError(soapy.errToStr(count))

    def stream(self, sink: Sink) -> None:
        try:
            self._device.activateStream(self._stream)
            self._deliver_until_finished(sink)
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


def _examine(soapy: Any, driver: str, found: dict[str, str]) -> FoundRadio:
    arguments = f"driver={driver}"
    if found.get("serial"):
        arguments += f",serial={found['serial']}"
    text = f"SoapySDR: {found.get('label', driver)}"
    with suppress(RuntimeError):
        device = soapy.Device(arguments)
        if ports := device.listAntennas(soapy.SOAPY_SDR_RX, 0):
            text += f"; --antenna can be {', '.join(ports)}"
        device.close()
    return FoundRadio(text, f"soapy:{arguments}")


def survey() -> list[FoundRadio]:
    try:
        soapy = load_soapy()
    except SourceError as error:
        return [FoundRadio(f"For Airspy, HackRF, SDRplay, Pluto or Lime: {error}")]
    soapy.setLogLevel(soapy.SOAPY_SDR_FATAL)
    drivers = _installed_drivers(soapy)
    findings = []
    for driver in drivers:
        # RTL-SDRs are listed by our own driver.
        if driver in _NOT_SURVEYED or driver == "rtlsdr":
            continue
        for found in soapy.Device.enumerate(f"driver={driver}"):
            findings.append(_examine(soapy, driver, dict(found)))
    text = f"SoapySDR has these drivers: {', '.join(drivers) or 'none'}."
    if skipped := _NOT_SURVEYED.intersection(drivers):
        text += f" Not searched, but usable by name: {', '.join(sorted(skipped))}."
    return [*findings, FoundRadio(text)]
