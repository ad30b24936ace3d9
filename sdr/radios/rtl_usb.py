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
_HRPT_HZ = 1702.5e6

# Step 8 of 15, at which osmocom's library holds it too.
_FIXED_IF_GAIN = 10_008


@contextmanager
def _library_messages() -> Iterator[list[str]]:
    """Catch what librtlsdr prints, since that is its only report of some faults."""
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
        self._handle, self._bias_tee = _open(index), settings.bias_tee
        try:
            tuner = self._library.rtlsdr_get_tuner_type(self._handle)
            rtl2832.check_reach(tuner, settings.frequency_hz)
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
        if (status := getattr(self._library, f"rtlsdr_set_{setting}")(self._handle, value)) < 0:
            raise SourceError(
                f"The RTL-SDR refused {setting.replace('_', ' ')} {value} (error {status}). "
                "Replug it and try again."
            )

    def _configure(self, rate_hz: int, settings: RadioSettings) -> None:
        # Setting the rate or the correction retunes, so start where every tuner locks.
        self._library.rtlsdr_set_center_freq(self._handle, 200_000_000)
        self._set("sample_rate", rate_hz)
        # Repeating the current correction, which starts as 0, counts as an error.
        if round(settings.ppm):
            self._set("freq_correction", round(settings.ppm))
        wanted = rtl2832.gain_tenths_db(settings)
        self._set("tuner_gain_mode", int(wanted is not None))
        if wanted is not None:
            steps = (ctypes.c_int * 256)()
            count = self._library.rtlsdr_get_tuner_gains(self._handle, steps)
            self._set(
                "tuner_gain", min(steps[: max(count, 1)], key=lambda step: abs(step - wanted))
            )
            # The bundled fork would leave an R820T's IF gain automatic. Other tuners refuse this.
            if hasattr(self._library, "rtlsdr_set_tuner_if_mode"):
                self._library.rtlsdr_set_tuner_if_mode(self._handle, _FIXED_IF_GAIN)

    def _tune(self, frequency_hz: int) -> None:
        for attempt in range(_TUNING_TRIES):
            if attempt:
                # Coming up from far below often brings a warm tuner's PLL in.
                with _library_messages():
                    lower_hz = max(frequency_hz - 1_000_000_000, 100_000_000)
                    self._library.rtlsdr_set_center_freq(self._handle, lower_hz)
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
        rtl2832.check_reach(tuner, _HRPT_HZ)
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
    return [*(dongles or [FoundRadio(rtl_library.why_absent())]), in_use]
