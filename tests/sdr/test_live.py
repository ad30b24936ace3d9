"""The queue between a radio and the chain, and the sources that need no USB."""

import socket
import struct
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sdr.live import LiveSource
from sdr.loss_detector import LossDetector
from sdr.radios import rtl_tcp
from sdr.radios.driver import Driver
from sdr.radios.reopening import Reopening
from sdr.source import SourceError, SourceInfo
from tests.stand_ins import free_port
from tests.support import read_frames, read_report, run_command

QUICK = ["-o", "out", "--products", "none"]


class Burst(Driver):
    """Delivers all its seconds before anything is read, as during a stall."""

    info = SourceInfo("burst", 10_000, "cu8")

    def __init__(self, seconds):
        self.seconds, self.delivered = seconds, threading.Event()

    def stream(self, sink):
        for _ in range(10 * self.seconds):
            sink.deliver(bytes([200]) * 2000)
        self.delivered.set()


def drain(driver, stop_first=False):
    stop, out = threading.Event(), np.empty(200_000, np.complex64)
    with closing(LiveSource(driver, stop)) as source:
        source.tap = lambda raw: driver.delivered.wait(10)
        filled = source.read_into(out)
        if stop_first:
            stop.set()
        while count := source.read_into(out[filled:]):
            filled += count
    return source, out[:filled]


def test_a_stall_of_nine_seconds_loses_nothing_and_stopping_drains_the_queue():
    source, iq = drain(Burst(9), stop_first=True)
    assert np.count_nonzero(iq) == 90_000
    assert source.overflows == 0


def test_an_overflow_is_counted_and_keeps_the_sample_clock():
    source, iq = drain(Burst(15))
    assert iq.size == 150_000
    assert source.overflows in (1, 2)
    assert 40_000 < source.dropped_samples == np.count_nonzero(iq == 0)


def serve(server, sessions, commands):
    with server:
        for samples in sessions:
            with server.accept()[0] as client, suppress(OSError):
                client.sendall(b"RTL")
                client.sendall(b"0" + struct.pack(">II", 5, 29))
                commands.append(
                    dict(struct.iter_unpack(">BI", client.recv(25, socket.MSG_WAITALL)))
                )
                for first in range(0, len(samples), 100_001):
                    client.sendall(samples[first : first + 100_001])


def test_rtl_tcp_reconnects_in_step_after_an_odd_number_of_bytes(cli, short_pass, monkeypatch):
    monkeypatch.setattr(rtl_tcp, "_RECONNECT_S", 1.5)
    raw, commands = short_pass.path.read_bytes(), []
    server = socket.create_server(("127.0.0.1", 0))
    address = f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}"
    sessions = [raw[:2_700_001], raw[3_300_000:]]
    threading.Thread(target=serve, args=(server, sessions, commands), daemon=True).start()
    result = cli("--device", address, "--gain", 33.8, "--ppm", -2, *QUICK)
    assert result.status == 1 and "did not come back" in result.err
    np.testing.assert_array_equal(
        read_frames("out/frames.raw16"), np.delete(short_pass.frames, 3, 0)
    )
    assert commands == 2 * [{1: 1_702_500_000, 2: 2_400_000, 3: 1, 4: 338, 5: 2**32 - 2}]
    assert read_report(Path("out"))["source"]["overflows"] == 1


def test_rtl_tcp_with_no_server(cli):
    result = cli("--device", f"rtl_tcp://127.0.0.1:{free_port()}")
    assert result.status == 1 and "Cannot connect" in result.err


def test_standard_input(short_pass):
    with short_pass.path.open("rb") as samples:
        assert run_command("-", "--rate", "2.4e6", *QUICK, stdin=samples).returncode == 0
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_frames_go_on_when_the_iq_recording_has_no_room(cli, short_pass):
    result = cli(short_pass.path, "--rate", "2.4e6", "--realtime", "--record", "/dev/full", *QUICK)
    assert result.status == 0 and "ended early (No space" in result.err
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)


def test_a_full_disk_ends_the_pass_with_whole_frames(cli, short_pass):
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    # With no limit first, which also caches the kernels while there is room for them.
    assert cli(short_pass.path, "--rate", "2.4e6", "--products", "none").status == 0
    result = run_command(short_pass.path, "--rate", "2.4e6", *QUICK, preexec_fn=limit)
    assert result.returncode == 1 and "could not be written" in result.stderr
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames[:4])


def test_rtl_tcp_rides_out_a_pause_of_ten_seconds(cli, short_pass):
    raw, server = short_pass.path.read_bytes(), socket.create_server(("127.0.0.1", 0))

    def serve_with_a_pause():
        with server, server.accept()[0] as client, suppress(OSError):
            client.sendall(b"RTL0" + struct.pack(">II", 5, 29) + raw[:3_000_001])
            time.sleep(10)
            client.sendall(raw[3_000_001:] + raw)

    threading.Thread(target=serve_with_a_pause, daemon=True).start()
    cli("--device", f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}", "--duration", 1.6, *QUICK)
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)
    assert read_report(Path("out"))["source"]["overflows"] == 0


@pytest.mark.parametrize("lost_s, catching_up", [(0, 1.1), (0, 50), (3, 50)])
def test_only_what_never_comes_is_lost(lost_s, catching_up):
    shortfall, now_s, lost = LossDetector(), 0.0, []
    for n in range(1, 4000):
        taken_s = 0.025 * n * 1.0002 + lost_s * (n > 480)
        now_s = 15.0 if n == 400 else max(taken_s, now_s + 0.025 / catching_up)
        lost += filter(None, [shortfall.observe(now_s, 0.025 * n + sum(s for _, s in lost), n)])
    assert lost == [(pytest.approx(480, abs=1), pytest.approx(3, abs=0.1))] * bool(lost_s)


class Failing(Burst):
    silence_timeout_s = 0.2

    def stream(self, sink):
        super().stream(sink)
        while self.seconds == 1 and not sink.finished(0.05):
            pass


def test_a_silent_radio_is_opened_again_into_the_same_stream():
    said, later = [], [None, Failing(2)]
    driver = Reopening(Failing(1), lambda: later.pop(0), lambda: False, said.append)
    driver.delivered = SimpleNamespace(wait=lambda _: None)
    source, iq = drain(driver)
    assert np.count_nonzero(iq) == 30_000 and iq[:10_000].all() and iq[-20_000:].all()
    assert source.dropped_samples > 20_000 and said == [
        "burst went silent. It is being opened again."
    ]


class Breaking(Burst):
    def __init__(self, error):
        self.error = error

    def stream(self, sink):
        raise self.error


@pytest.mark.parametrize("is_reopened", [False, True])
@pytest.mark.parametrize("error", [TimeoutError(), SourceError(), SourceError(" "), SystemExit()])
def test_an_error_with_no_message_is_still_a_failure(error, is_reopened, monkeypatch):
    monkeypatch.setattr("sdr.radios.reopening._RETRY_S", 0)
    driver, is_over = Breaking(error), threading.Event()
    if is_reopened:
        driver = Reopening(driver, is_over.set, is_over.is_set, print)
    with pytest.raises(SourceError, match=rf"burst failed \({type(error).__name__}\)"):
        drain(driver)
