"""The real librtlsdr, the system's and pyrtlsdr's, over a stand-in for libusb."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import seastar_sdr
from sdr.radios import rtl_library
from tests.stand_ins import free_port
from tests.support import COMMAND, ROOT, read_frames, read_report, run_command

RECEIVE = ["--device", "rtlsdr", "--freq", "1702.5e6", "-o", "out", "--products", "none"]


@pytest.fixture
def dongle(libusb, short_pass):
    def environment(fault=""):
        return {
            "LD_PRELOAD": str(libusb),
            "USB_SAMPLES": str(short_pass.path),
            "USB_FAULT": fault,
            "USB_LOG": "usb.log",
        }

    return environment


def start_until_all_frames(environment, *arguments):
    process = subprocess.Popen(
        [*COMMAND, *arguments], env=os.environ | environment, stderr=subprocess.PIPE, text=True
    )
    deadline = time.monotonic() + 200
    while sum(path.stat().st_size for path in Path().glob("*/frames.raw16")) < 9 * 22_180:
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            pytest.fail(process.communicate()[1])
        time.sleep(0.05)
    return process


def test_the_headline_command_then_ctrl_c(dongle, short_pass):
    process = start_until_all_frames(dongle(), "--device", "rtlsdr", "--freq", "1702.5e6")
    process.send_signal(signal.SIGINT)
    messages = process.communicate(timeout=200)[1]
    assert process.returncode == 0, messages
    (folder,) = Path().glob("2*Z")
    np.testing.assert_array_equal(read_frames(folder / "frames.raw16"), short_pass.frames)
    assert list(folder.glob("*.png"))
    assert "locked" in messages
    assert not Path("usb.log").exists(), "the bias tee was switched on unasked"


def test_sigterm_switches_the_bias_tee_off(dongle):
    process = start_until_all_frames(dongle(), *RECEIVE, "--bias-tee")
    process.terminate()
    process.communicate(timeout=60)
    assert process.returncode == 0
    assert Path("usb.log").read_text() == "bias on\nbias off\n"


def test_frames_survive_sigkill(dongle, short_pass):
    process = start_until_all_frames(dongle(), *RECEIVE)
    process.kill()
    process.communicate()
    np.testing.assert_array_equal(seastar_sdr.receive("out/frames.raw16").frames, short_pass.frames)


def test_cold_cache_warm_tuner_serial_ppm_and_recording(dongle, short_pass):
    # The command imports this copy of one package, so only that package's kernels are not cached.
    shutil.copytree(ROOT / "framing", "framing", ignore=shutil.ignore_patterns("__pycache__"))
    radio = ["--device", "rtlsdr:00000042", "--ppm", -3, "--downlink", "seastar"]
    recording = ["--duration", 1.6, "--record", "iq.sigmf-data"]
    result = run_command(*RECEIVE, *radio, *recording, env=dongle("warm"))
    assert result.returncode == 0, result.stderr
    before, _, during = result.stderr.partition("Receiving from")
    assert "Compiling" in before and "Compiling" not in during
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)
    recorded = Path("iq.sigmf-data").read_bytes()
    assert len(recorded) == 2 * 3_840_000
    assert recorded[:7_000_000] == short_pass.path.read_bytes()[:7_000_000]
    assert seastar_sdr.receive("iq.sigmf-meta").report["source"]["centre_hz"] == 1702.5e6


@pytest.mark.parametrize("fault, words", [("unplug", "unplugged"), ("silent", "went silent")])
def test_a_lost_radio_ends_with_what_was_received(dongle, short_pass, fault, words):
    result = run_command(*RECEIVE, "--bias-tee", env=dongle(fault))
    assert result.returncode == 1
    assert words in result.stderr and words in read_report(Path("out"))["failure"]
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)
    assert Path("usb.log").read_text().endswith("bias off\n")


def test_a_tuner_that_never_locks_is_explained(dongle):
    result = run_command(*RECEIVE, env=dongle("unlocked"))
    assert result.returncode == 1
    assert "did not lock" in result.stderr and "cool" in result.stderr


@pytest.mark.parametrize(
    "fault, words",
    [
        ("", "--device rtlsdr:0"),
        ("none", "No RTL-SDR dongle"),
        ("denied", "udev"),
        ("kernel", "rmmod dvb_usb_rtl28xxu"),
        ("busy", "Close the program"),
        ("fc0013", "cannot reach 1702.5 MHz"),
    ],
)
def test_devices_names_each_fault_and_its_cure(dongle, fault, words, tmp_path):
    result = run_command("devices", env=dongle(fault) | {"SOAPY_SDR_ROOT": str(tmp_path)})
    assert words in result.stdout
    assert result.returncode == bool(fault)


def test_the_real_rtl_tcp(dongle, short_pass):
    if not shutil.which("rtl_tcp"):
        pytest.skip("needs rtl_tcp, from the rtl-sdr package")
    port = str(free_port())
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    server = subprocess.Popen(
        ["rtl_tcp", "-a", "127.0.0.1", "-p", port], env=os.environ | dongle(), **quiet
    )
    try:
        result = run_command(
            *RECEIVE, "--device", f"rtl_tcp://127.0.0.1:{port}", "--duration", 1.7, "--bias-tee"
        )
    finally:
        server.kill()
        server.wait()
    assert result.returncode == 0, result.stderr
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)
    assert Path("usb.log").read_text() == "bias on\nbias off\n"


def test_a_missing_library_spoils_only_the_radio(short_pass):
    Path("rtlsdr.py").write_text("raise ImportError('no librtlsdr')")
    assert "pip install" in run_command(*RECEIVE, env={"SEASTAR_SDR_LIBRTLSDR": "bundled"}).stderr
    assert run_command(short_pass.path, "--rate", "2.4M", "--products", "none").returncode == 0


@pytest.mark.parametrize("library", ["", "bundled"])
def test_either_library_is_named_and_holds_a_fixed_gain(dongle, short_pass, library):
    environment = dongle() | {"SEASTAR_SDR_LIBRTLSDR": library, "USB_IF_GAIN": "if_gain"}
    is_bundled = bool(library) or not shutil.which("rtl_sdr")
    assert ("pyrtlsdrlib" in run_command("devices", env=environment).stdout) == is_bundled
    run_command(*RECEIVE, "--gain", 30, "--duration", 1.6, env=environment)
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), short_pass.frames)
    # Bit 4 would make it automatic.
    assert int(Path("if_gain").read_text()) & 0x1F == 8


def test_an_old_system_library_does_not_get_a_blog_v4(dongle):
    listed = run_command("devices", env=dongle("v4")).stdout
    path = listed.partition("library in use is ")[2].splitlines()[0].rstrip(".")
    assert b"Blog V4" in Path(path).read_bytes()


def test_a_blog_v4_lite_is_told_which_library_it_needs(dongle):
    listed = run_command("devices", env=dongle("lite")).stdout
    path = listed.partition("library in use is ")[2].splitlines()[0].rstrip(".")
    if b"Blog V4L" in Path(path).read_bytes():
        pytest.skip("needs a librtlsdr from before the V4 Lite")
    assert "March 2026" in " ".join(listed.split())
    run_command(*RECEIVE, "--duration", 0.2, env=dongle("lite"))
    assert any("March 2026" in each for each in read_report(Path("out"))["warnings"])


@pytest.mark.parametrize(
    "product, known, is_told",
    [("Blog V4L", "Blog V4", True), ("Blog V4L", "Blog V4L", False), ("RTL2838UHIDIR", "", False)],
)
def test_only_a_library_that_lacks_the_dongle_is_blamed(monkeypatch, product, known, is_told):
    Path("library").write_text(known)
    monkeypatch.setattr(rtl_library, "usb_strings", lambda *_: (product, "1"))
    monkeypatch.setattr(rtl_library, "path_of", lambda _: Path("library"))
    assert bool(rtl_library.unsupported(None, 0)) == is_told


def test_a_stall_is_counted_and_marked_in_the_recording(dongle):
    process = start_until_all_frames(
        dongle(), *RECEIVE, "--record", "iq.sigmf-data", "--duration", "7"
    )
    process.send_signal(signal.SIGSTOP)
    time.sleep(3)
    process.send_signal(signal.SIGCONT)
    assert "Samples were dropped" in process.communicate(timeout=60)[1]
    assert 1 < read_report(Path("out"))["source"]["dropped_samples"] / 2.4e6 < 2.5
    assert len(json.loads(Path("iq.sigmf-meta").read_text())["captures"]) == 2


@pytest.mark.parametrize(
    "system, status, words",
    [
        ("win32", -12, "Zadig"),
        ("win32", -3, "Close the"),
        ("darwin", -3, "Close the"),
        ("linux", -3, "udev"),
    ],
)
def test_advice_is_for_the_users_own_system(system, status, words):
    assert words in rtl_library.why_not_open(status, "", system)


def test_a_dongle_tuned_to_metop_samples_faster(dongle):
    options = ["--freq", "1701.3e6", "--duration", 0.3, "-o", "out", "--products", "none"]
    run_command("--device", "rtlsdr", *options, env=dongle())
    assert read_report(Path("out"))["source"]["rate_hz"] == 2.56e6
