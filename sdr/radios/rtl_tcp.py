"""A dongle behind an rtl_tcp server."""

import socket
import struct
import time
from contextlib import suppress

from sdr.radios import rtl2832
from sdr.radios.driver import Driver, RadioSettings, Sink
from sdr.source import SourceError, SourceInfo

DEFAULT_PORT = 1234
_GREETING_BYTES = 12
_TIMEOUT_S = 2.0
_RECONNECT_S = 8.0
# The server keeps its queue through a pause, but discards it for a new connection.
_PAUSE_S = 12.0
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _BIAS_TEE = 1, 2, 3, 4, 5, 14


def _command(code: int, value: int) -> bytes:
    return struct.pack(">BI", code, value & 0xFFFFFFFF)


class RtlTcp(Driver):
    patience_s = 2 * (_PAUSE_S + _TIMEOUT_S) + _RECONNECT_S

    def __init__(self, address: tuple[str, int], settings: RadioSettings) -> None:
        self._address, self._settings = address, settings
        name = "rtl_tcp at {}:{}".format(*address)
        self.info = SourceInfo(name, rtl2832.choose_rate_hz(settings), "cu8", settings.frequency_hz)
        try:
            self._socket = self._connect()
        except (OSError, UnicodeError) as error:
            raise SourceError(
                f"Cannot connect to {name} ({getattr(error, 'strerror', None) or error}). Check that "
                "rtl_tcp runs there, listens on that address (its -a) and has no other client."
            ) from error

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(self._address, _TIMEOUT_S)
        try:
            greeting = b""
            while len(greeting) < _GREETING_BYTES:
                if not (more := connection.recv(_GREETING_BYTES - len(greeting))):
                    raise ConnectionError("it hung up at once")
                greeting += more
            if not greeting.startswith(b"RTL0"):
                raise SourceError(f"What answers is not {self.info.name}. Check the port.")
            rtl2832.check_reach(int.from_bytes(greeting[4:8]), self._settings.frequency_hz)
            gain = rtl2832.gain_tenths_db(self._settings)
            commands = [
                (_RATE, round(self.info.rate_hz)),
                (_PPM, round(self._settings.ppm)),
                (_FREQUENCY, round(self._settings.frequency_hz)),
                (_MANUAL_GAIN, gain is not None),
                *([] if gain is None else [(_GAIN, gain)]),
                *([(_BIAS_TEE, 1)] if self._settings.bias_tee else []),
            ]
            connection.sendall(b"".join(_command(*each) for each in commands))
        except BaseException:
            connection.close()
            raise
        return connection

    def _receive(self, sink: Sink) -> bytes:
        """Nothing, if the connection is closed, broken or silent for too long."""
        self._socket.settimeout(0.25)
        for _ in range(round(4 * _PAUSE_S)):
            with suppress(TimeoutError):
                return b"" if sink.finished() else self._socket.recv(1 << 18)
        return b""

    def stream(self, sink: Sink) -> None:
        heard_s, broken_s = time.monotonic(), None
        while not sink.finished():
            with suppress(OSError):
                while raw := self._receive(sink):
                    if broken_s is not None:
                        sink.lose(round((time.monotonic() - heard_s) * self.info.rate_hz))
                    sink.deliver(raw)
                    heard_s, broken_s = time.monotonic(), None
            broken_s = broken_s or time.monotonic()
            if sink.finished(0.2):
                return
            if time.monotonic() - broken_s > _RECONNECT_S:
                raise SourceError(
                    f"The connection to {self.info.name} was lost or went silent, and did not come "
                    f"back within {_RECONNECT_S:g} s. Check the server, its dongle and the network."
                )
            self._socket.close()
            with suppress(OSError):
                self._socket = self._connect()

    def close(self) -> None:
        if self._settings.bias_tee and not self._switch_bias_off():
            with suppress(OSError, SourceError):
                self._socket.close()
                self._socket = self._connect()
                self._switch_bias_off()
        self._socket.close()

    def _switch_bias_off(self) -> bool:
        try:
            self._socket.sendall(_command(_BIAS_TEE, 0))
            # Closing on unread samples resets the connection, which can overtake the command.
            until_s = time.monotonic() + 0.3
            while time.monotonic() < until_s:
                if not self._socket.recv(1 << 18):
                    return False
        except OSError as error:
            return isinstance(error, TimeoutError)
        return True
