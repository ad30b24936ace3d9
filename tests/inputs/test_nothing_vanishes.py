"""Folders lose no input, copies bear no false clock, and other files are named for what they are."""

import json
import struct
import threading
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from framing import hrpt
from sdr.recorder import Recorder
from sdr.recordings.containers import open_recording
from sdr.source import SourceInfo
from sdr.unpacking.stored import look_inside
from seastar_sdr import ReceiveError, receive
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.inputs.folders import dataset_beside, frames_inside, inputs_in
from seastar_sdr.inputs.opening import readings
from seastar_sdr.options import Options
from seastar_sdr.reception_log import Journal
from seastar_sdr.station import archive
from tests.sdr import containers as c
from tests.support import random_frames, read_frames

RNG = np.random.default_rng(0)
REPORT_OF_NO_FRAMES = '{"software": "seastar-sdr", "files": []}'


def found_in(folder):
    return [str(path.relative_to(folder)) for path in inputs_in(Path(folder), Path("out"))]


def test_our_own_pass_is_one_input_and_hides_no_other():
    random_frames(3).tofile("a.raw16")
    receive("a.raw16", output="in", products="level0,telemetry")
    assert frames_inside(Path("in")) == Path("in/frames.raw16")
    Path("in/deeper").mkdir()
    for name in ("b.wav", "more_frames.cadu", "deeper/c.cu8"):
        Path("in", name).write_bytes(b"1")
    assert frames_inside(Path("in")) is None
    assert found_in("in") == ["b.wav", "frames.raw16", "more_frames.cadu", "deeper/c.cu8"]


@pytest.mark.parametrize("marker", ["report.json", "dataset.json"])
@pytest.mark.parametrize(
    "text", ["", "[]", REPORT_OF_NO_FRAMES, '{"satellite": "NOAA-18", "timestamp": 1.7e9}']
)
def test_a_stray_report_or_dataset_hides_and_dates_nothing(marker, text):
    Path("in").mkdir()
    Path("in", marker).write_text(text)
    for name in ("a.cadu", "b.raw16", "c.wav"):
        Path("in", name).write_bytes(b"1")
    assert frames_inside(Path("in")) is None and found_in("in") == ["a.cadu", "b.raw16", "c.wav"]
    assert dataset_beside(Path("in/a.cadu")) == (None, None)


def test_a_folder_is_done_again_with_other_options(monkeypatch):
    class InThisProcess:
        sentinel = None

        def __init__(self, target, args):
            self.start, self.join = lambda: target(*args), lambda: None

    monkeypatch.setattr(archive.multiprocessing.get_context("spawn"), "Process", InThisProcess)
    monkeypatch.setattr(archive, "wait", list)
    monkeypatch.setattr(archive.signal, "signal", lambda *_: None)
    random_frames(6).tofile("a.raw16")

    def is_skipped(**options):
        jobs = {Path("a.raw16"): Path("out")}
        ((_, was_done),) = archive.decode_all(
            jobs, Options(products=(), **options), lambda: None, []
        )
        return was_done

    assert [is_skipped(), is_skipped(), is_skipped(duration_s=0.5)] == [False, True, False]
    assert len(read_frames("out/frames.raw16")) == 3 and is_skipped(duration_s=0.5)
    # As the last release wrote it, with no word of the options.
    receipt = json.loads(Path("out/input.json").read_text())
    del receipt["options"]
    Path("out/input.json").write_text(json.dumps(receipt))
    assert archive.failure_in(Path("out")) is None
    assert not is_skipped() and len(read_frames("out/frames.raw16")) == 6


@pytest.mark.parametrize("name", ["a.wav", "a.cu8"])
@pytest.mark.parametrize("clock, kind", [("utc", "utc"), ("piped", "modified")])
def test_a_copy_that_we_record_is_not_dated_by_a_recorders_clock(name, clock, kind):
    info = SourceInfo("a", 2.4e6, "cu8", start_time=datetime(2026, 1, 1, tzinfo=UTC), clock=clock)
    recorder = Recorder(Path(name), info, "Received with a")
    recorder.write(RNG.bytes(1000))
    recorder.close()
    assert open_recording([look_inside(Path(name))]).clock == kind


def test_a_replay_at_the_true_pace_is_not_dated_by_a_recorders_clock():
    Path("a.cu8").write_bytes(RNG.bytes(1000))
    options = Options(rate_hz=48e3, realtime=True)
    framings, journal = framings_of(candidates("dsb")), Journal(print)
    reading = next(readings([Path("a.cu8")], options, framings, None, threading.Event(), journal))
    with reading as opened:
        assert opened.clock.kind == "piped"


NAME = "NSS.HRPT.NJ.D95056.S1116.E1303.B0080506.GC"
POD_HEADER = struct.pack(">BB3HH3H", 3, 0x30, 95 << 9 | 56, 618, 0, 99, 95 << 9 | 56, 717, 0)
KLM_RECORD = (bytes(1056) + hrpt.FRAME_SYNC.astype(">u2").tobytes()).ljust(15_872, b"\1")
OTHER_FILES = {
    "POD, named in EBCDIC": (POD_HEADER.ljust(40, b"\0") + NAME.encode("cp500"), "Level-1b"),
    "POD, with no name": (POD_HEADER.ljust(7400, b"\0"), "Level-1b"),
    "KLM": (f"NSS{NAME:>61}".encode().ljust(15_872, b"\0") + 20 * KLM_RECORD, "Level-1b"),
    "program": (b"\x7fELF\2\1\1", "a program"),
    "array": (b"\x93NUMPY\1\0", "NumPy array"),
    "video": (b"\0\0\0\x20ftypisom", "a video"),
    "packets": (b"\xd4\xc3\xb2\xa1\2\0\4\0", "network packets"),
    "prose": (b"The wind moved the dish.\n" * 200, "is text"),
    "page": (b"<!DOCTYPE html><title>Not found</title>" + b" " * 5000, "web page"),
}


@pytest.mark.parametrize("kind", OTHER_FILES)
def test_other_files_are_named(kind):
    start, words = OTHER_FILES[kind]
    Path("in.dat").write_bytes(start + RNG.bytes(5000))
    with pytest.raises(ReceiveError, match=words):
        receive("in.dat")


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("a.docx", c.archive({"[Content_Types].xml": b"<a/>", "b.xml": b""}, "zip"), "document"),
        ("a.cadu", RNG.bytes(50_000), "holds no frames that are known"),
    ],
    ids=["document", "frames"],
)
def test_other_archives_and_frames_are_named(name, content, words):
    Path(name).write_bytes(content)
    with pytest.raises(ReceiveError, match=words):
        receive(name)


def test_what_a_folder_leaves_out_is_named():
    for name in ("in/a.cadu", "in/out/a.cadu/frames.cadu", "elsewhere/b.cadu"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(b"1")
    warnings = []
    assert inputs_in(Path("in"), Path("in/out"), warnings.append) == [Path("in/a.cadu")]
    assert warnings == []
    Path("in/out/c.cadu").write_bytes(b"1")
    Path("in/linked").symlink_to("../elsewhere")
    Path("in/unmounted.wav").symlink_to("../nowhere.wav")
    assert inputs_in(Path("in"), Path("in/out"), warnings.append) == [Path("in/a.cadu")]
    for name, warning in zip(("out", "linked", "unmounted.wav"), warnings, strict=True):
        assert str(Path("in", name)) in warning and "left out" in warning


def test_mended_metadata_makes_an_input_new():
    data, meta = Path("a.sigmf-data"), Path("a.sigmf-meta")
    data.write_bytes(bytes(8))
    meta.write_text("{}")
    before = archive._identity(data)
    meta.write_bytes(c.sigmf_meta())
    assert archive._identity(data) != before


def test_a_wav_that_was_joined_to_another_says_so():
    Path("a.wav").write_bytes(2 * c.wav(np.ones(100, np.complex64) / 2))
    warnings = []
    open_recording([look_inside(Path("a.wav"), warnings.append)])
    assert len(warnings) == 1 and "only the first is read" in warnings[0]
