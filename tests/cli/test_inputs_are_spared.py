"""No output touches an input, and a file appears whole or not at all."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import seastar_sdr
from seastar_sdr import output_files
from seastar_sdr.products.data import tables
from seastar_sdr.products.html.index import entries_for, write_index
from tests.support import RECORDING, read_report, run_command, simulated_frames

FOR_SATPY = "20240621094200_NOAA_18.hmf"
NONE = "--products", "none"
LINKS = [os.link, os.symlink]


@pytest.fixture(scope="module")
def noaa():
    return simulated_frames("noaa", 2)


@pytest.fixture
def frames(noaa):
    path = Path("in.raw16").absolute()
    noaa.tofile(path)
    Path("out").mkdir()
    return path


@pytest.fixture
def beacon(cli):
    """a.cu8, a.sigmf-meta and a.tle."""
    flight = "--downlink", "dsb", "--duration", 0.5, "--rate", "48k", "--write-tle", "a.tle"
    assert cli("simulate", "a.cu8", *flight).status == 0
    Path("out").mkdir()


def test_one_job_of_a_folder_spares_the_input_of_another(cli, noaa):
    Path("in").mkdir()
    Path("out/a.raw16").mkdir(parents=True)
    noaa.tofile("in/a.raw16")
    noaa[:6].tofile("out/a.raw16/frames.raw16")
    Path("in/b.raw16").symlink_to("../out/a.raw16/frames.raw16")
    assert cli("in", "-o", "out", *NONE).status == 1
    assert Path("in/b.raw16").read_bytes() == noaa[:6].tobytes()


def contents(*names):
    return [Path(name).read_bytes() for name in names]


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_an_input_with_the_name_of_a_product(cli, noaa):
    noaa.astype(">u2").tofile(FOR_SATPY)
    before = contents(FOR_SATPY)
    for again in ([], ["--overwrite"]):
        result = cli(FOR_SATPY, "-o", ".", "--duration", 1, "--products", "satpy,tip", *again)
        assert result.status == 0 and "not written over" in result.err
        assert contents(FOR_SATPY) == before
        assert read_report(Path())["files"] == ["frames.raw16", "frames.tip"]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "name, status",
    [("telemetry.csv", 0), ("report.json", 2), ("frames.raw16", 2), ("more_frames.cadu", 2)],
)
def test_an_output_that_is_a_link_to_the_input(cli, frames, link, name, status):
    before = contents(frames)
    link(frames, f"out/{name}")
    result = cli(frames, "-o", "out/../out", "--overwrite", "--products", "telemetry")
    assert result.status == status and "not written over" in result.err
    assert contents(frames) == before and frames.samefile(f"out/{name}")


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("name", ["telemetry.csv", "report.json", "frames.raw16"])
def test_no_output_is_written_through_a_link(cli, frames, link, name):
    Path("other").touch()
    link(Path("other").absolute(), f"out/{name}")
    assert cli(frames, "-o", "out", "--products", "telemetry").status == 0
    assert contents("other") == [b""] and Path("out", name).stat().st_size


@pytest.mark.parametrize(
    "arguments, name",
    [
        (["a.cu8"], "a.sigmf-meta"),
        (["a.sigmf-meta"], "a.cu8"),
        (["a.cu8", "--tle", "a.tle"], "a.tle"),
        (["a.cu8", "b.cu8"], "b.cu8"),
        (["--combine", "in.raw16", "b.raw16"], "b.raw16"),
        (["in.raw16"], "dataset.json"),
        (["satdump"], "satdump/noaa.raw16"),
    ],
)
def test_every_kind_of_input(cli, noaa, beacon, arguments, name):
    shutil.copy("a.cu8", "b.cu8")
    Path("satdump").mkdir()
    for each in ("in.raw16", "b.raw16", "satdump/noaa.raw16"):
        noaa.tofile(each)
    for each in ("dataset.json", "satdump/dataset.json"):
        Path(each).write_text("{}")
    # The file itself lies in the way, and the input's name is only a link to it.
    Path(name).rename("out/report.json")
    Path(name).symlink_to(Path("out/report.json").absolute())
    before = contents(name)
    result = cli(*arguments, "-o", "out", "--overwrite", "--year", 2024, *NONE)
    assert result.status == 2 and "not written over" in result.err
    assert contents(name) == before


def test_overwrite_removes_nothing_of_a_pass_that_holds_the_input(cli, frames):
    assert cli(frames, "-o", "out", "--year", 2024, "--products", "satpy,tip").status == 0
    before = listing("out")
    assert cli(f"out/{FOR_SATPY}", "-o", "out", "--overwrite", *NONE).status == 2
    assert listing("out") == before


def test_the_folder_of_another_pass(cli, noaa):
    both = np.concatenate([simulated_frames("seastar", 3), noaa])
    both.tofile("both.raw16")
    assert cli("both.raw16", "-o", "first", *NONE).status == 0
    (other,) = read_report(Path("first"))["other_passes"]
    given = Path("out", other["folder"], "frames.raw16")
    given.parent.mkdir(parents=True)
    both.tofile(given)
    assert "not written over" in cli(given, "-o", "out", *NONE).err
    assert given.read_bytes() == both.tobytes()


@pytest.mark.parametrize("name", ["a.cu8", "./out/../a.cu8", "a.cs8", "a.sigmf-meta", "a.tle"])
def test_a_recording_is_not_made_over_an_input_or_its_metadata(cli, beacon, name):
    inputs = "a.cu8", "a.sigmf-meta", "a.tle"
    before = contents(*inputs)
    result = cli("a.cu8", "--realtime", "--tle", "a.tle", "--record", name, "--overwrite", *NONE)
    assert result.status == 2 and "Give --record another name" in result.err
    assert contents(*inputs) == before


def test_a_file_on_standard_input_is_an_input(beacon):
    before = contents("a.cu8")
    with Path("a.cu8").open("rb") as samples:
        result = run_command("-", "--record", "a.cu8", "--overwrite", stdin=samples)
    assert result.returncode == 2 and contents("a.cu8") == before


def test_a_product_is_not_made_over_the_recording(cli, beacon):
    arguments = "--realtime", "--record", "out/report.html", "-o", "out", "--products", "report"
    assert cli("a.cu8", *arguments).status == 0
    assert contents("out/report.html") == contents("a.cu8")


def test_the_simulator_spares_its_own_recording(cli, beacon):
    flight = "--downlink", "dsb", "--duration", 0.2, "--rate", "48k"
    assert cli("simulate", "b.cu8", *flight, "--write-tle", "b.sigmf-meta").status == 2
    assert "global" in json.loads(Path("b.sigmf-meta").read_text())
    assert cli("simulate", "c.sigmf-meta", *flight).status == 0
    assert "already exists" in cli("simulate", "c.sigmf", *flight).err


def test_an_interrupted_simulation_leaves_the_earlier_one(cli, beacon, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = listing("."), contents("a.cu8", "a.sigmf-meta")
    monkeypatch.setattr("sdr.recorder.Recorder.write", interrupt)
    assert cli("simulate", "a.cu8", "--duration", 0.2, "--overwrite").status == 1
    assert (listing("."), contents("a.cu8", "a.sigmf-meta")) == before


def test_the_index_and_its_thumbnails():
    seastar_sdr.receive(RECORDING, output="out", products="pictures")
    inputs = [Path("out/thumbnail.jpg"), Path("index.html")]
    for each in inputs:
        each.write_text("input")
        os.utime(each, (0, 0))
    with output_files.protecting(inputs), pytest.raises(output_files.InputInTheWay):
        write_index(Path(), entries_for(Path("out"), Path()))
    assert contents(*inputs) == [b"input", b"input"]


def test_a_product_that_fails_leaves_nothing(cli, frames, monkeypatch):
    def fail(bench):
        bench.new_file("telemetry.csv").write_text("half")
        raise MemoryError

    monkeypatch.setattr(tables, "write", fail)
    assert cli(frames, "-o", "out", "--products", "telemetry").status == 1
    assert listing("out") == ["frames.raw16", "report.json"]


@pytest.mark.parametrize(
    "killed_in, left",
    [
        ("seastar_sdr.pipeline.find_passes", ["frames.raw16"]),
        ("seastar_sdr.products.data.tables.heading", ["frames.raw16", "report.json"]),
    ],
)
def test_a_killed_process_leaves_its_frames_and_no_part_of_a_file(cli, frames, killed_in, left):
    script = f"""
import os, unittest.mock, seastar_sdr
with unittest.mock.patch({killed_in!r}, lambda *_, **__: os._exit(9)):
    seastar_sdr.receive("in.raw16", output="out", products="telemetry")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert [name for name in listing("out") if not name.startswith(".")] == left
    assert contents("out/frames.raw16") == contents(frames)
    assert cli(frames, "-o", "out", "--overwrite", *NONE).status == 0
    assert listing("out") == ["frames.raw16", "report.json"]


def test_the_drafts_of_a_running_process_are_left(cli, frames):
    with output_files.whole_file(Path("out/slow")) as draft:
        draft.write_text("begun")
        assert cli(frames, "-o", "out", *NONE).status == 0
    assert contents("out/slow") == [b"begun"]
