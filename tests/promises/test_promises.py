"""What commits 495bf71 and 73cb7bc stored still opens, and what they offered is still there.

Nothing here uses an internal name, so these tests pass unchanged on the later of the two.
"""

import json
import os
import shutil
import signal
import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import xarray

import seastar_sdr
from tests.promises.surface import FRAME_FILES, LATER_FRAME_FILES, api, flags, live_status, offered
from tests.support import COMMAND, RECORDING, read_report, run_command, wait_until

RELEASED = Path(__file__).parent / "released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())
# Of 73cb7bc, only the kinds of file that it added.
LATER = Path(__file__).parent / "released_73cb7bc"
LATER_SURFACE = json.loads((LATER / "surface.json").read_text())


def first_release_of(downlink):
    return RELEASED if downlink in FRAME_FILES else LATER


@pytest.mark.parametrize("downlink", LATER_FRAME_FILES)
def test_each_frame_file_opens_whole(downlink):
    folder = first_release_of(downlink) / downlink
    name, then = LATER_FRAME_FILES[downlink][0], read_report(folder)
    start = datetime.fromisoformat(then["source"].get("start_time") or then["start_time"])
    now = seastar_sdr.receive(folder / name, date=start, output="out", products="none")
    assert Path("out", name).read_bytes() == (folder / name).read_bytes()
    for key in ("format_version", "downlink", "spacecraft", "frames", "start_time", "end_time"):
        assert now.report[key] == then[key]


def test_a_recorded_pair_replays_with_no_options():
    assert run_command(RELEASED / "recorded.cu8", "-o", "out").returncode == 0
    assert Path("out/frames.tip").read_bytes() == (RELEASED / "dsb" / "frames.tip").read_bytes()


def test_an_old_pass_is_known_by_its_report_and_replaced_only_when_asked():
    shutil.copytree(RELEASED / "meteor", "out")
    assert run_command(RECORDING, "-o", "out", "--products", "none").returncode == 2
    assert run_command(RECORDING, "-o", "out", "--products", "none", "--overwrite").returncode == 0
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "frames.raw16",
        "meteor.tle",
        "report.json",
    ]


def test_a_station_starts_on_its_old_settings_and_lists_its_old_passes():
    shutil.copytree(RELEASED / "passes", "passes")
    Path("passes/index.html").unlink()
    shutil.copy(RELEASED / "meteor" / "meteor.tle", "weather.tle")
    # The rotator's port is changed to one where nothing listens.
    Path("station.toml").write_text((RELEASED / "station.toml").read_text().replace(":4533", ":1"))
    with subprocess.Popen([*COMMAND, "station", "station.toml"], stderr=subprocess.PIPE) as station:
        try:
            wait_until(lambda: Path("passes/index.html").exists() or station.poll(), 200)
        finally:
            station.send_signal(signal.SIGTERM)
        messages = station.communicate()[1]
    assert station.returncode == 0, messages
    page = Path("passes/index.html").read_text()
    assert "163 frames" in page and "The &lt;dongle&gt; is busy" in page


def test_a_recorded_wav_replays_with_no_options():
    then = read_report(LATER / "decoded" / "recorded.wav")
    now = seastar_sdr.receive(LATER / "archive" / "recorded.wav", output="out", products="none")
    frames = LATER / "decoded" / "recorded.wav" / "frames.tip"
    assert Path("out/frames.tip").read_bytes() == frames.read_bytes()
    for key in ("rate_hz", "centre_hz", "start_time", "sample_format"):
        assert now.report["source"][key] == then["source"][key]


@pytest.mark.parametrize("downlink, name", [("metop", "mhs.nc"), ("meteor", "mtvza.nc")])
def test_a_sounder_file_keeps_its_format(downlink, name):
    frames = LATER / downlink / "frames.cadu"
    seastar_sdr.receive(frames, date="2026-06-21", output="out", products="sounder")
    then, now = xarray.load_dataset(LATER / downlink / name), xarray.load_dataset(f"out/{name}")
    assert then.format_version == now.format_version == 1
    assert set(then.attrs) <= set(now.attrs)
    xarray.testing.assert_equal(now.counts, then.counts)
    assert np.abs(now.time - then.time).max() < np.timedelta64(1, "ms")


def test_a_decoded_folder_is_taken_up_again(cli):
    for name in ("archive", "decoded"):
        shutil.copytree(LATER / name, name)
    Path("decoded/index.html").unlink()
    # A checkout does not keep the modification time by which the input is known.
    _, modified_ns = json.loads(Path("decoded/recorded.wav/input.json").read_text())["input"]
    os.utime("archive/recorded.wav", ns=(modified_ns, modified_ns))
    result = cli("archive", "-o", "decoded", "--products", "none")
    assert result.status == 0 and "0 failed" in result.err
    frames = Path("decoded/recorded.wav/frames.tip")
    assert frames.read_bytes() == (LATER / frames).read_bytes()
    count = read_report(LATER / frames.parent)["frames"]
    assert f"{count} frames" in Path("decoded/index.html").read_text()


def test_every_command_and_flag_is_still_there():
    now = flags()
    for surface in (SURFACE, LATER_SURFACE):
        for command, then in surface["flags"].items():
            assert set(then) - set(now[command]) == set(), command


@pytest.mark.parametrize("downlink", LATER_FRAME_FILES)
def test_every_file_key_and_variable_is_still_there(downlink):
    then = {*SURFACE.get(downlink, []), *LATER_SURFACE[downlink]}
    assert then - set(offered(first_release_of(downlink), downlink)) == set()


def test_every_public_name_and_parameter_is_still_there():
    assert set(LATER_SURFACE["api"]) - set(api()) == set()


def test_every_documented_key_of_the_live_status_is_still_there():
    now, then = live_status(), LATER_SURFACE["status"]
    assert {key: now[key] for key in then} == then


def test_a_program_that_uses_the_whole_public_api():
    from seastar_sdr import ReceiveError, Receiver, Reception, __version__, receive

    iq = np.fromfile(RECORDING, np.complex64)
    whole = receive(
        [str(RECORDING)],
        rate_hz=2.4e6,
        sample_format="cf32",
        downlink="seastar",
        tle=RELEASED / "seastar" / "seastar.tle",
        date=datetime(2007, 6, 21, 12),
        year=2007,
        output="out",
        products="pictures,swath",
        repair=False,
    )
    assert isinstance(whole, Reception) and __version__ in whole.report["software"]
    assert (whole.downlink, whole.frames.shape, whole.counts.shape) == (
        "seastar",
        (2, 11_090),
        (8, 2, 1285),
    )
    assert type(whole.report) is dict and whole.report == read_report(Path("out"))
    assert (
        Reception(whole.downlink, whole.frames, whole.counts, whole.report).counts is whole.counts
    )
    np.testing.assert_array_equal(receive(iq, rate_hz=2.4e6).frames, whole.frames)
    receiver = Receiver(rate_hz=2.4e6, downlink="seastar")
    np.testing.assert_array_equal(receiver.process(iq) + receiver.flush(), whole.frames)
    packets = receive(RELEASED / "contingency" / "frames.pcap")
    assert packets.counts is None and {type(each) for each in packets.frames} == {bytes}
    with pytest.raises(ReceiveError, match="no file"):
        receive("absent")
