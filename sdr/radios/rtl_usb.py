"""RTL-SDR dongles, through librtlsdr itself.

pyrtlsdr only supplies a copy of it. Its RtlSdr class closes the device on any error and then goes on
using the freed handle, which rules out a second try at tuning and could leave the bias tee on.
"""

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sdr.radios import rtl2832, rtl_library
from sdr.radios.driver import Driver, FoundRadio, RadioSettings, Sink
from sdr.source import SourceError, SourceInfo

# 1.7 s at 2.4 MS/s, and half of what Linux lets USB transfers hold.
_BUFFERS = 64
_BUFFER_BYTES = 8 * 16_384
_TUNING_TRIES = 4
# `devices` calls a dongle unsuitable if its tuner cannot reach this, in the middle of the HRPT band.
_SURVEY_FREQUENCY_HZ = 1702.5e6
# Every tuner locks here.
_SAFE_FREQUENCY_HZ = 200_000_000
# Coming up from far below often brings a warm tuner's PLL in. This is how far, and the lowest start.
_RUN_UP_HZ = 1_000_000_000
_LOWEST_RUN_UP_START_HZ = 100_000_000
# Far more than any tuner has.
_MAX_GAIN_STEPS = 256

# A mode of rtlsdr_set_tuner_if_mode: step 8 of 15, at which osmocom's library holds it too.
_FIXED_IF_GAIN = 10_008


@contextmanager
def _library_messages() -> Iterator[list[str]]:
    """Catch what librtlsdr prints, since that is its only report of some faults.

    The list gets its one text when the block ends.
    """
    messages: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        original = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield messages
        finally:
            os.dup2(original, 2)
            os.close(original)
            log.seek(0)
            messages.append(log.read().decode(errors="replace"))


def _serial(index: int) -> str:
    return rtl_library.usb_strings(rtl_library.load(), index)[1]


def find_index(which: str) -> int:
    """`which` is empty, an index, or a serial number; `index=` or `serial=` may say which."""
    count = rtl_library.load().rtlsdr_get_device_count()
    if count == 0:
        raise SourceError(rtl_library.why_absent())
    kind, _, value = (which or "0").rpartition("=")
    # Serial numbers are often digits too, but with zeros in front.
    is_index = value.isdecimal() and str(int(value)) == value and int(value) < count
    if is_index and kind != "serial":
        return int(value)
    serials = [_serial(index) for index in range(count)]
    if value in serials and kind != "index":
        return serials.index(value)
    known = ", ".join(
        f"rtlsdr:{index} (serial {serial or '?'})" for index, serial in enumerate(serials)
    )
    raise SourceError(f"There is no RTL-SDR {which!r}. Plugged in: {known}.")


def _open(index: int) -> ctypes.c_void_p:
    handle = ctypes.c_void_p()
    with _library_messages() as messages:
        status = rtl_library.load().rtlsdr_open(ctypes.byref(handle), index)
    # Where it cannot detach the kernel's driver, Debian's build reports success, with no handle.
    if status < 0 or not handle:
        raise SourceError(rtl_library.why_not_open(status, messages[0]))
    return handle


class RtlUsb(Driver):
    def __init__(self, index: int, settings: RadioSettings) -> None:
        rate_hz = rtl2832.choose_rate_hz(settings)
        self._library = rtl_library.load()
        if advice := rtl_library.unsupported(self._library, index):
            self.notes = (advice,)
        self._handle = _open(index)
        self._bias_tee = settings.bias_tee
        try:
            tuner = self._library.rtlsdr_get_tuner_type(self._handle)
            rtl2832.check_tuning_range(tuner, settings.frequency_hz)
            with _library_messages():
                self._configure(rate_hz, settings)
            self._tune(round(settings.frequency_hz))
            if settings.bias_tee:
                self._set("bias_tee", 1)
        except BaseException:
            self.close()
            raise
        name = f"RTL-SDR {index} ({rtl2832.tuner_name(tuner)})"
        self.info = SourceInfo(name, rate_hz, "cu8", settings.frequency_hz)

    def _set(self, setting: str, value: int) -> None:
        setter = getattr(self._library, f"rtlsdr_set_{setting}")
        status = setter(self._handle, value)
        if status < 0:
            raise SourceError(
                f"The RTL-SDR refused {setting.replace('_', ' ')} {value} (error {status}). "
                "Replug it and try again."
            )

    def _configure(self, rate_hz: int, settings: RadioSettings) -> None:
        # Setting the rate or the correction retunes, so start where every tuner locks.
        self._library.rtlsdr_set_center_freq(self._handle, _SAFE_FREQUENCY_HZ)
        self._set("sample_rate", rate_hz)
        # Repeating the current correction, which starts as 0, counts as an error.
        if round(settings.ppm):
            self._set("freq_correction", round(settings.ppm))
        gain_tenths_db = rtl2832.gain_tenths_db(settings)
        self._set("tuner_gain_mode", int(gain_tenths_db is not None))
        if gain_tenths_db is not None:
            self._set_manual_gain(gain_tenths_db)

    def _set_manual_gain(self, wanted_tenths_db: int) -> None:
        steps = (ctypes.c_int * _MAX_GAIN_STEPS)()
        count = self._library.rtlsdr_get_tuner_gains(self._handle, steps)
        offered = steps[: max(count, 1)]
        self._set("tuner_gain", min(offered, key=lambda step: abs(step - wanted_tenths_db)))
        # The bundled fork would leave an R820T's IF gain automatic. Other tuners refuse this.
        if hasattr(self._library, "rtlsdr_set_tuner_if_mode"):
            self._library.rtlsdr_set_tuner_if_mode(self._handle, _FIXED_IF_GAIN)

    def _tune(self, frequency_hz: int) -> None:
        for attempt in range(_TUNING_TRIES):
            if attempt > 0:
                start_hz = max(frequency_hz - _RUN_UP_HZ, _LOWEST_RUN_UP_START_HZ)
                with _library_messages():
                    self._library.rtlsdr_set_center_freq(self._handle, start_hz)
            with _library_messages() as messages:
                status = self._library.rtlsdr_set_center_freq(self._handle, frequency_hz)
            # Some builds only print the failure, and report success.
            if status >= 0 and "not locked" not in messages[0]:
                return
        raise SourceError(
            f"The tuner did not lock at {frequency_hz / 1e6:g} MHz in {_TUNING_TRIES} tries. "
            "At L-band that is usually heat: unplug the dongle, let it cool, and shade it "
            "or give it a heat sink."
        )

    def stream(self, sink: Sink) -> None:
        def on_buffer(buffer: Any, size: int, _context: object) -> None:
            sink.deliver(ctypes.string_at(buffer, size))

        self._library.rtlsdr_reset_buffer(self._handle)
        callback = rtl_library.OnBuffer(on_buffer)
        self._library.rtlsdr_read_async(self._handle, callback, None, _BUFFERS, _BUFFER_BYTES)
        # The status says little: unplugging can give 0, and a normal cancel can give -5.
        if not sink.finished():
            raise SourceError(
                "The RTL-SDR stopped: it was unplugged or lost power. Check its cable."
            )

    def interrupt(self) -> None:
        self._library.rtlsdr_cancel_async(self._handle)

    def close(self) -> None:
        with _library_messages():
            if self._bias_tee:
                self._library.rtlsdr_set_bias_tee(self._handle, 0)
            self._library.rtlsdr_close(self._handle)


def _examine(index: int) -> FoundRadio:
    library = rtl_library.load()
    name = library.rtlsdr_get_device_name(index).decode(errors="replace")
    text = f"RTL-SDR {index}: {name}, serial {_serial(index) or 'unknown'}"
    try:
        handle = _open(index)
        tuner = library.rtlsdr_get_tuner_type(handle)
        with _library_messages():
            library.rtlsdr_close(handle)
        rtl2832.check_tuning_range(tuner, _SURVEY_FREQUENCY_HZ)
    except SourceError as error:
        return FoundRadio(f"{text}. {error}")
    text += f", {rtl2832.tuner_name(tuner)} tuner"
    if advice := rtl_library.unsupported(library, index):
        text += f". {advice}"
    return FoundRadio(text, f"rtlsdr:{index}")


def survey() -> list[FoundRadio]:
    try:
        library = rtl_library.load()
    except SourceError as error:
        return [FoundRadio(str(error))]
    dongles = [_examine(index) for index in range(library.rtlsdr_get_device_count())]
    in_use = FoundRadio(f"The RTL-SDR library in use is {rtl_library.path_of(library)}.")
    if not dongles:
        return [FoundRadio(rtl_library.why_absent()), in_use]
    return [*dongles, in_use]
