"""The real SoapySDR, with a stand-in module below it."""

from pathlib import Path

import numpy as np
import pytest

from sdr.radios import soapy_bindings
from sdr.samples import FORMATS
from sdr.source import SourceError
from tests.stand_ins import build
from tests.support import on_air, random_frames, read_frames, read_report, run_command

SENT = random_frames(4)


@pytest.fixture(scope="module")
def airspy(tmp_path_factory):
    try:
        soapy_bindings.load_soapy()
    except SourceError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("soapy")
    build("soapy_module.cpp", folder, "-lSoapySDR")
    iq = on_air(SENT, rate_hz=2.5e6, ebn0_db=15, lead_s=0.1, tail_s=0.1)
    (folder / "samples").write_bytes(FORMATS["cs16"].encode(iq))
    return {
        "SOAPY_SDR_ROOT": str(folder / "no system modules"),
        "SOAPY_SDR_PLUGIN_PATH": str(folder),
        "SOAPY_SAMPLES": str(folder / "samples"),
        "SOAPY_LOG": "soapy.log",
    }


def test_short_name_default_rate_overflow_and_bias_tee(airspy):
    options = ["--duration", 0.8, "--bias-tee", "--ppm", 2, "-o", "out", "--products", "none"]
    result = run_command("--device", "airspy", *options, env=airspy)
    assert result.returncode == 0, result.stderr
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), SENT)
    source = read_report(Path("out"))["source"]
    assert (source["rate_hz"], source["sample_format"], source["overflows"]) == (2.5e6, "cs16", 1)
    log = Path("soapy.log").read_text().splitlines()
    assert log[:2] == ["frequency 1702496595", "LNA 12"]
    assert log[-2:] == ["biastee true", "biastee false"]


def test_a_failing_stream_keeps_the_frames(airspy):
    options = ["-o", "out", "--products", "none"]
    result = run_command(
        "--device", "soapy:driver=airspy", *options, env=airspy | {"SOAPY_FAULT": "1"}
    )
    assert result.returncode == 1 and "unplugged" in result.stderr
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), SENT)


def test_devices_lists_it_and_a_missing_driver_is_named(airspy, libusb):
    listed = run_command("devices", env=airspy | {"LD_PRELOAD": str(libusb), "USB_FAULT": "none"})
    assert "--device soapy:driver=airspy,serial=a1" in listed.stdout
    assert "--antenna can be LNAH, LNAW" in listed.stdout
    assert "no driver 'hackrf'" in run_command("--device", "hackrf", env=airspy).stderr


def test_missing_bindings_come_with_the_command_to_run(monkeypatch):
    def absent(name):
        raise ImportError(name)

    monkeypatch.setattr(soapy_bindings, "import_module", absent)
    monkeypatch.setattr(soapy_bindings, "_system_folders", list)
    with pytest.raises(SourceError, match=r"Run: .*(install|-S) .*(?i:soapysdr)"):
        soapy_bindings.load_soapy.__wrapped__()


def settings_made(environment, *arguments):
    result = run_command(
        "--device", *arguments, "-o", "out", "--overwrite", "--products", "none", env=environment
    )
    pairs = map(str.split, Path("soapy.log").read_text().splitlines())
    return result.stderr, [(name, float(value)) for name, value in pairs]


def test_a_rate_that_the_firmware_would_refuse(airspy):
    said, _ = settings_made(airspy, "airspy", "--rate", "2.4M", "--duration", 0.8)
    assert "runs at 2.5 MS/s" in said
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), SENT)


def test_more_gain_is_less_reduction_and_the_filter_holds_the_signal(airspy):
    (said, low), (_, high) = (
        settings_made(airspy, "sdrplay", "--gain", gain, "--rate", "3M", "--duration", 0.1)
        for gain in (20, 60)
    )
    assert all(dict(high)[stage] < dict(low)[stage] for stage in ("IFGR", "RFGR"))
    assert "runs at 6 MS/s" in said


def test_automatic_gain_with_no_agc_and_a_chosen_port(airspy):
    _, log = settings_made(airspy, "lime", "--gain", "auto", "--antenna", "lnah", "--duration", 4)
    gains = [value for name, value in log if name == "gain"]
    assert (
        log[0][0] == "LNAH"
        and max(gains) == pytest.approx(51.6, abs=2)
        and gains[-1] <= max(gains) - 3
    )
    assert "Its ports are: LNAH, LNAW" in settings_made(airspy, "lime", "--antenna", "B")[0]
