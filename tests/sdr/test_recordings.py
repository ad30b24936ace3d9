"""One signal, stored in every way that we read, with no options."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from sdr.recorder import Recorder
from sdr.recordings.containers import open_recording
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from sdr.unpacking.stored import look_inside
from seastar_sdr import ReceiveError, receive
from tests.sdr import containers as c
from tests.support import on_air, random_frames, read_frames, read_report, shared

SENT = random_frames(2)
QUICK = ["-o", "out", "--products", "none"]


@pytest.fixture(scope="module")
def iq():
    return on_air(SENT, ebn0_db=15, lead_s=0.01, tail_s=0.01, dc=0.3)


def raw(name):
    return FORMATS[name].encode


WAYS = {
    **{
        f"{name}.wav": lambda iq, name=name: c.wav(iq, name)
        for name in ("cu8", "cs16", "cs24", "cs32", "cf32", "cf64")
    },
    "extensible.wav": lambda iq: c.wav(iq, "cf32", extensible=True),
    "rf64.WAV": lambda iq: c.wav(iq, rf64=True, after=c.XML_AUXI),
    "chunks.wav": lambda iq: c.wav(
        iq, before=c.chunk(b"LIST", b"odd"), after=c.chunk(b"id3 ", b"x")
    ),
    "unpadded.wav": lambda iq: c.wav(iq, before=c.chunk(b"LIST", b"odd")[:-1]),
    "crashed.wav": lambda iq: c.wav(iq, size=0),
    "cut.wav": lambda iq: c.wav(iq, "cs24")[:-1001],
    "wrong rate.wav": lambda iq: c.wav(iq, rate_hz=48_000),
    "a wav.bin": c.wav,
    "plain.ziq": lambda iq: c.ziq(iq, "cs8"),
    "float.ziq": lambda iq: c.ziq(iq, "cf32"),
    "packed.ziq": lambda iq: c.ziq(iq, compressed=True),
    "packed and cut.ziq": lambda iq: c.ziq(np.r_[iq, iq[:50_000]], compressed=True)[:-999],
    "16.sdriq": c.sdriq,
    "24.sdriq": lambda iq: c.sdriq(iq, 24),
    "bad checksum.sdriq": lambda iq: b"\1" + c.sdriq(iq)[1:],
    **{
        f"pass.sigmf{'.' * bool(kind)}{kind}": lambda iq, kind=kind: c.sigmf_archive(iq, kind)
        for kind in ("", "gz", "xz", "zip")
    },
    "Météo pass 1.CF32": raw("cf32"),
    "a.cfile": raw("cf32"),
    "a.S16": raw("cs16"),
    "a.cs8": raw("cs8"),
    "a.cu8": raw("cu8"),
    "misnamed.cs8": raw("cu8"),
    **{
        f"{name}.bin": raw(name)
        for name in ("cu8", "cs8", "cs16", "cs32", "cf32", "cf64", "cs16be")
    },
    "quiet.raw": lambda iq: raw("cs16")(iq / 200),
}


@pytest.mark.parametrize("name", WAYS)
def test_every_container_gives_the_same_frames(iq, name):
    Path(name).write_bytes(WAYS[name](iq))
    reception = receive(name)
    np.testing.assert_array_equal(reception.frames, SENT)
    assert reception.report["source"]["rate_hz"] == 2.4e6


def test_sigmf_by_either_file_with_headers_and_a_trailer(iq):
    data = raw("cs16be")(iq)
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 1000, "core:header_bytes": 5},
    ]
    Path("a.dat").write_bytes(b"abc" + data[:4000] + b"defgh" + data[4000:] + b"end")
    Path("a.sigmf-meta").write_bytes(
        c.sigmf_meta("ci16_be", captures, dataset="a.dat", trailing_bytes=3)
    )
    for name in ("a.dat", "a.sigmf-meta"):
        assert open_recording([look_inside(Path(name))]).size_bytes == len(data)
        np.testing.assert_array_equal(receive(name).frames, SENT)


def test_the_sigmf_package_reads_what_we_write_and_we_read_its_archive(iq):
    recorder = Recorder(Path("a.sigmf-data"), SourceInfo("a", 2.4e6, "cf32", 1702.5e6), "test")
    recorder.write(iq.tobytes())
    recorder.close()
    theirs = sigmf.fromfile("a.sigmf-meta")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), iq)
    theirs.archive("b.sigmf")
    np.testing.assert_array_equal(receive("b.sigmf").frames, SENT)


def test_parts_are_one_stream(iq):
    Path("a.wav").write_bytes(c.wav(iq[:300_001]))
    Path("b.wav").write_bytes(c.wav(iq[300_001:]))
    Path("a.cs16").write_bytes(raw("cs16")(iq)[:1_000_001])
    Path("b.cs16").write_bytes(raw("cs16")(iq)[1_000_001:])
    for parts in (["a.wav", "b.wav"], ["a.cs16", "b.cs16"]):
        np.testing.assert_array_equal(receive(parts).frames, SENT)
    Path("c.wav").write_bytes(c.wav(iq, "cu8"))
    with pytest.raises(ReceiveError, match="not parts of one"):
        receive(["a.wav", "c.wav"])


@pytest.fixture
def long_wav():
    """In memory where possible. Reading a sparse file from a disk fills the page cache with zeros."""
    in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=in_memory) as folder:
        yield Path(folder, "long.wav")


def test_a_sparse_5_gib_wav_with_its_signal_at_the_very_end(iq, cli, long_wav):
    # The widest samples make these bytes the shortest time to demodulate: 139.81 s.
    data = raw("cf64")(iq)
    size = 5 << 30
    with long_wav.open("wb") as file:
        file.write(c.wav(iq[:0], "cf64", size=size % 2**32))
        file.seek(size - len(data), os.SEEK_CUR)
        file.write(data + c.BINARY_AUXI)
    reception = receive(long_wav)
    np.testing.assert_array_equal(reception.frames, SENT)
    assert reception.report["source"]["duration_s"] == pytest.approx(size / 16 / 2.4e6)

    # The first frame lasts from 2:19.467 to 2:19.633.
    assert cli(long_wav, "--start", "2:19.47", "--duration", 0.2, *QUICK).status == 1
    assert cli(long_wav, "--start", "2:19.37", "--duration", 0.3, *QUICK).status == 0
    np.testing.assert_array_equal(read_frames("out/frames.raw16"), SENT[:1])
    assert read_report(Path("out"))["source"]["start_time"] == "2024-03-09T14:07:25.370Z"


@pytest.fixture
def five_hours_west(monkeypatch):
    monkeypatch.setenv("TZ", "EST5")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


NOTHING = np.zeros(8, np.complex64)
NAMES = {
    "SDRSharp_20240309_140506Z_1702500000Hz_IQ.wav": c.wav(NOTHING),
    "SDRSharp_20240309_140506Z_1702500kHz_IQ.wav": c.wav(NOTHING),
    "baseband_1702500000Hz_09-05-06_09-03-2024.wav": c.wav(NOTHING),
    "2024-03-09_14-05-06_2400000SPS_1702500000Hz.cs16": bytes(8),
    "2024-03-09_14-05-06-000_2400000SPS_1702500000Hz.f32": bytes(8),
    "gqrx_20240309_140506_1702500000_2400000_fc.raw": bytes(8),
    "HDSDR_20240309_140506Z_1702500kHz_RF.wav": c.wav(NOTHING),
    "SDRuno_20240309_140506_1702500000Hz.wav": c.wav(NOTHING),
    "09-Mar-2024 090506.000 1702.500MHz.wav": c.wav(NOTHING),
    "HackRF_20240309_090506Z_1702500kHz_IQ.wav": c.wav(NOTHING),
    "AirSpy_20240309_090506Z_1702500kHz_IQ.wav": c.wav(NOTHING),
    "binary.wav": c.wav(NOTHING, before=c.BINARY_AUXI),
    "xml.wav": c.wav(NOTHING, after=c.XML_AUXI),
    "new.sdriq": c.sdriq(NOTHING),
    "old.sdriq": c.sdriq(NOTHING, stamp=1_709_993_106),
    "a.sigmf": c.sigmf_archive(NOTHING),
}


@pytest.mark.parametrize("name", NAMES)
def test_rate_centre_and_start_come_from_header_or_name(name, five_hours_west):
    Path(name).write_bytes(NAMES[name])
    found = open_recording([look_inside(Path(name))])
    assert (found.rate_hz, found.centre_hz, found.start_time.timestamp()) == (
        2.4e6,
        1702.5e6,
        1_709_993_106,
    )
    assert found.sample_format is not None


@pytest.mark.parametrize(
    "name, sample_format, rate_hz, duration_s",
    [
        ("SDRSharp_20210131_083845Z_401606000Hz_IQ.wav", "cs16", 37_500, 2.396),
        ("dmr_call_48k.sigmf-meta", "cf32", 48_000, 1.7),
        ("is7spino_f32.wav", "cf32", 100_000, 0.394),
    ],
)
def test_real_recorders_files_are_read_and_hold_no_downlink_of_ours(
    cli, name, sample_format, rate_hz, duration_s
):
    result = cli(shared(name), *QUICK)
    source = read_report(Path("out"))["source"]
    assert (source["sample_format"], source["rate_hz"]) == (sample_format, rate_hz)
    assert source["duration_s"] == pytest.approx(duration_s, abs=6e-4)
    assert result.status == 1 and "a signal, but not a downlink of ours" in result.err


@pytest.mark.parametrize("kind", ["gz", "zip", "ziq"])
def test_an_archive_that_expands_without_bound_is_refused(kind):
    silence = np.zeros(48_000_000, np.complex64)
    if kind == "ziq":
        content = c.ziq(silence, "cf32", compressed=True)
    else:
        content = c.archive(
            {"a.sigmf-meta": c.sigmf_meta(), "a.sigmf-data": bytes(600_000_000)}, kind
        )
    Path("bomb").write_bytes(content)
    with pytest.raises(ReceiveError, match="expands to over"):
        receive("bomb")


def test_archive_members_never_reach_the_disk(iq):
    Path("inner").mkdir()
    Path("inner/a.sigmf").write_bytes(c.sigmf_archive(iq, folder="../"))
    assert len(receive("inner/a.sigmf").frames) == 2
    assert [str(path) for path in Path().rglob("*")] == ["inner", "inner/a.sigmf"]


SHORT = np.random.default_rng(0).normal(0, 0.1, 600).astype(np.float32).view(np.complex64)
HEADERS = {
    "a.wav": c.wav(SHORT, before=c.BINARY_AUXI[:60].replace(b"\xa4", b"\x34", 1), extensible=True),
    "b.wav": c.wav(SHORT, rf64=True, before=c.XML_AUXI),
    "a.ziq": c.ziq(SHORT),
    "b.ziq": c.ziq(SHORT, compressed=True),
    "a.sdriq": c.sdriq(SHORT),
    "a.sigmf-meta": c.sigmf_meta(trailing_bytes=10, num_channels=1),
    "a.L0": b"CWIF" + bytes(508) + bytes(range(256)) * 84,
    **{f"b.sigmf.{kind}": c.sigmf_archive(SHORT, kind) for kind in ("", "gz", "xz", "zip")},
}


@pytest.mark.parametrize("name", HEADERS)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(-120, 260),
            st.sampled_from([b"\0", b"\xff" * 4, b"9e99", b"-", b"[", b"\x01"]),
        ),
        max_size=4,
    ),
    length=st.none() | st.integers(1, 3000),
)
def test_a_cut_or_corrupt_header_gives_frames_or_a_clear_error(name, edits, length):
    content = bytearray(HEADERS[name])
    for place, damage in edits:
        place %= len(content)
        content[place : place + len(damage)] = damage
    Path(name).write_bytes(content[:length])
    Path("a.sigmf-data").write_bytes(raw("cs16")(SHORT))
    try:
        assert len(receive(name).frames) > 0
    except ReceiveError as error:
        assert name[:7] in str(error) or "a.sigmf" in str(error)
