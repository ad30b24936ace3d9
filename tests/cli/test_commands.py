import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import seastar_sdr
from seastar_sdr.text.quantities import parse_hertz
from tests.support import RECORDING, ROOT, read_frames, read_report


def test_the_bundled_recording_replays_to_a_picture(cli):
    result = cli(RECORDING)
    assert result.status == 0 and result.out == ""
    folder = Path("20070621T113559Z")
    assert f"Picture  {folder / 'map.png'}" in result.err
    report = read_report(folder)
    assert (report["format_version"], report["frames"], report["sync_error_rate"]) == (1, 2, 0)
    assert report["times"] == ["2007-06-21T11:36:00.000Z", "2007-06-21T11:36:00.167Z"]
    assert report["minor_frames"] == [1, 2]
    assert report["signal"]["ebn0_db"][0] == pytest.approx(14, abs=0.5)


def test_an_earlier_pass_is_never_overwritten_unasked(cli):
    for _ in range(2):
        cli(RECORDING, "--products", "none")
    assert len(list(Path().glob("2007*"))) == 2
    assert cli(RECORDING, "-o", "out", "--products", "pictures").status == 0
    Path("out/mine.txt").touch()
    assert cli(RECORDING, "-o", "out").status == 2
    assert cli("out/frames.raw16", "-o", "out", "--overwrite").status == 2
    assert cli(RECORDING, "-o", "out", "--overwrite", "--products", "none").status == 0
    assert {path.name for path in Path("out").iterdir()} == {
        "frames.raw16",
        "report.json",
        "mine.txt",
    }


@pytest.mark.parametrize(
    "arguments, status, words",
    [
        ([], 2, "either a FILE or --device"),
        ([RECORDING, "--format", "cf23"], 2, "cf32, cs16, cs8, cu8"),
        ([RECORDING, "--rate", "fast"], 2, "2.4e6"),
        ([RECORDING, "--rate", "2.4"], 2, "--rate 2.4e6"),
        ([RECORDING, "--products", "maps"], 2, "map, pictures"),
        ([RECORDING, "--bias-tee"], 2, "does not apply"),
        ([RECORDING, "--start", "5"], 1, "smaller --start"),
        ([RECORDING, "-o", RECORDING], 1, "Cannot write"),
        (["--device", "toaster"], 2, "rtl_tcp://HOST:PORT"),
        (["nothing.cf32"], 1, "no file"),
        (["."], 1, "no recording or frame file"),
        (["simulate", "pass.mp3"], 2, "End the name in"),
    ],
)
def test_mistakes_are_explained(cli, arguments, status, words):
    result = cli(*arguments)
    assert result.status == status and words in result.err


def test_metadata_without_its_data(cli):
    Path("a.sigmf-meta").write_bytes(RECORDING.with_suffix(".sigmf-meta").read_bytes())
    assert "seastar.cf32 is missing" in cli("a.sigmf-meta").err


@pytest.mark.parametrize("text", ["2400000", "2400000.0", "2.4e6", "2.4M", "2.4 MS/s", "2400kHz"])
def test_rates_as_people_write_them(text):
    assert parse_hertz(text) == 2.4e6


def test_help_imports_nothing_heavy():
    script = "import sys; from seastar_sdr.cli.main import main\n"
    script += "try: main(['--help'])\nfinally: print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--device" in output and not {"numpy", "numba", "rich"} & set(output.split())


@pytest.mark.parametrize("name", ["a.cf32", "a.cs8", "a.wav", "a.sigmf-data"])
def test_what_is_simulated_is_received(cli, name):
    faults = ["--offset", "-230e3", "--swap-iq", "--dc", 2, "--spur", 1, "--ebn0", 16]
    assert cli("simulate", name, "--duration", 1, *faults).status == 0
    assert cli("simulate", "sent.raw16", "--duration", 1).status == 0
    np.testing.assert_array_equal(seastar_sdr.receive(name).frames, read_frames("sent.raw16"))


def test_the_documented_api_examples_run():
    Path("recordings").symlink_to(ROOT / "recordings")
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL
    ):
        exec(example, names)
    assert names["reception"].counts.shape == (8, 2, 1285)
    np.testing.assert_array_equal(names["frames"], names["reception"].frames)
    assert all(f"`{name}" in (ROOT / "docs" / "api.md").read_text() for name in seastar_sdr.__all__)
