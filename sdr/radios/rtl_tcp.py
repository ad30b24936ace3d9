"""A dongle behind an rtl_tcp server.

The server sends a greeting ("RTL0", the tuner's type, its number of gains) and then cu8 samples.
The client sends commands, each a code of one byte and a big-endian value of four. None is answered.
"""

import socket
import struct
import time
from contextlib import suppress
from enum import IntEnum

from sdr.radios import rtl2832
from sdr.radios.driver import Driver, RadioSettings, Sink
from sdr.source import SourceError, SourceInfo

DEFAULT_PORT = 1234
_GREETING_BYTES = 12
_RECEIVE_BYTES = 1 << 18
_CONNECT_TIMEOUT_S = 2.0
# A receive gives up this often, to see whether the pass has ended.
_RECEIVE_TIMEOUT_S = 0.25
# Silence is waited out for this long, since the server keeps its queue through a pause, but
# discards it for a new connection.
_PAUSE_S = 12.0
# A broken connection is tried again at this interval, for this long.
_RETRY_S = 0.2
_RECONNECT_S = 8.0
# Closing on unread samples resets the connection, which can overtake the last command. So
# samples are read for this long after it.
_DRAIN_S = 0.3


class _Command(IntEnum):
    FREQUENCY = 1
    SAMPLE_RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    BIAS_TEE = 14

    def packed(self, value: int) -> bytes:
        """A negative value is sent in two's complement."""
        return struct.pack(">BI", self, value & 0xFFFFFFFF)


def _read_greeting(connection: socket.socket) -> bytes:
    greeting = b""
    while len(greeting) < _GREETING_BYTES:
        more = connection.recv(_GREETING_BYTES - len(greeting))
        if not more:
            raise ConnectionError("it hung up at once")
        greeting += more
    return greeting


class RtlTcp(Driver):
    # Longer than `stream` takes to give up, so that its own message is the one that is shown.
    silence_timeout_s = 2 * (_PAUSE_S + _CONNECT_TIMEOUT_S) + _RECONNECT_S

    def __init__(self, address: tuple[str, int], settings: RadioSettings) -> None:
        self._address = address
        self._settings = settings
        host, port = address
        name = f"rtl_tcp at {host}:{port}"
        self.info = SourceInfo(name, rtl2832.choose_rate_hz(settings), "cu8", settings.frequency_hz)
        try:
            self._socket = self._connect()
        except (OSError, UnicodeError) as error:
            raise SourceError(
                f"Cannot connect to {name} ({getattr(error, 'strerror', None) or error}). Check that "
                "rtl_tcp runs there, listens on that address (its -a) and has no other client."
            ) from error

    def _setup_commands(self) -> bytes:
        settings = self._settings
        gain_tenths_db = rtl2832.gain_tenths_db(settings)
        commands = [
            _Command.SAMPLE_RATE.packed(round(self.info.rate_hz)),
            _Command.PPM.packed(round(settings.ppm)),
            _Command.FREQUENCY.packed(round(settings.frequency_hz)),
            _Command.MANUAL_GAIN.packed(gain_tenths_db is not None),
        ]
        if gain_tenths_db is not None:
            commands.append(_Command.GAIN.packed(gain_tenths_db))
        if settings.bias_tee:
            commands.append(_Command.BIAS_TEE.packed(1))
        return b"".join(commands)

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        try:
            greeting = _read_greeting(connection)
            if not greeting.startswith(b"RTL0"):
                raise SourceError(f"What answers is not {self.info.name}. Check the port.")
            tuner_type = int.from_bytes(greeting[4:8])
            rtl2832.check_tuning_range(tuner_type, self._settings.frequency_hz)
            connection.sendall(self._setup_commands())
        except BaseException:
            connection.close()
            raise
        return connection

    def _receive(self, sink: Sink) -> bytes:
        """Empty if the pass has ended, or the connection is closed or silent for too long."""
        self._socket.settimeout(_RECEIVE_TIMEOUT_S)
        for _ in range(round(_PAUSE_S / _RECEIVE_TIMEOUT_S)):
            if sink.finished():
                break
            with suppress(TimeoutError):
                return self._socket.recv(_RECEIVE_BYTES)
        return b""

    def stream(self, sink: Sink) -> None:
        last_delivery_s = time.monotonic()
        broken_since_s = None
        while not sink.finished():
            with suppress(OSError):
                while raw := self._receive(sink):
                    if broken_since_s is not None:
                        gap_s = time.monotonic() - last_delivery_s
                        sink.lose(round(gap_s * self.info.rate_hz))
                    sink.deliver(raw)
                    last_delivery_s = time.monotonic()
                    broken_since_s = None
            if broken_since_s is None:
                broken_since_s = time.monotonic()
            if sink.finished(wait_s=_RETRY_S):
                return
            if time.monotonic() - broken_since_s > _RECONNECT_S:
                raise SourceError(
                    f"The connection to {self.info.name} was lost or went silent, and did not come "
                    f"back within {_RECONNECT_S:g} s. Check the server, its dongle and the network."
                )
            self._socket.close()
            with suppress(OSError):
                self._socket = self._connect()

    def close(self) -> None:
        if self._settings.bias_tee and not self._switch_bias_off():
            # The connection is dead, so a new one must carry the command.
            with suppress(OSError, SourceError):
                self._socket.close()
                self._socket = self._connect()
                self._switch_bias_off()
        self._socket.close()

    def _switch_bias_off(self) -> bool:
        """Whether the connection lived long enough to carry the command."""
        try:
            self._socket.sendall(_Command.BIAS_TEE.packed(0))
            until_s = time.monotonic() + _DRAIN_S
            while time.monotonic() < until_s:
                if not self._socket.recv(_RECEIVE_BYTES):
                    return False
        except OSError as error:
            return isinstance(error, TimeoutError)
        return True
