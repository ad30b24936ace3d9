"""What commit 495bf71 stored still opens, and what it offered is still there.

Nothing here uses an internal name, so these tests pass unchanged on that commit too.
"""

import json
import shutil
import signal
import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import seastar_sdr
from tests.promises.surface import FRAME_FILES, flags, offered
from tests.support import COMMAND, RECORDING, read_report, run_command, wait_until

RELEASED = Path(__file__).parent / "released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())


@pytest.mark.parametrize("downlink", FRAME_FILES)
def test_each_frame_file_opens_whole(downlink):
    name, then = FRAME_FILES[downlink][0], read_report(RELEASED / downlink)
    start = datetime.fromisoformat(then["source"]["start_time"])
    now = seastar_sdr.receive(RELEASED / downlink / name, date=start, output="out", products="none")
    assert Path("out", name).read_bytes() == (RELEASED / downlink / name).read_bytes()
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


def test_every_command_and_flag_is_still_there():
    now = flags()
    assert {each: set(then) - set(now[each]) for each, then in SURFACE["flags"].items()} == {
        each: set() for each in SURFACE["flags"]
    }


@pytest.mark.parametrize("downlink", FRAME_FILES)
def test_every_file_key_and_variable_is_still_there(downlink):
    assert set(SURFACE[downlink]) - set(offered(RELEASED, downlink)) == set()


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
